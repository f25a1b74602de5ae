"""Appendix B's network, in which model Y sees no backlog while the physical one grows with k."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from controller.problem import Problem
from controller.problem.routes import Router
from emulation.simulator.queues import Queues
from topologies.files.load import load_scenario
from topologies.utility import Floats


def node_zero_backlogs(k: int, slots: int) -> tuple[Floats, Floats]:
    """Y and Z at node 0 after each slot, while one packet a slot arrives at a₁…a_k, b₁…b_k."""
    a, b, delay = ([f"{letter}{i + 1}" for i in range(k)] for letter in ("a", "b", ""))
    # The idle links from `in` only give the one session a queue at every node.
    hops = [*pairwise(["in", *a, *delay, "0", "out"]), *pairwise(["in", *b, "0"])]
    links = [{"from": tail, "to": head, "capacity": 1} for tail, head in hops]
    scenario = load_scenario(
        {"directed": True, "links": links, "sessions": [{"from": "in", "to": "out"}]}
    )
    problem = Problem.of(scenario)
    queue_at = {scenario.nodes[node]: queue for queue, node in enumerate(problem.queue_node)}
    _, next_arc = Router(problem, np.ones(problem.arcs, dtype=bool)).to_destination(
        problem.capacity
    )

    instant, physical, (y, z) = Queues(problem), Queues(problem), np.zeros((2, slots))
    for slot in range(slots):
        arrivals, path = np.zeros(problem.queues), np.zeros(problem.arcs)
        queue = queue_at[(a + b)[slot % (2 * k)]]
        arrivals[queue] = 1
        while queue < problem.queues:
            path[next_arc[queue]] = 1
            queue = problem.arc_head[next_arc[queue]]
        # Under Y the packet crosses its whole path at once. Under Z every link does its best.
        instant.advance_as_printed(arrivals, path)
        physical.advance_as_printed(arrivals, np.ones(problem.arcs))
        y[slot], z[slot] = instant.y[queue_at["0"]], physical.physical[queue_at["0"]]
    return y, z
