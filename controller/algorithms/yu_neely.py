"""Algorithm 1 for the whole network at once."""

from __future__ import annotations

import numpy as np

from controller.algorithms import equations
from controller.algorithms.interface import Algorithm, Decision, Observation
from controller.problem import Problem
from controller.settings import Settings


class YuNeely(Algorithm):
    name = "yu-neely"
    optimal = True
    lends = True

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        alpha = equations.node_alpha(problem, settings.alpha)
        self._source_alpha = alpha[problem.queue_node[problem.source]]
        self._arc_alpha = (alpha[problem.link_tail] + alpha[problem.link_head])[problem.arc_link]
        self._last = Decision(np.zeros(problem.sessions), np.zeros(problem.arcs))
        self._queue = np.zeros(problem.queues)
        self._lowest_queue = np.zeros(problem.queues)

    def decide(self, observation: Observation) -> Decision:
        problem, last = self.problem, self._last
        outgoing = problem.outgoing_capacity(observation.capacity)

        injection = problem.net_injection(observation.admitted, last.mu)
        queue = self._queue + injection
        self._lowest_queue = np.minimum(self._lowest_queue, queue)
        # Real packets take one next hop per slot, so a whole slot's x can reach a node at once.
        margin = outgoing + observation.admitted[problem.queue_session]
        queue = equations.raised_to_backlog(queue, self._lowest_queue, observation.backlog, margin)
        weight = equations.weights(queue, injection)

        x = equations.source_update(
            problem.utilities, weight[problem.source], last.x, self._source_alpha
        )
        x = equations.without_windup(x, last.x, observation.admitted, outgoing[problem.source])
        differential = np.where(observation.usable, problem.differential(weight), -np.inf)
        mu = equations.link_update(
            differential, last.mu, self._arc_alpha, problem.arc_link, observation.capacity
        )
        self._queue, self._last = queue, Decision(x * observation.active, mu)
        return self._last
