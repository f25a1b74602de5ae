"""Algorithms 1 and 2, an equation to a function, for the array engine and the node agents."""

from __future__ import annotations

import numpy as np

from controller.problem import Ints, Problem
from controller.problem.utilities import Utilities
from topologies.utility import Floats


def smallest_alpha(problem: Problem) -> Floats:
    """(d_n + 1)/2, by node: the least α for which the theorems are proved."""
    return (problem.degree + 1) / 2


def node_alpha(problem: Problem, alpha: float | None) -> Floats:
    return smallest_alpha(problem) if alpha is None else np.full(len(problem.degree), alpha)


def weights(queue: Floats, net_injection: Floats) -> Floats:
    """The weight update: W[t] = Q[t] + g(y[t−1])."""
    return queue + net_injection


def source_update(utilities: Utilities, weight: Floats, x: Floats, alpha: Floats) -> Floats:
    """The source problem: maximise U(x) − W·x − α(x − x[t−1])²."""
    return utilities.proximal(x - weight / (2 * alpha), 1 / (2 * alpha))


def link_update(
    differential: Floats, mu: Floats, alpha_sum: Floats, link: Ints, capacity: Floats
) -> Floats:
    """The link problem: maximise Σ(W_n − W_m)μ − (α_n + α_m)Σ(μ − μ[t−1])² within capacity."""
    return project(mu + differential / (2 * alpha_sum), link, capacity)


def project(a: Floats, link: Ints, b: Floats) -> Floats:
    """Algorithm 2 on every link at once: the z ≥ 0 nearest to `a` with Σz ≤ b. `link` is sorted.

    With S_k the sum of the k largest values, (S_k − b)/k rises up to the k at which the paper's
    loop stops and falls after it, so θ* is its maximum.
    """
    z = np.maximum(a, 0)
    wanted = np.flatnonzero(z)
    if not len(wanted):
        return z
    row = link[wanted]
    column = np.arange(len(row)) - np.searchsorted(row, row)
    table = np.zeros((len(b), column.max() + 1))
    table[row, column] = z[wanted]
    sums = np.sort(table, axis=1)[:, ::-1].cumsum(axis=1)
    theta = ((sums - b[:, None]) / np.arange(1, table.shape[1] + 1)).max(axis=1)
    return np.maximum(z - np.maximum(theta, 0)[link], 0)


def raised_to_backlog(queue: Floats, lowest: Floats, backlog: Floats, margin: Floats) -> Floats:
    """Q ← max(Q, Z − c), with c = margin − the lowest Q so far.

    By the proof of Lemma 1, Z ≤ Q − lowest + the node's outgoing capacity on a network that obeys
    the paper's model. With a margin of at least that capacity, this changes nothing there.
    """
    return np.maximum(queue, backlog - margin + lowest)


def without_windup(x: Floats, asked: Floats, admitted: Floats, ceiling: Floats) -> Floats:
    """Holds x at the source's outgoing capacity while its sender offers less than was asked."""
    return np.where(admitted < asked, np.minimum(x, ceiling), x)
