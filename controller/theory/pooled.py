"""The optimum of a pooled problem. Its certificate is the gap between a flow and link prices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from controller.forwarding.cycles import without_cycles
from controller.problem import Problem
from controller.problem.environment import Environment
from controller.solvers.bushes.method import BushSolver
from controller.theory.optimum import CERTIFIED_GAP, Optimum, assessed

_EXACT = 1e-6
"""Of the total: with a smaller gap and overload, single rates can be relied on too."""
_PATIENCE = 2_000_000
"""Iterations times arcs. It tries this long for that, and then only to certify the total."""
_MOST_ITERATIONS = 100
_NUDGE, _SAME = 1e-4, 1e-3
"""A certain rate is this near to what its sender would buy, at any cost within the nudge."""


class PooledOptimiser:
    """Solves one problem under changing conditions, each time from the last answer."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._solver = problem, BushSolver(problem)

    def solve(self, environment: Environment) -> Optimum:
        if (problem := self._problem.weighted(environment.weight)) is not self._problem:
            self._problem, self._solver = problem, BushSolver(problem)
        solver, active, nobody = self._solver, environment.active, np.zeros(problem.sessions, bool)
        solver.pose(environment.capacity, environment.usable, active, environment.demand)
        with np.errstate(all="ignore"):  # Whatever overflows fails the certificate.
            for iteration in range(1, _MOST_ITERATIONS + 1):
                solver.iterate()
                exact = solver.residual < _EXACT
                if exact or iteration >= min(_PATIENCE / problem.arcs, _MOST_ITERATIONS / 4):
                    (x, mu), price = solver.rates(), solver.link_price
                    found = assessed(problem, environment, x, mu, price, nobody, nobody)
                    if found.relative_gap <= CERTIFIED_GAP:
                        break
            most = np.minimum(environment.demand, problem.end_capacity(environment.capacity))
            wanted = [
                problem.utilities.response(found.cost * (1 + s * _NUDGE), most) for s in (1, -1)
            ]
        near = (np.abs(np.array(wanted) - found.x) <= _SAME * found.x + 1e-12).all(axis=0)
        certain = ~active | (near & exact)
        tied = (
            ~certain & ~problem.utilities.strictly_concave & (found.relative_gap <= CERTIFIED_GAP)
        )
        return replace(found, mu=without_cycles(problem, found.mu), certain=certain, tied=tied)
