"""Of all the optimal flows and prices, those that make the paper's bounds tightest."""

from __future__ import annotations

import clarabel
import numpy as np
from scipy.sparse import csc_array

from controller.problem import Ints, Problem
from controller.theory.optimum import Optimum
from topologies.utility import Floats

Block = tuple[Ints, Ints, Floats | float]
"""Entries of a sparse matrix: their rows, columns and values."""


def _least_squares(
    weight: Floats, blocks: list[Block], equal: Floats, at_most: Floats, slack: float
) -> Floats | None:
    """The v ≥ 0 with the least Σ weight·v², or None if none is found to within `slack`.

    The matrix's first rows times v must be `equal`, and the others `at_most`.
    """
    each, count = np.arange(len(weight)), len(equal) + len(at_most)
    rows, columns, values = map(
        np.concatenate,
        zip(*(np.broadcast_arrays(*b) for b in [*blocks, (count + each, each, -1.0)]), strict=True),
    )
    limit = np.concatenate([equal, at_most, np.zeros(len(each))])
    matrix = csc_array((values, (rows, columns)), shape=(len(limit), len(each)))
    squares = csc_array((2 * weight, each, np.arange(len(each) + 1)))
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(limit) - len(equal))]
    tight = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    # If Clarabel fails at the tight tolerances, it tries its default ones, with shorter steps.
    for options in (tight, {"max_step_fraction": 0.8}, {"max_step_fraction": 0.5}):
        settings = clarabel.DefaultSettings()
        for name, value in (options | {"verbose": False}).items():
            setattr(settings, name, value)
        found = clarabel.DefaultSolver(squares, 0.0 * each, matrix, limit, cones, settings).solve()
        if found.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            v = np.maximum(found.x, 0)
            excess = matrix @ v - limit
            return v if max(excess.max(), -excess[: len(equal)].min()) < slack else None
    return None


def smallest_flow(problem: Problem, optimum: Optimum, arc_alpha: Floats) -> Floats:
    """The routing of x* that makes ζ smallest."""
    arcs, onward = np.arange(problem.arcs), np.flatnonzero(problem.arc_head < problem.queues)
    blocks: list[Block] = [
        (problem.arc_tail, arcs, 1.0),
        (problem.arc_head[onward], onward, -1.0),
        (problem.queues + problem.arc_link, arcs, 1.0),
    ]
    injected = problem.inflow(optimum.x, np.zeros(problem.arcs))
    capacity = optimum.capacity + 1e-8 * optimum.capacity.max()
    mu = _least_squares(arc_alpha, blocks, injected, capacity, 1e-6 * optimum.x.max())
    return optimum.mu if mu is None else mu


def prices_for_smallest_multipliers(
    problem: Problem, optimum: Optimum, at_source: Floats
) -> Floats:
    """Link prices that are as optimal as the solver's, and under which ‖λ*‖ is smallest."""
    if not at_source.any():
        return optimum.link_price
    arcs, queues = np.flatnonzero(optimum.environment.usable), problem.queues
    rows, onward = problem.sessions + 1 + np.arange(len(arcs)), problem.arc_head[arcs] < queues
    # The variables are the multipliers and then the prices. The sources' multipliers are given,
    # the capacity costs no more in all, and no multiplier falls by more than a link's price.
    blocks: list[Block] = [
        (np.arange(problem.sessions), problem.source, 1.0),
        (np.array(problem.sessions), queues + np.arange(problem.links), optimum.capacity),
        (rows, problem.arc_tail[arcs], 1.0),
        (rows[onward], problem.arc_head[arcs[onward]], -1.0),
        (rows, queues + problem.arc_link[arcs], -1.0),
    ]
    at_most = np.append(optimum.capacity @ optimum.link_price * (1 + 1e-8), np.zeros(len(arcs)))
    weight = np.repeat([1.0, 0.0], [queues, problem.links])
    found = _least_squares(weight, blocks, at_source, at_most, 1e-6 * at_source.max())
    return optimum.link_price if found is None else found[queues:]
