"""What the model's switches hold in each slot, whether or not the controller is alive."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from controller.dataplane.fallback import lease_s, plan_fallback
from controller.feedback.loop import Measurement, SlotLoop
from controller.forwarding.forwarder import Allocation, Forwarder, Forwarding
from controller.problem import Problem
from topologies.scenario import ControllerState, Event, SwitchRestart
from topologies.timeline import is_told, slot_of
from topologies.utility import Floats

Plan = tuple[Allocation, Forwarding]


class ModelControl:
    """A live controller makes each slot's plan. A dead one leaves its last, then its fallback."""

    def __init__(
        self, problem: Problem, loop: SlotLoop, slot_s: float, time_budget_s: float
    ) -> None:
        self._problem, self._loop, self._time_budget_s = problem, loop, time_budget_s
        self._forwarder = Forwarder(problem, loop.algorithm.paced, loop.algorithm.keeps_cycles)
        self._plan = loop.allocation, self._forwarder.idle(loop.allocation.reach)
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

    def step(self, slot: int, measurement: Measurement, handed: Floats) -> Plan:
        """`handed` is by arc: what its link was given to carry in the last slot."""
        if self._running:
            if self._was_killed:
                measurement = self._take_over(measurement)
            self._plan = self._decide(measurement, handed)
            self._falls_back_at = slot + 1 + self._lease_slots
            self.programmed[:] = True
        elif slot == self._falls_back_at:
            self._plan = self._fall_back(*self._plan)
        return self._plan

    def _decide(self, measurement: Measurement, handed: Floats) -> Plan:
        problem, loop, forwarder = self._problem, self._loop, self._forwarder
        decision = loop.step(measurement, self._time_budget_s)
        if loop.algorithm.as_printed and not decision.light.any():
            return decision, Forwarding.as_printed(problem, decision.mu)
        told = problem.per_link(loop.told.told_capacity_bps)
        return decision, forwarder.plan(decision, forwarder.grants(decision), handed, told)

    def _take_over(self, measurement: Measurement) -> Measurement:
        """Starts a new controller. Returns what it measures first, having asked for nothing yet."""
        self._loop, self._was_killed = (loop := self._loop.restarted()), False
        self._forwarder = Forwarder(
            self._problem, loop.algorithm.paced, loop.algorithm.keeps_cycles
        )
        for event in self._announced:
            loop.tell(event)
        # A limit on the wall clock would make the result depend on the machine.
        loop.catch_up(measurement.link_up, most_s=np.inf)
        return replace(measurement, shortfall=np.zeros(self._problem.sessions))

    def _fall_back(self, last: Allocation, forwarding: Forwarding) -> Plan:
        """The queues on a fallback route pass data on unpaced. The others drain as they did."""
        problem, grants = self._problem, self._forwarder.grants(last)
        fallback = plan_fallback(problem, last.reach.router, grants, last.capacity, last.active)
        route = np.isin(np.arange(problem.arcs), [arc for path in fallback.paths for arc in path])
        on_route, mu = problem.outflow(route) > 0, route * fallback.x[problem.arc_session]
        return replace(last, x=fallback.x, allowed=fallback.x, mu=mu), replace(
            forwarding,
            grants=np.where(on_route[problem.arc_tail], mu, forwarding.grants),
            routes=np.where(on_route[problem.arc_tail], route, forwarding.routes),
            paced=forwarding.paced & ~on_route,
        )
