"""The paper's baseline: drift-plus-penalty backpressure."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from controller.algorithms.interface import Algorithm, Decision, Observation
from controller.algorithms.parameters import Positive
from controller.algorithms.yu_neely.equations import raised_to_backlog
from controller.problem import Problem
from controller.settings import Settings
from topologies.utility import Floats


class DriftPlusPenalty(Algorithm):
    """Classic backpressure, whose utility gap is O(1/V) and whose backlog is O(V)."""

    name = "dpp"
    keeps_cycles = True

    @dataclass(frozen=True)
    class Params:
        v: Positive = field(default=500.0, metadata={"help": "the weight of utility over backlog"})
        sharing: bool = field(
            default=False, metadata={"help": "other sessions get what the first leaves of a link"}
        )

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self._queue = np.zeros(problem.queues)
        self._mu = np.zeros(problem.arcs)

    def decide(self, observation: Observation) -> Decision:
        problem, weight = self.problem, self.weights(observation)
        ceiling = problem.outgoing_capacity(observation.capacity)[problem.source]
        x = problem.utilities.response(weight[problem.source] / self.params.v, ceiling)
        self._mu = self.grants(weight, observation)
        return Decision(x * observation.active, self._mu)

    def weights(self, observation: Observation) -> Floats:
        """By queue, its length: what the decisions so far add up to, or what is measured."""
        problem = self.problem
        injection = problem.net_injection(observation.admitted, self._mu)
        queue = np.maximum(self._queue + injection, 0)
        outgoing = problem.outgoing_capacity(observation.capacity)
        margin = outgoing + observation.admitted[problem.queue_session]
        # A shared link grants only the data that is counted, so all that is measured must count.
        margin *= not self.params.sharing
        self._queue = raised_to_backlog(queue, np.zeros_like(queue), observation.backlog, margin)
        return self._queue

    def grants(self, weight: Floats, observation: Observation) -> Floats:
        """MaxWeight: each link goes whole to the session whose weight falls the most along it."""
        problem = self.problem
        differential = problem.differential(weight) * observation.usable
        if self.params.sharing:
            return shared_grants(problem, differential, self._queue, observation.capacity)
        largest = np.zeros(problem.links)
        np.maximum.at(largest, problem.arc_link, differential)
        best = np.flatnonzero((differential > 0) & (differential == largest[problem.arc_link]))
        links, first = np.unique(problem.arc_link[best], return_index=True)
        mu = np.zeros(problem.arcs)
        mu[best[first]] = observation.capacity[links]
        return mu


def shared_grants(problem: Problem, differential: Floats, held: Floats, capacity: Floats) -> Floats:
    """Link sharing: from the steepest arc down, each gets what its queue and its link have left.

    Only arcs that leave the same node compete, so each node could do this alone.
    """
    arcs = np.flatnonzero((differential > 0) & (held[problem.arc_tail] > 0))
    arcs = arcs[np.argsort(-differential[arcs], kind="stable")]
    data, room, mu = held.tolist(), capacity.tolist(), np.zeros(problem.arcs)
    columns = arcs, problem.arc_tail[arcs], problem.arc_link[arcs]
    for arc, queue, link in zip(*(column.tolist() for column in columns), strict=True):
        mu[arc] = grant = min(data[queue], room[link])
        data[queue] -= grant
        room[link] -= grant
    return mu
