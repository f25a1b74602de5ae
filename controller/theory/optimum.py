"""The optimum of problem (1)–(6), and for each session whether its rate can be relied on."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from controller.problem import Bools, Problem
from controller.problem.environment import Environment
from controller.problem.routes import Path, Router, arc_rates, fitted
from controller.solvers.linear.method import PRECISION, Segments, can_segment
from controller.solvers.linear.prices import rounded_prices
from controller.solvers.linear.stages import FLOW_NOISE, Stages
from controller.solvers.multipliers import kernels
from controller.solvers.multipliers.method import PathMultipliers
from controller.theory.certificate import is_optimal, is_pinned
from topologies.utility import TINY, Floats

if TYPE_CHECKING:
    from controller.theory.pooled import PooledOptimiser

CERTIFIED_GAP = 1e-3
"""The `relative_gap` up to which a pooled problem's total counts as optimal."""

_EXACT_UP_TO_ARCS = 100
"""Up to this size, curved utilities go straight to stages, which give twelve digits, not six."""
_COLD_LINEAR = 30_000
"""With more arcs than this, segments start from the answer of the method of multipliers."""
_COLD_STAGES = 1000
"""With more arcs than this, stages start from the multipliers too. Their rounds cost more."""
_NUDGE = 1e-11
"""The share by which weights are changed to test a rate. It is above the stages' own error."""
_TIE_NUDGE = 1e-8
"""The nudge where a utility is not strictly concave. Weights that agree so closely are a tie."""
_CAPACITY_NUDGE = 5 * FLOW_NOISE
"""Of the largest capacity. It is just enough for the stages to notice."""
_SAME = 1e-4
"""A rate is certain if a nudge moves it by under this share, a tenth of the error it may have."""
_LINEAR_NUDGE = 1e-6
"""The nudge to segments' slopes, as a share of the least. It is well above HiGHS's tolerance."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best rates and routing under one set of conditions, in units."""

    environment: Environment
    x: Floats
    mu: Floats
    link_price: Floats
    cost: Floats
    """By session, the price of its cheapest route."""
    certain: Bools
    """By session: its optimal rate is unique, and `x` is within 0.1% of it."""
    tied: Bools
    """By session: `x` is one of many optimal rates."""
    utility: float
    """The utility of the feasible flow (x, μ)."""
    upper_bound: float
    """No feasible flow has more utility than this."""
    relative_gap: float
    """`upper_bound` − `utility`, as a share of Σx·U′(x)."""

    @property
    def capacity(self) -> Floats:
        """By link, the capacity under which it is optimal."""
        return self.environment.capacity

    @property
    def certified(self) -> bool:
        return bool((self.certain | self.tied).all())


def solve(problem: Problem, environment: Environment | None = None) -> Optimum:
    """The best flow found. Check `certified` before calling it the optimum."""
    return optimiser_for(problem).solve(environment or Environment.of(problem))


def optimiser_for(problem: Problem) -> Optimiser | PooledOptimiser:
    if not problem.pooled:
        return Optimiser(problem)

    from controller.theory.pooled import PooledOptimiser  # Numba is slow to load.

    return PooledOptimiser(problem)


class Optimiser:
    """Solves one problem under changing conditions, each time from the last answer."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._segments: Segments | None = None
        exact = problem.arcs <= _EXACT_UP_TO_ARCS and problem.utilities.strictly_concave.all()
        self._try_segments = can_segment(problem) and not exact

    def solve(self, environment: Environment) -> Optimum:
        if (problem := self._problem.weighted(environment.weight)) is not self._problem:
            self._problem, self._segments = problem, None
        with np.errstate(all="ignore"):  # Whatever overflows fails the certificate.
            if environment.active.any() and self._try_segments:
                with contextlib.suppress(ArithmeticError):
                    return self.by_segments(environment)
                self._segments = None
            return in_stages(self._problem, environment)

    def by_segments(self, environment: Environment) -> Optimum:
        """Raises ArithmeticError unless it can certify every rate."""
        problem, active = self._problem, environment.active
        flows = {} if self._segments else _rough_answer(problem, environment, _COLD_LINEAR)[0]
        method = self._segments = self._segments or Segments(problem)
        method.pose(environment.capacity, environment.usable, _ceiling(environment))
        if flows:
            method.start_near(flows)
        method.finish()
        x, mu, price = method.x, arc_rates(problem, method.flows), method.link_price
        prices = rounded_prices(problem, environment.usable, price, method.least_slope)
        if not is_optimal(problem, environment, x, mu, prices):
            raise ArithmeticError("the answer fails the certificate")
        optimum = assessed(
            problem, environment, problem.delivery(mu), mu, price, active, np.zeros_like(active)
        )
        gap = optimum.upper_bound - optimum.utility
        loose, curved = (
            active & ~is_pinned(problem, environment, x, optimum.cost, gap),
            problem.utilities.strictly_concave,
        )
        # A flat utility may take up what a curved one leaves, and so inherits that one's error.
        error = PRECISION * x[curved & (x < environment.demand * (1 - 1e-9))].max(initial=0)
        swamped = (x > 0) & (x < 1000 * error)
        if (loose & (curved | swamped)).any():
            raise ArithmeticError("a rate is too sensitive to rounding")
        tied = np.zeros_like(active)
        if loose.any():
            tied = _moved(x, ~curved, lambda nudge: method.nudged(_LINEAR_NUDGE * nudge), 2)
        return replace(optimum, certain=~tied, tied=tied)


def in_stages(problem: Problem, environment: Environment) -> Optimum:
    """For any utilities. Rates that it cannot certify are neither certain nor tied."""
    capacity, active, ceiling = environment.capacity, environment.active, _ceiling(environment)
    flows, price = _rough_answer(problem, environment, _COLD_STAGES)
    mu = arc_rates(problem, fitted(problem, flows, capacity, ceiling))
    certain, tied = ~active, np.zeros_like(active)
    if active.any():
        method = Stages(problem)
        method.pose(capacity, environment.usable, ceiling)
        method.start_near(flows)
        with contextlib.suppress(ArithmeticError):
            method.finish()
            mu, price = arc_rates(problem, method.flows), method.link_price
            if is_optimal(problem, environment, method.x, mu, method.prices):
                certain, tied = _rate_certainty(problem, environment, method)
    return assessed(problem, environment, problem.delivery(mu), mu, price, certain, tied)


def _ceiling(environment: Environment) -> Floats:
    return np.where(environment.active, environment.demand, 0.0)


def _rough_answer(
    problem: Problem, environment: Environment, cold_up_to_arcs: int
) -> tuple[dict[Path, float], Floats]:
    if not environment.active.any():
        return {}, np.zeros(problem.links)
    small = problem.arcs <= cold_up_to_arcs
    method = PathMultipliers(problem, kernels.INTERPRETED if small else kernels.compiled())
    method.pose(environment.capacity, environment.active, environment.demand)
    for _ in range(0 if small else 200):
        if method.iterate() < 1e-7:
            break
    return method.flows(), np.nan_to_num(method.link_price)


def _rate_certainty(
    problem: Problem, environment: Environment, method: Stages
) -> tuple[Bools, Bools]:
    """Which rates are certain, and which are tied."""
    utilities, x, least = problem.utilities, method.x, method.least_slope
    active, capacity, curved = environment.active, environment.capacity, utilities.strictly_concave
    size, draw = np.where(curved, _NUDGE, _TIE_NUDGE), np.random.default_rng(0)

    def nudged(nudge: Floats) -> Floats:
        return method.nudged(1 + size * nudge, size * nudge * least * ~curved)

    def with_noisy_capacity(_: Floats) -> Floats:
        noise = _CAPACITY_NUDGE * capacity.max() * draw.random(len(capacity)) * (capacity > 0)
        method.pose(capacity + noise, environment.usable, _ceiling(environment))
        return nudged(np.zeros(len(x)))

    moved = _moved(x, np.ones_like(active), nudged, 1 if curved.all() else 2)
    # A slope that has sunk below the smallest float no longer tells one rate from the next.
    unsure = curved & active & (utilities.slope(x * 1.001) == 0)
    # A tiny rate that is what others leave of a link may be mostly HiGHS's rounding.
    tiny = active & ~moved & (x * _SAME < _CAPACITY_NUDGE * capacity.max())
    unsure |= _moved(x, tiny, with_noisy_capacity, 1)
    return ~moved & ~unsure, moved & ~curved


def _moved(x: Floats, among: Bools, nudged: Callable[[Floats], Floats], quiet_rounds: int) -> Bools:
    """The rates that change when the problem is solved again with the weights nudged each way.

    Rates that have moved are left out of the next nudge, so that they cannot mask another tie.
    """
    draw, moved = np.random.default_rng(0), np.zeros_like(among)
    while quiet_rounds and (before := among & ~moved).any():
        nudge = draw.uniform(-1, 1, len(x)) * before
        for sign in (1, -1):
            change = np.abs(nudged(sign * nudge) - x)
            moved |= among & (change > _SAME * x + np.where(x, 10 * TINY, 10 * _TIE_NUDGE))
        quiet_rounds -= int(not (moved & before).any())
    return moved


def assessed(
    problem: Problem,
    environment: Environment,
    x: Floats,
    mu: Floats,
    price: Floats,
    certain: Bools,
    tied: Bools,
) -> Optimum:
    """A feasible flow, with the upper bound that these link prices prove."""
    utilities, active = problem.utilities, environment.active
    cost = Router(problem, environment.usable).to_destination(price)[0][problem.source]
    cost = np.where(active & (cost > 1e-290), cost, 0.0)
    outgoing = problem.outgoing_capacity(environment.capacity)[problem.source]
    wanted = utilities.response(cost, np.minimum(environment.demand, outgoing) * active)
    # A rate too small to take anything from the others is best known from its route's cost.
    x = np.where(certain & utilities.strictly_concave & (x < 10 * TINY), wanted, x)
    lower = float(utilities.value(x)[active].sum())
    surplus = (utilities.value(wanted) - cost * wanted)[active].sum()
    upper = float(surplus + price @ environment.capacity)
    worth = max(float(utilities.worth(x)[active].sum()), 1e-300)
    return Optimum(
        environment, x, mu, price, cost, certain, tied, lower, upper, max(upper - lower, 0) / worth
    )
