"""One phase's steady window, and whether the records excuse a miss in it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from bpsdn.verdict.checks.findings import (
    FAIL,
    FEWEST_STEADY_SLOTS,
    NOT_CLAIMED,
    NOT_JUDGED,
    Finding,
)
from bpsdn.verdict.checks.progress import block_means, is_changing, phases_to_go
from bpsdn.verdict.trace.demands import Demands
from bpsdn.verdict.trace.dues import Dues
from bpsdn.verdict.trace.wire_effects import WireEffects
from controller.problem import Problem, total_by
from controller.units import Units
from emulation.records import ControllerInfo, LiveInfo, RunInfo
from emulation.trace import Trace, mean_of
from emulation.traffic.endpoint import FRAME_BYTES
from topologies.units import format_rate
from topologies.utility import Floats

SIMULATED_TOLERANCE = 0.02

_HORIZON = 10
"""A miss is excused if it would be gone within this many more lengths of its phase."""
_BRIEF_SLOTS = 200
"""A phase or an interval that is shorter than this cannot tell a transient from a fault."""
_MOST_WHILE_FILLING = 0.1
"""In a longer phase, queues that are filling explain a miss up to this share."""
_MOST_STALLED_SLOTS = 4
_ODD_UNIT = 30
"""An algorithm that depends on the unit crawls where links have this many units, or this few."""


@dataclass(frozen=True)
class Miss:
    """One session's figure that is past its limit."""

    session: int
    measured: float
    detail: str
    course: Floats
    """The size of the miss, from the start of the phase to its end."""
    data: float = np.inf
    """In units: how much the session got too little or too much, if queueing can explain that."""
    doubt: str = ""
    """Why the figure cannot be trusted, if it cannot."""
    interval: int | None = None
    """In slots, if the course is that of the intervals of a series, which no longer run changes."""


class Window:
    """What the checks of one phase share, with rates in units."""

    def __init__(
        self,
        run: RunInfo,
        trace: Trace,
        index: int,
        problem: Problem,
        demands: Demands,
        bounds: Floats,
    ) -> None:
        """`bounds` is by queue, in units: the bound on its backlog."""
        self._bounds = total_by(problem.queue_session, bounds, problem.sessions)[problem.leader]
        self._bounds *= run.claims.holds("backlog")
        self.run, self.trace, self.phase = run, trace, trace.phases[index]
        self.problem, self.demands = problem, demands
        self.reference, self.rows = demands.steady_reference(index), demands.rows_of(index)
        self.dues = Dues(trace, demands, index, run.slot_s)
        self.changing = len(trace.intervals[index]) > 1
        self.live = isinstance(run, LiveInfo)
        self.tolerance = run.tolerance if isinstance(run, LiveInfo) else SIMULATED_TOLERANCE
        self.slots, self.arc_bps = self.phase.steady_slots, trace.arc_bps[index]
        self.units = Units(run.slot_s, problem.scenario.unit_bps)
        self.wires = WireEffects(problem, self.phase.conditions, self.arc_bps)
        self.admitted, self.delivered = (
            np.nan_to_num(mean_of(bps[self.phase.steady])) / self.units.unit_bps
            for bps in (trace.admitted_bps, trace.delivered_bps)
        )
        self.backlog = trace.backlog_bytes[self.phase.slots] / self.units.unit_bytes
        self.frame = FRAME_BYTES / self.units.unit_bytes * self.live
        self.driven = trace.driven[index]
        connected = problem.connected(self.reference.environment.usable)
        self.running, steady = self.phase.conditions.active & connected, self.phase.steady
        calm = not trace.disturbed[max(steady.start - 10, 0) : steady.stop].any()
        round_trip = int(2 * problem.by_link(self.phase.conditions.delay_s).max() / run.slot_s)
        self.long_enough = calm and self.slots >= FEWEST_STEADY_SLOTS + round_trip

    def unjudgeable(self) -> Finding | None:
        """The finding of a check of service, if the phase cannot be judged at all."""
        if not self.running.any():
            return Finding(NOT_CLAIMED, None, "no session was running")
        if not self.phase.conditions.controller_running:
            return Finding(NOT_JUDGED, None, "no controller was running")
        return None if self.long_enough else self.too_short()

    def name(self, session: int) -> str:
        return repr(self.problem.scenario.sessions[session].name)

    def rate(self, units: float) -> str:
        return f"{units * self.units.unit_bps / 1e6:.3g} Mbit/s"

    def judge(self, misses: Iterable[Miss], otherwise: Finding) -> Finding:
        """A miss fails, unless the records show that it is passing."""
        doubts: dict[str, str] = {}
        now, sessions = self.phase.conditions, self.problem.scenario.sessions
        if (self.delivered > 0)[[s.source in now.uncontrolled for s in sessions]].any():
            doubt = "the senders at a switch without a controller took a share of the links"
            misses = (replace(miss, doubt=doubt) for miss in misses)
        for miss in sorted(misses, key=lambda miss: (bool(miss.doubt), -miss.measured)):
            if miss.doubt:
                why = f"{miss.detail}, but {miss.doubt}"
            elif excuse := self._excuse(miss):
                why = f"{miss.detail}, but {excuse[1]}"
                longer = self.too_short(excuse[0], why).detail
                why = f"the series changes too often to judge: {why}" if miss.interval else longer
            else:
                cause = f"would not be gone in {_HORIZON} more runs{self._unit_advice()}"
                return Finding(FAIL, miss.measured, f"{miss.detail}, which {cause}")
            doubts.setdefault(self.problem.scenario.sessions[miss.session].name, why)
        worst = next(iter(doubts.values()), None)
        return Finding(NOT_JUDGED, None, worst, tuple(doubts)) if worst else otherwise

    def _excuse(self, miss: Miss) -> tuple[float, str] | None:
        """A length of the phase that would settle the matter, and the evidence."""
        f, length, noise = miss.session, len(self.backlog), self.tolerance * self.live
        backlog, optimal = self.backlog[-self.slots :, f], self.dues.optimal[-1, f]
        queued = np.fmax.reduce(backlog) - np.fmin.reduce(backlog)
        stalled = self.trace.stalled[self.phase.steady].sum() + 0.5 * self.live
        lost = self.frame * self.slots * self.wires.lost_bps[f] / self.units.unit_bps
        if (to_go := length * phases_to_go(miss.course)) <= _HORIZON * self.trace.slots:
            return 2 * (length + to_go), "that is shrinking"
        if miss.data <= queued + min(stalled, _MOST_STALLED_SLOTS) * optimal + 3 * math.sqrt(lost):
            return 2 * length, "as much data was queued, or held up by chance"
        if (miss.interval or length) < _BRIEF_SLOTS and is_changing(miss.course, noise):
            return 2 * length, "that is still changing"
        earlier, later = block_means(backlog, 2)
        moving = queued > 2 * optimal if length < _BRIEF_SLOTS else later - earlier > optimal / 10
        small = length < _BRIEF_SLOTS or miss.measured <= _MOST_WHILE_FILLING
        # A rate falls only once its backlog is V times its price, under an algorithm with a V.
        level = self.run.settings.params.get("v", 0) * self.reference.optimum.cost[f]
        if moving and later < max(
            self._bounds[f] * small, level * len(self.problem.scenario.nodes)
        ):
            return 4 * length, "its queues are still filling, as the algorithm's theory allows"
        return None

    def too_short(self, length: float = 2 * FEWEST_STEADY_SLOTS, cause: str = "") -> Finding:
        """`length` is a number of slots that would do for the phase."""
        run, phase, cause = self.run, self.phase, cause and f": {cause}{self._unit_advice()}"
        if phase is not self.trace.phases[-1]:
            return Finding(NOT_JUDGED, None, f"the phase is too short to judge{cause}")
        slots = phase.slots.start + int(length if length > 2 * self.slots else 4 * self.slots)
        flag = f"--duration {math.ceil(slots * run.slot_s)}s" if self.live else f"--slots {slots}"
        advice = f"use {flag} or more"
        if isinstance(run, ControllerInfo):
            advice = "leave the controller running for longer"
        return Finding(NOT_JUDGED, None, f"the run is too short to judge{cause}; {advice}")

    def _unit_advice(self) -> str:
        typical = float(np.median(self.problem.capacity))
        if 1 / _ODD_UNIT < typical < _ODD_UNIT:
            return ""
        unit = format_rate(typical * self.units.unit_bps / getattr(self.run, "scale", 1), 3)
        return f"; the scenario's `unit` is far from its links' rates, so try `unit: {unit}`"
