"""Kernels that find each session's cheapest route, and keep its list of paths.

Like all the kernels, they are plain loops that run as they are or compiled by Numba.
"""

import math

from controller.algorithms.fast.state import Graph, Links, Paths, Sources, Trees


def grow_trees(graph: Graph, trees: Trees, links: Links, first: int, last: int) -> None:
    """Bellman–Ford with a queue, for searches `first` to `last`, at the costs in `links.work`."""
    for search in range(first, last):
        base, size = graph.base[search], graph.size[search]
        distance, next_edge = trees.distance[search], trees.next_edge[search]
        pending, is_pending = trees.pending[search], trees.is_pending[search]
        for vertex in range(size):
            distance[vertex] = math.inf
        pending[0] = graph.root[search] - base
        distance[pending[0]] = 0.0
        front, back, waiting = 0, 1, 1
        while waiting:
            vertex = pending[front]
            front, waiting = front + 1 if front + 1 < size else 0, waiting - 1
            is_pending[vertex] = False
            here = distance[vertex]
            for edge in range(graph.first_in[base + vertex], graph.first_in[base + vertex + 1]):
                tail, through = graph.tail[edge] - base, here + links.work[graph.link[edge]]
                if through < distance[tail]:
                    distance[tail], next_edge[tail] = through, edge
                    if not is_pending[tail]:
                        is_pending[tail], waiting = True, waiting + 1
                        if waiting > 1 and through < distance[pending[front]]:
                            front = front - 1 if front else size - 1
                            pending[front] = tail
                        else:
                            pending[back] = tail
                            back = back + 1 if back + 1 < size else 0


def renew_paths(graph: Graph, trees: Trees, links: Links, sources: Sources, paths: Paths) -> bool:
    """Drop paths that are empty or broken, and add the cheapest. False if one found no room."""
    had_room = True
    for session in range(len(paths.known)):
        cheapest = math.inf
        for path in range(paths.known[session] - 1, -1, -1):
            cost = 0.0
            for hop in range(paths.length[session, path]):
                cost += links.work[paths.links[session, path, hop]]
            if cost < math.inf and sources.active[session] and paths.flow[session, path] > 0:
                cheapest = min(cheapest, cost)
            else:
                _remove(links, sources, paths, session, path)
        search = graph.search[session]
        distance = trees.distance[search, graph.source[session] - graph.base[search]]
        if sources.active[session] and distance < cheapest * (1 - 1e-12):
            had_room &= _append(graph, trees, paths, session)
    return had_room


def _remove(links: Links, sources: Sources, paths: Paths, session: int, path: int) -> None:
    flow, last = paths.flow[session, path], paths.known[session] - 1
    for hop in range(paths.length[session, path]):
        links.load[paths.links[session, path, hop]] -= flow
    sources.x[session] = max(sources.x[session] - flow, 0.0)
    for hop in range(paths.length[session, last]):
        paths.links[session, path, hop] = paths.links[session, last, hop]
        paths.arcs[session, path, hop] = paths.arcs[session, last, hop]
    paths.length[session, path] = paths.length[session, last]
    paths.flow[session, path], paths.known[session] = paths.flow[session, last], last


def _append(graph: Graph, trees: Trees, paths: Paths, session: int) -> bool:
    search, path = graph.search[session], paths.known[session]
    if path == paths.links.shape[1]:
        return False
    vertex, hops = graph.source[session], 0
    while vertex != graph.root[search]:
        if hops == paths.links.shape[2]:
            paths.length[session, path] = hops + 1  # For `with_more_room` to see.
            return False
        edge = trees.next_edge[search, vertex - graph.base[search]]
        link, arc = graph.link[edge], graph.arc[edge]
        if arc < 0:  # A link's arcs are sorted by session.
            arc, end = graph.first_arc[link], graph.first_arc[link + 1]
            while end - arc > 1:
                middle = (arc + end) // 2
                arc, end = (middle, end) if graph.arc_session[middle] <= session else (arc, middle)
        paths.links[session, path, hops], paths.arcs[session, path, hops] = link, arc
        vertex, hops = graph.head[edge], hops + 1
    paths.length[session, path], paths.flow[session, path] = hops, 0.0
    paths.known[session] += 1
    return True
