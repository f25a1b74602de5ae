"""The baselines with no control at all: fewest hops, and everything admitted."""

from __future__ import annotations

import numpy as np

from controller.algorithms.interface import Algorithm, Decision, Observation
from controller.problem import Bools, Problem, total_by
from controller.problem.routes import NO_ARC, Router
from controller.settings import Settings


class ShortestPath(Algorithm):
    """One route for each session. Sessions that meet on a link share it equally."""

    name = "shortest-path"
    lossless = False
    paced = False

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._usable, self._next_hops = np.empty((2, 0), dtype=bool)

    def decide(self, observation: Observation) -> Decision:
        problem = self.problem
        if not np.array_equal(observation.usable, self._usable):
            self._usable, self._next_hops = observation.usable, self._route(observation.usable)
        reached, used = np.zeros(problem.queues, dtype=bool), np.zeros(problem.arcs, dtype=bool)
        reached[problem.source] = observation.active
        while (found := self._next_hops & reached[problem.arc_tail] & ~used).any():
            used |= found
            reached |= total_by(problem.arc_head, found, problem.queues) > 0
        share = observation.capacity / np.maximum(problem.link_load(used.astype(float)), 1)
        return Decision(np.where(observation.active, np.inf, 0.0), used * share[problem.arc_link])

    def _route(self, usable: Bools) -> Bools:
        """By arc: whether it is a next hop."""
        _, first = Router(self.problem, usable).to_destination(np.ones(self.problem.links))
        return np.isin(np.arange(self.problem.arcs), first[first != NO_ARC])


class EqualCostMultipath(ShortestPath):
    """Each node hashes connections evenly over all its next hops that lie on a shortest route."""

    name = "ecmp"
    hashed = True

    def decide(self, observation: Observation) -> Decision:
        problem, decision = self.problem, super().decide(observation)
        used, least = decision.mu > 0, np.full(problem.queues, np.inf)
        np.minimum.at(least, problem.arc_tail[used], decision.mu[used])
        return Decision(decision.x, np.where(used, least[problem.arc_tail], 0))

    def _route(self, usable: Bools) -> Bools:
        hops, _ = Router(self.problem, usable).to_destination(np.ones(self.problem.links))
        return usable & (self.problem.differential(np.nan_to_num(hops, posinf=-1)) > 0.5)
