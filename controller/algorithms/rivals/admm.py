"""Wang and Shroff's backpressure, an inexact alternating direction method of multipliers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from controller.algorithms.agents import EXCHANGES_HELP, DistributedAlgorithm
from controller.algorithms.node_agent import Inbox, NodeAgent, NodeConfig, NodeView
from controller.algorithms.parameters import Count, Positive
from controller.algorithms.yu_neely.equations import project, without_windup
from controller.algorithms.yu_neely.queues import VirtualQueues
from topologies.utility import Floats

_TAU = 1.618
"""The multipliers' step. The method converges below the golden ratio."""


class AdmmAgent(NodeAgent):
    """It announces z. A source must hear of the new μ first, so x comes one slot after its μ."""

    weight_bytes, grant_bytes = (8,), (8, 8)

    def __init__(self, config: NodeConfig) -> None:
        super().__init__(config)
        self._beta = 1.001 * (config.queue_degree[config.out_queue] + config.out_degree)
        self._queues = VirtualQueues(config)
        self._multiplier, self._z, self._routed = np.zeros((3, config.queues))
        self._x, self._mu, self._asked, self._slot = self.x, self.mu, self.x, -1
        self._iterates: list[tuple[Floats, Floats]] = []

    def announce(self, seen: NodeView, grants: Inbox) -> Floats:
        config, sources, rho = self.config, self.config.source_queue, self.config.params.rho
        if seen.slot != self._slot:
            self._asked, self._slot = self.x, seen.slot
        # Each exchange stands for a part of the slot, and falls as short as the last slot did.
        seen = replace(seen, admitted=np.maximum(seen.admitted + (self._x - self._asked), 0))
        routed = self._queues.advance(seen, grants, self._mu)
        routed[sources] -= seen.admitted
        price = (self._z + rho * (routed - self._routed))[sources]
        x = config.utilities.proximal(self._x - price / rho, np.full(len(sources), 1 / rho))
        ceiling = config.node_capacity(seen.capacity)[sources]
        self._x = seen.active * without_windup(x, self._x, seen.admitted, ceiling)
        multiplier = rho * _TAU * (self._queues.length + config.inflow(self._x, 0 * grants.rows[0]))
        self._z = multiplier + (multiplier - self._multiplier) / _TAU
        self._multiplier, self._routed = multiplier, routed
        return config.upstream(self._z)

    def decide(self, seen: NodeView, weights: Inbox) -> Floats:
        config = self.config
        step = (self._z[config.out_queue] - weights.rows[0]) / (config.params.rho * self._beta)
        self._mu = project((self._mu + step) * seen.usable, config.out_link, seen.capacity)
        self._iterates.append((self._x, self._mu))
        return self._queues.grant(self._mu)

    def conclude(self, seen: NodeView) -> None:
        self.x, self.mu = (np.mean(parts, axis=0) for parts in zip(*self._iterates, strict=True))
        self._iterates.clear()


class Admm(DistributedAlgorithm):
    """Wang and Shroff's ADMM, which solves the paper's problem with the paper's messages."""

    name = "admm"
    agent = AdmmAgent
    optimal = True

    @dataclass(frozen=True)
    class Params:
        rho: Positive = field(default=1.0, metadata={"help": "the penalty on unbalanced flow"})
        exchanges: Count = field(default=1, metadata={"help": EXCHANGES_HELP})
