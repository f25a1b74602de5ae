"""The method of multipliers on flows by commodity. docs/explanation/optimum.md describes it."""

from __future__ import annotations

import numpy as np

from controller.problem import Bools, Problem
from controller.problem.splits import within_capacity
from controller.solvers.bushes import kernels
from topologies.utility import TINY, Floats

_STIFFNESS = 3.0
"""ρ, in units of a link's price ÷ its capacity. With more, flows creep; with less, prices do."""
_UNSETTLED, _LEAST_PRICE_STEP = 0.01, 0.03
"""The prices' step halves when the residual rises above the first, since flows are then lagging."""
_COST = 1e-8
"""ε, as a share of the price scale. It only breaks ties."""
_DOWN = 1e9
"""A link that is down costs this many times the price scale."""
_SWEEPS = 10
"""In one iteration."""
_MOST_SWEEPS = 500
_AT_REST = 1e-4
"""A `residual` under this leaves rates well within the verdict's tolerance."""
_BOTTLENECKS = 50
"""The least utilisation is taken to rest on one link in this many. That sets its prices' scale."""
_BESIDE = 1e-9
"""A marginal utility is taken this share away from the rate, which may be at a kink."""


class BushSolver:
    """Its time and memory grow with the arcs and the sessions, not with their product."""

    def __init__(self, problem: Problem) -> None:
        self._problem, queues = problem, problem.queues
        self._arcs = arcs = np.argsort(problem.arc_tail, kind="stable")
        self._sessions = np.argsort(problem.source, kind="stable")
        firsts = np.append(np.flatnonzero(np.diff(problem.queue_session, prepend=-1)), queues)
        sources = problem.source[self._sessions].astype(np.int32)

        def index(values: np.ndarray) -> kernels.Index:
            return values.astype(np.int32)

        self._bushes = kernels.Bushes(
            index(firsts),
            index(np.searchsorted(sources, firsts)),
            index(np.searchsorted(problem.arc_tail[arcs], np.arange(queues + 1))),
            index(np.minimum(problem.arc_head[arcs], queues)),
            index(problem.arc_link[arcs]),
            flow=np.zeros(problem.arcs),
            distance=np.zeros(queues + 1),
            cheapest=index(np.zeros(queues)),
            order=index(np.arange(queues)),
            place=index(np.zeros(queues + 1)),
            cheap=index(np.zeros(queues)),
            costly=index(np.zeros(queues)),
        )
        self._links = kernels.Links(*np.zeros((8, problem.links)))
        self._sources = kernels.Sources(sources, *np.zeros((6, problem.sessions)))
        self._random = np.random.default_rng(0)
        self.intended = np.zeros(problem.sessions)
        """By session, its rate before the flow is cut back to fit the links."""
        self._limit, self._price_step, self.residual = 0.0, 1.0, np.inf
        """About the duality gap as a share of Σx·U′(x), or the worst overload if that is more."""

    def pose(
        self,
        capacity: Floats,
        usable: Bools,
        active: Bools,
        ceiling: Floats,
        lengths: Floats | float = 1.0,
    ) -> None:
        """Set the problem. Flows and prices carry over, and short routes win ties."""
        problem, self._lengths = self._problem, lengths
        self._price_step, self.residual = 1.0, np.inf
        self._capacity, self._links.capacity[:] = capacity, capacity
        most = np.minimum(problem.utilities.sated, 2 * problem.end_capacity(capacity))
        self._ceiling = np.minimum(ceiling, most) * (active & problem.connected(usable))
        self._first_rate = np.minimum(self._ceiling, capacity.sum() / problem.sessions / 10)

    def iterate(self, briefly: bool = False) -> bool:
        """True once it is near the optimum. No lab pools its sessions, so it is never brief."""
        for _ in range(_SWEEPS):
            self.sweep()
        before, self.residual = self.residual, self._residual()
        if self.residual > max(before, _UNSETTLED):
            self._price_step = max(self._price_step / 2, _LEAST_PRICE_STEP)
        return self.residual < _AT_REST

    def sweep(self) -> None:
        utilities, x = self._problem.utilities, self.intended
        curved = utilities.strictly_concave
        # Newton's method needs a rate to start from, and must not step to where U′ is infinite.
        point = np.where(curved & (x < TINY), self._first_rate, x)
        above, below = (
            utilities.slope(point * (1 + side * _BESIDE) + side * TINY) for side in (1, -1)
        )
        curvature = 0 * x
        if curved.any():
            fall = utilities.slope(0.99 * point) - utilities.slope(1.01 * point)
            curvature = curved * fall / (0.02 * point + TINY)
        kinks = utilities.kinks
        most = np.where(kinks > point * (1 + _BESIDE), kinks, np.inf).min(axis=0, initial=np.inf)
        least = np.where(kinks < point * (1 - _BESIDE), kinks, 0).max(axis=0, initial=0)
        most = np.minimum(most, self._ceiling)
        least = np.minimum(np.maximum(least, curved * point / 2), most)
        size = np.maximum(point, self._first_rate)
        scale = size @ np.maximum(utilities.slope(size / 2), 0) / (size.sum() + TINY)
        shift = curvature * (point - x)
        self._sweep(scale or 1.0, least, most, above + shift, below + shift, curvature)

    def _sweep(self, scale: float, *bounds_and_lines: Floats) -> None:
        links, sources, down = self._links, self._sources, self._links.capacity == 0
        for mine, given in zip(sources[2:], bounds_and_lines, strict=False):
            np.take(given, self._sessions, out=mine)
        links.price[down] = 0
        # A link without a price is as stiff as if it had its share of a route's.
        hops = max(links.load.sum() / (self.intended.sum() + TINY), 1)
        links.stiffness[:] = _STIFFNESS * np.maximum(links.price, scale / hops) * ~down
        links.stiffness[:] /= links.capacity + down
        links.crowding[:] = _COST * scale
        links.toll[:] = np.where(down, _DOWN, _COST * self._lengths) * scale
        # In a fixed order, prices and flows can chase each other round a ring of links.
        turns = self._random.permutation(len(self._bushes.first_queue) - 1).astype(np.int32)
        kernels.sweep(self._bushes, links, sources, turns, self._price_step)
        self.intended[self._sessions] = sources.x

    @property
    def link_price(self) -> Floats:
        links = self._links
        return np.maximum(links.price + links.stiffness * (links.load - links.capacity), 0)

    def _route_costs(self, price: Floats) -> Floats:
        """By session."""
        down = self._links.capacity == 0
        kernels.grow_trees(self._bushes, np.where(down, self._links.toll, price))
        return self._bushes.distance[self._problem.source]

    def _residual(self) -> float:
        utilities, x, links = self._problem.utilities, self.intended, self._links
        cost, running = self._route_costs(price := self.link_price), self._ceiling > 0
        wanted = utilities.response(cost, self._ceiling)
        surplus = (utilities.value(wanted) - cost * wanted - utilities.value(x))[running].sum()
        gap = (surplus + price @ links.capacity) / (utilities.worth(x)[running].sum() + TINY)
        up = links.capacity > 0
        return float(max(abs(gap), (links.load[up] / links.capacity[up]).max(initial=0) - 1))

    def flow(self) -> Floats:
        """By arc, before it is cut back to fit the links."""
        mu = np.empty(self._problem.arcs)
        mu[self._arcs] = np.maximum(self._bushes.flow, 0)
        return mu

    def rates(self) -> tuple[Floats, Floats]:
        """Returns x and μ, cut back to fit the links."""
        return within_capacity(self._problem, self.intended, self.flow(), self._capacity)

    def least_utilisation(
        self, capacity: Floats, demand: Floats, lengths: Floats | float, precision: float
    ) -> float:
        """Routes all of `demand`, and returns the fullest link's load over its capacity.

        That is proved to be within `precision` of the least, unless the sweeps run out first.
        """
        links, up, self._lengths = self._links, capacity > 0, lengths
        limit = self._limit or demand.sum() / capacity.sum()
        for sweep in range(1, _MOST_SWEEPS + 1):
            # Links are priced against `limit` times their capacity.
            links.capacity[:] = limit * capacity
            self._sweep(_BOTTLENECKS / capacity.sum(), demand, demand)
            fullest = float((links.load[up] / capacity[up]).max())
            self._limit = limit = max(self._limit_for_unit_worth(capacity), limit / 2)
            if sweep % _SWEEPS == 0:
                least = demand @ self._route_costs(price := self.link_price)
                if fullest * (price @ capacity) < (1 + precision) * least:
                    break
        return fullest

    def _limit_for_unit_worth(self, capacity: Floats) -> float:
        """The limit at which the links' pressures, times their capacities, would sum to 1."""
        links, up = self._links, capacity > 0
        at_0, fall = (
            (links.price + links.stiffness * links.load)[up],
            (links.stiffness * capacity)[up],
        )
        order = np.argsort(-at_0 / fall)
        at_0, fall = ((each * capacity[up])[order].cumsum() for each in (at_0, fall))
        return float(((at_0 - 1) / fall).max())
