"""Cheapest routes for all sessions at once."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Literal

import numpy as np

from controller.problem.arrays import Bools, Ints, Problem, total_by
from controller.problem.topology import State, Topology
from topologies.utility import Floats

NO_ARC = -1
_HOP_S = 1e-3

Path = tuple[int, ...]
"""Arcs, from a session's source to its destination."""
Metric = Literal["hops", "delay", "inverse-capacity"]


class Router:
    """Dijkstra over the usable arcs. Sessions share no queue, so one search serves them all."""

    def __init__(self, problem: Problem, usable: Bools) -> None:
        self._problem = problem
        self._size = problem.queues + problem.sessions
        arcs = np.flatnonzero(usable)
        keys = problem.arc_head[arcs] * self._size + problem.arc_tail[arcs]
        order = np.argsort(keys)
        self._arcs, self._keys = arcs[order], keys[order]
        self._links = problem.arc_link[self._arcs]
        self._tails = problem.arc_tail[self._arcs].astype(np.int32)
        heads = problem.arc_head[self._arcs]
        self._rows = np.searchsorted(heads, np.arange(self._size + 1)).astype(np.int32)

    def _search(self, costs: Floats, starts: Ints, forwards: bool) -> tuple[Floats, Ints]:
        """Each vertex's distance from the nearest start, and the vertex before it on the way."""
        # Imported here: processes that never route would spend half a second on it.
        from scipy.sparse import csgraph, csr_array

        weights = np.maximum(costs, 1e-300)  # SciPy reads a weight of 0 as no edge.
        graph = csr_array((weights, self._tails, self._rows), shape=(self._size, self._size))
        distance, before, _ = csgraph.dijkstra(
            graph.T if forwards else graph, indices=starts, min_only=True, return_predecessors=True
        )
        return distance, before

    def to_destination(self, price: Floats) -> tuple[Floats, Ints]:
        """For each queue, the cost to its destination and the first arc of the way (or NO_ARC)."""
        queues, costs = self._problem.queues, price[self._links]
        cost, following = self._search(costs, np.arange(queues, self._size), forwards=False)
        routed = np.flatnonzero(following[:queues] >= 0)
        first = np.full(queues, NO_ARC)
        keys = following[routed].astype(np.intp) * self._size + routed
        first[routed] = self._arcs[np.searchsorted(self._keys, keys)]
        return cost[:queues], first

    def from_source(self, price: Floats) -> Floats:
        """For each queue, the cost of reaching it from its source."""
        cost, _ = self._search(price[self._links], self._problem.source, forwards=True)
        return cost[: self._problem.queues]


def cheapest(problem: Problem, usable: Bools, cost: Floats) -> tuple[Floats, Ints]:
    """As `Router.to_destination` with a `cost` by arc, but by Bellman and Ford's method.

    It is slower, and spares each switch's controller the memory that SciPy takes.
    """
    arcs, size = np.flatnonzero(usable), problem.queues + problem.sessions
    tail, head = problem.arc_tail[arcs], problem.arc_head[arcs]
    distance = np.where(np.arange(size) < problem.queues, np.inf, 0)
    first = np.full(problem.queues, NO_ARC)
    while len(better := np.flatnonzero((through := cost[arcs] + distance[head]) < distance[tail])):
        np.minimum.at(distance, tail[better], through[better])
        best = better[through[better] == distance[tail[better]]]
        queues, places = np.unique(tail[best], return_index=True)
        first[queues] = arcs[best[places]]
    return distance[: problem.queues], first


def link_lengths(delay_s: Floats) -> Floats:
    """What quick routes are chosen by, in seconds: delay, and hops where delays tie or are 0."""
    return delay_s + (1e-3 * delay_s.mean() if delay_s.any() else _HOP_S)


def link_metric(problem: Problem, metric: Metric, delay_s: Floats | None = None) -> Floats:
    """Each link's length, with a mean of 1. Without `delay_s`, the delays are the scenario's."""
    if delay_s is None:
        delay_s = problem.by_link([link.delay_s for link in problem.scenario.links])
    by_metric = {
        "hops": np.ones(problem.links),
        "delay": link_lengths(delay_s),
        "inverse-capacity": 1 / problem.capacity,
    }
    return by_metric[metric] / by_metric[metric].mean()


class Reachability:
    """Where each session can still go and how soon, as an ordinary routing protocol knows it."""

    def __init__(self, problem: Problem, topology: Topology) -> None:
        self._problem, self.topology = problem, topology
        self.lengths = link_lengths(np.array(topology.delay_s))
        self.usable = problem.usable_arcs(topology.link_up, topology.state == State.SILENT)
        self.connected = problem.connected(self.usable)

    @cached_property
    def _quickest(self) -> tuple[Floats, Ints]:
        return cheapest(self._problem, self.usable, self.lengths[self._problem.arc_link])

    @property
    def distance(self) -> Floats:
        """By queue, the length of its quickest route."""
        return self._quickest[0]

    @property
    def shortest(self) -> Ints:
        """By queue, the first arc of its quickest route."""
        return self._quickest[1]

    @cached_property
    def detour(self) -> Floats:
        """By arc, what it adds to its queue's quickest route, in links of the mean length."""
        problem, distance = self._problem, np.nan_to_num(self.distance, posinf=0)
        added = (
            self.lengths[problem.arc_link] - problem.differential(distance)
        ) / self.lengths.mean()
        return np.where(self.usable & (added > 1e-9), added, 0)

    @cached_property
    def nearer(self) -> Bools:
        """By arc, whether its head is nearer to the destination than its tail."""
        return self._problem.differential(np.nan_to_num(self.distance, posinf=0)) > 1e-12


def follow(problem: Problem, first_arc: Ints, session: int) -> list[int]:
    """The arcs from a session's source to its destination; none if it has no route."""
    arcs, queue = [], problem.source[session]
    while queue < problem.queues and first_arc[queue] != NO_ARC:
        arcs.append(int(first_arc[queue]))
        queue = problem.arc_head[arcs[-1]]
    return arcs


def arc_rates(problem: Problem, flows: Mapping[Path, float]) -> Floats:
    arcs = np.array([arc for path in flows for arc in path], dtype=np.intp)
    return total_by(arcs, np.repeat([*flows.values()], [*map(len, flows)]), problem.arcs)


def fitted(
    problem: Problem, flows: Mapping[Path, float], capacity: Floats, ceiling: Floats
) -> dict[Path, float]:
    """Each flow, cut back by the most that one of its links or its session is over its limit."""
    flows = {path: flow for path, flow in flows.items() if 0 < flow < np.inf}
    mu = arc_rates(problem, flows)
    by_link = capacity / np.maximum(problem.link_load(mu), 1e-300)
    with np.errstate(over="ignore"):
        by_session = np.minimum(ceiling / np.maximum(problem.delivery(mu), 1e-300), 1)
    share = np.minimum(by_link[problem.arc_link], by_session[problem.arc_session])
    cut = {path: flow * float(share[list(path)].min()) for path, flow in flows.items()}
    return {path: flow for path, flow in cut.items() if flow > 0}
