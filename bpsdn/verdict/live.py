"""The summary and verdict of a live run, from its records alone."""

from __future__ import annotations

import math
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from bpsdn.forecast import FEWEST_STEADY_SLOTS
from bpsdn.results.folder import Result
from bpsdn.verdict.checks import FAIL, INCONCLUSIVE, Check, check
from bpsdn.verdict.evaluation import Data, Summariser
from bpsdn.verdict.ledger import FAILURE, OVERFLOW, UNKNOWN, Ledger, draw_ledger
from bpsdn.verdict.live_trace import LiveTrace, Outline, delay_quantiles_ms
from controller.dataplane.queue_rates import BURST_SLOTS
from controller.dataplane.wiring import MAX_FRAME_BYTES, Clock, Wiring
from controller.problem import Problem
from controller.theory.reference import References
from emulation.traffic.endpoint import FRAME_BYTES
from topologies.scenario import Scenario
from topologies.timeline import run_phases

LATE_LIMIT = 0.02

_MEASUREMENT_ALLOWANCE = 0.01
_VIEW_LIMIT_UNITS = 0.5


def summarise_live(
    run: Data,
    scenario: Scenario,
    records: Path,
    references: References | None = None,
    slots_needed: int | None = None,
) -> Result:
    """`slots_needed` is given if the run is known to be too short for its algorithm."""
    references = references or References(Problem.of(scenario), run["settings"]["alpha"])
    return _LiveSummary(run, scenario, records, references, slots_needed).result()


class _LiveSummary:
    def __init__(
        self,
        run: Data,
        scenario: Scenario,
        records: Path,
        references: References,
        slots_needed: int | None,
    ) -> None:
        self._run, self._clock = run, Clock(run["slot_s"], scenario.unit_bps)
        self._outline = outline = Outline.of(records, scenario, run["slot_s"])
        problem = references.problem
        phases = run_phases(outline.scenario, run["slot_s"], outline.slots)
        self._live = live = LiveTrace(records, problem, self._clock, phases, run["shaped"])
        live.carry_decisions_forward()
        self._common = common = Summariser(run, outline.scenario, references, phases, live.trace)
        self._window_slots = common.steady.stop - common.steady.start
        if self._window_slots < FEWEST_STEADY_SLOTS:
            slots_needed = slots_needed or phases[-1].slots.start + 2 * FEWEST_STEADY_SLOTS
        self._slots_needed = slots_needed
        self._ledger: Ledger | None = None
        if "ledger" in outline.once and outline.slots:
            wiring = Wiring(problem, run["shaped"])
            dead_ends = np.flatnonzero(
                problem.outflow(common.references[-1].environment.usable) == 0
            )
            self._ledger = draw_ledger(wiring, outline, live, phases, dead_ends)
        expected = live.outages() == 0
        self._late_slots = int(((live.trace.extra["late"] != 0) & expected).sum())
        self._late_share = self._late_slots / max(expected.sum(), 1)
        first, last = live.cpu_ticks if len(live.cpu_ticks) == 2 else ({}, {})
        ticks = {key: last[key] - first[key] for key in last}
        self._steal, self._idle = (
            ticks[k] / max(ticks["all"], 1) if ticks else None for k in ("stolen", "idle")
        )

    def result(self) -> Result:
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
        result = common.result(checks, self._figures())
        result.summary.update(self._ending(result.summary))
        return result

    def _too_short(self) -> str:
        seconds = math.ceil((self._slots_needed or 0) * self._clock.slot_s)
        return f"the run is too short to judge; use --duration {seconds}s or more"

    def _rate_check(self) -> Check:
        common, tolerance = self._common, self._run["tolerance"]
        error: float | None = common.rate_error()
        detail = f"the worst session was {error:.2%} from its optimum"
        if "none" in self._run["senders"]:
            error, detail = None, "rates are not judged without the built-in senders"
        elif self._slots_needed:
            error, detail = None, self._too_short()
        elif not common.certified:
            error, detail = None, "the optimum could not be certified"
        title = f"Delivered rates within {100 * tolerance:g}% of the optimum"
        return check("rates", title, error, tolerance, detail, self._run["claims"]["optimal"])

    def _packet_checks(self) -> list[Check]:
        ledger, lossless = self._ledger, self._run["claims"]["lossless"]
        lost = unknown = None
        lost_detail = unknown_detail = "the run ended before its packets were counted"
        if ledger:
            unknown = ledger.total(UNKNOWN)
            admitted = [loss for loss in ledger.losses if loss.after_admission]
            lost = sum(abs(loss.packets) for loss in admitted if loss.cause in (OVERFLOW, UNKNOWN))
            excused = sum(loss.packets for loss in admitted if loss.cause == FAILURE)
            lost_detail = f"{lost} admitted packets were lost"
            lost_detail += f", besides {excused} where a link or switch failed" if excused else ""
            unknown_detail = (
                f"{unknown} of {ledger.offered.sum()} offered packets are unaccounted for"
            )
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
        exact = (
            not (self._ledger and self._ledger.total(FAILURE)) and self._run["claims"]["lossless"]
        )
        measured = error if long_enough and math.isfinite(error) else None
        if measured is None:
            detail = self._too_short() if not long_enough else "the controller was not running"
        return check(
            "view", "The controller sees the kernel's backlogs", measured, limit, detail, exact
        )

    def _figures(self) -> Data:
        live, ledger, common = self._live, self._ledger, self._common
        quantiles = np.array(
            [delay_quantiles_ms(delays, 0.5, 0.99) for delays in live.steady_delays]
        )
        nothing = [None] * len(quantiles)
        work, read = (
            live.trace.extra[n][~np.isnan(live.trace.extra[n])] for n in ("work_ms", "read_ms")
        )
        figures: Data = {
            "scale": self._run["scale"],
            "sessions": common.by_session(
                lost_packets=ledger.lost_after_admission if ledger else nothing,
                reordered_packets=live.reordered_packets,
                delay_mean_ms=live.mean_delay_ms(),
                delay_p50_ms=quantiles[:, 0],
                delay_p99_ms=quantiles[:, 1],
                source_backlog_bytes=live.steady_mean("source_backlog_bytes"),
            ),
            "queue": {
                "buffer_bytes": self._run["buffer_bytes"],
                "view_error_bytes": live.view_error_bytes,
            },
            "loop": {
                "p50_ms": np.median(work) if len(work) else None,
                "p99_ms": np.quantile(work, 0.99) if len(work) else None,
                "read_p50_ms": np.median(read) if len(read) else None,
                "late_slots": self._late_slots,
                "unanswered_requests": live.unanswered,
            },
            "host": {
                "cpu_steal": self._steal,
                "cpu_idle": self._idle,
                "too_slow": bool(self._slowness()),
            },
            "phases": [
                {"lost_packets": n}
                for n in (ledger.lost_by_phase if ledger else [None] * len(common.phases))
            ],
            "notices": [
                {"time_s": n["time_s"], "message": n["message"]} for n in self._outline.notices
            ],
            "ledger": None,
        }
        if live.messages.any():
            figures["messages"] = {"sent": live.messages[0], "missed": live.messages[1]}
        if ledger:
            terms = ("offered", "refused", "delivered", "queued", "lost", "stranded")
            figures["ledger"] = {
                "balances": ledger.total(UNKNOWN) == 0,
                "sessions": common.by_session(**{term: getattr(ledger, term) for term in terms}),
                "losses": [asdict(loss) for loss in ledger.losses],
            }
        return figures

    def _slowness(self) -> str | None:
        """The sign that the host, not the controller, is at fault."""
        if self._late_share >= LATE_LIMIT and self._window_slots >= FEWEST_STEADY_SLOTS:
            return f"{self._late_share:.1%} of slots were late"
        if self._live.overflowed_packets:
            return "the receiver could not keep up"
        if self._idle is not None and self._idle < 0.02:
            return "its CPUs were never idle"
        return None

    def _ending(self, summary: Data) -> Data:
        """What overrides or explains the checks' own verdict."""
        once = self._outline.once
        if "error" in once:
            return {"partial": True, "verdict": FAIL, "reason": once["error"]["message"]}
        if "ledger" not in once or "interrupted" in once:
            how = "interrupted" if "interrupted" in once else "killed"
            reason = f"the run was {how} after {self._outline.slots * self._clock.slot_s:.1f} s"
            return {"partial": True, "verdict": INCONCLUSIVE, "reason": reason}
        if summary["verdict"] == FAIL and (slowness := self._slowness()):
            stolen = f", with {self._steal:.0%} of the CPU stolen" if self._steal else ""
            why = f"{slowness}{stolen}; try a longer --slot or a smaller --scale"
            return {"reason": f"the host was too slow ({why}): {summary['reason']}"}
        return {}
