"""The constants of Theorems 1 and 2 and Corollary 1."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from controller.problem import Ints, Problem
from controller.problem.environment import Environment
from controller.problem.routes import Router
from controller.theory.optimum import Optimum
from topologies.utility import Floats

_TIGHTEN_UP_TO_ARCS = 2500
"""Any optimal y* and λ* give valid bounds. Up to this size, the smallest ones are sought."""


@dataclass(frozen=True)
class Bounds:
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


def paper_bounds(
    problem: Problem, environment: Environment, optimum: Optimum, alpha: Floats
) -> Bounds:
    arc_alpha = (alpha[problem.link_tail] + alpha[problem.link_head])[problem.arc_link]
    mu, price = optimum.mu, optimum.link_price
    router = Router(problem, environment.usable)
    # Where x* is 0, U′(0) is a smaller multiplier than the route's cost, and as valid.
    steepest = np.maximum(problem.utilities.slope(np.zeros(problem.sessions)), 0)
    at_source = np.where(environment.active, np.minimum(optimum.cost, steepest), 0.0)
    if problem.arcs <= _TIGHTEN_UP_TO_ARCS and environment.active.any():
        mu = _smallest_flow(problem, environment, optimum, arc_alpha)
        price = _prices_for_smallest_multipliers(problem, environment, optimum, at_source)
    zeta = float(alpha[problem.queue_node[problem.source]] @ optimum.x**2 + arc_alpha @ mu**2)
    multipliers = np.maximum(at_source[problem.queue_session] - router.from_source(price), 0)
    virtual = 2 * math.hypot(*multipliers) + (2 * zeta) ** 0.5
    physical = 2 * virtual + problem.outgoing_capacity(environment.capacity)
    return Bounds(zeta, mu, multipliers, virtual, physical)


def _solve_convex(program: cp.Problem) -> bool:
    """Solve with Clarabel, more cautiously if it stumbles. False if it gives no answer."""
    tight = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    for options in (tight, {"max_step_fraction": 0.8}, {"max_step_fraction": 0.5}):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Callers check the answer itself.
                program.solve(solver=cp.CLARABEL, warm_start=False, **options)
        except (cp.SolverError, ValueError):
            continue
        if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return True
    return False


def _selector(index: Ints, width: int) -> csr_array:
    """The matrix that picks `index` from a vector, and 0 for an index past its end."""
    rows = np.flatnonzero(index < width)
    return csr_array((np.ones(len(rows)), (rows, index[rows])), shape=(len(index), width))


def _differential(problem: Problem) -> csr_array:
    return _selector(problem.arc_tail, problem.queues) - _selector(problem.arc_head, problem.queues)


def _smallest_flow(
    problem: Problem, environment: Environment, optimum: Optimum, arc_alpha: Floats
) -> Floats:
    """The routing of x* that makes ζ smallest."""
    mu = cp.Variable(problem.arcs, nonneg=True)
    capacity = environment.capacity
    constraints = [
        _differential(problem).T @ mu == problem.inflow(optimum.x, np.zeros(problem.arcs)),
        _selector(problem.arc_link, problem.links).T @ mu <= capacity + 1e-8 * capacity.max(),
    ]
    solved = _solve_convex(cp.Problem(cp.Minimize(arc_alpha @ cp.square(mu)), constraints))
    if solved and max(c.violation().max() for c in constraints) < 1e-6 * optimum.x.max():
        return mu.value
    return optimum.mu


def _prices_for_smallest_multipliers(
    problem: Problem, environment: Environment, optimum: Optimum, at_source: Floats
) -> Floats:
    """Link prices that are as optimal as the solver's, and under which ‖λ*‖ is smallest."""
    multipliers = cp.Variable(problem.queues, nonneg=True)
    price = cp.Variable(problem.links, nonneg=True)
    usable = np.flatnonzero(environment.usable)
    constraints = [
        multipliers[problem.source] == at_source,
        _differential(problem)[usable] @ multipliers <= price[problem.arc_link[usable]],
        environment.capacity @ price <= environment.capacity @ optimum.link_price * (1 + 1e-8),
    ]
    solved = _solve_convex(cp.Problem(cp.Minimize(cp.sum_squares(multipliers)), constraints))
    if solved and max(np.max(c.violation()) for c in constraints) < 1e-6 * at_source.max():
        return np.maximum(price.value, 0)
    return optimum.link_price
