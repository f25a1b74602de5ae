"""Flow completion times, in which a flow that did not finish still counts."""

from __future__ import annotations

import numpy as np
from msgspec.structs import asdict

from bpsdn.verdict.summary import FlowFigures, FlowsSummary, Series
from bpsdn.verdict.trace.flows import FlowLog
from controller.problem import Bools
from topologies.utility import Floats

SIZE_CLASSES = {"small": (0, 1e5), "medium": (1e5, 1e7), "large": (1e7, np.inf)}
"""In bytes: above the first, and up to the second."""
_FLUID = "the model carries flows as a fluid, so it gives no completion times"


def finished_share(times: Floats, finished: Bools) -> tuple[Floats, Floats]:
    """Kaplan and Meier's estimate: the times in order, and the share that finishes within each.

    An unfinished flow is known to take longer than its time. So it hands its weight on to those
    that took longer still, where leaving it out would flatter the tail.
    """
    order = np.lexsort((~finished, times))
    at_risk = np.arange(len(times), 0, -1)
    return times[order], 1 - np.cumprod(1 - finished[order] / at_risk)


def quantile(times: Floats, finished: Bools, share: float) -> float:
    """If too few finished to reach this share, it is the longest time, which is a lower bound."""
    if not len(times):
        return np.nan
    ordered, reached = finished_share(times, finished)
    return float(ordered[min(int(np.searchsorted(reached, share - 1e-9)), len(times) - 1)])


def flow_figures(log: FlowLog, live: bool, from_s: float) -> tuple[FlowsSummary, Series]:
    """The summary is of the flows that came from `from_s` on, and the series of all."""
    least_ms, counted = log.least_ms, log.start_s >= from_s

    def figures(chosen: Bools) -> FlowFigures:
        if not live:
            return FlowFigures(int(chosen.sum()), None, None, None, None, None, None)
        done, ages_ms = log.finished[chosen], log.age_ms[chosen]
        p50, p99, slow50, slow99 = (
            quantile(t, done, q) for t in (ages_ms, ages_ms / least_ms[chosen]) for q in (0.5, 0.99)
        )
        at_least = bool((finished_share(ages_ms, done)[1][-1:] < 0.99 - 1e-9).any())
        return FlowFigures(len(done), int((~done).sum()), p50, p99, slow50, slow99, at_least)

    late_ms = (
        np.quantile(log.late_ms[counted], [0.99, 1]) if live and counted.any() else [None, None]
    )
    summary = FlowsSummary(
        **asdict(figures(counted)),
        by_size={
            name: figures(counted & (low < log.size_bytes) & (log.size_bytes <= high))
            for name, (low, high) in SIZE_CLASSES.items()
        },
        late_p99_ms=late_ms[0],
        late_max_ms=late_ms[1],
        note=None if live else _FLUID,
    )
    return summary, {
        "flow_session": log.session * 1.0,
        "flow_start_s": log.start_s,
        "flow_bytes": log.size_bytes,
        "flow_fct_ms": np.where(log.finished, log.age_ms, np.nan),
        "flow_least_ms": least_ms,
        "flow_late_ms": log.late_ms,
    }
