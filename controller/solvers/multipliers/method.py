"""One iteration: model the utilities, search for routes, balance flows and prices."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from controller.problem import Bools, Problem, total_by
from controller.problem.link_cost import CROWDING
from controller.problem.routes import Path
from controller.solvers.multipliers import state
from controller.solvers.multipliers.kernels import Kernels
from topologies.utility import TINY, Floats

# These are pure numbers, so the method has no scale of its own.
_SWEEPS = 10
_STIFFNESS = 0.5
"""ρ, in units of a link's price scale ÷ its capacity."""
_COST = 1e-7
"""ε, as a share of the least price scale. It moves no rate by as much as the solver's precision."""
_PATIENCE, _CALMING = 3, 0.8
"""The price step halves unless each _PATIENCE iterations shrink prices' moves by _CALMING."""
_LEAST_PRICE_STEP = 0.05
_TRUSTED_SPREAD = 1e3
_ROUTE_WEIGHT = 1e-4
_CLOSE, _FREED = 1e-9, 2
_NEARLY_SILENT = 0.01
"""Of a session's typical rate."""


class PathMultipliers:
    """The method of multipliers, on a few paths for each session."""

    def __init__(self, problem: Problem, kernels: Kernels) -> None:
        self._problem, self._kernels = problem, kernels
        self._graph = state.build_graph(problem)
        self._trees = state.empty_trees(self._graph)
        self._paths = state.empty_paths(problem.sessions)
        self._links = state.empty_links(problem.links)
        x, intercept, slope, price_scale = np.zeros((4, problem.sessions))
        self._ceiling = np.full(problem.sessions, np.inf)
        self._sources = state.Sources(
            np.zeros(problem.sessions, dtype=bool), x, self._ceiling, intercept, slope, price_scale
        )
        self._typical_x = np.zeros(problem.sessions)
        """A first guess at each rate: the scale for a session whose own rate is 0."""
        self._link_scale = np.zeros(problem.links)
        self._price_step = 1.0
        self._imbalances: list[float] = []
        self._up = np.ones(problem.links, dtype=bool)
        self._mu = np.zeros(problem.arcs)
        self.lengths: Floats | float = 1.0
        """By link, and 1 on average. Short routes win ties."""

    def pose(self, capacity: Floats, active: Bools, ceiling: Floats) -> None:
        """Set the problem. Flows and prices carry over from the one before."""
        if (active != self._sources.active).any() or not np.allclose(
            capacity, self._links.capacity, rtol=0.1, atol=0
        ):
            self._price_step, self._imbalances = 1.0, []
        self._up = capacity > 0
        self._links.capacity[:], self._sources.active[:] = capacity, active
        # A linear program may have left a silent sender's tiny rate short of its ceiling.
        before = self._ceiling.copy()
        held = self._held() | (before < _NEARLY_SILENT * self._typical_x)
        self._ceiling[:] = np.minimum(ceiling, self._problem.utilities.sated)
        if (freed := held & (self._ceiling > _FREED * before)).any():
            # A line that was fitted at a tiny rate would let it no more than double at a time.
            most = self._problem.outgoing_capacity(capacity)[self._problem.source]
            self._fit_lines(freed, np.minimum(self._ceiling, most))
        if (active & (self._typical_x == 0)).any():
            self._guess_scales()

    def iterate(self) -> float:
        """Returns how much is still moving, as a share: 0 at the optimum."""
        links, sources = self._links, self._sources
        x, price = sources.x.copy(), links.price.copy()
        unmodelled = self._model_utilities()
        self._tune_links()
        pressure = links.price + links.stiffness * (links.load - links.capacity)
        load, full = links.load.copy(), np.maximum(links.capacity, TINY)
        crowding = CROWDING * links.cost * np.minimum(load / full, 2) ** 4
        self._renew_paths(np.maximum(pressure, 0) + links.toll + crowding)
        self._kernels.balance(links, sources, self._paths, _SWEEPS, self._price_step)
        self._damp(float(np.abs(links.price - price) @ links.capacity) / self._price_step)
        moved_x = np.abs(sources.x - x) / np.maximum(np.maximum(x, 1e-3 * self._typical_x), TINY)
        moved_price = np.abs(links.price - price) / self._link_scale
        # Routes need less precision than rates, and would take far longer to reach it.
        moved_load = _ROUTE_WEIGHT * np.abs(links.load - load) / full * self._up
        return float(max(unmodelled, moved_x.max(), moved_price.max(), moved_load.max()))

    def _damp(self, imbalance: float) -> None:
        """Shorten the price step when prices stop calming down: flows then keep up with them."""
        self._imbalances.append(imbalance)
        if len(self._imbalances) == 2 * _PATIENCE:
            if sum(self._imbalances[_PATIENCE:]) > _CALMING * sum(self._imbalances[:_PATIENCE]):
                self._price_step = max(self._price_step / 2, _LEAST_PRICE_STEP)
            del self._imbalances[:_PATIENCE]

    def rates(self) -> tuple[Floats, Floats]:
        """Returns x and μ. The next call writes over μ, which is too large to make anew."""
        x, mu = np.zeros(self._problem.sessions), self._mu
        mu.fill(0)
        self._kernels.write_rates(self._links, self._paths, x, mu)
        return x, mu

    def suits(self) -> bool:
        """False if a utility is flat, or a session is worth far more than another.

        A session that is held at its ceiling has nothing to find, so it counts for neither.
        """
        utilities, sources = self._problem.utilities, self._sources
        free = sources.active & ~self._held()
        slope = utilities.slope(sources.x)[free]
        alike = slope.max(initial=0) <= _TRUSTED_SPREAD * slope.min(initial=np.inf)
        return bool(alike and utilities.strictly_concave[free].all())

    def is_surely_optimal(self) -> bool:
        """At rest: whether each session wants its rate at its cheapest route's cost."""
        graph, sources = self._graph, self._sources
        slope = self._problem.utilities.slope(sources.x * (1 - _CLOSE))
        cost = self._trees.distance[graph.row[graph.source] + graph.column]
        content = (np.abs(slope - cost) <= 1e-3 * slope) | (self._held() & (slope > cost))
        return self.suits() and bool(content[sources.active].all())

    def _held(self) -> Bools:
        return self._sources.x >= self._ceiling * (1 - _CLOSE)

    @property
    def x(self) -> Floats:
        return self._sources.x

    @property
    def link_price(self) -> Floats:
        return self._links.price

    def flows(self) -> dict[Path, float]:
        paths = self._paths
        return {
            tuple(paths.arcs[f, k, : paths.length[f, k]].tolist()): float(paths.flow[f, k])
            for f, known in enumerate(paths.known)
            for k in range(known)
        }

    def adopt(self, flows: Mapping[Path, float], capacity: Floats) -> None:
        """Replace the flows, for `rates` to write out and `iterate` to go on from."""
        problem, load = self._problem, self._links.load
        sessions = problem.arc_session[[path[0] for path in flows]]
        slots = max(np.bincount(sessions, minlength=1).max(), 1)
        self._paths = paths = state.empty_paths(
            problem.sessions, slots, max(map(len, [(0,), *flows]))
        )
        load[:], self._links.capacity[:] = 0, capacity
        for f, (path, flow) in zip(sessions, flows.items(), strict=True):
            k, links = paths.known[f], problem.arc_link[list(path)]
            paths.arcs[f, k, : len(path)], paths.links[f, k, : len(path)] = path, links
            paths.length[f, k], paths.flow[f, k], paths.known[f] = len(path), flow, k + 1
            load[links] += flow
        self._sources.x[:] = paths.flow.sum(axis=1)

    def _renew_paths(self, cost: Floats) -> None:
        graph, trees, links = self._graph, self._trees, self._links
        links.work[:] = np.where(self._up, cost, np.inf)
        self._kernels.grow_trees(graph, trees, links)
        while not self._kernels.renew_paths(graph, trees, links, self._sources, self._paths):
            self._paths = state.with_more_room(self._paths)

    def _guess_scales(self) -> None:
        """For sessions that are new: an equal share of the bottleneck on a short, wide route."""
        links, sources = self._links, self._sources
        new = sources.active & (self._typical_x == 0)
        self._renew_paths(1 / np.maximum(links.capacity, TINY))
        paths = self._paths
        on_route = (np.arange(paths.links.shape[2]) < paths.length[:, :1]) & sources.active[:, None]
        route = paths.links[:, 0]
        share = links.capacity / np.maximum(
            np.bincount(route[on_route], minlength=len(links.load)), 1
        )
        x = np.minimum(np.where(on_route, share[route], np.inf).min(axis=1), self._ceiling)
        self._typical_x[new] = paths.flow[new, 0] = sources.x[new] = x[new]
        sessions, hops = np.nonzero(on_route & new[:, None])
        links.load[:] += total_by(route[sessions, hops], x[sessions], len(links.load))

        self._fit_lines(new, x)
        if not self._link_scale.any():
            self._link_scale[:] = np.exp(np.log(sources.price_scale[new]).mean())

    def _fit_lines(self, sessions: Bools, x: Floats) -> None:
        """A rough line for these sessions' marginal utilities, near these rates."""
        sources, marginal = self._sources, self._mean_slope(np.where(sessions & (x > 0), x, 1.0))
        sources.price_scale[sessions] = marginal[sessions]
        sources.slope[sessions] = (marginal / np.maximum(x, TINY))[sessions]
        sources.intercept[sessions] = 2 * marginal[sessions]

    def _mean_slope(self, x: Floats) -> Floats:
        """A positive scale for U′ near x, also where U is flat there."""
        utilities = self._problem.utilities
        chord = np.abs(utilities.value(x) - utilities.value(x / 64)) / x
        return np.where(utilities.strictly_concave, np.abs(utilities.slope(x)), chord) + 1e-300

    def _model_utilities(self) -> float:
        """Fit each marginal utility with a line, at the point that a proximal step leads to.

        On a smooth utility this is Newton's method. At a kink it is the method of multipliers.
        """
        sources, utilities = self._sources, self._problem.utilities
        x, slope = sources.x, np.where(sources.slope > 0, sources.slope, 1.0)
        marginal = sources.intercept - slope * x
        point = utilities.proximal(x - marginal / slope, 1 / slope)
        # The kernels keep to the ceiling, so there the line need only touch the marginal utility.
        marginal = np.where(
            point < self._ceiling,
            marginal + slope * (point - x),
            utilities.slope(self._ceiling * (1 - _CLOSE)),
        )
        point = np.minimum(point, self._ceiling)

        typical = np.maximum(self._typical_x, TINY)
        smooth = utilities.strictly_concave & (point > 1e-9 * typical)
        size = np.where(smooth, point, np.maximum(point, typical))
        curvature = (utilities.slope(0.99 * size) - utilities.slope(1.01 * size)) / (0.02 * size)
        sources.price_scale[:] = np.maximum(self._mean_slope(size), np.abs(marginal))
        sources.slope[:] = np.where(
            smooth,
            np.maximum(curvature, 0.1 * sources.price_scale / np.maximum(size, typical)),
            sources.price_scale / size,
        )
        sources.intercept[:] = marginal + sources.slope * point
        # A nearly silent sender's marginal utility says nothing of the prices that will hold.
        held = (point >= self._ceiling) & (point < _NEARLY_SILENT * typical)
        sources.price_scale[held] = self._mean_slope(np.maximum(size, typical))[held]
        return float((np.abs(point - x) / size * sources.active).max())

    def _tune_links(self) -> None:
        """Each link's price scale follows the harmonic mean of those of the sessions on it."""
        links = self._links
        self._kernels.sum_elasticity(links, self._sources, self._paths)
        used = (links.work > 0) & (links.load > 1e-9 * links.capacity)
        wanted = np.divide(links.load, links.work, out=self._link_scale.copy(), where=used)
        self._link_scale = np.sqrt(self._link_scale * wanted)
        links.stiffness[:] = (
            _STIFFNESS * self._link_scale / np.maximum(links.capacity, TINY) * self._up
        )
        links.cost[:] = _COST * self._link_scale.min()
        links.toll[:] = links.cost * self.lengths
