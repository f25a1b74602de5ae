"""The constants of Theorems 1 and 2 and Corollary 1."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.problem import Ints, Problem
from controller.problem.routes import Router
from controller.theory.optimum import Optimum
from topologies.utility import Floats

_TIGHTEN_UP_TO_ARCS = 2500
"""Any optimal y* and λ* give valid bounds. Up to this size, the smallest ones are sought."""


@dataclass(frozen=True)
class PaperBounds:
    """The constants for one optimum and one choice of α."""

    zeta: float
    """Theorem 1: after t slots the mean utility is within ζ/t of the optimum."""
    mu: Floats
    """The optimal routing that ζ belongs to."""
    multipliers: Floats
    """λ*, by queue."""
    virtual_queue: float
    """Theorem 2: 2‖λ*‖ + √(2ζ)."""
    physical_queue: Floats
    """Corollary 1, by queue: twice the above plus the node's outgoing capacity."""


def node_alpha(degree: Ints, given: float | None = None) -> Floats:
    """The `given` α, or else (d + 1)/2: the least for which the theorems are proved.

    Theorem 2 prints (d + 1)²/2, but its proof does not need the square.
    """
    return (degree + 1) / 2 if given is None else np.full(len(degree), float(given))


@lru_cache(4)
def paper_bounds(problem: Problem, optimum: Optimum, given_alpha: float | None) -> PaperBounds:
    environment, alpha = optimum.environment, node_alpha(problem.degree, given_alpha)
    arc_alpha = (alpha[problem.link_tail] + alpha[problem.link_head])[problem.arc_link]
    mu, price = optimum.mu, optimum.link_price
    router = Router(problem, environment.usable)
    # Where x* is 0, U′(0) is a smaller multiplier than the route's cost, and as valid.
    steepest = np.maximum(problem.utilities.slope(np.zeros(problem.sessions)), 0)
    at_source = np.where(environment.active, np.minimum(optimum.cost, steepest), 0.0)
    if problem.arcs <= _TIGHTEN_UP_TO_ARCS and environment.active.any():
        from controller.theory import tightening  # SciPy is slow to load.

        mu = tightening.smallest_flow(problem, optimum, arc_alpha)
        price = tightening.prices_for_smallest_multipliers(problem, optimum, at_source)
    zeta = float(alpha[problem.queue_node[problem.source]] @ optimum.x**2 + arc_alpha @ mu**2)
    multipliers = np.maximum(at_source[problem.queue_session] - router.from_source(price), 0)
    virtual = 2 * math.hypot(*multipliers) + (2 * zeta) ** 0.5
    physical = 2 * virtual + problem.outgoing_capacity(environment.capacity)
    return PaperBounds(zeta, mu, multipliers, virtual, physical)
