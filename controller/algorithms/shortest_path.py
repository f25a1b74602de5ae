"""The baseline of no control at all."""

from __future__ import annotations

import numpy as np

from controller.algorithms.interface import Algorithm, Decision, Observation
from controller.problem.routes import Router, follow


class ShortestPath(Algorithm):
    """Fewest hops, and everything admitted. Sessions that meet on a link share it equally."""

    name = "shortest-path"
    lossless = False
    paced = False

    def decide(self, observation: Observation) -> Decision:
        problem = self.problem
        _, first = Router(problem, observation.usable).to_destination(np.ones(problem.links))
        used = np.zeros(problem.arcs)
        for session in np.flatnonzero(observation.active):
            used[follow(problem, first, int(session))] = 1
        share = observation.capacity / np.maximum(problem.link_load(used), 1)
        return Decision(np.where(observation.active, np.inf, 0.0), used * share[problem.arc_link])
