"""The flat arrays that the kernels work on. They are made once; a step allocates none of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.problem import Problem
from topologies.utility import Floats

Indices = NDArray[np.int32]


class Graph(NamedTuple):
    """What routes are searched in, with edges sorted by head.

    Its first vertices are the network's nodes, which all unrestricted sessions share. A restricted
    session adds its own queues.
    """

    first_in: Indices
    """By vertex: where its incoming edges start."""
    tail: Indices
    head: Indices
    link: Indices
    arc: Indices
    """By edge: the arc, or −1 for a shared edge."""
    row: Indices
    """By vertex: where its cells in `Trees` start. It has one for each destination it serves."""
    column: Indices
    """By session: which cell of each row is its destination's."""
    source: Indices
    root: Indices
    """By session: its destination's vertex."""
    first_arc: Indices
    """By link: where its arcs start."""
    arc_session: Indices


class Trees(NamedTuple):
    """The cheapest way on from each vertex to each destination."""

    distance: Floats
    next_edge: Indices
    pending: NDArray[np.bool_]
    """By vertex: whether it has improved since its incoming edges were last tried."""


class Paths(NamedTuple):
    """Sessions by slots. A session's paths fill its first `known` slots."""

    known: Indices
    length: Indices
    links: Indices
    arcs: Indices
    flow: Floats


class Links(NamedTuple):
    """The state of the method, by link."""

    capacity: Floats
    price: Floats
    """The multiplier of the link's capacity constraint."""
    stiffness: Floats
    """ρ: how steeply the link's cost rises with its load."""
    cost: Floats
    """ε, the scale of the tiny cost that chooses among optimal routings."""
    toll: Floats
    """That cost while the link is empty: ε × its length."""
    load: Floats
    work: Floats
    sign: Indices
    touched: Indices


class Sources(NamedTuple):
    """Each utility as the kernels see it: the marginal utility is `intercept` − `slope`·x."""

    active: NDArray[np.bool_]
    x: Floats
    ceiling: Floats
    intercept: Floats
    slope: Floats
    price_scale: Floats
    """The change in price that would change x by about itself."""


def indices(values: object) -> Indices:
    return np.ascontiguousarray(values, dtype=np.int32)


def build_graph(problem: Problem) -> Graph:
    scenario = problem.scenario
    node = {name: index for index, name in enumerate(scenario.nodes)}
    tails, heads = [problem.link_tail], [problem.link_head]
    links, arcs = [np.arange(problem.links)], [np.full(problem.links, -1)]
    columns: dict[str, int] = {}
    ends, vertices = [], len(node)
    first_queue = np.append(problem.source, problem.queues)
    for f, session in enumerate(scenario.sessions):
        if session.allow or session.paths:
            own, queues = (
                np.flatnonzero(problem.arc_session == f),
                int(first_queue[f + 1] - first_queue[f]),
            )
            tails.append(vertices + problem.arc_tail[own] - first_queue[f])
            heads.append(vertices + np.minimum(problem.arc_head[own] - first_queue[f], queues))
            links.append(problem.arc_link[own])
            arcs.append(own)
            ends.append((0, vertices, vertices + queues))
            vertices += queues + 1
        else:
            shared = columns.setdefault(session.destination, len(columns))
            ends.append((shared, node[session.source], node[session.destination]))
    order = np.argsort(np.concatenate(heads), kind="stable")
    tail, head, link, arc = (
        indices(np.concatenate(parts)[order]) for parts in (tails, heads, links, arcs)
    )
    column, source, root = map(indices, zip(*ends, strict=True))
    widths = np.repeat([0, len(columns), 1], [1, len(node), vertices - len(node)])
    first_in = indices(np.searchsorted(head, np.arange(vertices + 1)))
    first_arc = indices(np.searchsorted(problem.arc_link, np.arange(problem.links + 1)))
    return Graph(
        first_in, tail, head, link, arc, indices(widths.cumsum()),
        column, source, root, first_arc, indices(problem.arc_session),
    )  # fmt: skip


def empty_trees(graph: Graph) -> Trees:
    cells, vertices = graph.row[-1], len(graph.row) - 1
    return Trees(np.zeros(cells), np.zeros(cells, np.int32), np.zeros(vertices, bool))


def empty_paths(sessions: int, slots: int = 4, hops: int = 16) -> Paths:
    """No larger than need be, so that the paths stay in the processor's cache."""
    links, arcs = (np.zeros((sessions, slots, hops), np.int32) for _ in range(2))
    return Paths(
        np.zeros(sessions, np.int32),
        np.zeros((sessions, slots), np.int32),
        links,
        arcs,
        np.zeros((sessions, slots)),
    )


def with_more_room(paths: Paths) -> Paths:
    """Twice the hops if a path was too long, and otherwise twice the slots."""
    sessions, slots, hops = paths.links.shape
    shape = (slots, 2 * hops) if paths.length.max() > hops else (2 * slots, hops)
    larger = empty_paths(sessions, *shape)
    for field in Paths._fields:
        new, old = getattr(larger, field), getattr(paths, field)
        new[tuple(map(slice, old.shape))] = old
    return larger


def empty_links(count: int) -> Links:
    capacity, price, stiffness, cost, toll, load, work = np.zeros((7, count))
    return Links(
        capacity,
        price,
        stiffness,
        cost,
        toll,
        load,
        work,
        np.zeros(count, np.int32),
        np.zeros(2 * count, np.int32),
    )
