"""Keeping packets from going round in circles.

An algorithm's grants can hold cycles, and where a session sends little they often point backwards.
"""

from __future__ import annotations

import numpy as np

from controller.problem import NEGLIGIBLE_RATE, Ints, Problem
from controller.problem.routes import NO_ARC
from topologies.utility import Floats

TOKEN = 2 * NEGLIGIBLE_RATE
"""A grant that only gives a queue a next hop."""


def without_cycles(problem: Problem, mu: Floats) -> Floats:
    """Each cycle loses its least grant. That changes no queue's net flow, so the theorems hold."""
    mu = mu - np.minimum(mu, np.append(mu, 0)[problem.arc_reverse])  # Most are of two arcs.
    arcs = arcs_on_cycles(problem, mu)
    if not len(arcs):
        return mu
    left, head = dict(zip(arcs.tolist(), mu[arcs].tolist(), strict=True)), problem.arc_head
    leaving: dict[int, list[int]] = {}
    for arc in left:
        leaving.setdefault(int(problem.arc_tail[arc]), []).append(arc)
    for start in leaving:
        # Depth first. An arc is dropped once it is spent, or nothing beyond it leads back.
        walk: list[int] = []
        queues = [start]
        while walk or leaving[start]:
            if not (choices := leaving[queues[-1]]):
                del queues[-1], walk[-1]
                leaving[queues[-1]].pop()
            elif not left[arc := choices[-1]]:
                choices.pop()
            elif (reached := int(head[arc])) not in queues:
                walk.append(arc)
                queues.append(reached)
            else:
                depth = queues.index(reached)
                cycle = [*walk[depth:], arc]
                least = min(left[member] for member in cycle)
                left |= {member: left[member] - least for member in cycle}
                del walk[depth:], queues[depth + 1 :]
    mu[arcs] = list(left.values())
    return mu


def arcs_on_cycles(problem: Problem, mu: Floats) -> Ints:
    """And those between cycles: what is left after peeling off every beginning and every end."""
    arcs, size = np.flatnonzero(mu > NEGLIGIBLE_RATE), problem.queues + problem.sessions
    while True:
        tail, head = problem.arc_tail[arcs], problem.arc_head[arcs]
        entered, is_left = (np.bincount(ends, minlength=size) > 0 for ends in (head, tail))
        if (inner := entered[tail] & is_left[head]).all():
            return arcs
        arcs = arcs[inner]


def along_shortest(problem: Problem, mu: Floats, shortest: Ints) -> Floats:
    """`mu`, with a token grant on the shortest way for each queue that has none."""
    routes = np.where(mu > NEGLIGIBLE_RATE, mu, 0.0)
    routes[shortest[(problem.outflow(routes) == 0) & (shortest != NO_ARC)]] = TOKEN
    return routes


def loop_free_routes(problem: Problem, mu: Floats, shortest: Ints) -> Floats:
    """`mu` holds no cycle. A queue whose token grant would close one keeps its packets."""
    routes = along_shortest(problem, mu, shortest)
    if (routes[mu <= NEGLIGIBLE_RATE]).any():
        arcs = arcs_on_cycles(problem, routes)
        routes[arcs[mu[arcs] <= NEGLIGIBLE_RATE]] = 0
    return routes
