"""Plans that land partway through a slot, and at each switch at another time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.forwarding.forwarder import Forwarding
from controller.network import Allocation
from controller.problem import Bools, Problem
from topologies.utility import Floats


class Lateness:
    """A plan that is 1.25 slots late has three quarters of the next slot, and a quarter of the
    one after it."""

    def __init__(self, problem: Problem, first: Allocation, slots: Floats) -> None:
        """`slots` is by node."""
        ages = np.arange(math.ceil(slots.max() - 1e-9) + 1)
        self._problem, self._plans = problem, deque([first] * len(ages), len(ages))
        self._shares = np.maximum(1 - np.abs(slots - ages[:, None]), 0)

    def plans(self, latest: Allocation) -> tuple[Sequence[Allocation], Floats]:
        """Once a slot. The plans in force, and by node the share of the slot that each has."""
        self._plans.appendleft(latest)
        return self._plans, self._shares


def blended(problem: Problem, plans: Sequence[Allocation], shares: Floats) -> Allocation:
    """`shares` has a row for each plan and a column for each node. Each column adds up to 1."""
    if (shares[0] == 1).all() or all(plan.routes is plans[0].routes for plan in plans):
        return plans[0]
    queues = shares[:, problem.queue_node]
    arcs, sessions = queues[:, problem.arc_tail], queues[:, problem.source]

    def mean(values: Sequence[Floats | Bools], weights: Floats) -> Floats:
        return np.asarray((np.where(weights > 0, values, 0) * weights).sum(axis=0))

    return replace(
        plans[0],
        x=mean([plan.x for plan in plans], sessions),
        active=mean([plan.active for plan in plans], sessions) >= 0.5,
        mu=mean([plan.mu for plan in plans], arcs),
        grants=mean([plan.grants for plan in plans], arcs),
        routes=mean([Forwarding.of(problem, plan).shares for plan in plans], arcs),
        paced=mean([plan.paced for plan in plans], queues) >= 0.5,
    )
