"""Separable programming: each utility is a row of straight segments, so the problem is linear.

A piecewise linear utility is its own segments. A curved one gets a grid round its rate, which
grows finer from round to round. A ceiling only shortens the segments.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from controller.problem import Bools, Problem
from controller.problem.routes import Path, arc_rates, fitted
from controller.solvers.linear.paths import LARGEST_RATE, PathProgram
from topologies.utility import TINY, Floats

PRECISION = 4e-7
"""A curved utility's rate is within this share of what its session wants at its route's cost."""

_GRID = np.array([-30, -8, -4, -3, -2, -1, 0, 1, 2, 3, 4, 8, 30])[:, None]
"""Where a curved utility's segments end, as logarithms of the rate and in units of the width."""
_WIDEST = 0.3
"""The grid's first width. Its outermost ends are then a factor of 8,000 from the rate."""
_TOLL = 1e-6
"""A hop's cost, as a share of the least slope: enough to break ties in favour of short routes."""
_TOLL_UNTIL = 1e-4
"""The toll biases the rates, so it is lifted once they are within this share of the optimum."""
_STEEPEST = 1e7
"""Slopes stop at this multiple of the least, which larger prices would lose in their rounding."""
_MOST_ROUNDS = 40
"""Of those that bring in no path. A grid that converges needs about ten."""


def can_segment(problem: Problem) -> bool:
    """False if a plugin's utility may be straight in one place and curved in another."""
    return bool((problem.utilities.strictly_concave | problem.utilities.piecewise_linear).all())


class Segments:
    """Keeps its paths and its basis from one problem to the next.

    It raises ArithmeticError where the sessions' worths are too unequal for floating point.
    """

    def __init__(self, problem: Problem, share_ties: bool = False) -> None:
        """With `share_ties`, sessions that tie get like rates, and not all or nothing."""
        self._problem, self._program = problem, PathProgram(problem)
        self._curved = problem.utilities.strictly_concave
        self._share_ties = share_ties and not self._curved.all()
        self._grid = _GRID if share_ties or self._curved.any() else _GRID[:0]
        count = (len(self._grid) + len(problem.utilities.kinks) + 1) * problem.sessions
        self._columns, zeros = np.arange(count, dtype=np.int32), np.zeros(count)
        rows = self._columns % np.int32(problem.sessions)
        self._program.highs.addCols(
            count, zeros, zeros, zeros, count, self._columns, rows, -np.ones(count)
        )
        self._capacity = np.zeros(problem.links)
        self._top, self._centre, self.x = np.zeros((3, problem.sessions))
        self._width, self._flows = _WIDEST, dict[Path, float]()
        self.link_price = np.zeros(problem.links)
        self.lengths: Floats | float = 1.0
        """Each link's length, with a mean of 1. Of equally good routes, the shortest is taken."""
        self.least_slope = 1.0
        """The marginal utility that the program counts as 1."""

    def pose(self, capacity: Floats, usable: Bools, ceiling: Floats) -> None:
        """`ceiling` is by session, and 0 for one that is not running."""
        problem, program = self._problem, self._program
        top = np.minimum(ceiling, 2 * problem.outgoing_capacity(capacity)[problem.source])
        change = max(_distance(top, self._top).max(), _distance(capacity, self._capacity).max())
        self._width = min(max(self._width, change), _WIDEST)
        was_held = self._centre >= self._top * (1 - PRECISION)
        self._centre = np.where(was_held, top, np.minimum(self._centre, top))
        self._capacity, self._top = capacity, top
        self._scale = LARGEST_RATE / max(capacity.max(), TINY)
        program.drop_idle_paths()
        program.pose(np.zeros(len(top)), capacity * self._scale, capacity * self._scale, usable)
        program.set_toll(_TOLL * self.lengths)
        self._tolled, self._searching, self._cut, self._rounds = True, True, False, 0

    def start_near(self, flows: Mapping[Path, float]) -> None:
        """Take over another method's paths and rates."""
        self._program.add(flows)
        x = self._problem.delivery(arc_rates(self._problem, flows))
        self._flows, self._centre = dict(flows), np.clip(x, 1e-6 * self._top, self._top)

    @property
    def flows(self) -> dict[Path, float]:
        """The last flows, cut back to fit if the problem has changed since."""
        return fitted(self._problem, self._flows, self._capacity, self._top)

    def step(self, pivots: int = 10**6) -> bool:
        """One round. True if the flow is optimal."""
        program, utilities = self._program, self._problem.utilities
        if not self._cut:
            self._cut_segments()
        if not program.solve(pivots):
            return False
        self._flows = {path: flow / self._scale for path, flow in program.flows.items()}
        self.x, self.link_price = self._rates(), program.link_price * self.least_slope
        wanted = utilities.response(np.maximum(program.cost, 0) * self.least_slope, self._top)
        miss = (_distance(self.x, wanted) * self._curved).max()
        ill_scaled = program.link_price.max() > _STEEPEST / 100
        self._centre = np.where(self.x > 0, self.x, wanted)
        self._width = np.clip(miss / 4, PRECISION / 4, _WIDEST)
        self._cut = miss <= PRECISION
        toll_ends = self._tolled and miss <= _TOLL_UNTIL
        # A finer grid seldom calls for new paths, so the search rests until an answer is at hand.
        if self._searching or toll_ends or self._cut:
            self._searching = program.add_cheaper_paths(self._top > 0)
            if self._searching:
                self._width = max(self._width, _TOLL_UNTIL * self._tolled)
                return False
        self._rounds += 1
        if self._rounds > _MOST_ROUNDS or (
            ill_scaled and (self._cut or self._rounds > _MOST_ROUNDS / 4)
        ):
            raise ArithmeticError("the sessions' worths are too unequal")
        if toll_ends:
            self._tolled = self._cut = False
            program.set_toll(0)
            return False
        return bool(self._cut)

    def finish(self) -> None:
        while not self.step():
            pass

    def nudged(self, bonus: Floats) -> Floats:
        """The rates if each slope were higher by `bonus` times the least, and curved rates stayed.

        This is for a finished problem, and only further nudges or a new problem may follow it.
        """
        program, columns = self._program, self._columns
        program.highs.changeColsCost(len(columns), columns, -(self._slopes + bonus).ravel())
        held = columns[np.tile(self._curved, len(self._slopes))]
        program.highs.changeColsBounds(len(held), held, *[program.values[held]] * 2)
        while not program.solve() or program.add_cheaper_paths(self._top > 0):
            pass
        return self._rates()

    def _rates(self) -> Floats:
        x = self._program.values.reshape(-1, len(self._top)).sum(axis=0) / self._scale
        return np.clip(x, 0, self._top)

    def _cut_segments(self) -> None:
        utilities, top, highs = self._problem.utilities, self._top, self._program.highs
        steps = self._capacity.max() / 2.0 ** np.arange(len(self._grid))[:, None]
        steps = steps if self._share_ties else steps + np.inf
        grid = np.where(self._curved, self._centre * np.exp(self._width * self._grid), steps)
        ends = np.minimum(np.sort(np.vstack([0 * top, grid, utilities.kinks, top]), axis=0), top)
        lengths, slopes = np.diff(ends, axis=0), utilities.slope((ends[:-1] + ends[1:]) / 2)
        at_centre = np.where(self._curved, utilities.slope(self._centre), slopes)
        self.least_slope = at_centre[(at_centre > 0) & (lengths > 0)].min(initial=np.inf)
        if not np.isfinite(self.least_slope):
            self.least_slope = 1.0
        self._slopes = np.clip(slopes / self.least_slope, -_STEEPEST, _STEEPEST)
        columns, self._cut = self._columns, True
        cost = -self._slopes
        if self._share_ties and self._tolled:  # Each doubling of a rate pays like two hops.
            cost += 2 * _TOLL * ~self._curved * (ends[:-1, None] >= steps).sum(axis=1)
        highs.changeColsCost(len(columns), columns, cost.ravel())
        highs.changeColsBounds(len(columns), columns, 0.0 * columns, self._scale * lengths.ravel())


def _distance(a: Floats, b: Floats) -> Floats:
    """As a share of the larger."""
    return np.abs(a - b) / np.maximum(np.maximum(a, b), 1e-300)
