"""Räcke's oblivious routing: a mixture of trees, each of which avoids what the others load."""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise

import networkx as nx
import numpy as np

from controller.problem import Problem

_MOST_TREES = 100


class _Tree:
    """Fakcharoenphol, Rao and Talwar's random hierarchy of clusters, whose radii halve."""

    def __init__(self, graph: nx.Graph, random: np.random.Generator) -> None:
        found = dict(nx.all_pairs_dijkstra(graph, weight="length"))
        self._walks = {node: walks for node, (_, walks) in found.items()}
        order, nodes = random.permutation(len(graph)), range(len(graph))
        distance = np.array([[found[u][0].get(v, np.inf) for v in order] for u in nodes])
        apart = distance[(distance > 0) & (distance < np.inf)]
        levels = int(np.log2(apart.max() / apart.min())) + 3
        radii = apart.max() * 2 ** (random.random() - np.arange(levels))
        self._centres = np.transpose([order[(distance <= r).argmax(axis=1)] for r in radii])
        """By node: the centre of each cluster that holds it, from the largest down to itself."""

    def walk(self, source: int, destination: int) -> list[int]:
        """The nodes up to the least cluster that holds both, and down again. It may loop."""
        up, down = self._centres[source].tolist(), self._centres[destination].tolist()
        shared = next(level for level in range(len(up)) if up[level] != down[level]) - 1
        walk = [source]
        for here, there in pairwise([*up[:shared:-1], *down[shared:]]):
            walk += self._walks[here][there][1:]
        return walk


def _without_loops(walk: list[int]) -> list[int]:
    path: list[int] = []
    for node in walk:
        path = path[: path.index(node) + 1] if node in path else [*path, node]
    return path


def raecke_routes(problem: Problem, seed: int) -> list[list[tuple[int, ...]]]:
    """By session, the links of its routes through the trees, with the likeliest first.

    The trees ignore a link's direction, so a route that crosses a one-way link backwards has −1.
    """
    hops = zip(problem.link_tail.tolist(), problem.link_head.tolist(), strict=True)
    link, graph = {hop: k for k, hop in enumerate(hops)}, nx.empty_graph(len(problem.degree))
    for hop, k in link.items():
        graph.add_edge(*hop, capacity=problem.capacity[k], load=0.0)
    node = problem.scenario.nodes.index
    ends = [(node(s.source), node(s.destination)) for s in problem.scenario.sessions]
    routes = [defaultdict[tuple[int, ...], float](float) for _ in ends]
    random, left = np.random.default_rng(seed), 1.0
    for _ in range(_MOST_TREES):
        for *_, cable in graph.edges(data=True):
            cable["length"] = np.exp(cable["load"]) / cable["capacity"]
        tree, load = _Tree(graph, random), defaultdict[frozenset[int], float](float)
        # The worst demand for a tree is that of each cable's ends for all of its capacity.
        # Loops count, as in Yates. Without them the weight is spent on too few trees.
        for tail, head, capacity in graph.edges(data="capacity"):
            for hop in pairwise(tree.walk(tail, head)):
                load[frozenset(hop)] += capacity / graph.edges[hop]["capacity"]
        weight = min(1 / max(load.values()), left)
        for cable, relative in load.items():
            graph.edges[tuple(cable)]["load"] += weight * relative
        for own, pair in zip(routes, ends, strict=True):
            path = _without_loops(tree.walk(*pair))
            own[tuple(link.get(hop, -1) for hop in pairwise(path))] += weight
        if (left := left - weight) <= 0:
            break
    return [sorted(own, key=own.__getitem__, reverse=True) for own in routes]
