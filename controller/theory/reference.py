"""What a run is held against: for each phase, the optimum then in force and the bounds."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from controller.problem import Problem
from controller.problem.environment import Environment
from controller.theory.bounds import paper_bounds
from controller.theory.optimum import Optimum, optimiser_for
from topologies.errors import InputError
from topologies.timeline import Conditions
from topologies.utility import Floats

_log = logging.getLogger(__name__)

_PEERS = 100
"""Sessions whose routes' costs differ by more than this factor do not trade rate."""
_VALUES_AT_ONCE = 500_000
"""More are taken a row at a time, to spare memory."""


@dataclass(frozen=True)
class Reference:
    """The optimum under one set of conditions, and how far other rates are from it."""

    optimum: Optimum

    @property
    def environment(self) -> Environment:
        return self.optimum.environment

    def utility(self, problem: Problem, x: Floats) -> Floats:
        """The total utility of these rates, or of each row of them."""
        utilities = problem.weighted(self.environment.weight).utilities
        value = utilities.value(np.minimum(x, self.environment.demand))
        return value[..., self.environment.active].sum(axis=-1)

    def errors(self, problem: Problem, x: Floats, least_scale: float = 0.0) -> Floats:
        """By session, how far it is from the optimum, as a share. 0 where that is not known.

        A certain rate is compared with its optimum, or with `least_scale` if that is larger.
        """
        if x.size > _VALUES_AT_ONCE and x.ndim > 1:
            return np.array([self.errors(problem, row, least_scale) for row in x])
        optimum, active = self.optimum, self.environment.active
        x = np.minimum(x, self.environment.demand)
        negligible = optimum.x < 1e-4 * problem.capacity.min()
        scale = np.where(negligible, problem.capacity.min(), optimum.x)
        errors = np.abs(x - optimum.x) / np.maximum(scale, least_scale) * (optimum.certain & active)
        return errors + self._utility_shortfalls(problem, x) if optimum.tied.any() else errors

    def _utility_shortfalls(self, problem: Problem, x: Floats) -> Floats:
        """Tied sessions may trade rate, so they are judged on what no such trade changes.

        That is each one's utility less the cost of its rate, and the total utility of those that
        are worth about the same. A total over all of them would be blind to the least.
        """
        optimum, utilities = self.optimum, problem.weighted(self.environment.weight).utilities
        lost = utilities.value(optimum.x) - utilities.value(x)
        size = np.maximum(optimum.x, problem.capacity.min() / problem.sessions)
        worth = np.maximum(utilities.worth(size), 1e-300)
        shortfall = (lost - optimum.cost * (optimum.x - x)) / worth
        tied = np.flatnonzero(optimum.tied)
        tied = tied[np.argsort(optimum.cost[tied])]
        costs = optimum.cost[tied]
        for peers in np.split(tied, 1 + np.flatnonzero(costs[1:] > _PEERS * costs[:-1])):
            together = lost[..., peers].sum(axis=-1, keepdims=True) / worth[peers].sum()
            shortfall[..., peers] = np.maximum(shortfall[..., peers], np.abs(together))
        return shortfall * optimum.tied


Limit = Callable[[Problem, Optimum], Floats | float]
Optima = dict[tuple[object, ...], Reference]
"""Those found so far for one problem, by their conditions."""

_PAPER_CONSTANTS = {
    "backlog": "physical_queue",
    "utility_gap": "zeta",
    "virtual_queue": "virtual_queue",
}


class References:
    """Solves each distinct set of conditions once."""

    def __init__(
        self,
        problem: Problem,
        own_limits: Mapping[str, Limit] | None = None,
        optima: Optima | None = None,
    ) -> None:
        """`own_limits` are the algorithm's bounds, by what they limit."""
        self.problem, self.own_limits = problem, own_limits or {}
        self._optimiser = optimiser_for(problem)
        self._known = {} if optima is None else optima
        self._limits: dict[Optimum, dict[str, Floats]] = {}

    def under(self, conditions: Conditions) -> Reference:
        by_session = conditions.active, conditions.demand_bps, conditions.weight
        key = (conditions.up, conditions.capacity_bps, conditions.uncontrolled, *by_session)
        if key not in self._known:
            _log.info("solving for the optimum, over %d arcs", self.problem.arcs)
            environment = Environment.of(self.problem, conditions)
            self._known[key] = Reference(self._optimiser.solve(environment))
        return self._known[key]

    def limits(self, conditions: Conditions) -> dict[str, Floats]:
        """Each bound in units. Where the algorithm has none, the paper's serves as a yardstick."""
        optimum = self.under(conditions).optimum
        if optimum not in self._limits:
            self._limits[optimum] = {name: self._limit(name, optimum) for name in _PAPER_CONSTANTS}
        return self._limits[optimum]

    def backlog_over_bound(self, conditions: Conditions, backlog: Floats) -> Floats:
        """By session, its fullest queue's backlog as a share of that queue's bound."""
        shares, bounds = np.zeros(self.problem.sessions), self.limits(conditions)["backlog"]
        np.maximum.at(shares, self.problem.queue_session, backlog / np.maximum(bounds, 1e-9))
        return shares[self.problem.leader]

    def _limit(self, subject: str, optimum: Optimum) -> Floats:
        problem = self.problem.weighted(optimum.environment.weight)
        if subject not in self.own_limits:
            paper = paper_bounds(problem, optimum, None)
            return np.asarray(getattr(paper, _PAPER_CONSTANTS[subject]))
        limit = np.asarray(self.own_limits[subject](problem, optimum), dtype=float)
        shape = (self.problem.queues,) if subject == "backlog" else ()
        if limit.shape not in ((), shape) or not (np.isfinite(limit) & (limit >= 0)).all():
            each = ", or one for each queue" * bool(shape)
            raise InputError(f"the bound on {subject} must be a finite number from 0 up{each}")
        return np.broadcast_to(limit, shape)
