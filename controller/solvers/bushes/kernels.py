"""One sweep over the commodities. Each moves flow from costly routes onto its cheapest tree.

The moves are those of bush-based traffic assignment (Dial's Algorithm B), with Newton's step.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from controller.problem.link_cost import CROWDING
from controller.solvers.multipliers.kernels import may_cache
from topologies.utility import Floats

Index = NDArray[np.int32]

_FORCED_MOVES = 50
"""A flow that must go may be spread over this many routes. Any other is moved once in a sweep."""


class Bushes(NamedTuple):
    """Arcs are sorted by their tails. All destinations are one vertex, after the last queue."""

    first_queue: Index
    first_session: Index
    """By commodity, and one more. Sessions are sorted by commodity."""
    first_arc: Index
    head: Index
    link: Index
    flow: Floats
    distance: Floats
    cheapest: Index
    """By queue, the first arc of its cheapest route."""
    order: Index
    """Each commodity's queues, about from the nearest to the furthest."""
    place: Index
    """By vertex: 0, or where it is on the cheap route (from 1 up) or the costly one (negative)."""
    cheap: Index
    costly: Index
    """The arcs of the two routes that are being compared."""


class Links(NamedTuple):
    """A link's pressure is max(price + stiffness × (load − capacity), 0)."""

    capacity: Floats
    load: Floats
    price: Floats
    stiffness: Floats
    toll: Floats
    crowding: Floats
    """ε."""
    cost: Floats
    slope: Floats
    """The marginal cost at the present load, and its derivative."""


class Sources(NamedTuple):
    """Each rate x is kept from `least` to `most`, where its marginal utility is about a line."""

    queue: Index
    x: Floats
    least: Floats
    most: Floats
    above: Floats
    below: Floats
    """The marginal utility on each side of x."""
    curvature: Floats


# No kernel allocates, so reference counting can go; it would cost more than the arithmetic.
_kernel = numba.njit(
    cache=may_cache(), nogil=True, _nrt=False, error_model="numpy", forceinline=True
)


@_kernel
def sweep(bushes: Bushes, links: Links, sources: Sources, turns: Index, price_step: float) -> None:
    """Prices move towards their links' pressures after each commodity, by `price_step` in all."""
    for commodity in turns:
        for link in range(len(links.load)):
            change = max(_pressure(links, link), 0.0) - links.price[link]
            links.price[link] += price_step * change / len(turns)
            _load(links, link, 0.0)
        first, end = bushes.first_queue[commodity], bushes.first_queue[commodity + 1]
        _grow_tree(bushes, links.cost, first, end)
        for rank in range(end - 1, first - 1, -1):
            queue = bushes.order[rank]
            for arc in range(bushes.first_arc[queue], bushes.first_arc[queue + 1]):
                if bushes.flow[arc] > 0 and arc != bushes.cheapest[queue]:
                    for _ in range(1 if links.capacity[bushes.link[arc]] else _FORCED_MOVES):
                        _reroute(bushes, links, queue, arc)
        for session in range(bushes.first_session[commodity], bushes.first_session[commodity + 1]):
            _adjust_rate(bushes, links, sources, session)


@_kernel
def grow_trees(bushes: Bushes, cost: Floats) -> None:
    """Sets every queue's `distance`, at these costs by link."""
    for commodity in range(len(bushes.first_queue) - 1):
        _grow_tree(bushes, cost, bushes.first_queue[commodity], bushes.first_queue[commodity + 1])


@_kernel
def _grow_tree(bushes: Bushes, cost: Floats, first: int, end: int) -> None:
    """Bellman–Ford. In the order of the last tree's distances, it needs few passes."""
    distance, order, improved = bushes.distance, bushes.order, True
    distance[first:end] = math.inf
    while improved:
        improved = False
        for rank in range(first, end):
            queue = order[rank]
            for arc in range(bushes.first_arc[queue], bushes.first_arc[queue + 1]):
                through = cost[bushes.link[arc]] + distance[bushes.head[arc]]
                if through < distance[queue]:
                    distance[queue], bushes.cheapest[queue], improved = through, arc, True
            place = rank
            while place > first and distance[order[place - 1]] > distance[queue]:
                order[place], place = order[place - 1], place - 1
            order[place] = queue


@_kernel
def _pressure(links: Links, link: int) -> float:
    excess = links.load[link] - links.capacity[link]
    return float(links.price[link] + links.stiffness[link] * excess)


@_kernel
def _load(links: Links, link: int, change: float) -> None:
    links.load[link] += change
    capacity, pressure = links.capacity[link] + 1e-300, _pressure(links, link)
    share = min(abs(links.load[link]) / capacity, 2.0) * (links.capacity[link] > 0)
    crowding = links.crowding[link] * CROWDING * share**3
    links.cost[link] = links.toll[link] + crowding * share + max(pressure, 0.0)
    links.slope[link] = 4 * crowding / capacity + links.stiffness[link] * (pressure > 0)


@_kernel
def _cheap_route(bushes: Bushes, queue: int) -> int:
    """Lists the arcs from the queue to its destination, and returns their number."""
    hops = 0
    while queue < len(bushes.cheapest):
        bushes.cheap[hops] = bushes.cheapest[queue]
        queue, hops = bushes.head[bushes.cheap[hops]], hops + 1
    return hops


@_kernel
def _fullest(bushes: Bushes, queue: int) -> int:
    best = bushes.first_arc[queue]
    for arc in range(best + 1, bushes.first_arc[queue + 1]):
        if bushes.flow[arc] > bushes.flow[best]:
            best = arc
    return best


@_kernel
def _costly_route(bushes: Bushes, links: Links, queue: int, arc: int) -> int:
    """Follows the flow from this arc to a vertex with a `place`, or to the destination.

    Returns the number of arcs. It is 0 if the flow went round a cycle or, by rounding, to
    nowhere. That flow is then removed.
    """
    hops = 0
    start = -1
    while start < 0:
        bushes.costly[hops] = arc
        hops += 1
        bushes.place[queue] = -hops
        queue = bushes.head[arc]
        if bushes.place[queue] < 0:
            start = -1 - bushes.place[queue]
        elif bushes.place[queue] or queue == len(bushes.cheapest):
            break
        else:
            arc = _fullest(bushes, queue)
            start = hops - 1 if bushes.flow[arc] <= 0 else -1
    for hop in range(hops - 1):
        bushes.place[bushes.head[bushes.costly[hop]]] = 0
    if start < 0:
        return hops
    astray = bushes.costly[start:hops]
    _carry(bushes, links, astray, -_least(bushes, astray))
    return 0


@_kernel
def _least(bushes: Bushes, arcs: Index) -> float:
    least = math.inf
    for arc in arcs:
        least = min(least, bushes.flow[arc])
    return least


@_kernel
def _carry(bushes: Bushes, links: Links, arcs: Index, change: float) -> None:
    if change == 0:
        return
    for arc in arcs:
        bushes.flow[arc] += change
        _load(links, bushes.link[arc], change)


@_kernel
def _step(
    bushes: Bushes, links: Links, onto: Index, off: Index, gain: float, curvature: float
) -> float:
    """How much to move from one route onto another, if each unit also brings this `gain`."""
    for arc in off:
        gain += links.cost[bushes.link[arc]]
        curvature += links.slope[bushes.link[arc]]
    for arc in onto:
        gain -= links.cost[bushes.link[arc]]
        curvature += links.slope[bushes.link[arc]]
    if gain <= 0:
        return 0.0
    step = min(gain / (curvature + 1e-300), _least(bushes, off))
    for arc in onto:  # The slope does not show that a link with room will fill.
        link = bushes.link[arc]
        pressure = _pressure(links, link)
        if pressure <= 0:
            step = min(step, (gain - pressure) / (links.stiffness[link] + curvature))
    return step


@_kernel
def _reroute(bushes: Bushes, links: Links, queue: int, arc: int) -> None:
    """From the route that begins with this arc onto the cheapest, up to where the two meet."""
    if bushes.flow[arc] <= 0:
        return
    cheap = bushes.cheap[: _cheap_route(bushes, queue)]
    for hop in range(len(cheap)):
        bushes.place[bushes.head[cheap[hop]]] = hop + 1
    hops = _costly_route(bushes, links, queue, arc)
    if hops:
        off = bushes.costly[:hops]
        onto = cheap[: bushes.place[bushes.head[off[-1]]]]
        step = _step(bushes, links, onto, off, 0.0, 0.0)
        _carry(bushes, links, off, -step)
        _carry(bushes, links, onto, step)
    bushes.place[queue] = 0
    for other in cheap:
        bushes.place[bushes.head[other]] = 0


@_kernel
def _adjust_rate(bushes: Bushes, links: Links, sources: Sources, session: int) -> None:
    queue, x, curvature = sources.queue[session], sources.x[session], sources.curvature[session]
    least, most, none = sources.least[session], sources.most[session], bushes.cheap[:0]
    if x < least or (x < most and sources.above[session] > bushes.distance[queue]):
        onto = bushes.cheap[: _cheap_route(bushes, queue)]
        step = _step(bushes, links, onto, none, sources.above[session], curvature)
        sources.x[session] = min(max(x + step, least), most)
        _carry(bushes, links, onto, sources.x[session] - x)
    elif x > most or (x > least and sources.below[session] < bushes.distance[queue]):
        for _ in range(_FORCED_MOVES):
            hops = _costly_route(bushes, links, queue, _fullest(bushes, queue))
            bushes.place[queue], off = 0, bushes.costly[:hops]
            step = _step(bushes, links, none, off, -sources.below[session], curvature)
            step = min(max(step, x - most), x - least, _least(bushes, off)) * (hops > 0)
            _carry(bushes, links, off, -step)
            x = max(x - step, least)
            if x <= most:
                break
        sources.x[session] = min(x, most)
