"""The next hops that a switch takes by itself when a link fails, before a new plan has come."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from controller.forwarding.node_sets import joined, meet, own_nodes
from controller.network import Allocation
from controller.problem import Bools, Ints, Problem, total_by
from controller.problem.routes import NO_ARC, Reachability
from controller.problem.topology import Topology
from topologies.utility import Floats

_reachability = lru_cache(2)(Reachability)


def backup_arcs(problem: Problem, plan: Allocation) -> Ints:
    """By arc with a grant: its queue's quickest other arc from which the plan never leads back.

    This is the loop-free alternate of RFC 5286, for the plan's routes in place of shortest paths.
    """
    routed, granted = (np.packbits(by_arc > 0).tobytes() for by_arc in (plan.routes, plan.grants))
    return _backup_arcs(problem, plan.topology[0], routed, granted)


@lru_cache(4)
def _backup_arcs(problem: Problem, topology: Topology, *arcs: bytes) -> Ints:
    """Most plans use the same arcs as the last."""
    routed, granted = (np.unpackbits(np.frombuffer(a, "u1"), count=problem.arcs) > 0 for a in arcs)
    reach, tail, head = _reachability(problem, topology), problem.arc_tail, problem.arc_head
    used, own = np.flatnonzero(routed), own_nodes(problem)
    visited, before = own, 0 * own
    while (visited != before).any():
        visited, before = joined(visited, tail[used], visited[:, head[used]]), visited
    goes_on = np.append(problem.outflow(routed) > 0, [True] * problem.sessions)[head]
    safe = np.flatnonzero(reach.usable & goes_on & ~meet(visited[:, head], own[:, tail]))
    safe = safe[np.argsort(reach.detour[safe], kind="stable")]
    choices = np.full((2, problem.queues), NO_ARC)
    for choice in choices:
        queues, firsts = np.unique(tail[safe], return_index=True)
        choice[queues], safe = safe[firsts], np.delete(safe, firsts)
    best, second = choices[:, tail]
    return np.where(granted, np.where(best == np.arange(problem.arcs), second, best), NO_ARC)


def failed_over(problem: Problem, plan: Allocation, link_up: Bools) -> Allocation:
    """What the switches make of a plan. An arc without a working backup keeps what it loses."""
    up = link_up[problem.arc_link]
    if not plan.grants[~up].any():
        return plan
    backup = backup_arcs(problem, plan)
    taken = np.where(~up & (backup != NO_ARC) & up[backup], backup, np.arange(problem.arcs))

    def moved(by_arc: Floats) -> Floats:
        return total_by(taken, by_arc, problem.arcs)

    return replace(plan, grants=moved(plan.grants), routes=moved(plan.routes))
