"""The summary and verdict of a live run, from its records alone."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from bpsdn.verdict.checks import FAIL, INCONCLUSIVE, check
from bpsdn.verdict.evaluation import Evaluation
from bpsdn.verdict.ledger import FAILURE, OVERFLOW, UNKNOWN, draw_ledger
from bpsdn.verdict.live_trace import LiveTrace, delay_quantiles_ms, mean_delay_ms
from bpsdn.verdict.summary import (
    Check,
    HostSummary,
    LedgerSummary,
    LoopSummary,
    Series,
    Summary,
    TimedNotice,
)
from controller.dataplane.queue_rates import BURST_SLOTS
from controller.dataplane.wiring import MAX_FRAME_BYTES, Wiring
from controller.theory.reference import References
from emulation.records import LiveInfo, Record
from emulation.trace import mean_of
from emulation.traffic.endpoint import FRAME_BYTES

FEWEST_STEADY_SLOTS = 20
LATE_LIMIT = 0.02

_MEASUREMENT_ALLOWANCE = 0.01
_VIEW_LIMIT_UNITS = 0.5


_SERIES = (
    *("work_ms", "read_ms", "late", "controller_backlog_bytes", "controller_rss_bytes"),
    *("delay_p50_ms", "delay_p99_ms", "source_backlog_bytes"),
)


def judge_live(
    run: LiveInfo,
    records: Iterable[Record],
    references: References,
    slots_needed: int | None = None,
) -> tuple[Summary, Series]:
    """Goes through `records` twice. `slots_needed` is given if the run is known to be too short."""
    trace = LiveTrace(run, records, references.problem)
    common = Evaluation(run, trace, references)
    series = common.series() | {name: getattr(trace, name) for name in _SERIES}
    return _Judge(run, trace, common, slots_needed).summary(), series


class _Judge:
    def __init__(
        self, run: LiveInfo, live: LiveTrace, common: Evaluation, slots_needed: int | None
    ) -> None:
        self._run, self._live, self._common, self._clock = run, live, common, common.clock
        self._window_slots = common.steady.stop - common.steady.start
        if self._window_slots < FEWEST_STEADY_SLOTS:
            slots_needed = slots_needed or live.phases[-1].slots.start + 2 * FEWEST_STEADY_SLOTS
        self._slots_needed = slots_needed
        usable = common.references[-1].environment.usable
        self._ledger = draw_ledger(Wiring(common.problem, run.shaped), live, usable)
        self._late_slots = int(((live.late != 0) & ~live.controller_away).sum())
        self._late_share = self._late_slots / max((~live.controller_away).sum(), 1)
        self._steal = self._idle = None
        if len(live.cpu_ticks) == 2:
            first, last = live.cpu_ticks
            ticks = max(last.all - first.all, 1)
            self._steal = (last.stolen - first.stolen) / ticks
            self._idle = (last.idle - first.idle) / ticks

    def summary(self) -> Summary:
        common, long_enough = self._common, self._window_slots >= FEWEST_STEADY_SLOTS
        # A link's bucket may be full when the window opens, and empty when it closes.
        burst = BURST_SLOTS / max(self._window_slots, 1)
        capacity = common.capacity_check(1 + max(_MEASUREMENT_ALLOWANCE, burst), long_enough)
        checks = [
            self._rate_check(),
            *self._packet_checks(),
            capacity if long_enough else replace(capacity, detail=self._too_short()),
            *common.bound_checks(),
            self._view_check(long_enough),
            check(
                "timing",
                f"Under {LATE_LIMIT:.0%} of slots late",
                self._late_share if long_enough else None,
                LATE_LIMIT,
                f"{self._late_slots} slots ({self._late_share:.1%}) were late"
                if long_enough
                else self._too_short(),
                strictly=True,
            ),
        ]
        return self._with_ending(self._with_figures(common.summary(checks)))

    def _too_short(self) -> str:
        seconds = math.ceil((self._slots_needed or 0) * self._clock.slot_s)
        return f"the run is too short to judge; use --duration {seconds}s or more"

    def _rate_check(self) -> Check:
        common, tolerance = self._common, self._run.tolerance
        error: float | None = common.rate_error()
        detail = f"the worst session was {error:.2%} from its optimum"
        if "none" in self._run.senders:
            error, detail = None, "rates are not judged without the built-in senders"
        elif self._slots_needed:
            error, detail = None, self._too_short()
        elif not common.certified:
            error, detail = None, "the optimum could not be certified"
        title = f"Delivered rates within {100 * tolerance:g}% of the optimum"
        return check("rates", title, error, tolerance, detail, self._run.claims.optimal)

    def _packet_checks(self) -> list[Check]:
        ledger, lossless = self._ledger, self._run.claims.lossless
        lost = unknown = None
        lost_detail = unknown_detail = "the run ended before its packets were counted"
        if ledger:
            unknown = ledger.total(UNKNOWN)
            admitted = [loss for loss in ledger.losses if loss.after_admission]
            lost = sum(abs(loss.packets) for loss in admitted if loss.cause in (OVERFLOW, UNKNOWN))
            excused = sum(loss.packets for loss in admitted if loss.cause == FAILURE)
            lost_detail = f"{lost} admitted packets were lost"
            lost_detail += f", besides {excused} where a link or switch failed" if excused else ""
            offered = sum(account.offered for account in ledger.accounts.values())
            unknown_detail = f"{unknown} of {offered} offered packets are unaccounted for"
        return [
            check("loss", "No admitted packet lost", lost, 0, lost_detail, lossless),
            check("ledger", "The packet ledger balances", unknown, 0, unknown_detail),
        ]

    def _view_check(self, long_enough: bool) -> Check:
        error = self._live.view_error_bytes
        limit = max(_VIEW_LIMIT_UNITS * self._clock.unit_bytes, 10 * MAX_FRAME_BYTES)
        frames = error / FRAME_BYTES
        detail = f"the controller's mean backlogs were within {frames:.1f} frames of the kernel's"
        # Packets that vanish with a link or a switch leave no count that the controller could use.
        exact = not (self._ledger and self._ledger.total(FAILURE)) and self._run.claims.lossless
        measured = error if long_enough and math.isfinite(error) else None
        if measured is None:
            detail = self._too_short() if not long_enough else "the controller was not running"
        return check(
            "view", "The controller sees the kernel's backlogs", measured, limit, detail, exact
        )

    def _with_figures(self, summary: Summary) -> Summary:
        live, ledger = self._live, self._ledger
        source_backlog = mean_of(live.source_backlog_bytes[self._common.steady])
        sessions = {}
        for f, (name, session) in enumerate(summary.sessions.items()):
            median, tail = delay_quantiles_ms(live.steady_delays[f], 0.5, 0.99)
            sessions[name] = replace(
                session,
                lost_packets=ledger and ledger.lost_after_admission[f],
                reordered_packets=live.reordered_packets[f],
                delay_mean_ms=mean_delay_ms(live.steady_delays[f]),
                delay_p50_ms=median,
                delay_p99_ms=tail,
                source_backlog_bytes=source_backlog[f],
            )
        timings = ((live.work_ms, 0.5), (live.work_ms, 0.99), (live.read_ms, 0.5))
        work, slowest, read = (
            None if np.isnan(ms).all() else float(np.nanquantile(ms, q)) for ms, q in timings
        )
        view = {"buffer_bytes": self._run.buffer_bytes, "view_error_bytes": live.view_error_bytes}
        return replace(
            summary,
            scale=self._run.scale,
            sessions=sessions,
            queue=replace(summary.queue, **view),
            loop=LoopSummary(work, slowest, read, self._late_slots, live.unanswered),
            host=HostSummary(self._steal, self._idle, bool(self._slowness())),
            phases=[
                replace(phase, lost_packets=ledger and ledger.lost_by_phase[index])
                for index, phase in enumerate(summary.phases)
            ],
            notices=[TimedNotice(notice.time_s, notice.message) for notice in live.outline.notices],
            ledger=ledger
            and LedgerSummary(not ledger.total(UNKNOWN), ledger.accounts, ledger.losses),
        )

    def _slowness(self) -> str | None:
        """The sign that the host, not the controller, is at fault."""
        if self._late_share >= LATE_LIMIT and self._window_slots >= FEWEST_STEADY_SLOTS:
            return f"{self._late_share:.1%} of slots were late"
        if self._live.overflowed_packets:
            return "the receiver could not keep up"
        if self._idle is not None and self._idle < 0.02:
            return "its CPUs were never idle"
        return None

    def _with_ending(self, summary: Summary) -> Summary:
        """With what overrides or explains the checks' own verdict."""
        outline = self._live.outline
        if outline.failure:
            return replace(summary, partial=True, verdict=FAIL, reason=outline.failure)
        if outline.interrupted or not outline.counts:
            how = "interrupted" if outline.interrupted else "killed"
            reason = f"the run was {how} after {summary.slots * summary.slot_s:.1f} s"
            return replace(summary, partial=True, verdict=INCONCLUSIVE, reason=reason)
        if summary.verdict == FAIL and (slowness := self._slowness()):
            stolen = f", with {self._steal:.0%} of the CPU stolen" if self._steal else ""
            why = f"{slowness}{stolen}; try a longer --slot or a smaller --scale"
            return replace(summary, reason=f"the host was too slow ({why}): {summary.reason}")
        return summary
