"""What the model's switches hold in each slot, whether or not their controller is alive."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from controller.dataplane.fallback import fallback_after, lease_s
from controller.feedback.loop import SlotLoop
from controller.forwarding.backups import failed_over
from controller.network import Allocation, Measurement
from controller.problem import Bools, Problem
from emulation.control_delay import control_delays_s
from emulation.simulator.lateness import Lateness, Parts, by_node
from topologies.scenario import ControllerState, Event, SwitchRestart
from topologies.timeline import is_told, slot_of
from topologies.utility import Floats


class ModelControl:
    """A live controller makes each slot's plan. A dead one leaves its last, then its fallback."""

    def __init__(
        self, problem: Problem, loop: SlotLoop, slot_s: float, time_budget_s: float
    ) -> None:
        self._problem, self._loop, self._time_budget_s = problem, loop, time_budget_s
        self._held, self._nodes = loop.allocation, np.array(problem.scenario.nodes)
        # A controller waits for its furthest switch's counters, and then its plan travels back.
        delays_s = control_delays_s(problem.scenario, loop.algorithm.settings)
        late_slots = loop.landing_slots + (delays_s.max() + delays_s) / slot_s
        self._lateness = Lateness(problem, self._held, late_slots)
        self._lease_slots = slot_of(lease_s(slot_s), slot_s)
        self._running, self.programmed = np.full((2, len(self._nodes)), True)
        """By node. A switch that restarts forwards nothing until a controller programs it."""
        self._lease_ends = np.full(len(self._nodes), self._lease_slots)
        self._all_were_killed, self._announced = False, list[Event]()
        self._per_switch = bool(problem.scenario.controllers_named)

    def apply(self, event: Event) -> None:
        if isinstance(event, ControllerState):
            self._running[(self._nodes == event.node) | (event.node is None)] = event.running
            self._all_were_killed |= not (event.running or self._per_switch)
            if self._per_switch and self._loop.agents:
                self._loop.agents.keep_running(self._running)
        elif isinstance(event, SwitchRestart):
            self.programmed[self._nodes == event.node] = False
        elif is_told(event):
            self._announced.append(event)
            self._loop.tell(event)

    def step(self, slot: int, measurement: Measurement) -> Parts:
        problem = self._problem
        if (running := self._running).any():
            if self._all_were_killed:
                measurement = self._take_over(measurement)
            decided = self._loop.step(measurement, self._time_budget_s)
            plans, which = [self._held, decided], running.astype(np.intp)
            topology = [plans[k].topology[node] for node, k in enumerate(which)]
            self._held = replace(by_node(problem, plans, which), topology=topology)
            self._lease_ends[running] = slot + 1 + self._lease_slots
            self.programmed |= running
        # Agents react by themselves, and have no backups.
        link_up, expired = measurement.link_up | bool(self._loop.agents), slot >= self._lease_ends
        parts = self._lateness.parts(self._held, lambda plan: failed_over(problem, plan, link_up))
        return [(1.0, self._fallen_back(parts[-1][1], expired))] if expired.any() else parts

    @property
    def asked(self) -> Floats:
        """By session, the rate that the controller takes to be in force."""
        return self._loop.allocation.x

    def _take_over(self, measurement: Measurement) -> Measurement:
        """Starts a new controller. Returns what it measures first, having asked for nothing yet."""
        self._loop, self._all_were_killed = (loop := self._loop.restarted()), False
        for event in self._announced:
            loop.tell(event)
        # A limit on the wall clock would make the result depend on the machine.
        loop.catch_up(measurement.link_up, most_s=np.inf)
        return replace(measurement, shortfall=np.zeros(self._problem.sessions))

    def _fallen_back(self, held: Allocation, expired: Bools) -> Allocation:
        """The queues on a fallback route pass data on unpaced. The others drain as they did."""
        problem = self._problem
        fallback = fallback_after(problem, self._held, int(expired.argmax()), not self._per_switch)
        sessions = expired[problem.queue_node[problem.source]]
        route = np.isin(np.arange(problem.arcs), np.concatenate(fallback.paths))
        route &= sessions[problem.arc_session]
        on_route, mu = problem.outflow(route) > 0, route * fallback.x[problem.arc_session]
        return replace(
            held,
            x=np.where(sessions, fallback.x, held.x),
            mu=np.where(sessions[problem.arc_session], mu, held.mu),
            grants=np.where(on_route[problem.arc_tail], mu, held.grants),
            routes=np.where(on_route[problem.arc_tail], route, held.routes),
            paced=held.paced & ~on_route,
        )
