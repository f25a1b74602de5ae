"""Plans that land partway through a slot, and at each switch at another time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from controller.network import Allocation
from controller.problem import Ints, Problem
from topologies.utility import Floats

Parts = list[tuple[float, Allocation]]
"""The parts of a slot in order, each with its share of the slot and the plan that is in force."""


class Lateness:
    """A plan that is 1.25 slots late lands a quarter of the way through the next slot."""

    def __init__(self, problem: Problem, first: Allocation, slots: Floats) -> None:
        """`slots` is by node. Where they differ, they are rounded to tenths, to keep parts few."""
        slots = slots.round(1 if np.ptp(slots) else 6)
        count = math.ceil(slots.max()) + 1
        self._problem, self._plans = problem, deque([first] * count, count)
        self._ages = [
            (end - start, np.ceil(slots - (start + end) / 2).astype(np.intp))
            for start, end in pairwise(np.union1d((slots % 1).round(6), [0, 1]).tolist())
        ]
        """For each part of a slot: its share, and by node the age of the plan in force."""

    def parts(self, latest: Allocation, adapted: Callable[[Allocation], Allocation]) -> Parts:
        """Once a slot. Each plan is first `adapted` by the switches."""
        self._plans.appendleft(latest)
        if all(_alike(plan, latest) for plan in self._plans):
            return [(1.0, adapted(latest))]
        plans = [*map(adapted, self._plans)]
        return [(share, by_node(self._problem, plans, ages)) for share, ages in self._ages]


def _alike(one: Allocation, other: Allocation) -> bool:
    pairs = (one.x, other.x), (one.routes, other.routes), (one.paced, other.paced)
    return all(a is b or np.array_equal(a, b) for a, b in pairs)


def by_node(problem: Problem, plans: Sequence[Allocation], choice: Ints) -> Allocation:
    """Each node has its part of the plan that `choice` names for it."""
    if not np.ptp(choice):
        return plans[int(choice[0])]
    queues = choice[problem.queue_node]
    arcs, sessions = queues[problem.arc_tail], queues[problem.source]
    owners = {"x": sessions, "active": sessions, "paced": queues}
    owners |= dict.fromkeys(("mu", "grants", "routes"), arcs)
    chosen: dict[str, Any] = {
        name: np.array([getattr(plan, name) for plan in plans])[owner, np.arange(len(owner))]
        for name, owner in owners.items()
    }
    return replace(plans[0], **chosen)
