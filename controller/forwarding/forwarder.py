"""What a slot's grants mean for packets: where each queue sends them, and how fast."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.network import Allocation
from controller.problem import Bools, Problem
from topologies.utility import Floats


@dataclass(frozen=True)
class Forwarding:
    """How the network treats each queue's packets in one slot."""

    problem: Problem
    grants: Floats
    """By arc, the rate that it is assured on its link, and that counts towards its queue's pace."""
    routes: Floats
    """By arc, its weight among its queue's next hops."""
    paced: Bools
    """By queue, whether it sends no faster than the sum of its grants."""

    @classmethod
    def of(cls, problem: Problem, allocation: Allocation) -> Forwarding:
        return cls(problem, allocation.grants, allocation.routes, allocation.paced)

    def only_on(self, arcs: Bools) -> Forwarding:
        return replace(self, routes=self.routes * arcs)

    @cached_property
    def shares(self) -> Floats:
        """By arc, the share of its queue's packets that it gets."""
        total = self.problem.outflow(self.routes)
        return self.routes / np.where(total > 1e-15, total, np.inf)[self.problem.arc_tail]

    @cached_property
    def held(self) -> Bools:
        """By queue, whether its packets wait at the node: it is paced, or it has no next hop."""
        return self.paced | (self.problem.outflow(self.routes) == 0)

    @cached_property
    def pace(self) -> Floats:
        """By queue, the most that it may send."""
        return np.where(self.held, self.problem.outflow(self.grants), np.inf)
