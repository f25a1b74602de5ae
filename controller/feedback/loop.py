"""The slot loop's logic: a measurement in, a decision out. It knows no switch and no clock."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from controller.algorithms.agents import DistributedAlgorithm
from controller.algorithms.interface import Decision, Observation
from controller.algorithms.messages import Exchange, MemoryExchange
from controller.algorithms.registry import algorithm_class
from controller.feedback.capacity import CapacityEstimator
from controller.feedback.demand import DemandEstimator
from controller.feedback.lending import Lender
from controller.forwarding.forwarder import Allocation
from controller.problem import Bools, Problem
from controller.problem.routes import Reachability
from controller.settings import Settings
from topologies.errors import InputError
from topologies.scenario import DEFAULT_SLOT_S, Event
from topologies.timeline import Conditions
from topologies.utility import Floats

CONTROL_SHARE = 0.2
"""Of a link: what ARP, ping, acknowledgements and agents' messages are sure of. Beyond that, they
get only what the sessions leave."""

_STRANDED_SLOTS = 6
"""Of its arc's grant: what a link queue holds beyond this is stranded."""
_CATCH_UP_S, _CATCH_UP_SLOTS = 1.0, 5000


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """What the network did since the last one, in the paper's units."""

    slots: float
    arrived: Floats
    """By session: the rate that reached its meter."""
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
    headroom: Floats | float = 0.0
    """The share of each link to leave free, unless the link is known to have slowed."""
    link_pace: Floats | float = 1.0
    """By link: the share of its capacity that may be used. It is below 1 while its wire drains."""
    link_read: Bools | bool = True
    """By link: whether its switch answered in time."""
    frame: float = 0.0

    @classmethod
    def idle(cls, problem: Problem, link_up: Bools) -> Measurement:
        by_link = np.zeros(problem.links)
        return cls(
            slots=1.0,
            arrived=np.zeros(problem.sessions),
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
        iteration_budget: int | None = None,
        slot_s: float = DEFAULT_SLOT_S,
    ) -> None:
        self._iteration_budget = iteration_budget
        if exchange is None and settings.message_loss:
            exchange = MemoryExchange(settings.message_loss, settings.seed)
        self.exchange: Exchange | None = None
        # The algorithm has utilities of its own, since an event changes their weights in place.
        self._utilities = problem.utilities.weighted(problem.utilities.weight)
        own_problem = replace(problem, utilities=self._utilities)
        self.algorithm = algorithm_class(settings.algorithm)(own_problem, settings)
        if exchange:
            self.connect(exchange)
        self._problem = problem
        self._feedback = settings.feedback
        self.told = Conditions.initial(problem.scenario)
        """The conditions, as far as events have been announced."""
        self._estimator = CapacityEstimator(problem.links)
        self._shaped = np.isin(np.arange(problem.sessions), list(shaped))
        uneven = np.array([session.uneven for session in problem.scenario.sessions])
        self._demand = DemandEstimator(uneven, self._shaped)
        self._lender = Lender(problem, self._shaped)
        self._delay_s = problem.by_link(self.told.delay_s)
        self._slot_s = slot_s
        self._told_capacity = problem.capacity
        self.allocation = Allocation(
            x=np.zeros(problem.sessions),
            mu=np.zeros(problem.arcs),
            allowed=np.zeros(problem.sessions),
            light=self._lender.light,
            quiet=self._lender.quiet,
            transfers=self._lender.transfers,
            active=np.array(self.told.active),
            weight=problem.utilities.weight,
            capacity=problem.capacity,
            wait_s=np.zeros(problem.links),
            reach=Reachability(problem, np.ones(problem.links, dtype=bool), self._delay_s),
        )
        """The last one that was made."""

    @property
    def capacity_share(self) -> Floats:
        """By link, the share of its told capacity that it has been found to have."""
        return self._estimator.share

    def connect(self, exchange: Exchange) -> None:
        self.exchange = exchange
        if isinstance(self.algorithm, DistributedAlgorithm):
            self.algorithm.connect(exchange)

    def restarted(self) -> SlotLoop:
        """A loop that is set up as this one was, and has been told and has learnt nothing."""
        shaped, budget = np.flatnonzero(self._shaped).tolist(), self._iteration_budget
        settings = self.algorithm.settings
        return SlotLoop(self._problem, settings, self.exchange, shaped, budget, self._slot_s)

    def tell(self, event: Event) -> None:
        self.told = self.told.after(event, self._problem.scenario)
        told = self._problem.per_link(self.told.told_capacity_bps)
        self._estimator.forget(told - self._told_capacity)
        self._told_capacity, self._delay_s = told, self._problem.by_link(self.told.delay_s)
        active = np.array(self.told.active) & self.allocation.reach.connected
        self._utilities.weight[:] = weight = np.array(self.told.weight)
        self.allocation = replace(self.allocation, active=active, weight=weight)

    def step(self, measurement: Measurement, time_budget_s: float = 0.0) -> Allocation:
        seen, lender = self._observe(measurement, time_budget_s), self._lender
        decision = self._checked(self.algorithm.decide(seen), seen)
        allowed, reach = decision.x, self.allocation.reach
        if self.algorithm.lends and (lender.light.any() or np.isfinite(seen.demand).any()):
            allowed = lender.allow(
                decision.x,
                self._demand.offered,
                self._demand.steady,
                seen.backlog,
                seen.capacity,
                reach.shortest,
            )
        # Where links have no delay, a split overtakes nothing.
        eased = self.algorithm.lends and bool(reach.delay_s.any())
        self.allocation = replace(
            self.allocation,
            x=decision.x,
            mu=decision.mu,
            allowed=allowed,
            light=lender.light,
            quiet=lender.quiet,
            transfers=lender.transfers,
            bulk=self._demand.long_lived & ~lender.transfers & eased,
        )
        return self.allocation

    def catch_up(
        self, link_up: Bools, pause: Callable[[], None] = lambda: None, most_s: float = _CATCH_UP_S
    ) -> None:
        """For taking over a running network: iterate on the model alone until it is at rest."""
        seen = self._observe(Measurement.idle(self._problem, link_up), 0.0)
        x, resting, deadline = self.allocation.x, 0, time.monotonic() + most_s
        for _ in range(_CATCH_UP_SLOTS):
            if resting >= 50 or time.monotonic() > deadline:
                break
            last, x = x, self.algorithm.decide(replace(seen, admitted=x)).x
            resting = resting + 1 if np.allclose(x, last, rtol=1e-5, atol=0) else 0
            pause()
        self.allocation = replace(self.allocation, x=x, allowed=x)

    def _observe(self, measured: Measurement, time_budget_s: float) -> Observation:
        problem, last, reach = self._problem, self.allocation, self.allocation.reach
        if (measured.link_up != reach.link_up).any() or (self._delay_s != reach.delay_s).any():
            reach = Reachability(problem, measured.link_up, self._delay_s)
        if not self._feedback:
            measured = Measurement.idle(problem, reach.link_up)
        link_backlog, told = problem.link_load(measured.arc_backlog), self._told_capacity
        overhead = np.minimum(measured.link_overhead, CONTROL_SHARE * told)
        overhead += measured.headroom * told * ~self._estimator.slow
        carried = measured.link_carried + measured.link_overhead * measured.slots
        capacity = self._estimator.estimate(
            told, carried, link_backlog, measured.slots, measured.link_pace, measured.link_read
        )
        capacity = np.maximum(capacity - overhead, capacity / 2) * reach.link_up
        active = np.array(self.told.active) & reach.connected
        wait_s = self._slot_s * link_backlog / told
        self.allocation = replace(
            last, active=active, capacity=capacity, wait_s=wait_s, reach=reach
        )
        # What is caught on a slow link can take minutes to leave, and must not slow other routes.
        on_slow_link = self._estimator.slow[problem.arc_link]
        caught = problem.outflow(measured.arc_backlog * on_slow_link)
        stranded = np.maximum(measured.arc_backlog - _STRANDED_SLOTS * last.mu, 0)
        # Only the lender can tell whether TCP has filled its loan for good.
        asked = last.allowed * np.where(last.transfers, 2, 1)
        demand = self._demand.estimate(asked, measured.admitted, measured.shortfall)
        if last.light.any():
            overdrawn = self._lender.overdrawn(
                last.x, measured.admitted, self._demand.offered, measured.frame
            )
            self._demand.forget(overdrawn)
            demand[overdrawn] = np.inf
        return Observation(
            backlog=np.maximum(measured.backlog - caught, 0),
            admitted=np.where(last.light, measured.admitted, last.x - measured.shortfall),
            demand=demand,
            offered=self._demand.offered,
            arrived=measured.arrived,
            elastic=self._shaped,
            link_backlog=link_backlog,
            capacity=capacity,
            usable=reach.usable,
            delay_s=reach.delay_s,
            detour=reach.detour,
            active=active,
            stranded=problem.outflow(stranded * ~on_slow_link),
            frame=measured.frame,
            time_budget_s=0.0 if self._iteration_budget else time_budget_s,
            iteration_budget=self._iteration_budget,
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
