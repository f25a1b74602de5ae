"""The optimality conditions of problem (1)–(6). They are checked here, and sought elsewhere."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from controller.problem import Bools, Problem
from controller.problem.environment import Environment
from controller.solvers.linear.prices import Prices
from topologies.utility import TINY, Floats

_FLOW_SLACK = 1e-9
"""The share of a link's capacity by which a flow may be off, to allow for rounding."""
_RATE_SLACK = 1e-6
"""A session must want some rate within this share of its own. Segments give six digits."""
_PINNED = 1e-3
"""The error that a certain rate may have, as docs/explanation/optimum.md promises."""
_COST_SLACK = 10**7
"""A route is a cheapest one if it costs no more extra than the least marginal utility over this."""


def is_optimal(
    problem: Problem, environment: Environment, x: Floats, mu: Floats, prices: Prices
) -> bool:
    """Whether the flow fits, only full links have a price, all flow takes cheapest routes, and
    each session wants its rate at its route's cost. Costs are compared as whole numbers."""
    capacity, active, usable = environment.capacity, environment.active, environment.usable
    slack = _FLOW_SLACK * capacity + 1e-13 * capacity.max()
    spare, node_slack = capacity - problem.link_load(mu), problem.outflow(slack[problem.arc_link])
    fits = (
        (mu >= 0).all()
        and (spare >= -slack).all()
        and (np.abs(problem.net_injection(x, mu)) <= node_slack).all()
        and (x <= np.where(active, environment.demand, 0) * (1 + _FLOW_SLACK)).all()
    )

    utilities = problem.utilities
    steepest = utilities.slope(x * (1 - _RATE_SLACK) - TINY)
    flattest = utilities.slope(x * (1 + _RATE_SLACK) + TINY)
    slopes = np.append(steepest[active], flattest[active])
    least = slopes[slopes > 0].min(initial=1.0)
    cost = prices.as_floats(prices.onward[problem.source])
    doubt = 1e-10 * cost + least / _COST_SLACK
    wants_more = (flattest > cost + doubt) & (x < environment.demand * (1 - _FLOW_SLACK))
    wants_less = (steepest < cost - doubt) & (x > TINY)

    arcs = np.flatnonzero(usable & active[problem.arc_session])
    extra = (
        prices.link[problem.arc_link[arcs]]
        + prices.onward[problem.arc_head[arcs]]
        - prices.onward[problem.arc_tail[arcs]]
    )
    allowed = Fraction(least) / prices.step // _COST_SLACK
    return bool(
        fits
        and np.isfinite(slopes).all()
        and not ((wants_more | wants_less) & active).any()
        and not (mu * ~usable).any()
        and not prices.onward[problem.queues :].any()
        and (prices.link >= 0).all()
        and ((prices.link <= allowed) | (spare <= slack)).all()
        and (extra >= -allowed).all()
        and ((extra <= allowed) | (mu[arcs] <= slack[problem.arc_link[arcs]])).all()
    )


def is_pinned(
    problem: Problem, environment: Environment, x: Floats, cost: Floats, gap: float
) -> Bools:
    """By session, whether the duality gap proves every optimal rate to be within 0.1% of `x`.

    At any optimum, a session's utility less the cost of its rate is within the gap of its best.
    That is concave, so it is enough that it falls by more than the gap on both sides of `x`.
    A rate of 0 is pinned if its route costs clearly more than its first bit is worth.
    """
    utilities, active = problem.utilities, environment.active
    value, beside = utilities.value(x), np.outer([1 - _PINNED, 1 + _PINNED], x)
    doubt = abs(gap) + 1e-14 * (np.abs(value) + cost * x)[active].sum()
    falls = value - utilities.value(beside) + cost * (beside - x) > doubt
    priced_out = (x == 0) & (utilities.slope(x) < cost * (1 - _PINNED))
    return priced_out | falls[0] & (falls[1] | (beside[1] > environment.demand))
