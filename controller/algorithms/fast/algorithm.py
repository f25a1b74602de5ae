"""`fast` as an algorithm of the slot loop."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

import numpy as np

from controller.algorithms.fast.solver import solver_for
from controller.algorithms.interface import Algorithm, Decision, Observation
from controller.problem import Problem
from controller.problem.link_cost import draining_share
from controller.problem.routes import Router, link_lengths
from controller.settings import Settings
from topologies.utility import Floats

_NOTICED_CHANGE = 1e-3
"""A capacity or a demand that differs by less than this share is not planned for anew."""
_LEAST_RATE = 1e-8
"""In units: what is planned for a silent sender, so that it has a route."""
_OVERLOAD_SLOTS = 3
"""A link that has had a price for this long is full. Any other drains its backlog by itself."""
_WOKEN = 2
"""A sender that offers this many times its planned rate has begun a burst."""
_WAKING_ITERATIONS = 4
"""An iteration finds one new path, and a burst that needs several must not wait a slot for each."""
_KEPT_SHARE = 1e-5
"""Of a silent sender's last grants: enough to set its routes, and too little to fill a link."""
_KEPT_PRICE = 0.8
"""From slot to slot. A price that fell at once would open every meter when senders stall."""
_SMALL_CHANGE = 0.1
"""Of a capacity. After a smaller change, the last plan is nearly right."""
_NUDGE_BUDGET = 0.15
"""Of the time allowed, after a small change of capacity. A large network has one every slot."""


class Fast(Algorithm):
    """A central solver, which is at the optimum within a slot or a few."""

    name = "fast"
    optimal = True
    paced = False
    scales = True

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._solver = solver_for(problem)
        self._capacity, self._ceiling = np.zeros(problem.links), np.zeros(problem.sessions)
        self._active = np.zeros(problem.sessions, dtype=bool)
        self._delay_s, self._weight = np.zeros(problem.links), problem.utilities.weight.copy()
        self._priced_slots = np.zeros(problem.links)
        self._short_slots = np.full(problem.sessions, _OVERLOAD_SLOTS)
        self._usual = np.zeros(problem.arcs)
        self._price, self._draining = np.zeros(problem.links), np.zeros(problem.links, dtype=bool)
        self._at_rest = self._nudged = False
        self._decision = Decision(np.zeros(problem.sessions), np.zeros(problem.arcs))

    def decide(self, observation: Observation) -> Decision:
        """Iterates for as long as the budget allows, and not at all while nothing changes."""
        self._pose(observation)
        if not self._at_rest:
            woken = (self._short_slots == 0) & (self._ceiling > _WOKEN * self._solver.intended)
            least = _WAKING_ITERATIONS if woken.any() else 1
            for _ in _turns(observation, _NUDGE_BUDGET if self._nudged else 1, least):
                self._at_rest = self._solver.iterate(briefly=observation.time_budget_s > 0)
                if self._at_rest:
                    break
            self._decision = Decision(*self._solver.rates())
        return Decision(self._meters(observation), self._grants(observation))

    def _grants(self, seen: Observation) -> Floats:
        """A silent sender keeps its usual routes. Its quickest may be too thin for its bursts."""
        problem, mu = self.problem, self._decision.mu
        if not (silent := seen.active & (seen.offered < _LEAST_RATE)).any():
            self._usual = mu * np.isfinite(seen.offered).all()  # A first plan is only a guess.
            return mu
        silent = silent[problem.arc_session]
        self._usual = np.where(silent, self._usual * seen.usable, mu)
        mu = mu + silent * _KEPT_SHARE * self._usual
        fitting = seen.capacity / np.maximum(
            problem.link_load(mu), np.maximum(seen.capacity, 1e-300)
        )
        return mu * fitting[problem.arc_link]

    def _meters(self, seen: Observation) -> Floats:
        """A sender that has all it offers may send whatever it would buy at its route's price."""
        problem, x, most = self.problem, self._decision.x, self.problem.end_capacity(seen.capacity)
        # An unfinished plan has not caught up with a burst, so its shortfalls and prices wait.
        settled = (self._priced_slots >= _OVERLOAD_SLOTS) | bool(self._at_rest)
        self._price = np.maximum(self._solver.link_price * settled, _KEPT_PRICE * self._price)
        satisfied = self._solver.intended >= (1 - _NOTICED_CHANGE) * self._ceiling - 2 * _LEAST_RATE
        self._short_slots = (self._short_slots + 1) * ~(satisfied & (seen.offered <= most))
        freed = self._short_slots < (1 if self._at_rest else _OVERLOAD_SLOTS)
        if not freed.any():
            return x
        price = Router(problem, seen.usable).to_destination(self._price)[0][problem.source]
        return np.maximum(
            x, freed * problem.utilities.response(np.clip(price, 1e-150, 1e150), most)
        )

    def _pose(self, seen: Observation) -> None:
        """A full link with a backlog is planned as smaller, which drains it."""
        drain = draining_share(seen.capacity, seen.link_backlog, seen.frame)
        self._priced_slots = (self._priced_slots + 1) * (self._solver.link_price > 0)
        drained = self._draining
        self._draining = (self._priced_slots >= _OVERLOAD_SLOTS) & (drain > _NOTICED_CHANGE)
        capacity = seen.capacity * (1 - drain * self._draining)
        ceiling, delay_s = np.maximum(seen.offered, _LEAST_RATE), seen.delay_s
        # How much more a sender offers than it gets is no news, while the plan stands.
        x = self._solver.intended
        unbound = (self._ceiling > (1 + _SMALL_CHANGE) * x) & (ceiling > (1 + _SMALL_CHANGE) * x)
        # A plan that is one of many, or is only near its optimum, would not stand without it.
        unbound &= self.problem.utilities.strictly_concave & (not self.problem.pooled)
        ceiling = np.where(unbound, np.inf, ceiling)
        reweighted = not np.array_equal(self._weight, self.problem.utilities.weight)
        self._weight[:] = self.problem.utilities.weight
        if (
            reweighted
            or (delay_s != self._delay_s).any()
            or (drained & ~self._draining).any()
            or (self._capacity > seen.capacity).any()
            or not np.allclose(self._capacity, capacity, rtol=_NOTICED_CHANGE, atol=0)
            or not np.array_equal(self._active, seen.active)
            or not np.allclose(self._ceiling, ceiling, rtol=1e-9, atol=0)
        ):
            self._nudged = (
                (self._at_rest or self._nudged)
                and not reweighted
                and np.allclose(self._capacity, capacity, rtol=_SMALL_CHANGE, atol=0)
                and np.array_equal(self._active, seen.active)
                and np.array_equal(self._ceiling, ceiling)
            )
            self._capacity, self._active, self._ceiling = capacity, seen.active, ceiling
            self._delay_s, lengths = delay_s, link_lengths(delay_s)
            self._solver.pose(capacity, seen.usable, seen.active, ceiling, lengths / lengths.mean())
            self._at_rest = False


def _turns(seen: Observation, share: float, least: int) -> Iterator[object]:
    """One for each iteration that this share of the budget allows. Without one, it is `least`."""
    if not seen.time_budget_s:
        yield from range(
            math.ceil(share * seen.iteration_budget) if seen.iteration_budget else least
        )
        return
    now, took = time.monotonic(), 0.0
    deadline = now + share * seen.time_budget_s
    while now + took <= deadline:
        yield None
        took, now = max(time.monotonic() - now, 1e-9), time.monotonic()
