"""The least maximum link utilisation with which any routing can carry all demands."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from controller.problem import Problem
from controller.problem.environment import Environment
from controller.solvers.linear.paths import LARGEST_RATE, PathProgram

_POOLED_PRECISION = 1e-3


def utilisation_program(problem: Problem) -> Callable[[Environment], float]:
    """Keep one for a series of demands: it starts from the last."""
    if not problem.pooled:
        return MinMaxUtilisation(problem).under

    from controller.solvers.bushes.method import BushSolver  # Numba is slow to load.

    solver = BushSolver(problem)

    def under(environment: Environment) -> float:
        demand = np.where(environment.active, environment.demand, 0.0)
        if not 0 < (most := float(demand.max())) < math.inf:
            return most
        return solver.least_utilisation(environment.capacity, demand, 1.0, _POOLED_PRECISION)

    return under


class MinMaxUtilisation:
    """A multicommodity flow program."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._program = problem, PathProgram(problem)
        self._share = np.zeros(problem.links)
        # The one column of its own is the load that the largest link may have.
        self._program.highs.addCol(1.0, 0.0, np.inf, 0, np.empty(0, np.int32), np.empty(0))

    def under(self, environment: Environment) -> float:
        """Above 1 if the demands do not fit, and infinite if a running session has no demand.

        Sessions keep to their allowed links and paths. Those that are cut off are left out.
        """
        problem, program = self._problem, self._program
        demand = np.where(environment.active, environment.demand, 0.0)
        if not 0 < (most := float(demand.max())) < math.inf:
            return most
        largest = environment.capacity.max()
        share = environment.capacity / largest
        for link in np.flatnonzero(share != self._share).tolist():
            program.highs.changeCoeff(problem.sessions + link, 0, -share[link])
        self._share, scale = share, LARGEST_RATE / demand.sum()
        program.drop_idle_paths()
        program.pose(scale * demand, 0 * share, LARGEST_RATE * share, environment.usable)
        while not program.solve() or program.add_cheaper_paths(demand > 0):
            pass
        return float(program.values[0] / scale / largest)
