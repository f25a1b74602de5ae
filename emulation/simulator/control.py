"""What the model's switches hold in each slot, whether or not the controller is alive."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from controller.dataplane.fallback import lease_s, plan_fallback
from controller.feedback.loop import SlotLoop
from controller.forwarding.forwarder import Forwarding
from controller.network import Allocation, Measurement
from controller.problem import Problem
from topologies.scenario import ControllerState, Event, SwitchRestart
from topologies.timeline import is_told, slot_of

Plan = tuple[Allocation, Forwarding]


class ModelControl:
    """A live controller makes each slot's plan. A dead one leaves its last, then its fallback."""

    def __init__(
        self, problem: Problem, loop: SlotLoop, slot_s: float, time_budget_s: float
    ) -> None:
        self._problem, self._loop, self._time_budget_s = problem, loop, time_budget_s
        self._plan = self._planned(loop.allocation)
        self._lease_slots = self._falls_back_at = slot_of(lease_s(slot_s), slot_s)
        self._running, self._was_killed = True, False
        self._announced: list[Event] = []
        self.programmed = np.full(len(problem.scenario.nodes), True)
        """By node. A switch that restarts forwards nothing until a controller programs it."""

    def apply(self, event: Event) -> None:
        if isinstance(event, ControllerState):
            self._running = event.running
            self._was_killed |= not event.running
        elif isinstance(event, SwitchRestart):
            self.programmed[self._problem.scenario.nodes.index(event.node)] = False
        elif is_told(event):
            self._announced.append(event)
            self._loop.tell(event)

    def step(self, slot: int, measurement: Measurement) -> Plan:
        if self._running:
            if self._was_killed:
                measurement = self._take_over(measurement)
            self._plan = self._planned(self._loop.step(measurement, self._time_budget_s))
            self._falls_back_at = slot + 1 + self._lease_slots
            self.programmed[:] = True
        elif slot == self._falls_back_at:
            self._plan = self._fall_back(*self._plan)
        return self._plan

    def _planned(self, allocation: Allocation) -> Plan:
        keeps_cycles = self._loop.algorithm.keeps_cycles
        return allocation, Forwarding.of(self._problem, allocation, keeps_cycles)

    def _take_over(self, measurement: Measurement) -> Measurement:
        """Starts a new controller. Returns what it measures first, having asked for nothing yet."""
        self._loop, self._was_killed = (loop := self._loop.restarted()), False
        for event in self._announced:
            loop.tell(event)
        # A limit on the wall clock would make the result depend on the machine.
        loop.catch_up(measurement.link_up, most_s=np.inf)
        return replace(measurement, shortfall=np.zeros(self._problem.sessions))

    def _fall_back(self, last: Allocation, forwarding: Forwarding) -> Plan:
        """The queues on a fallback route pass data on unpaced. The others drain as they did."""
        problem, grants = self._problem, last.grants
        fallback = plan_fallback(problem, last.reach.router, grants, last.capacity, last.active)
        route = np.isin(np.arange(problem.arcs), [arc for path in fallback.paths for arc in path])
        on_route, mu = problem.outflow(route) > 0, route * fallback.x[problem.arc_session]
        return replace(last, x=fallback.x, mu=mu), replace(
            forwarding,
            grants=np.where(on_route[problem.arc_tail], mu, forwarding.grants),
            routes=np.where(on_route[problem.arc_tail], route, forwarding.routes),
            paced=forwarding.paced & ~on_route,
        )
