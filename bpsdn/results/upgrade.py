"""Bringing what an earlier release stored up to date. The files themselves are never changed.

A field that a release did not write, and that has a default in its struct, needs nothing here.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from bpsdn.verdict.summary import FORMAT, Series, Summary
from bpsdn.verdict.trace.references import EARLIER_BOUNDS
from controller.algorithms.parameters import SHORTHANDS, parameters_of
from controller.algorithms.registry import BUILT_IN
from controller.problem import Problem
from emulation.errors import RunWarning
from emulation.simulator.recording import SimulatedTrace
from topologies.errors import InputError

Data = dict[str, Any]

FIRST_RELEASE_LACKS = (
    "the first release stored only the links' mean loads at the end of the run, and its 24 worst "
    "queues; other loads and queues are not known, and capacity and delivery are not checked again"
)
_ADDED_SERIES = {
    "offered_bps",
    "handed_bytes",
    "in_flight_bytes",
    "phase_dropped_bytes",
    "message_counts",
}
"""Those of a simulation that an earlier release did not store."""


def check_format(data: Data, path: object) -> None:
    if data["format"] > FORMAT:
        raise InputError(
            f"{path} has format {data['format']}; this version reads {FORMAT}. Upgrade bpsdn"
        )


def upgraded_run(run: Data) -> Data:
    """Before there were `params`, V and α were only fields, and the claims named no bounds."""
    settings = run["settings"]
    if "params" in settings or not (algorithm := BUILT_IN.get(settings["algorithm"])):
        return run
    params = {k: settings[k] for k in SHORTHANDS if k in parameters_of(algorithm.Params)}
    proved = EARLIER_BOUNDS.get(algorithm.name, algorithm.proved_bounds)
    bounds = {subject: bound.name for subject, bound in proved.items()}
    return run | {
        "settings": settings | {"params": params},
        "claims": run["claims"] | {"bounds": bounds},
    }


def upgraded_summary(summary: Data) -> Data:
    return summary | {"run": upgraded_run(summary["run"])}


def restore_trace(trace: SimulatedTrace, stored: Series) -> None:
    """The second release stored one slot of each frame of a playback, and not the frame's means."""
    sampled = "span_arc_bps" in stored
    for name in sorted(trace.arrays().keys() - stored.keys() - _ADDED_SERIES):
        if not (sampled and name.startswith("frame_")):
            raise ValueError(f"its series lack {name}")
    trace.restore(stored)
    if sampled:
        trace.approximate_frames(stored["span_arc_bps"])


def is_first_release(stored: Series) -> bool:
    """Whether these are the series of a simulation by the first release."""
    return "y_total_bytes" in stored and not stored.keys() & {"phase_arc_bps", "queue_peak_bytes"}


def restore_first_trace(
    trace: SimulatedTrace, stored: Series, summary: Summary, problem: Problem
) -> None:
    """What it knew of links and queues is partly in its summary. The rest is left at zero."""
    warnings.warn(FIRST_RELEASE_LACKS, RunWarning, stacklevel=2)
    trace.restore(stored)
    trace.has_links = False
    trace.queues.peaks[:, listed_queues(summary, problem)] = stored["worst_queue_bytes"]
    names, links, firsts = [*summary.sessions], summary.network.links, trace.frame_edges[:-1]
    trace.frame_backlog_bytes[:] = trace.queues.peaks[firsts // trace.queues.span_slots]
    trace.frame_arc_bps[firsts >= trace.phases[-1].slots.start] = [
        links[link].sessions_bps.get(names[session], 0)
        for link, session in zip(problem.arc_link, problem.arc_session, strict=True)
    ]


def listed_queues(summary: Summary, problem: Problem) -> list[int]:
    """The queue of each column of `worst_queue_bytes`."""
    nodes, sessions = summary.network.nodes, [*summary.sessions]
    pairs = zip(problem.queue_node, problem.queue_session, strict=True)
    queues = {(nodes[node], sessions[f]): queue for queue, (node, f) in enumerate(pairs)}
    return [queues[peak.node, peak.session] for peak in summary.queue.worst]


def first_release_series(judged: Series, stored: Series, listed: list[int]) -> Series:
    """Today's series, with NaN for the queues that were not stored."""
    peaks = np.full_like(judged["queue_peak_bytes"], np.nan)
    peaks[:, listed] = stored["worst_queue_bytes"]
    return judged | stored | {"queue_peak_bytes": peaks}
