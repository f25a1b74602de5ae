"""One node's part of Algorithm 1."""

from __future__ import annotations

import numpy as np

from controller.algorithms.node_agent import (
    Inbox,
    NodeAgent,
    NodeConfig,
    NodeView,
)
from controller.algorithms.yu_neely import equations
from controller.algorithms.yu_neely.queues import VirtualQueues
from controller.theory.bounds import node_alpha
from topologies.utility import Floats


class YuNeelyAgent(NodeAgent):
    """It announces W. Its grants are the last μ of each arc, and each arc's Σμ so far."""

    weight_bytes, grant_bytes = (8,), (8, 8)

    def __init__(self, config: NodeConfig) -> None:
        super().__init__(config)
        alpha = node_alpha(config.queue_degree, config.params.alpha)
        self._source_alpha = alpha[config.source_queue]
        self._arc_alpha = alpha[config.out_queue]
        self._arc_alpha += node_alpha(config.out_degree, config.params.alpha)
        self._queues, self._weight = VirtualQueues(config), np.zeros(config.queues)

    def announce(self, seen: NodeView, grants: Inbox) -> Floats:
        injection = self._queues.advance(seen, grants, self.mu)
        self._weight = equations.weights(self._queues.length, injection)
        return self.config.upstream(self._weight)

    def decide(self, seen: NodeView, weights: Inbox) -> Floats:
        config, sources = self.config, self.config.source_queue
        x = equations.source_update(
            config.utilities, self._weight[sources], self.x, self._source_alpha
        )
        ceiling = config.node_capacity(seen.capacity)[sources]
        self.x = seen.active * equations.without_windup(x, self.x, seen.admitted, ceiling)
        differential = self._weight.take(config.out_queue)
        differential -= weights.rows[0]
        differential[~seen.usable] = -np.inf
        self.mu = equations.link_update(
            differential, self.mu, self._arc_alpha, config.out_link, seen.capacity
        )
        return self._queues.grant(self.mu)
