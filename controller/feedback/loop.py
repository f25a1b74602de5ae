"""The slot loop's logic: a measurement in, a decision out. It knows no switch and no clock."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from controller.algorithms.agents import Agents, DistributedAlgorithm
from controller.algorithms.interface import Decision, Observation
from controller.algorithms.messages import Exchange
from controller.algorithms.registry import algorithm_class
from controller.feedback.capacity import CapacityEstimator
from controller.forwarding.cycles import along_shortest, loop_free_routes, without_cycles
from controller.network import CONTROL_SHARE, Allocation, Measurement
from controller.problem import Bools, Problem, total_by
from controller.problem.routes import Reachability
from controller.problem.topology import State, Topology
from controller.settings import Settings
from topologies.errors import InputError
from topologies.scenario import DEFAULT_SLOT_S, Event
from topologies.timeline import Conditions
from topologies.utility import Floats

_ROOM = 1.1
"""`demand` is this much more than a slow sender offers, so that TCP can show that it speeds up."""
_TCP_SMOOTHING = 0.1
"""Each transfer fills a route for a moment. Routes that followed that would reorder it."""
_CATCH_UP_S = 1.0
"""A controller that takes over iterates for at most this long, while the fallback lasts."""
_CATCH_UP_SLOTS = 5000
"""The same limit for the simulator, which has no clock."""
_FIRST_PLANS = 2
"""These take no plan time, so that a network starts with a plan for its measured demands."""
_PLANNING_ITERATIONS = 25
"""What a plan time buys where there is no clock: as many as a real controller has time for."""


class SlotLoop:
    """Turns measurements and announced events into observations, and checks each decision."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        exchange: Exchange | None = None,
        shaped: Collection[int] = (),
        iteration_budget: int | None = None,
        slot_s: float = DEFAULT_SLOT_S,
        nodes: Bools | None = None,
    ) -> None:
        """It decides for these `nodes`, or for all. Fewer need an algorithm with agents."""
        self._iteration_budget = iteration_budget
        slots, self.landing_slots = divmod(settings.plan_time_s / slot_s + 1e-9, 1)
        """What is left of the plan time after its whole slots. The network must wait that long."""
        self._planning, self._plans_made = deque[Allocation](maxlen=int(slots) + 1), 0
        """The plans since the one that is in force."""
        self.last_slot = math.inf
        """Where the run's end is known, no plan is made that would land after it."""
        self.nodes = np.full(len(problem.scenario.nodes), True) if nodes is None else nodes
        # The algorithm has utilities of its own, since an event changes their weights in place.
        self._utilities = problem.utilities.weighted(problem.utilities.weight)
        own_problem = replace(problem, utilities=self._utilities)
        self.algorithm = algorithm_class(settings.algorithm)(own_problem, settings)
        self.agents: Agents | None = None
        if isinstance(self.algorithm, DistributedAlgorithm):
            self.algorithm.agents = self.agents = Agents(self.algorithm, self.nodes)
            self.agents.exchange = exchange or self.agents.exchange
        self._problem = problem
        self._feedback = settings.feedback
        self.told = Conditions.initial(problem.scenario)
        """The conditions, as far as events have been announced."""
        self._estimator = CapacityEstimator(problem.links)
        self.shaped = np.isin(np.arange(problem.sessions), list(shaped))
        self._paced = self.algorithm.paced & ~self.shaped[problem.queue_session]
        """By queue. Waiting in node buffers would reorder TCP, and add to its round trip."""
        self._delay_s, self._slot_s, self._slot = problem.by_link(self.told.delay_s), slot_s, 0
        self._told_capacity, self._has_decided = problem.capacity, False
        self._usual, self._connected = np.zeros(problem.sessions), np.full(problem.sessions, True)
        self._reach = Reachability(problem, Topology.initial(problem))
        """Agents find their own routes, so for them it stays as it is at the start."""
        grants, routes = self._forwarding(np.zeros(problem.arcs))
        self.handed = self.handed_on_grants = 0.0
        """The data that has been handed to links, and the part that the algorithm had granted."""
        self.allocation = Allocation(
            x=np.zeros(problem.sessions),
            mu=np.zeros(problem.arcs),
            grants=grants,
            routes=routes,
            paced=self._paced,
            active=np.array(self.told.active),
            capacity=problem.capacity,
            capacity_share=self._estimator.share,
            told=self.told,
            topology=[self._reach.topology] * len(self.nodes),
        )
        """The one that is in force, with the capacities as they are now known."""

    @property
    def exchange(self) -> Exchange | None:
        return self.agents.exchange if self.agents else None

    def restarted(self) -> SlotLoop:
        """A loop that is set up as this one was, and has been told and has learnt nothing."""
        shaped, budget = np.flatnonzero(self.shaped).tolist(), self._iteration_budget
        settings = self.algorithm.settings
        return SlotLoop(self._problem, settings, self.exchange, shaped, budget, self._slot_s)

    def tell(self, event: Event) -> None:
        self.told = self.told.after(event, self._problem.scenario)
        told = self._problem.per_link(self.told.told_capacity_bps)
        self._estimator.forget(told - self._told_capacity)
        self._told_capacity, self._delay_s = told, self._problem.by_link(self.told.delay_s)
        active = np.array(self.told.active) & self._connected
        self._utilities.weight[:] = self.told.weight
        self.allocation = replace(self.allocation, active=active, told=self.told)

    def step(self, measurement: Measurement, time_budget_s: float = 0.0) -> Allocation:
        handed = measurement.handed * measurement.slots
        self.handed += float(handed.sum())
        self.handed_on_grants += float(handed[self.allocation.mu > 0].sum())
        seen = self._observe(measurement, time_budget_s)
        lands = self._plans_made + (self._planning.maxlen or 1) - 1
        wanted = self._plans_made < _FIRST_PLANS or lands <= self.last_slot
        plan, now = self._plan(seen) if wanted else self._planning[-1], self.allocation
        self._plans_made += 1
        if self._plans_made <= _FIRST_PLANS:
            self._planning.clear()
        self._planning.append(plan)
        self.allocation = replace(
            self._planning[0],
            told=now.told,
            capacity=now.capacity,
            capacity_share=now.capacity_share,
        )
        return self.allocation

    def _plan(self, seen: Observation) -> Allocation:
        decision = self._checked(self.algorithm.decide(seen), seen)
        self._slot, self._has_decided = self._slot + 1, True
        topology = [self._reach.topology] * len(self.nodes)
        if self.agents:
            self._connected, topology = self.agents.connected, [*self.agents.link_states.topology]
        grants, routes = self._forwarding(decision.mu)
        return replace(
            self.allocation,
            x=decision.x,
            mu=decision.mu,
            grants=grants,
            routes=routes,
            paced=self._paced | decision.paced,
            active=np.array(self.told.active) & self._connected,
            topology=topology,
        )

    def _forwarding(self, mu: Floats) -> tuple[Floats, Floats]:
        """The grants that packets follow, and their routes. An idle queue has the quickest."""
        if isinstance(self.algorithm, DistributedAlgorithm):
            return self.algorithm.forwarding(mu)
        problem, shortest = self._problem, self._reach.shortest
        if self.algorithm.keeps_cycles:
            return mu, along_shortest(problem, mu, shortest)
        return (grants := without_cycles(problem, mu)), loop_free_routes(problem, grants, shortest)

    def catch_up(
        self, link_up: Bools, pause: Callable[[], None] = lambda: None, most_s: float = _CATCH_UP_S
    ) -> None:
        """For taking over a running network: iterate on the model alone until it is at rest."""
        seen = self._observe(Measurement.idle(self._problem, link_up), 0.0)
        x, resting, deadline = self.allocation.x, 0, time.monotonic() + most_s
        for _ in range(_CATCH_UP_SLOTS):
            if resting >= 50 or time.monotonic() > deadline:
                break
            last, x = x, self.algorithm.decide(replace(seen, admitted=x, slot=self._slot)).x
            self._slot += 1
            resting = resting + 1 if np.allclose(x, last, rtol=1e-5, atol=0) else 0
            pause()
        self.allocation = replace(self.allocation, x=x)

    def _observe(self, measured: Measurement, time_budget_s: float) -> Observation:
        problem, last, reach = self._problem, self.allocation, self._reach
        topology = reach.topology.found(State.DOWN * ~measured.link_up, self._delay_s)
        if topology is not reach.topology and not self.agents:
            self._reach = reach = Reachability(problem, topology)
            self._connected = reach.connected
        if not (self._feedback and self._has_decided):  # The first reading covers no slot of ours.
            measured = Measurement.idle(problem, measured.link_up)
        link_backlog, told = problem.link_load(measured.arc_backlog), self._told_capacity
        overhead = np.minimum(measured.link_overhead, CONTROL_SHARE * told)
        overhead += measured.headroom * told * ~self._estimator.slow
        carried = measured.link_carried + measured.link_overhead * measured.slots
        capacity = self._estimator.estimate(
            told,
            carried,
            link_backlog,
            measured.slots,
            measured.link_pace,
            measured.link_read,
            measured.frame,
        )
        capacity = np.maximum(capacity - overhead, capacity / 2) * measured.link_up
        active = np.array(self.told.active) & reach.connected
        self.allocation = replace(last, capacity=capacity, capacity_share=self._estimator.share)
        # What is caught on a slow link can take minutes to leave, and must not slow other routes.
        slow = self._estimator.slow
        caught = problem.outflow(measured.arc_backlog * slow[problem.arc_link])
        # TCP sends only as its packets arrive, so a window that stands in a queue is demand too.
        backlog = np.maximum(measured.backlog - caught, 0)
        standing = total_by(problem.queue_session, backlog, problem.sessions)
        standing = backlog[problem.source] if self.agents else standing  # They see no further.
        self._usual += _TCP_SMOOTHING * (measured.arrived + standing - self._usual)
        offered = np.where(self.shaped, self._usual, measured.arrived) + measured.waiting
        plans = self.algorithm.settings.plan_time_s and not time_budget_s
        return Observation(
            backlog=backlog,
            link_backlog=link_backlog * ~slow,
            admitted=last.x - measured.shortfall,
            arrived=measured.arrived,
            offered=offered,
            demand=np.where(offered < last.x, _ROOM * offered + measured.frame, np.inf),
            forwarded=problem.outflow(measured.handed),
            elastic=self.shaped,
            active=active,
            capacity=capacity,
            delay_s=self._delay_s,
            usable=reach.usable,
            detour=reach.detour,
            slot=self._slot,
            slot_s=self._slot_s,
            frame=measured.frame,
            time_budget_s=0.0 if self._iteration_budget else time_budget_s,
            iteration_budget=self._iteration_budget or (_PLANNING_ITERATIONS if plans else None),
        )

    def _checked(self, decision: Decision, seen: Observation) -> Decision:
        """A plugin's mistake is named here, before it reaches a switch."""
        problem = self._problem
        x, mu = np.asarray(decision.x, dtype=float), np.asarray(decision.mu, dtype=float)
        if x.shape != (problem.sessions,) or mu.shape != (problem.arcs,):
            fault = f"x needs {problem.sessions} entries and mu needs {problem.arcs}"
        elif not (x.min() >= 0 and mu.min() >= 0):
            fault = "a rate is negative or not a number"
        elif (problem.link_load(mu) > seen.capacity * (1 + 1e-6) + 1e-9).any():
            fault = "mu exceeds a link's capacity"
        else:
            link_up = (seen.capacity > 0)[problem.arc_link]
            return Decision(np.where(seen.active, x, 0.0), mu * link_up, decision.paced)
        raise InputError(f"the algorithm {self.algorithm.name!r} made a bad decision: {fault}")
