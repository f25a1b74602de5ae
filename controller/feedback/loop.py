"""The slot loop's logic: a measurement in, a decision out. It knows no switch and no clock."""

from __future__ import annotations

import time
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from controller.algorithms.interface import Algorithm, Decision, Observation
from controller.algorithms.messages import Exchange, MemoryExchange
from controller.algorithms.registry import WITH_AGENTS, algorithm_class
from controller.feedback.capacity import CapacityEstimator
from controller.feedback.demand import DemandEstimator
from controller.feedback.lending import Lender
from controller.problem import Bools, Ints, Problem
from controller.problem.routes import Router
from controller.settings import Settings
from topologies.arrivals import EVEN
from topologies.errors import InputError
from topologies.scenario import Event
from topologies.timeline import Conditions
from topologies.utility import Floats

_STRANDED_SLOTS = 6
"""Of its arc's grant: what a link queue holds beyond this is stranded."""


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """What the network did since the last one, in the paper's units."""

    slots: float
    admitted: Floats
    """By session: the rate that really entered."""
    shortfall: Floats
    """By session: what was asked for and will not be admitted."""
    backlog: Floats
    """By queue, what waits on its outgoing links included."""
    link_up: Bools
    link_carried: Floats
    arc_backlog: Floats
    """By arc: the part of its queue's backlog that waits on its link."""
    link_overhead: Floats
    """By link: the rate that packets of no session take."""
    frame: float = 0.0

    @classmethod
    def idle(cls, problem: Problem, link_up: Bools) -> Measurement:
        by_link = np.zeros(problem.links)
        return cls(
            slots=1.0,
            admitted=np.zeros(problem.sessions),
            shortfall=np.zeros(problem.sessions),
            backlog=np.zeros(problem.queues),
            link_up=link_up,
            link_carried=by_link,
            arc_backlog=np.zeros(problem.arcs),
            link_overhead=by_link,
        )


class SlotLoop:
    """Turns measurements and announced events into observations, and checks each decision."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        exchange: Exchange | None = None,
        shaped: Collection[int] = (),
    ) -> None:
        if exchange is None and settings.message_loss:
            exchange = MemoryExchange(settings.message_loss, settings.seed)
        self.exchange = exchange
        self.algorithm: Algorithm = (
            WITH_AGENTS[settings.algorithm](problem, settings, exchange)
            if exchange
            else algorithm_class(settings.algorithm)(problem, settings)
        )
        self._problem = problem
        self._feedback = settings.feedback
        self.told = Conditions.initial(problem.scenario)
        """The conditions, as far as events have been announced."""
        self._estimator = CapacityEstimator(problem.links)
        self._demand = DemandEstimator(
            np.array([s.arrivals != EVEN for s in problem.scenario.sessions])
        )
        self.lender = Lender(problem, np.isin(np.arange(problem.sessions), list(shaped)))
        self._x = self.allowed = np.zeros(problem.sessions)
        """By session, what may enter in this slot: its x, or more if it is light."""
        self._mu = np.zeros(problem.arcs)
        self._routed: tuple[Router, Ints] | None = None
        self.told_capacity = problem.capacity
        self.started = np.array(self.told.active)
        self.link_up = np.ones(problem.links, dtype=bool)
        self.usable = problem.usable_arcs(self.link_up)
        self.connected = problem.connected(self.usable)
        self.capacity = problem.capacity
        """What the last decision was made for."""

    @property
    def slow_links(self) -> Bools:
        return self._estimator.slow

    @property
    def router(self) -> Router:
        return self._route()[0]

    @property
    def shortest(self) -> Ints:
        """By queue, the first arc of the way with the fewest hops."""
        return self._route()[1]

    def _route(self) -> tuple[Router, Ints]:
        if not self._routed:
            router = Router(self._problem, self.usable)
            self._routed = router, router.to_destination(np.ones(self._problem.links))[1]
        return self._routed

    def tell(self, event: Event) -> None:
        self.told = self.told.after(event, self._problem.scenario)
        told = self._problem.per_link(self.told.told_capacity_bps)
        self._estimator.forget(told - self.told_capacity)
        self.told_capacity, self.started = told, np.array(self.told.active)

    def step(self, measurement: Measurement, time_budget_s: float = 0.0) -> Decision:
        seen = self._observe(measurement, time_budget_s)
        decision = self._checked(self.algorithm.decide(seen), seen)
        self._x = self.allowed = decision.x
        self._mu = decision.mu
        if self.algorithm.lends and (self.lender.light.any() or np.isfinite(seen.demand).any()):
            self.allowed = self.lender.allow(
                decision.x, self._demand.offered, seen.backlog, self.capacity, self.shortest
            )
        return decision

    def catch_up(self, link_up: Bools, deadline: float) -> None:
        """Iterate on the model alone until it is at rest: for taking over a running network."""
        seen = self._observe(Measurement.idle(self._problem, link_up), 0.0)
        resting = 0
        while resting < 50 and time.monotonic() < deadline:
            x = self.algorithm.decide(replace(seen, admitted=self._x)).x
            resting = resting + 1 if np.allclose(x, self._x, rtol=1e-5, atol=0) else 0
            self._x = self.allowed = x

    def _observe(self, measured: Measurement, time_budget_s: float) -> Observation:
        if (measured.link_up != self.link_up).any():
            self.link_up = measured.link_up.copy()
            self.usable = self._problem.usable_arcs(self.link_up)
            self.connected, self._routed = self._problem.connected(self.usable), None
        problem = self._problem
        if not self._feedback:
            measured = Measurement.idle(problem, self.link_up)
        link_backlog = problem.link_load(measured.arc_backlog)
        capacity = self._estimator.estimate(
            self.told_capacity, measured.link_carried, link_backlog, measured.slots
        )
        self.capacity = np.maximum(capacity - measured.link_overhead, capacity / 2) * self.link_up
        # What is caught on a slow link can take minutes to leave, and must not slow other routes.
        caught = problem.outflow(measured.arc_backlog * self.slow_links[problem.arc_link])
        stranded = np.maximum(measured.arc_backlog - _STRANDED_SLOTS * self._mu, 0)
        demand = self._demand.estimate(self.allowed, measured.admitted, measured.shortfall)
        if (light := self.lender.light).any():
            self._demand.forget(overdrawn := self.lender.overdrawn(self._x, measured.admitted))
            demand[overdrawn] = np.inf
        return Observation(
            backlog=np.maximum(measured.backlog - caught, 0),
            admitted=np.where(light, measured.admitted, self._x - measured.shortfall),
            demand=demand,
            offered=self._demand.offered,
            link_backlog=link_backlog,
            capacity=self.capacity,
            usable=self.usable,
            active=self.started & self.connected,
            stranded=problem.outflow(stranded * ~self.slow_links[problem.arc_link]),
            frame=measured.frame,
            time_budget_s=time_budget_s,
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
            return Decision(np.where(seen.active, x, 0.0), mu * seen.usable)
        raise InputError(f"the algorithm {self.algorithm.name!r} made a bad decision: {fault}")
