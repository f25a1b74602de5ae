"""The method of multipliers for as long as it serves, and then a method that is surer.

The first is the quickest. But it creeps where utilities are flat, which linear programming does
not. And a session that is worth a million times less than its neighbours escapes the notice of
both, which leaves linear programming in stages.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from controller.problem import Bools, Problem
from controller.solvers.linear.method import Segments, can_segment
from controller.solvers.linear.stages import Stages
from controller.solvers.multipliers import kernels
from controller.solvers.multipliers.method import PathMultipliers
from topologies.utility import Floats

if TYPE_CHECKING:
    from controller.solvers.bushes.method import BushSolver

COMPILE_FROM_ARCS = 200
"""Below this, iterating in Python is quicker than even loading Numba."""

_CONVERGED = 1e-6
"""The multipliers are at rest once no rate or price moves by this share in an iteration."""
_MOST_ITERATIONS = 15
"""The multipliers get this many to converge, and one more a session if they suit the problem."""
_ROUNDS = 4
"""Rounds of `Segments` in one iteration, so that a cold start takes about three iterations."""
_STEPS = 20
"""Steps of `Stages` in one iteration, so that a cold start takes about three iterations too."""
_BRIEF_PIVOTS = 100
"""A brief iteration stops HiGHS after this many, so that a live slot can keep to its time."""


def solver_for(problem: Problem) -> Solver | BushSolver:
    if not problem.pooled:
        return Solver(problem)

    from controller.solvers.bushes.method import BushSolver  # Numba is slow to load.

    return BushSolver(problem)


class Solver:
    """Keeps its flows from one problem to the next."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        small = problem.arcs < COMPILE_FROM_ARCS
        chosen = kernels.INTERPRETED if small else kernels.compiled()
        self._multipliers = PathMultipliers(problem, chosen)
        if not small:  # Numba compiles or loads at the first call, which must not fall in a slot.
            rehearsal, everyone = PathMultipliers(problem, chosen), np.full(problem.sessions, True)
            rehearsal.pose(problem.capacity, everyone, np.full(problem.sessions, np.inf))
            rehearsal.iterate()
            rehearsal.rates()
        self._segments = Segments(problem, share_ties=True) if can_segment(problem) else None
        self._method: PathMultipliers | Segments | Stages = self._multipliers
        self._unconverged = 0

    def pose(
        self,
        capacity: Floats,
        usable: Bools,
        active: Bools,
        ceiling: Floats,
        lengths: Floats | float = 1.0,
    ) -> None:
        """Set the problem. Where the multipliers suit it, they take over again.

        Of routings that are equally good, it takes the shortest by the links' `lengths`.
        """
        self._multipliers.lengths = lengths
        if self._segments:
            self._segments.lengths = lengths
        method, sated = self._method, self._problem.utilities.sated
        self._posed = capacity, usable, np.where(active, np.minimum(ceiling, sated), 0.0)
        with np.errstate(all="ignore"):
            if self._multipliers.suits():
                self._method, self._unconverged = self._multipliers, 0
            elif not isinstance(method, PathMultipliers):
                method.pose(*self._posed)
            self._multipliers.pose(capacity, active, ceiling)

    def iterate(self, briefly: bool) -> bool:
        """True at the optimum."""
        method = self._method
        with np.errstate(all="ignore"):  # Steep utilities overflow at rates near 0.
            if not isinstance(method, PathMultipliers):
                try:
                    if briefly:
                        return method.step(_BRIEF_PIVOTS)
                    steps = _STEPS if isinstance(method, Stages) else _ROUNDS
                    return any(method.step() for _ in range(steps))
                except ArithmeticError:
                    self._multipliers.adopt(method.flows, capacity=self._posed[0])
                    self._change_to(Stages(self._problem))
                    return False
            at_rest = method.iterate() < _CONVERGED
            self._unconverged = 0 if at_rest else self._unconverged + 1
            in_doubt = at_rest and not method.is_surely_optimal()
            overdue = self._unconverged - _MOST_ITERATIONS
            if in_doubt or overdue > self._problem.sessions or (overdue > 0 and not method.suits()):
                self._unconverged = 0
                self._change_to(self._segments or Stages(self._problem))
                return False
            return at_rest

    def _change_to(self, method: Segments | Stages) -> None:
        method.pose(*self._posed)
        method.start_near(self._multipliers.flows())
        self._method = method

    @property
    def link_price(self) -> Floats:
        """By link, the utility that one more unit of capacity would bring, by the current method.

        It is an estimate until `iterate` returns True.
        """
        return self._method.link_price

    @property
    def intended(self) -> Floats:
        """The last decision's rates, before an unfinished plan was cut back to fit the links."""
        return self._multipliers.x

    def rates(self) -> tuple[Floats, Floats]:
        """Returns x and μ."""
        if not isinstance(self._method, PathMultipliers):
            self._multipliers.adopt(self._method.flows, capacity=self._posed[0])
        return self._multipliers.rates()
