"""A result's series as tidy tables. Simulated and live runs have the same columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpsdn.verdict.summary import Series, Summary
from topologies.utility import Floats

Columns = dict[str, Any]

SLOT_COLUMNS = ("decided_bps", "admitted_bps", "delivered_bps", "backlog_bytes", "delay_p50_ms")


def _names(names: Sequence[str], indices: NDArray[Any]) -> Any:
    return np.array(names, dtype=object)[indices.astype(int)]


def _sessions(summary: Summary, series: Series) -> Columns:
    slots, count = np.arange(summary.slots), len(summary.sessions)
    interval = np.searchsorted(series["interval_slot"], slots, "right") - 1
    unknown = np.full((summary.slots, count), np.nan)
    return {
        "slot": slots.repeat(count),
        "time_s": slots.repeat(count) * summary.slot_s,
        "session": _names([*summary.sessions], np.tile(np.arange(count), summary.slots)),
        "offered_bps": series["interval_offered_bps"][interval].ravel(),
        "optimal_bps": series["interval_optimal_bps"][interval].ravel(),
    } | {name: series.get(name, unknown).ravel() for name in SLOT_COLUMNS}


def _spans(starts: Floats, summary: Summary, width: int) -> Columns:
    return {
        "time_s": starts.repeat(width) * summary.slot_s,
        "duration_s": np.diff(starts, append=summary.slots).repeat(width) * summary.slot_s,
    }


def _links(summary: Summary, series: Series) -> Columns:
    links, starts = summary.network.links, series["span_slot"]
    index = np.tile(np.arange(len(links)), len(starts))
    return _spans(starts, summary, len(links)) | {
        "from": _names([link.tail for link in links], index),
        "to": _names([link.head for link in links], index),
        "carried_bps": series["span_link_bps"].ravel(),
        "load": series["span_link_load"].ravel(),
    }


def _queues(summary: Summary, series: Series) -> Columns:
    peaks, starts = series["queue_peak_bytes"], series["worst_queue_slot"]
    return _spans(starts, summary, peaks.shape[1]) | {
        "node": _names(summary.network.nodes, np.tile(series["queue_node"], len(starts))),
        "session": _names([*summary.sessions], np.tile(series["queue_session"], len(starts))),
        "peak_bytes": peaks.ravel().astype(float),
    }


def flow_columns(summary: Summary, series: Series) -> Columns:
    def column(name: str) -> Floats:
        return series.get(f"flow_{name}", np.zeros(0))

    return {
        "session": _names([*summary.sessions], column("session")),
        "start_s": column("start_s"),
        "bytes": column("bytes").astype(int),
        "fct_ms": column("fct_ms"),
        "least_ms": column("least_ms"),
        "slowdown": column("fct_ms") / column("least_ms"),
        "late_ms": column("late_ms"),
    }


TABLES: dict[str, Callable[[Summary, Series], Columns]] = {
    "sessions": _sessions,
    "links": _links,
    "queues": _queues,
    "flows": flow_columns,
}
