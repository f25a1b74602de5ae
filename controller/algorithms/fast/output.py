"""Kernels that turn path flows into rates which fit every link and contain no loop."""

from typing import NamedTuple

import numpy as np

from controller.algorithms.fast.state import Indices, Links, Paths, indices
from controller.problem import Problem
from topologies.utility import Floats


class Walk(NamedTuple):
    """Scratch for following one session's arcs."""

    arc_tail: Indices
    arc_head: Indices
    first_out: Indices
    """By queue or sink: the first entry of its list of outgoing arcs, or −1."""
    depth: Indices
    """By queue or sink: its place on the walk, or −1."""
    entry_arc: Indices
    entry_next: Indices
    stack: Indices


def empty_walk(problem: Problem) -> Walk:
    first_out, depth = np.full((2, problem.queues + problem.sessions), -1, dtype=np.int32)
    entry_arc, entry_next, stack = np.zeros(
        (3, np.bincount(problem.arc_session).max() + 1), dtype=np.int32
    )
    return Walk(
        indices(problem.arc_tail),
        indices(problem.arc_head),
        first_out,
        depth,
        entry_arc,
        entry_next,
        stack,
    )


def write_rates(links: Links, paths: Paths, walk: Walk, x: Floats, mu: Floats) -> None:
    """Each path is cut back by its most overloaded link. `x` and `mu` start as zeros."""
    for session in range(len(paths.known)):
        entries = 0
        for path in range(paths.known[session]):
            flow = paths.flow[session, path]
            for hop in range(paths.length[session, path]):
                link = paths.links[session, path, hop]
                if links.load[link] > links.capacity[link]:
                    flow = min(
                        flow, paths.flow[session, path] * links.capacity[link] / links.load[link]
                    )
            if flow <= 0:
                continue
            x[session] += flow
            for hop in range(paths.length[session, path]):
                arc = paths.arcs[session, path, hop]
                if mu[arc] == 0:
                    tail = walk.arc_tail[arc]
                    walk.entry_arc[entries], walk.entry_next[entries] = arc, walk.first_out[tail]
                    walk.first_out[tail] = entries
                    entries += 1
                mu[arc] += flow
        # Each path is simple, but two that cross in opposite orders make a loop together.
        for entry in range(entries):
            _cancel_loops(walk, mu, walk.arc_tail[walk.entry_arc[entry]])


def _cancel_loops(walk: Walk, mu: Floats, start: int) -> None:
    """Depth first from `start`, using up the lists of arcs. A loop loses its least flow."""
    depth, vertex = 0, start
    walk.depth[start] = 0
    while True:
        entry = walk.first_out[vertex]
        if entry < 0:  # Nothing beyond this vertex leads back: retreat, and drop the arc to it.
            walk.depth[vertex] = -1
            if depth == 0:
                return
            depth -= 1
            vertex = walk.arc_tail[walk.stack[depth]]
            walk.first_out[vertex] = walk.entry_next[walk.first_out[vertex]]
            continue
        arc = walk.entry_arc[entry]
        if mu[arc] == 0:
            walk.first_out[vertex] = walk.entry_next[entry]
            continue
        walk.stack[depth], vertex, depth = arc, walk.arc_head[arc], depth + 1
        if walk.depth[vertex] < 0:
            walk.depth[vertex] = depth
            continue
        least = mu[arc]
        for place in range(walk.depth[vertex], depth):
            least = min(least, mu[walk.stack[place]])
        for place in range(walk.depth[vertex], depth):
            mu[walk.stack[place]] -= least
            if place < depth - 1:
                walk.depth[walk.arc_head[walk.stack[place]]] = -1
        depth = walk.depth[vertex]
