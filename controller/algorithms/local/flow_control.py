"""From the iterates to what a node really sends, given the data that really waits.

None of this feeds back into the iterates.
"""

from __future__ import annotations

import numpy as np

from controller.algorithms.node_agent import NodeConfig, NodeView
from controller.problem import Bools, Problem, total_by
from controller.problem.link_cost import draining_share
from controller.theory.optimum import Optimum
from topologies.utility import Floats

PACED_SLOTS = 2
"""Of its node's outgoing capacity: a queue that holds more sends no faster than its grants."""
_FULL_SLOTS = 4
"""Of the same: a queue that holds more is sent nothing."""
_TRUSTED_SLOTS = 3
"""Nor is one that has not been heard from for longer than this."""
_SHUT = 2.0
"""What a full queue announces as its cut, which is otherwise under 1."""
_SPARE_WEIGHT = 3
"""A backlog needs no cut if the plan leaves its link a third of what would drain it in time."""


def backlog_bound(problem: Problem, _: object, optimum: Optimum) -> Floats:
    """The most that each queue can hold in the model."""
    capacity = np.maximum(problem.capacity, optimum.capacity)
    outgoing = problem.outgoing_capacity(capacity)
    incoming = problem.inflow(outgoing[problem.source], capacity[problem.arc_link])
    on_links = (PACED_SLOTS * outgoing + incoming)[problem.arc_tail]
    upstream = problem.inflow(np.zeros(problem.sessions), on_links)
    return _FULL_SLOTS * outgoing + (_TRUSTED_SLOTS + 1) * incoming + upstream


class FlowControl:
    """A backlog on a full link is pushed upstream a hop at a time, until sources admit less."""

    def __init__(self, config: NodeConfig) -> None:
        self._config, self._heard_in = config, np.zeros(len(config.out_link))
        self._last_hop = config.problem.arc_head[config.out_arc] >= config.problem.queues
        self.cut = np.zeros(config.queues)
        """By queue, the share by which its inflow should fall."""

    def is_full(self, seen: NodeView) -> Bools:
        return seen.backlog > _FULL_SLOTS * self._config.node_capacity(seen.capacity)

    def announced(self, seen: NodeView) -> Floats:
        return np.where(self.is_full(seen), _SHUT, self.cut)

    def routes(
        self, flow: Floats, seen: NodeView, head_cut: Floats, fresh: Bools
    ) -> tuple[Floats, Bools]:
        """By arc: its flow less its cut, and whether it may be sent anything at all."""
        config, capacity = self._config, np.maximum(seen.capacity, 1e-300)
        self._heard_in[fresh] = seen.slot
        heard = (seen.slot - self._heard_in <= _TRUSTED_SLOTS) | self._last_hop
        is_open = seen.usable & (head_cut < _SHUT) & heard
        spare = 1 - total_by(config.out_link, flow, len(capacity)) / capacity
        own = draining_share(capacity, seen.link_backlog, seen.frame) - _SPARE_WEIGHT * spare
        cut = flow * np.clip(np.maximum(own[config.out_link], head_cut), 0, 1)
        self.cut = config.outflow(cut) / (config.outflow(flow) + 1e-12)
        return flow - cut, is_open
