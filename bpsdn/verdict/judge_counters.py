"""The summary and verdict of `bpsdn controller`. It claims only what switches' counters show."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from bpsdn.verdict.checks.findings import held_to
from bpsdn.verdict.checks.timing import Timing
from bpsdn.verdict.evaluation import Evaluation
from bpsdn.verdict.summary import Series, Summary, TimedNotice
from bpsdn.verdict.trace.flows import FlowLog
from bpsdn.verdict.trace.measured import MeasuredTrace
from controller.problem import Bools, Problem
from controller.problem.environment import Environment
from controller.theory.reference import References
from controller.units import MAX_FRAME_BYTES
from emulation.records import LiveInfo, Record
from topologies.timeline import RunPhase, slot_of

COUNTERS_ONLY = (
    "all figures are from the switches' counters: a packet counts as delivered once it has left on "
    "its last link, and delays and losses on the links themselves are not measured"
)
CONTINUED = "this covers only one part of the controller's time, and earlier parts are judged apart"

_SERIES = ("work_ms", "read_ms", "late", "controller_rss_bytes")
_FILLED = 0.95  # A sender had data in a second if it offered this share of its decided rate.
_MOSTLY = 0.9  # It always had data if that holds for this share of the seconds.


def judge_counters(
    run: LiveInfo, records: Iterable[Record], references: References, stored: Series
) -> tuple[Summary, Series]:
    trace = MeasuredTrace(run, records, problem := references.problem)
    trace.driven[:] = [_had_data(trace, problem, phase, run.slot_s) for phase in trace.phases]
    trace.host_load = None  # A controller reads no CPU times.
    flows = FlowLog(problem, [], [], trace.slots * run.slot_s)
    common = Evaluation(run, trace, references, stored, flows)
    timing = Timing(trace, run.slot_s, virtual=run.clock == "virtual")
    common.check_service()
    dropped = trace.outline.dropped_packets
    loss = held_to(
        dropped, 0, f"the queues dropped {dropped} admitted packets", run.claims.lossless
    )
    common.checks.add("loss", "No admitted packet dropped by a queue", 0, loss)
    common.check_packet_limits()
    timing.add_check(common.checks, common.windows[-1])

    summary = common.summary()
    sessions = {
        name: replace(session, delay_mean_ms=None, delay_queueing_ms=None)
        for name, session in summary.sessions.items()
    }
    notices = [TimedNotice(notice.time_s, notice.message) for notice in trace.outline.notices]
    summary = replace(
        summary,
        reason=summary.reason + f"; {CONTINUED}" * any(n.message == CONTINUED for n in notices),
        sessions=sessions,
        metrics=summary.metrics and replace(summary.metrics, delay_mean_ms=None),
        clock=run.clock,
        loop=timing.summary(),
        notices=[TimedNotice(0.0, COUNTERS_ONLY), *notices],
    )
    return summary, common.series() | {name: getattr(trace, name) for name in _SERIES}


def _had_data(trace: MeasuredTrace, problem: Problem, phase: RunPhase, slot_s: float) -> Bools:
    """By session, whether its meter shows that its sender always had data, or it was stopped."""
    idle = ~Environment.of(problem, phase.conditions).active
    seconds = np.arange(0, phase.steady_slots, slot_of(1.0, slot_s))
    if not len(seconds):
        return idle
    offered, decided = (
        np.add.reduceat(bps[phase.steady] * slot_s / 8, seconds)
        for bps in (np.nan_to_num(trace.offered_bps), trace.decided_bps)
    )
    filled = offered > np.maximum(_FILLED * decided, MAX_FRAME_BYTES)
    return idle | (filled.mean(axis=0) >= _MOSTLY)
