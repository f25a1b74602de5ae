"""Linear programming in stages of worth, which is iterative refinement of the links' prices.

The prices found so far are kept as whole numbers. Each stage gives HiGHS the reduced costs under
them, scaled so that the worst violation of optimality is about 1. What earlier stages settled then
has a cost so large that it stays put, and sessions that are worth far less come into view.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from controller.problem import Bools, Problem
from controller.problem.routes import Path, arc_rates, fitted, follow
from controller.solvers.linear.paths import LARGEST_RATE, PathProgram
from controller.solvers.linear.prices import UNREACHABLE, Wholes, exact_prices, to_floats, to_wholes
from topologies.utility import TINY, Floats

_FEASIBILITY = 1e-10
"""The smallest tolerance that HiGHS accepts."""
FLOW_NOISE = 3 * _FEASIBILITY / LARGEST_RATE
"""As a share of the largest capacity, a flow that HiGHS cannot tell from 0."""
_ROUNDING = 1e-14
"""As a share of a marginal utility, a difference that may be only rounding."""
_PRECISION = 1e-12
"""Of a rate. It is a tenth of the nudge to the weights with which `solve` tests its answer."""
_COARSEST = 1e-7
"""Of a rate that is near FLOW_NOISE. It is a tenth of what the certificate allows."""
_BESIDE = 1e-5
"""The least slope is sought within this share of each rate, farther than the certificate looks."""
_HELD = 1e4
"""Scaled costs stop here: too large for a stage to outbid, too small to swamp it in rounding."""
_STEEPEST = 1e300
"""Slopes stop here, so that sums of them stay finite."""
_OFFSETS = 2.0 ** np.arange(-43, 6)
"""Of the segments' ends from a rate, in logarithms: from _PRECISION / 10 to a factor of 10¹⁴."""
_GRID = np.exp(np.concatenate([-_OFFSETS, [0], _OFFSETS]))[:, None]
"""Where a curved utility's segments end, as multiples of the rate."""
_MOST_STEPS = 2000
"""Several times what any of the benchmarks' hard scenarios takes."""


class Stages:
    """Slower than `Segments`, but it takes any concave utilities, however unequal their worths."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._program = problem, PathProgram(problem)
        highs, sessions = self._program.highs, problem.sessions
        highs.setOptionValue("primal_feasibility_tolerance", _FEASIBILITY)
        # The columns are the segments, then each link's spare capacity, and then the paths.
        count = (len(_GRID) + len(problem.utilities.kinks) + 1) * sessions
        self._segments = np.arange(count, dtype=np.int32)
        self._link_rows = sessions + np.arange(problem.links, dtype=np.int32)
        for rows, sign in ((self._segments % np.int32(sessions), -1.0), (self._link_rows, 1.0)):
            zeros, starts = np.zeros(len(rows)), np.arange(len(rows), dtype=np.int32)
            highs.addCols(
                len(rows), zeros, zeros, zeros + np.inf, len(rows), starts, rows, zeros + sign
            )
        self._price = np.zeros(problem.links, dtype=object)
        self._factor, self._bonus = np.ones(sessions), np.zeros(sessions)
        self.flows = dict[Path, float]()
        """They change only after a last stage, since earlier ones ignore the least sessions."""
        self.link_price = np.zeros(problem.links)

    def pose(self, capacity: Floats, usable: Bools, ceiling: Floats) -> None:
        """`ceiling` is by session, and 0 for one that is not running."""
        problem, program = self._problem, self._program
        self._capacity, self._usable = capacity, usable
        self._top = np.minimum(ceiling, 2 * problem.outgoing_capacity(capacity)[problem.source])
        self._scale = LARGEST_RATE / max(capacity.max(), TINY)
        self._noise, load = FLOW_NOISE * capacity.max(), capacity * self._scale
        program.drop_idle_paths()
        program.pose(np.zeros(problem.sessions), load, load, usable)
        program.highs.changeRowsBounds(problem.links, self._link_rows, load, load)
        self.start_near(self.flows)

    def start_near(self, flows: Mapping[Path, float]) -> None:
        """Take over another method's paths and rates."""
        self.flows = fitted(self._problem, flows, self._capacity, self._top)
        self._program.add(self.flows)
        self._take(self.flows)
        self.x = self._trial_x
        self._cut_segments()

    def step(self, pivots: int = 10**6) -> bool:
        """One stage, or after the last a finer grid and cheaper paths. True at the optimum."""
        cost, by_segment, by_path = self._reduced_costs()
        x, ends, tolerance = self._trial_x, self._ends, _ROUNDING * self.least_slope
        room = np.where(by_segment > 0, x - ends[:-1], ends[1:] - x)
        movable = (room > self._noise) & (ends[1:] > ends[:-1])
        used = [self._trial.get(path, 0) > self._noise for path in self._program.paths]
        violation = np.abs(np.append(by_segment[movable], by_path[used])).max(initial=0)
        if violation > tolerance:
            costs = np.concatenate([by_segment.ravel(), to_floats(self._price), by_path])
            self._solve_stage(costs, violation, pivots)
            return False
        self.prices = exact_prices(self._problem, self._usable, self._price)
        # A rate too small for HiGHS to see is known from the segments that are worth their cost.
        low = np.where(by_segment < -tolerance, ends[1:], 0).max(axis=0)
        high = np.where(by_segment > tolerance, ends[:-1], self._top).min(axis=0)
        self._publish(np.clip(x, low, high))
        saving = to_floats(cost - self.prices.onward[self._problem.source])
        found = self._program.add(self._routes((saving > tolerance) & (self._top > 0)))
        if self._is_precise(to_floats(cost), tolerance):
            return not found
        self._cut_segments()
        return False

    def finish(self) -> None:
        if not any(self.step() for _ in range(_MOST_STEPS)):
            raise ArithmeticError("the stages did not converge")

    def nudged(self, factor: Floats, bonus: Floats) -> Floats:
        """The rates if each marginal utility were multiplied by `factor`, plus `bonus`."""
        self._factor, self._bonus = factor, bonus
        self._cut_segments()
        self.finish()
        return self.x

    def _reduced_costs(self) -> tuple[Wholes, Floats, Floats]:
        """Each session's least cost on its known paths, and each segment's and path's excess."""
        problem, paths, price = self._problem, self._program.paths, self._price.copy()
        price[self._capacity == 0] = UNREACHABLE >> 10  # A sum of these is still a float.
        by_arc = price[problem.arc_link].tolist()
        by_path = np.array([sum(by_arc[arc] for arc in path) for path in paths], dtype=object)
        owners = problem.arc_session[[path[0] for path in paths]]
        cost = np.full(problem.sessions, UNREACHABLE, dtype=object)
        np.minimum.at(cost, owners, by_path)
        # Two close floats subtract exactly, so what the cost lost in rounding is added afterwards.
        rounded = to_floats(cost)
        by_segment = rounded - self._slopes + to_floats(cost - to_wholes(rounded))
        return cost, by_segment, to_floats(by_path - cost[owners])

    def _solve_stage(self, costs: Floats, violation: float, pivots: int) -> None:
        program, columns = self._program, np.arange(len(costs), dtype=np.int32)
        unit = 2.0 ** math.frexp(violation)[1]  # A power of two scales without rounding.
        limit = _HELD * unit
        program.highs.changeColsCost(len(costs), columns, costs.clip(-limit, limit) / unit)
        if program.solve(pivots, refactor=True):
            self._price = np.maximum(self._price - to_wholes(program.link_dual * unit), 0)
            self._take({path: flow / self._scale for path, flow in program.flows.items()})

    def _take(self, flows: dict[Path, float]) -> None:
        """Go on from these flows. A link that they do not fill loses its price."""
        mu = arc_rates(self._problem, flows)
        self._trial, self._trial_x = flows, self._problem.delivery(mu)
        spare = self._capacity - self._problem.link_load(mu)
        self._price[spare > self._noise] = 0

    def _publish(self, x: Floats) -> None:
        """Scale each session's flows to its rate. One with no flow takes its cheapest route."""
        self.link_price = to_floats(self._price)
        owner, carried = self._problem.arc_session, self._trial_x
        share = {path: flow / carried[owner[path[0]]] for path, flow in self._trial.items()}
        share |= dict.fromkeys(self._routes((carried == 0) & (x > 0)), 1.0)
        self.x, self.flows = x, {path: part * x[owner[path[0]]] for path, part in share.items()}

    def _routes(self, sessions: Bools) -> list[Path]:
        first = self.prices.first_arc
        return [tuple(follow(self._problem, first, f)) for f in np.flatnonzero(sessions).tolist()]

    def _is_precise(self, cost: Floats, tolerance: float) -> bool:
        """Whether the true utilities, and not only their segments, want these rates at `cost`."""
        x, doubt = self.x, _ROUNDING * cost + 2 * tolerance
        margin = _PRECISION * x + np.minimum(self._noise, _COARSEST * x) + TINY / 2
        wants_more = (self._slope(x + margin) > cost + doubt) & (x + margin < self._top)
        wants_less = (self._slope(x - margin) < cost - doubt) & (x > margin)
        return not (wants_more | wants_less).any()

    @property
    def least_slope(self) -> float:
        """The least positive marginal utility on either side of a running session's rate."""
        beside = self._trial_x + np.outer([-1, 1], _BESIDE * self._trial_x + TINY)
        slopes = self._problem.utilities.slope(beside)
        return float(slopes[(slopes > 0) & (self._top > 0)].min(initial=1.0))

    def _slope(self, x: Floats) -> Floats:
        slope = self._factor * self._problem.utilities.slope(x) + self._bonus
        return np.clip(np.nan_to_num(slope), -_STEEPEST, _STEEPEST)

    def _cut_segments(self) -> None:
        utilities, top, columns = self._problem.utilities, self._top, self._segments
        grid = np.where(utilities.piecewise_linear, top, np.maximum(self.x, TINY) * _GRID)
        ends = np.minimum(np.sort(np.vstack([0 * top, grid, utilities.kinks, top]), axis=0), top)
        self._ends, self._slopes = ends, self._slope((ends[:-1] + ends[1:]) / 2)
        lengths = self._scale * np.diff(ends, axis=0).ravel()
        self._program.highs.changeColsBounds(len(columns), columns, 0 * lengths, lengths)
