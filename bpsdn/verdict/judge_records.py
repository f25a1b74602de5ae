"""The summary and verdict of a live run, from its records alone."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from bpsdn.verdict.checks.findings import FAIL, INCONCLUSIVE, PASS, Finding, held_to
from bpsdn.verdict.checks.timing import Timing
from bpsdn.verdict.evaluation import Evaluation
from bpsdn.verdict.ledger.accounts import draw_ledger
from bpsdn.verdict.ledger.attribution import FAILURE, HOP_LIMIT, OVERFLOW, OVERLOAD, UNKNOWN, WIRE
from bpsdn.verdict.summary import (
    DelayLineSummary,
    HostSummary,
    LedgerSummary,
    Series,
    Summary,
    TimedNotice,
)
from bpsdn.verdict.trace.flows import FlowLog
from bpsdn.verdict.trace.measured import MeasuredTrace, delay_quantiles_ms, mean_delay_ms
from controller.dataplane.wiring import Wiring
from controller.theory.reference import References
from controller.units import MAX_FRAME_BYTES
from emulation.records import LiveInfo, Record
from emulation.trace import mean_of
from emulation.traffic.endpoint import FRAME_BYTES

_VIEW_LIMIT_UNITS = 0.5
HEAVY_STEAL = 0.3
"""With this share of the CPU stolen, rates can sag although no slot is late."""
UNDERSTATED = "the links had no wires and let bursts through, so delays are understated"

_SERIES = (
    *("work_ms", "read_ms", "late", "controller_backlog_bytes", "controller_rss_bytes"),
    *("delay_p50_ms", "delay_p99_ms", "source_backlog_bytes"),
)


def judge_records(
    run: LiveInfo, records: Iterable[Record], references: References, stored: Series | None = None
) -> tuple[Summary, Series]:
    """Goes through `records` twice. `stored` is the series of an earlier judgement."""
    trace = MeasuredTrace(run, records, references.problem)
    flows = FlowLog(
        references.problem, trace.flow_starts, trace.flow_ends, trace.slots * run.slot_s
    )
    common = Evaluation(run, trace, references, stored, flows)
    series = common.series() | {name: getattr(trace, name) for name in _SERIES}
    return _Judge(run, trace, common).summary(), series


class _Judge:
    def __init__(self, run: LiveInfo, live: MeasuredTrace, common: Evaluation) -> None:
        self._run, self._live, self._common, self._units = run, live, common, common.units
        usable = common.references[-1].environment.usable
        wiring = Wiring(common.problem, run.shaped, run.wire != "none")
        self._ledger = draw_ledger(wiring, live, usable, run.slot_s)
        self._timing = Timing(live, run.slot_s, virtual=run.clock == "virtual")

    def summary(self) -> Summary:
        common = self._common
        common.check_service()
        self._check_packets()
        common.check_packet_limits()
        self._check_view()
        self._timing.add_check(common.checks, common.windows[-1])
        return self._with_ending(self._with_figures(common.summary()))

    def _check_packets(self) -> None:
        ledger, checks = self._ledger, self._common.checks
        lost = unknown = None
        lost_detail = unknown_detail = "the run ended before its packets were counted"
        if ledger and (counts := self._live.outline.counts):
            # Drops that a sample saw must be in the final count too.
            forgotten = max(self._live.outline.dropped_packets - sum(counts.dropped_packets), 0)
            unknown = ledger.total(UNKNOWN) + forgotten
            admitted = [loss for loss in ledger.losses if loss.after_admission]
            faults = OVERFLOW, OVERLOAD, UNKNOWN
            lost = sum(abs(loss.packets) for loss in admitted if loss.cause in faults)
            lost += 0 if self._run.claims.keeps_cycles else ledger.looped_packets
            excused = sum(loss.packets for loss in admitted if loss.cause == FAILURE)
            lost_detail = f"{lost} admitted packets were lost"
            lost_detail += f", besides {excused} where a link or switch failed" if excused else ""
            lost_detail += f"; the links' own loss took {n}" if (n := ledger.total(WIRE)) else ""
            lost_detail += f"; {n} ran out of hops" if (n := ledger.total(HOP_LIMIT)) else ""
            offered = sum(account.offered for account in ledger.accounts.values())
            unknown_detail = f"{unknown} of {offered} offered packets are unaccounted for"
        loss = held_to(lost, 0, lost_detail, self._run.claims.lossless)
        checks.add("loss", "No admitted packet lost", 0, loss)
        checks.add("ledger", "The packet ledger balances", 0, held_to(unknown, 0, unknown_detail))
        if ledger and loss.status == FAIL:
            for index in np.flatnonzero(ledger.unexcused_by_phase).tolist():
                checks.blame_phase(index, loss)

    def _check_view(self) -> None:
        limit = max(_VIEW_LIMIT_UNITS * self._units.unit_bytes, 10 * MAX_FRAME_BYTES)
        # Packets that vanish leave no count that the controller could use.
        lost = self._ledger.lost_by_phase.cumsum() if self._ledger else [0] * len(self._live.phases)
        findings: list[Finding] = []
        for index, error in enumerate(self._live.view_error_bytes.tolist()):
            now = self._live.phases[index].conditions
            running = now.controller_running and not now.uncontrolled
            claimed = self._run.claims.lossless and running and not lost[index]
            frames, window = error / FRAME_BYTES, self._common.windows[index]
            detail = (
                f"the controller's mean backlogs were within {frames:.1f} frames of the kernel's"
            )
            if not math.isfinite(error):
                findings.append(held_to(None, limit, "the controller was not running", claimed))
            else:
                findings.append(held_to(error, limit, detail, claimed))
            if claimed and not window.long_enough:
                findings[-1] = window.too_short()
        title = "The controller sees the kernel's backlogs"
        self._common.checks.add_by_phase("view", title, limit, findings)

    def _with_figures(self, summary: Summary) -> Summary:
        live, ledger = self._live, self._ledger
        source_backlog = mean_of(live.source_backlog_bytes[self._common.steady])
        steady, wires, wired = self._common.steady, live.outline.wires, self._run.wire != "none"
        packets = np.maximum(live.delivered_packets[steady].sum(axis=0), 1)
        frame_bytes = live.delivered_bps[steady].sum(axis=0) * self._run.slot_s / 8 / packets
        serialisation = self._common.windows[-1].wires.serialisation_ms(frame_bytes) * wired
        sessions = {}
        for f, (name, session) in enumerate(summary.sessions.items()):
            median, tail = delay_quantiles_ms(live.steady_delays[f], 0.5, 0.99)
            mean = mean_delay_ms(live.steady_delays[f])
            on_wires = (session.delay_propagation_ms or 0) + serialisation[f]
            sessions[name] = replace(
                session,
                lost_packets=ledger and ledger.lost_after_admission[f],
                reordered_packets=live.reordered_packets[f],
                retransmitted_packets=None
                if self._run.senders[f] == "udp"
                else live.retransmitted_packets[f],
                wire_lost_packets=ledger and ledger.accounts[name].wire_lost,
                delay_mean_ms=mean,
                delay_serialisation_ms=serialisation[f],
                delay_queueing_ms=np.maximum(mean - on_wires, 0),
                delay_p50_ms=median,
                delay_p99_ms=tail,
                source_backlog_bytes=source_backlog[f],
            )
        median, tail = delay_quantiles_ms(live.delays, 0.5, 0.99)
        timing, view_bytes = self._timing, live.view_error_bytes[-1]
        steal, idle = (load.steal, load.idle) if (load := live.host_load) else (None, None)
        return replace(
            summary,
            scale=self._run.scale,
            metrics=summary.metrics
            and replace(
                summary.metrics,
                delay_mean_ms=mean_delay_ms(live.delays),
                delay_p50_ms=median,
                delay_p99_ms=tail,
            ),
            sessions=sessions,
            wire=self._run.wire,
            clock=self._run.clock,
            wall_s=live.outline.wall_s,
            delay_line=DelayLineSummary(
                late.p50_ms, late.p99_ms, late.max_ms, wires.dropped_packets
            )
            if wires and (late := wires.lateness)
            else None,
            queue=replace(
                summary.queue, buffer_bytes=self._run.buffer_bytes, view_error_bytes=view_bytes
            ),
            loop=timing.summary(),
            host=HostSummary(steal, idle, bool(timing.host_evidence())),
            phases=[
                replace(phase, lost_packets=ledger and ledger.lost_by_phase[index])
                for index, phase in enumerate(summary.phases)
            ],
            notices=[TimedNotice(n.time_s, n.message) for n in live.outline.notices]
            + [TimedNotice(0.0, UNDERSTATED)] * (not wired),
            ledger=ledger
            and LedgerSummary(not ledger.total(UNKNOWN), ledger.accounts, ledger.losses),
        )

    def _with_ending(self, summary: Summary) -> Summary:
        """With what overrides or explains the checks' own verdict."""
        outline = self._live.outline
        if outline.failure:
            return replace(summary, partial=True, verdict=FAIL, reason=outline.failure)
        if outline.overload:
            when = f"so the run was ended after {summary.slots * summary.slot_s:.1f} s"
            reason = f"the host was too slow ({outline.overload}), {when}"
            return replace(summary, partial=True, verdict=FAIL, reason=reason)
        if outline.interrupted or not outline.counts:
            how = "interrupted" if outline.interrupted else "killed"
            reason = f"the run was {how} after {summary.slots * summary.slot_s:.1f} s"
            return replace(summary, partial=True, verdict=INCONCLUSIVE, reason=reason)
        if hang := self._timing.hang:  # The other failures follow from it.
            return replace(summary, reason=hang)
        # A slow host lowers rates and loses packets, but it singles out no session.
        failed = {check.name for check in summary.checks if check.status == FAIL}
        if summary.verdict == PASS or "delivery" in failed:
            return summary
        if failed and (evidence := self._timing.host_evidence()):
            why = f"{evidence}; try a longer --slot, a smaller --scale or --clock virtual"
            return replace(summary, reason=f"the host was too slow ({why}): {summary.reason}")
        if (load := self._live.host_load) and load.steal >= HEAVY_STEAL:
            remark = f"{load.steal:.0%} of the CPU was stolen, which can lower rates"
            return replace(summary, reason=f"{summary.reason}; {remark}; try --clock virtual")
        return summary
