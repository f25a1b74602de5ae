"""What stands in for a `PathSet` in a pooled problem. Its flows are by arc, not by path."""

from __future__ import annotations

import numpy as np

from controller.problem import Bools, Problem
from controller.problem.routes import Metric, link_metric
from controller.solvers.bushes.method import BushSolver
from topologies.utility import Floats

_PRECISION = 2e-3
"""Of the least utilisation."""


class EveryPath:
    """A commodity may use any route that is up."""

    def __init__(self, problem: Problem, metric: Metric) -> None:
        self._problem, self._metric, self._solver = problem, metric, BushSolver(problem)
        self._usable, self._lengths = np.empty(0, dtype=bool), np.empty(0)

    def update(self, usable: Bools, delay_s: Floats) -> bool:
        """True if anything changed."""
        before = self._usable, self._lengths
        now = self._usable, self._lengths = (
            usable,
            link_metric(self._problem, self._metric, delay_s),
        )
        return not all(map(np.array_equal, before, now))

    def evenest_flow(self, demand: Floats, capacity: Floats) -> Floats:
        """The largest multiple of `demand` that fits."""
        if not demand.any():
            return np.zeros(self._problem.arcs)
        load = self._solver.least_utilisation(capacity, demand, self._lengths, _PRECISION)
        return self._solver.flow() * self._usable / load

    def fitted(self, flow: Floats, capacity: Floats) -> Floats:
        """All of it is cut back alike, which keeps its splits."""
        load = self._problem.link_load(flow)
        return flow * np.divide(capacity, load, out=load * 0 + 1, where=load > capacity).min()

    def by_arc(self, flow: Floats) -> Floats:
        return flow
