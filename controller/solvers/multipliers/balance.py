"""Kernels that move flow among known paths, and prices with it.

With load y, a link costs max(0, price + ρ·(y − capacity)): the slope of the augmented Lagrangian.
They use one core, since each session responds to those before it, and a lab needs the other.
"""

from controller.problem.link_cost import CROWDING
from controller.solvers.multipliers.state import Links, Paths, Sources
from topologies.utility import Floats

_NONE = -1


def balance(links: Links, sources: Sources, paths: Paths, sweeps: int, price_step: float) -> None:
    """Each sweep lets every session in turn respond to the others, then moves the prices."""
    for _ in range(sweeps):
        for session in range(len(paths.known)):
            if sources.x[session] > sources.ceiling[session]:
                _cut_back(links, sources, paths, session)
            # A session with many paths needs more than one pass to even them out.
            for _ in range((paths.known[session] + 3) // 4):
                best = _cheapest_path(links, paths, session)
                for path in range(paths.known[session]):
                    if path != best and paths.flow[session, path] > 0:
                        _shift(links, sources, paths, session, best, path)
                _shift(links, sources, paths, session, best, _NONE)
        for link in range(len(links.price)):
            links.price[link] += price_step * (max(_pressure(links, link), 0.0) - links.price[link])


def _cut_back(links: Links, sources: Sources, paths: Paths, session: int) -> None:
    """Bring a session down to its ceiling, on all its paths alike."""
    excess = 1 - sources.ceiling[session] / sources.x[session]
    for path in range(paths.known[session]):
        amount = excess * paths.flow[session, path]
        paths.flow[session, path] -= amount
        for hop in range(paths.length[session, path]):
            links.load[paths.links[session, path, hop]] -= amount
    sources.x[session] = sources.ceiling[session]


def _pressure(links: Links, link: int) -> float:
    return links.price[link] + links.stiffness[link] * (links.load[link] - links.capacity[link])


def _crowding(links: Links, link: int, load: float) -> float:
    """The part of a link's cost that rises with its load. It is CROWDING × ε at capacity."""
    return CROWDING * links.cost[link] * (load / max(links.capacity[link], 1e-300)) ** 4


def _cheapest_path(links: Links, paths: Paths, session: int) -> int:
    if paths.known[session] == 1:
        return 0
    best, least = 0, 0.0
    for path in range(paths.known[session]):
        cost = 0.0
        for hop in range(paths.length[session, path]):
            link = paths.links[session, path, hop]
            cost += max(_pressure(links, link), 0.0) + links.toll[link]
            cost += _crowding(links, link, links.load[link])
        if path == 0 or cost < least:
            best, least = path, cost
    return best


def _shift(links: Links, sources: Sources, paths: Paths, session: int, onto: int, off: int) -> None:
    """Move the best amount onto one path: off another, or (`off` is _NONE) from the source."""
    count = _mark_difference(links, paths, session, onto, off)
    if off == _NONE:
        slope = sources.slope[session]
        gain = sources.intercept[session] - slope * sources.x[session]
        low = -paths.flow[session, onto]
        room = sources.ceiling[session] - sources.x[session]
        high = max(min(gain / slope, room), 0.0)
    else:
        gain, slope, low, high = 0.0, 0.0, 0.0, paths.flow[session, off]
    amount = _best_amount(links, count, gain, slope, low, high)
    for place in range(count):
        link = links.touched[place]
        links.load[link] += links.sign[link] * amount
        links.sign[link] = 0
    paths.flow[session, onto] += amount
    if off == _NONE:
        sources.x[session] += amount
    else:
        paths.flow[session, off] -= amount


def _mark_difference(links: Links, paths: Paths, session: int, onto: int, off: int) -> int:
    """Lists in `touched` the links on only one of two paths, with the `sign` of their change."""
    count = paths.length[session, onto]
    for hop in range(count):
        link = paths.links[session, onto, hop]
        links.sign[link], links.touched[hop] = 1, link
    if off != _NONE:
        for hop in range(paths.length[session, off]):
            link = paths.links[session, off, hop]
            links.sign[link] -= 1
            if links.sign[link]:
                links.touched[count] = link
                count += 1
    return count


def _best_amount(
    links: Links, count: int, gain: float, slope: float, low: float, high: float
) -> float:
    """Where gain − slope·amount meets the change in cost. Newton's method, kept in a bracket."""
    amount = 0.0
    for attempt in range(12):
        excess, curvature, size = gain - slope * amount, slope, abs(gain)
        for place in range(count):
            link = links.touched[place]
            sign = links.sign[link]
            pressure = _pressure(links, link) + sign * links.stiffness[link] * amount
            load = max(links.load[link] + sign * amount, 1e-300)
            crowding = _crowding(links, link, load)
            excess -= sign * (links.toll[link] + crowding)
            curvature += sign * sign * 4 * crowding / load
            size += 1e4 * sign * sign * links.toll[link]  # Costs need be equal only to a millionth.
            if pressure > 0:
                excess -= sign * pressure
                curvature += sign * sign * links.stiffness[link]
                size += pressure
        if abs(excess) <= 1e-10 * size:
            break
        if excess > 0:
            low = amount
        else:
            high = amount
        guess = amount + excess / curvature if curvature > 0 else (high if excess > 0 else low)
        if low >= high:
            break
        inside = low < guess < high
        amount = (
            guess if inside else min(max(guess, low), high) if attempt == 0 else (low + high) / 2
        )
    return amount


def sum_elasticity(links: Links, sources: Sources, paths: Paths) -> None:
    """Into `links.work`: over each link's paths, the sum of flow ÷ its session's price scale."""
    for link in range(len(links.work)):
        links.work[link] = 0.0
    for session in range(len(paths.known)):
        for path in range(paths.known[session]):
            if paths.flow[session, path] > 0:
                elasticity = paths.flow[session, path] / sources.price_scale[session]
                for hop in range(paths.length[session, path]):
                    links.work[paths.links[session, path, hop]] += elasticity


def write_rates(links: Links, paths: Paths, x: Floats, mu: Floats) -> None:
    """Each path is cut back by its most overloaded link. `x` and `mu` start as zeros."""
    for session in range(len(paths.known)):
        for path in range(paths.known[session]):
            flow = paths.flow[session, path] * _share_that_fits(links, paths, session, path)
            if flow > 0:
                x[session] += flow
                for hop in range(paths.length[session, path]):
                    mu[paths.arcs[session, path, hop]] += flow


def _share_that_fits(links: Links, paths: Paths, session: int, path: int) -> float:
    share = 1.0
    for hop in range(paths.length[session, path]):
        link = paths.links[session, path, hop]
        if share * links.load[link] > links.capacity[link]:
            share = links.capacity[link] / links.load[link]
    return share
