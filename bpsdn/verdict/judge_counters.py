"""The summary and verdict of `bpsdn controller`. It claims only what switches' counters show."""

from __future__ import annotations

from collections.abc import Iterable

from msgspec.structs import replace

from bpsdn.verdict.checks.findings import held_to
from bpsdn.verdict.checks.timing import Timing
from bpsdn.verdict.evaluation import Evaluation
from bpsdn.verdict.summary import Series, Summary, TimedNotice
from bpsdn.verdict.trace.counted import CountedTrace
from bpsdn.verdict.trace.flows import FlowLog
from controller.theory.reference import References
from emulation.records import ControllerInfo, Record

COUNTERS_ONLY = (
    "all figures are from the switches' counters: a packet counts as delivered once it has left on "
    "its last link, and delays and losses on the links themselves are not measured"
)
CONTINUED = "this covers only one part of the controller's time, and earlier parts are judged apart"

_SERIES = ("work_ms", "read_ms", "late", "controller_rss_bytes")


def judge_counters(
    run: ControllerInfo, records: Iterable[Record], references: References, stored: Series
) -> tuple[Summary, Series]:
    trace = CountedTrace(run, records, references.problem)
    flows = FlowLog(references.problem, [], [], trace.slots * run.slot_s)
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
