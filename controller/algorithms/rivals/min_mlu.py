"""Traffic engineering for the least maximum link utilisation, as in SMORE."""

from __future__ import annotations

from typing import Any

import numpy as np

from controller.algorithms.interface import Observation
from controller.algorithms.rivals.periodic import PeriodicPlanner
from topologies.errors import InputError
from topologies.utility import Floats

_LEAST_SHARE = 1e-3
"""Of the mean demand: what is planned for a silent session, so that it has a route."""


class MinMlu(PeriodicPlanner):
    """Admits everything, and splits it over paths so that the fullest link is least full."""

    name = "min-mlu"
    lossless = False
    scales = True

    def _path_set(self) -> Any:
        if not self.problem.pooled:
            return super()._path_set()
        if (self.params.k, self.params.paths) != (self.Params.k, self.Params.paths):
            raise InputError(
                "with this many sessions, min-mlu may use every path; leave out k and paths"
            )

        from controller.paths.every_path import EveryPath  # Numba is slow to load.

        return EveryPath(self.problem, self.params.metric)

    def plan(self, measured: Floats, observation: Observation) -> Floats:
        least = _LEAST_SHARE * (measured.mean() or 1)
        demand = np.where(observation.active, np.maximum(measured, least), 0.0)
        flow: Floats = self.paths.evenest_flow(demand, observation.capacity)
        return flow
