"""The paper's problem (1)–(6) as sparse arrays, in the paper's units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.problem.utilities import Utilities
from topologies.errors import InputError
from topologies.scenario import MAX_PAIRS, Scenario, Session, most_sessions
from topologies.utility import Floats

Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

NEGLIGIBLE_RATE = 1e-9
"""A μ up to this is rounding, and its arc is not used."""
_POOLED_FROM_PAIRS = 200_000
"""Directed links times sessions. Up to here, following each session exactly takes little time."""


def total_by(index: NDArray[np.integer[Any]], values: NDArray[Any], length: int) -> Floats:
    """The sum of `values` for each index from 0 to `length` − 1."""
    return np.bincount(index, values, length)[:length].astype(np.float64, copy=False)


@dataclass(frozen=True, eq=False)
class Problem:
    """The network as arrays. `sessions`, `links`, `queues` and `arcs` count its parts.

    A queue is one session's backlog at one node. An arc is one session on one link that it may
    use, so μ has an entry per arc; arcs are sorted by link. An arc into a session's destination
    has the head `queues + session`. A rate of 1 is the scenario's unit.

    In a `pooled` problem, the sessions of a commodity share their queues and arcs, and the first
    of them, their `leader`, stands for all in whatever is counted by queue or by arc.
    """

    scenario: Scenario
    utilities: Utilities
    """By session, `value(x)` is the weighted utility and `slope(x)` its slope, and
    `response(price, ceiling)` is the rate up to `ceiling` that maximises U(x) − price·x."""
    link_tail: Ints
    """By link, the node that it leaves."""
    link_head: Ints
    """By link, the node that it enters."""
    link_cable: Ints
    queue_node: Ints
    """By queue, its node."""
    queue_session: Ints
    """By queue, its session."""
    source: Ints
    """By session, the queue at its source."""
    arc_link: Ints
    """By arc, its link."""
    arc_tail: Ints
    """By arc, the queue that it leaves."""
    arc_head: Ints
    """By arc, the queue that it enters. A value of `queues` or more stands for the destination."""
    pooled: bool = False

    @classmethod
    def of(cls, scenario: Scenario, pooled: bool = False) -> Problem:
        node = {name: index for index, name in enumerate(scenario.nodes)}
        tail, head = np.array([(node[u], node[v]) for u, v in scenario.hops]).T
        link, sessions = {hop: index for index, hop in enumerate(scenario.hops)}, scenario.sessions
        members = scenario.commodities if pooled else [[f] for f in range(len(sessions))]
        _check_size(len(link), len(members), len(sessions), pooled)
        start, leaders = np.array([node[s.source] for s in sessions]), [own[0] for own in members]
        parts = [
            _path_tree(paths, node, link)
            if (paths := sessions[own[0]].paths)
            else _usable_subgraph(sessions[own[0]], start[own], node, link, tail, head)
            for own in members
        ]
        sizes = [len(part.queue_node) for part in parts]
        first, source = np.cumsum([0, *sizes]), np.empty_like(start)
        for own, offset in zip(members, first, strict=False):
            source[own] = offset + np.unique(start[own], return_inverse=True)[1]
        arc_link = np.concatenate([part.link for part in parts])
        order = np.argsort(arc_link, kind="stable")
        heads = [
            np.where(part.head == _SINK, first[-1] + leaders[k], part.head + first[k])
            for k, part in enumerate(parts)
        ]
        return cls(
            scenario=scenario,
            utilities=Utilities(sessions),
            link_tail=tail,
            link_head=head,
            link_cable=np.array(list(scenario.hops.values())),
            queue_node=np.concatenate([part.queue_node for part in parts]),
            queue_session=np.repeat(leaders, sizes),
            source=source,
            arc_link=arc_link[order],
            arc_tail=np.concatenate([p.tail + first[k] for k, p in enumerate(parts)])[order],
            arc_head=np.concatenate(heads)[order],
            pooled=pooled,
        )

    @classmethod
    def compact(cls, scenario: Scenario) -> Problem:
        """Pooled, if the scenario is large and that at least halves the problem."""
        links, sessions = len(scenario.hops), len(scenario.sessions)
        halved = links * sessions > _POOLED_FROM_PAIRS and 2 * len(scenario.commodities) <= sessions
        return cls.of(scenario, halved or sessions > most_sessions(links))

    def weighted(self, weight: tuple[float, ...]) -> Problem:
        """The same problem, with these weights for the sessions."""
        return self if np.array_equal(weight, self.utilities.weight) else _weighted(self, weight)

    @property
    def sessions(self) -> int:
        return len(self.source)

    @property
    def links(self) -> int:
        return len(self.link_tail)

    @property
    def queues(self) -> int:
        return len(self.queue_node)

    @property
    def arcs(self) -> int:
        return len(self.arc_link)

    @cached_property
    def leader(self) -> Ints:
        """By session, the one whose queues it uses."""
        return self.queue_session[self.source]

    @cached_property
    def arc_session(self) -> Ints:
        """By arc, its session."""
        return self.queue_session[self.arc_tail]

    @cached_property
    def arc_reverse(self) -> Ints:
        """By arc, the arc from its head to its tail, or `arcs` if there is none."""
        size = self.queues + self.sessions
        keys, wanted = self.arc_tail * size + self.arc_head, self.arc_head * size + self.arc_tail
        order = np.argsort(keys)
        found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), self.arcs - 1)]
        return np.where(keys[found] == wanted, found, self.arcs)

    @cached_property
    def capacity(self) -> Floats:
        """Each link's capacity before any event."""
        return self.per_link([link.capacity_bps for link in self.scenario.links])

    @cached_property
    def degree(self) -> Ints:
        """d_n: each node's incoming plus outgoing links."""
        ends = np.concatenate([self.link_tail, self.link_head])
        return np.bincount(ends, minlength=len(self.scenario.nodes))

    def per_link(self, cable_bps: Sequence[float]) -> Floats:
        """Rates by cable in bit/s, as rates by directed link in units."""
        return self.by_link(cable_bps) / self.scenario.unit_bps

    def by_link(self, by_cable: Sequence[float]) -> Floats:
        return np.array(by_cable)[self.link_cable]

    def inflow(self, x: Floats | float, mu: Floats) -> Floats:
        """What enters each queue, from its source and its incoming links."""
        flow = total_by(self.arc_head, mu, self.queues)
        np.add.at(flow, self.source, x)
        return flow

    def outflow(self, mu: NDArray[Any]) -> Floats:
        """What leaves each queue."""
        return total_by(self.arc_tail, mu, self.queues)

    def net_injection(self, x: Floats, mu: Floats) -> Floats:
        """The paper's g: inflow less outflow, for each queue."""
        used = np.flatnonzero(mu != 0)  # Few arcs carry anything.
        injection = total_by(self.arc_head[used], mu[used], self.queues)
        np.add.at(injection, self.source, x)
        return injection - total_by(self.arc_tail[used], mu[used], self.queues)

    def delivery(self, mu: Floats) -> Floats:
        """What reaches each session's destination."""
        return total_by(self.arc_head, mu, self.queues + self.sessions)[self.queues :]

    def end_capacity(self, capacity: Floats) -> Floats:
        """By session, what can both leave its source and reach its destination."""
        by_arc = capacity[self.arc_link]
        return np.minimum(self.outflow(by_arc)[self.source], self.delivery(by_arc)[self.leader])

    def link_load(self, mu: Floats) -> Floats:
        """By link, the sum over its arcs."""
        # Arcs are sorted by link, and summing each run of them is much quicker than counting.
        (used, firsts), load = self._link_runs, np.zeros(self.links)
        load[used] = np.add.reduceat(mu, firsts, dtype=float)
        return load

    @cached_property
    def link_arcs(self) -> Ints:
        """By link, how many arcs it has."""
        return np.bincount(self.arc_link, minlength=self.links)

    @cached_property
    def _link_runs(self) -> tuple[Ints, Ints]:
        return np.unique(self.arc_link, return_index=True)

    def differential(self, weight: Floats) -> Floats:
        """For each arc, its tail's weight less its head's. A destination weighs 0."""
        weight = np.append(weight, np.zeros(self.sessions))
        differential = weight.take(self.arc_tail, mode="wrap")  # It is quicker than checking.
        differential -= weight.take(self.arc_head, mode="wrap")
        return differential

    def outgoing_capacity(self, capacity: Floats) -> Floats:
        """For each queue, the capacity of all links that leave its node."""
        return total_by(self.link_tail, capacity, len(self.scenario.nodes))[self.queue_node]

    def usable_arcs(self, link_up: Bools, last_hop_only: Bools | None = None) -> Bools:
        """The arcs that are up and from which their session's destination can still be reached.

        Both arguments are by link.
        """
        up = link_up[self.arc_link]
        if last_hop_only is not None:
            up &= ~last_hop_only[self.arc_link] | (self.arc_head >= self.queues)
        if up.all():
            return up
        ends = np.arange(self.queues + self.sessions) >= self.queues
        reaches = spread(ends, self.arc_head[up], self.arc_tail[up])
        return up & reaches[self.arc_head]

    def connected(self, usable: Bools) -> Bools:
        """The sessions that have a route over the usable arcs."""
        return self.outflow(usable)[self.source] > 0


@lru_cache(4)
def _weighted(problem: Problem, weight: tuple[float, ...]) -> Problem:
    return replace(problem, utilities=problem.utilities.weighted(weight))


def _check_size(links: int, commodities: int, sessions: int, pooled: bool) -> None:
    if not pooled and sessions > most_sessions(links):
        raise InputError(
            f"a lab keeps a queue for each session, and this scenario has {sessions:,}; "
            "simulate it, or keep the largest with `bpsdn import --top`"
        )
    if links * commodities > MAX_PAIRS:
        raise InputError(
            f"{links:,} directed links times {commodities:,} destinations are past the limit of "
            f"{MAX_PAIRS:,}; keep fewer destinations"
        )


_SINK = -1


@dataclass(frozen=True)
class _Part:
    """One commodity's queues, those of its sources first, and its arcs between them."""

    queue_node: Ints
    link: Ints
    tail: Ints
    head: Ints


def spread(marked: Bools, tail: Ints, head: Ints) -> Bools:
    """The marked vertices, and all that these edges lead to from them."""
    marked = marked.copy()
    while len(found := head[marked[tail] & ~marked[head]]):
        marked[found] = True
    return marked


def _usable_subgraph(
    session: Session,
    sources: Ints,
    node: dict[str, int],
    link: dict[tuple[str, str], int],
    tail: Ints,
    head: Ints,
) -> _Part:
    """The sets S_l: allowed links that lie on some walk from a source to the destination."""
    destination = node[session.destination]
    allowed = tail != destination
    if session.allow is not None:
        allowed &= np.isin(np.arange(len(tail)), [link[hop] for hop in session.allow])
    nodes = np.arange(len(node))
    ahead = spread(starts := np.isin(nodes, sources), tail[allowed], head[allowed])
    behind = spread(nodes == destination, head[allowed], tail[allowed])
    between = np.flatnonzero(ahead & behind & ~starts & (nodes != destination))
    queue_node = np.append(np.flatnonzero(starts), between).astype(np.intp)
    queue = np.full(len(node), _SINK - 1)
    queue[queue_node], queue[destination] = np.arange(len(queue_node)), _SINK
    links = np.flatnonzero(allowed & (queue[tail] >= 0) & (queue[head] >= _SINK))
    return _Part(queue_node, links, queue[tail[links]], queue[head[links]])


def _path_tree(
    paths: Sequence[tuple[str, ...]], node: dict[str, int], link: dict[tuple[str, str], int]
) -> _Part:
    """Appendix A, with a queue for each distinct beginning of a path.

    Paths that cross do not share a queue there, so no packet can change from one to another.
    """
    queue = {paths[0][:1]: 0}
    arcs = {}
    for path in paths:
        for step, hop in enumerate(pairwise(path), 1):
            last = step == len(path) - 1
            head = _SINK if last else queue.setdefault(path[: step + 1], len(queue))
            arcs[path[: step + 1]] = (link[hop], queue[path[:step]], head)
    return _Part(np.array([node[prefix[-1]] for prefix in queue]), *np.array([*arcs.values()]).T)
