"""The virtual queues Q of one node."""

from __future__ import annotations

import numpy as np

from controller.algorithms.node_agent import Inbox, NodeConfig, NodeView
from controller.algorithms.yu_neely.equations import raised_to_backlog
from topologies.utility import Floats


class VirtualQueues:
    """Adds up all that was admitted and granted, even if some grants are lost on their way."""

    def __init__(self, config: NodeConfig) -> None:
        self._config = config
        self.length, self._lowest = np.zeros((2, config.queues))
        self._granted = np.zeros(len(config.out_link))
        self._counted, self._total, self._unheard = np.zeros((3, len(config.in_queue)))
        self._capacity = config.problem.capacity[config.problem.arc_link[config.in_arc]]

    def grant(self, mu: Floats) -> Floats:
        """The rows to send downstream: each arc's μ, and its Σμ so far."""
        self._granted += mu
        return np.array([mu, self._granted])

    def advance(self, seen: NodeView, grants: Inbox, mu: Floats) -> Floats:
        """Takes in the last slot, in which this node granted `mu`. Returns its net injection."""
        config, (last, total) = self._config, grants.rows
        injection = config.inflow(seen.admitted, last) - config.outflow(mu)
        # A lost message leaves the last grants in use. The next one's totals set Q right.
        self._counted += last
        length = self.length + injection
        if (repaired := grants.fresh & (total != self._counted)).any():
            missed = total - self._counted
            # Where either end has restarted, the total has fallen, or has risen past all reason.
            most = (self._unheard + 2) * np.maximum(self._capacity, last)
            missed *= repaired & (self._total <= total) & (missed <= most)
            length += config.inflow(0 * seen.admitted, missed)
            self._counted[repaired] = total[repaired]
        self._unheard = (self._unheard + 1) * ~grants.fresh
        self._total = np.where(grants.fresh, total, self._total)
        self._lowest = np.minimum(self._lowest, length)
        self.length = raised_to_backlog(length, self._lowest, seen.backlog, seen.margin)
        return injection
