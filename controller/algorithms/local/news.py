"""Steps adapt only for a while after a change, since convergence is proved for fixed steps."""

from __future__ import annotations

import numpy as np

from controller.algorithms.local.steps import most_by
from controller.algorithms.node_agent import NodeConfig, NodeView
from controller.problem import Bools, Ints
from topologies.utility import Floats

ADAPTING_EXCHANGES = 10_000
"""Several times as many as any network has needed to settle."""
_NOTABLE_CHANGE = 0.1
"""Smaller changes leave the steps about right."""


class News:
    """How recently each node has seen a change, or heard of one from a neighbour."""

    def __init__(self, config: NodeConfig) -> None:
        self._config = config
        self._left = np.zeros(
            max(config.queue_node.max(initial=0), config.link_node.max(initial=0)) + 1
        )
        """By node, the exchanges for which it still adapts."""
        onward = np.flatnonzero(config.problem.arc_head < config.problem.queues)
        first = onward[np.unique(config.problem.arc_link[onward], return_index=True)[1]]
        self.upstream, self.downstream = (
            np.isin(config.in_arc, first),
            np.isin(config.out_arc, first),
        )
        """By arc, whether it carries the news. One on each link is enough."""
        self._known: Floats | float = -1.0

    def look(self, seen: NodeView) -> None:
        """A change in a link, a route, a sender or a weight is news."""
        config, most = self._config, self._config.node_capacity(seen.capacity)
        offered = np.minimum(seen.offered, most[config.source_queue]) * seen.active
        now = np.concatenate([seen.capacity, seen.usable, offered, config.utilities.weight])
        changed = np.abs(now - self._known) > _NOTABLE_CHANGE * np.abs(self._known)
        queues = np.concatenate([config.out_queue, config.source_queue, config.source_queue])
        self._left[np.append(config.link_node, config.queue_node[queues])[changed]] = (
            ADAPTING_EXCHANGES
        )
        self._known = np.where(changed, now, self._known)

    def hear(self, queue: Ints, left: Floats, fresh: Bools) -> Floats:
        """Takes in half an exchange's messages. Returns, by queue, what to tell the neighbours."""
        node = np.append(self._config.queue_node, -1)[queue]
        self._left = np.maximum(most_by(node, left * fresh, self._left) - 0.5, 0)
        return self._left[self._config.queue_node]
