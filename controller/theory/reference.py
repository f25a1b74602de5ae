"""What a run is held against: for each phase, the optimum then in force and the paper's bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from controller.algorithms.equations import node_alpha
from controller.problem import Problem
from controller.problem.environment import Environment
from controller.theory.bounds import Bounds, paper_bounds
from controller.theory.optimum import Optimum, solve
from topologies.timeline import Conditions
from topologies.utility import Floats


@dataclass(frozen=True)
class Reference:
    environment: Environment
    optimum: Optimum
    bounds: Bounds

    def rate_errors(self, problem: Problem, x: Floats) -> Floats:
        """How far each rate is from its optimum, as a share of it. Works on rows of rates too."""
        optimal, active = self.optimum.x, self.environment.active
        typical = optimal[active].mean() if active.any() else 1.0
        outgoing = problem.outgoing_capacity(self.environment.capacity)[problem.source]
        scale = np.where(optimal > 1e-5 * outgoing, optimal, max(typical, 1e-12))
        return np.abs(np.minimum(x, self.environment.demand) - optimal) / scale * active

    def utility(self, problem: Problem, x: Floats) -> float:
        value = problem.utilities.value(np.minimum(x, self.environment.demand))
        return float(value[self.environment.active].sum())

    def error(self, problem: Problem, x: Floats) -> float:
        """The worst rate's error. Where rates need not be unique, the utility's stands in."""
        unique = problem.utilities.strictly_concave
        error = float((self.rate_errors(problem, x) * unique).max())
        if (self.environment.active & ~unique).any():
            best = self.optimum.utility
            worth = max(2 * (best - self.utility(problem, self.optimum.x / 2)), 1e-12)
            error = max(error, abs(best - self.utility(problem, x)) / worth)
        return error


class References:
    """Solves each distinct set of conditions once."""

    def __init__(self, problem: Problem, alpha: float | None) -> None:
        self.problem = problem
        self._alpha = node_alpha(problem, alpha)
        self._known: dict[tuple[object, ...], Reference] = {}

    def under(self, conditions: Conditions) -> Reference:
        key = (conditions.up, conditions.capacity_bps, conditions.active, conditions.demand_bps)
        if key not in self._known:
            environment = Environment.of(self.problem, conditions)
            optimum = solve(self.problem, environment)
            bounds = paper_bounds(self.problem, environment, optimum, self._alpha)
            self._known[key] = Reference(environment, optimum, bounds)
        return self._known[key]
