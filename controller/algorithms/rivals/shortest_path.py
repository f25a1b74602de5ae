"""The baselines with no control at all: shortest routes, and everything admitted."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from controller.algorithms.interface import Algorithm, Decision, Observation
from controller.problem import Bools, Problem, total_by
from controller.problem.routes import NO_ARC, Metric, Router, link_metric
from controller.settings import Settings
from topologies.utility import Floats


class ShortestPath(Algorithm):
    """One route for each session. Sessions that meet on a link share it equally."""

    name = "shortest-path"
    lossless = False
    paced = False
    scales = True

    @dataclass(frozen=True)
    class Params:
        metric: Metric = field(default="hops", metadata={"help": "what makes a route short"})

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._usable, self._next_hops = np.empty((2, 0), dtype=bool)
        self._lengths, self._posed = np.empty(0), (self._usable, self._next_hops)

    def decide(self, observation: Observation) -> Decision:
        problem = self.problem
        usable, lengths = (
            observation.usable,
            link_metric(problem, self.params.metric, observation.delay_s),
        )
        if not (np.array_equal(usable, self._usable) and np.array_equal(lengths, self._lengths)):
            self._usable, self._lengths = usable, lengths
            self._next_hops = self._route(usable, lengths)
        x, posed = np.where(observation.active, np.inf, 0.0), (observation.active, self._next_hops)
        if not all(map(np.array_equal, posed, self._posed)):
            self._posed, self._used = posed, self._reached(observation.active)
        share = observation.capacity / np.maximum(problem.link_load(self._used.astype(float)), 1)
        return Decision(x, self._used * share[problem.arc_link])

    def _reached(self, active: Bools) -> Bools:
        """By arc: whether it is a next hop that some running session's packets come to."""
        problem = self.problem
        reached, used = np.zeros(problem.queues, dtype=bool), np.zeros(problem.arcs, dtype=bool)
        reached[problem.source[active]] = True
        while (found := self._next_hops & reached[problem.arc_tail] & ~used).any():
            used |= found
            reached |= total_by(problem.arc_head, found, problem.queues) > 0
        return used

    def _route(self, usable: Bools, lengths: Floats) -> Bools:
        """By arc: whether it is a next hop."""
        _, first = Router(self.problem, usable).to_destination(lengths)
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

    def _route(self, usable: Bools, lengths: Floats) -> Bools:
        distance, _ = Router(self.problem, usable).to_destination(lengths)
        gain = self.problem.differential(np.nan_to_num(distance, posinf=-1))
        return usable & (gain > (1 - 1e-6) * lengths[self.problem.arc_link])
