"""Routes and rates that stay safe when the controller is gone and the queue rates are frozen."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.network import Allocation
from controller.problem import Bools, Problem
from controller.problem.routes import cheapest, follow
from topologies.utility import Floats

_OF_GUARANTEE = 0.98
"""A route that is given all of its frozen rate never makes up for a burst."""
_OF_CAPACITY = 0.8
"""Above its guarantee a queue must borrow, and borrowing falls short on a noisy host."""
_LEASE_S = 2
"""The shortest lease, which is that of slots up to 0.5 s."""
_LEASE_SLOTS = 4
"""A lease is renewed four times in its life, and at most once in a slot."""


def lease_s(slot_s: float) -> int:
    """How long after the controller's last word the switches fall back, in OpenFlow's seconds."""
    return max(_LEASE_S, math.ceil(_LEASE_SLOTS * slot_s))


@dataclass(frozen=True)
class Fallback:
    """One route and one rate for each session."""

    problem: Problem
    paths: list[list[int]]
    """By session, the arcs of its one route; none if it is cut off."""
    x: Floats

    @cached_property
    def steps(self) -> dict[int, list[tuple[int, int | None]]]:
        """By node: each of its queues on a route, with its arc. A source with no route has None."""
        problem = self.problem
        steps: dict[int, list[tuple[int, int | None]]] = defaultdict(list)
        for source, path in zip(problem.source.tolist(), self.paths, strict=True):
            if not path:
                steps[int(problem.queue_node[source])].append((source, None))
            for queue, arc in zip(problem.arc_tail[path].tolist(), path, strict=True):
                steps[int(problem.queue_node[queue])].append((queue, arc))
        return steps


def fallback_after(problem: Problem, last: Allocation, node: int, central: bool) -> Fallback:
    """The controller of one `node` knows no other's grants or sessions, and counts on none."""
    usable = problem.usable_arcs(link_up := last.topology[node].link_up)
    if central:
        return plan_fallback(problem, usable, last.grants, last.capacity, last.active)
    capacity, connected = problem.capacity * link_up, problem.connected(usable)
    fallback = plan_fallback(problem, usable, 0 * last.grants, capacity, connected)
    return replace(fallback, x=fallback.x * last.active)


def plan_fallback(
    problem: Problem, usable: Bools, mu: Floats, capacity: Floats, active: Bools
) -> Fallback:
    """Each session keeps its widest route at the rate guaranteed there, and shares what is left."""
    _, first = cheapest(problem, usable, (mu + 1e-3 * capacity[problem.arc_link] + 1e-9) ** -2)
    paths = [follow(problem, first, session) for session in range(problem.sessions)]
    # A session's source may not have heard yet of the failure that has cut it off.
    active = active & np.array([bool(path) for path in paths])
    crosses = np.zeros((problem.links, problem.sessions))
    x = np.zeros(problem.sessions)
    for session in np.flatnonzero(active):
        crosses[problem.arc_link[paths[session]], session] = 1
        x[session] = _OF_GUARANTEE * mu[paths[session]].min()
    spare = np.maximum(_OF_CAPACITY * capacity - crosses @ x, 0) / np.maximum(
        crosses.sum(axis=1), 1
    )
    extra = np.where(crosses > 0, spare[:, None], np.inf).min(axis=0)
    return Fallback(problem, paths, x + np.where(active, extra, 0))
