"""Max-min fair rates over a few paths, as in SWAN and B4."""

from __future__ import annotations

import numpy as np

from controller.algorithms.interface import Observation
from controller.algorithms.rivals.periodic import PeriodicPlanner
from topologies.utility import Floats


class MaxMin(PeriodicPlanner):
    """Raises all rates together, each until it has its demand or its paths are full."""

    name = "max-min"

    def plan(self, measured: Floats, observation: Observation) -> Floats:
        """What the demands leave is shared out too, so that a sender can speed up between plans."""
        active, capacity = observation.active, observation.capacity
        # TCP sends no more than it is given, so its arrivals cannot show that it wants more.
        demand = np.where(observation.elastic, observation.demand, measured)
        rates = self._fill(np.zeros(len(active)), np.where(active, demand, 0.0), capacity)
        rates = self._fill(rates, np.where(active, np.inf, 0), capacity)
        return self.paths.shortest_flow(rates, capacity)

    def _fill(self, start: Floats, most: Floats, capacity: Floats) -> Floats:
        """Water-filling: adds the same to each rate, and stops those that can rise no further."""
        rates, room = start.copy(), most - start
        rising = room > 0
        while rising.any():
            level, blocked = self.paths.concurrent_flow(rising.astype(float), capacity, rates)
            sated = rising & (room <= level)
            stopped = sated if sated.any() else blocked
            rates[stopped] += np.minimum(room[stopped], level)
            rising &= ~stopped
        return rates
