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
    """Algorithm 2 on every link at once: the z ≥ 0 nearest to `a` with Σz ≤ b."""
    return np.maximum(a - thresholds(a, None, link, b)[link], 0)


def thresholds(a: Floats, step: Floats | None, link: Ints, b: Floats) -> Floats:
    """By link, the least θ ≥ 0 for which Σ max(a − step·θ, 0) ≤ b. With no `step`, it is θ*.

    The paper sorts the values. Here θ is fitted to those still above it, until none drops out.
    """
    kept = np.flatnonzero(a > 0)
    a, link, step = a[kept], link[kept], None if step is None else step[kept]
    theta = np.zeros(len(b))
    while True:
        total = np.bincount(link, step, len(b))
        fitted = (np.bincount(link, a, len(b)) - b) / np.where(total > 0, total, np.inf)
        theta = np.maximum(theta, fitted)
        kept = np.flatnonzero(a > (theta[link] if step is None else step * theta[link]))
        if len(kept) == len(a):
            return theta
        a, link, step = a[kept], link[kept], None if step is None else step[kept]


def raised_to_backlog(queue: Floats, lowest: Floats, backlog: Floats, margin: Floats) -> Floats:
    """Q ← max(Q, Z − c), with c = margin − the lowest Q so far.

    By the proof of Lemma 1, Z ≤ Q − lowest + the node's outgoing capacity on a network that obeys
    the paper's model. With a margin of at least that capacity, this changes nothing there.
    """
    return np.maximum(queue, backlog - margin + lowest)


def without_windup(x: Floats, asked: Floats, admitted: Floats, ceiling: Floats) -> Floats:
    """Holds x at the source's outgoing capacity while its sender offers less than was asked."""
    return np.where(admitted < asked, np.minimum(x, ceiling), x)
