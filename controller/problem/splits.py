"""Following a flow through its queues, each of which splits what it gets among its arcs."""

from __future__ import annotations

import numpy as np

from controller.problem.arrays import Problem
from topologies.utility import Floats

_MOST_HOPS = 1000
_ROUNDING = 1e-12


def splits_of(problem: Problem, mu: Floats) -> Floats:
    """By arc, its share of what leaves its queue."""
    leaving = problem.outflow(mu)
    return mu / np.where(leaving > 0, leaving, np.inf)[problem.arc_tail]


class Walk:
    """Data leaves each queue by each arc with a given chance. What is left over is lost."""

    def __init__(self, problem: Problem, chance: Floats) -> None:
        from scipy.sparse import csr_array  # A switch's own controller has no use for SciPy.

        self._problem, self._chance = problem, chance
        arcs = np.flatnonzero((chance > 0) & (problem.arc_head < problem.queues))
        ends = problem.arc_tail[arcs], problem.arc_head[arcs]
        self._onward = csr_array((chance[arcs], ends), shape=(problem.queues, problem.queues))

    def collected(self, by_queue: Floats) -> Floats:
        """By queue, the mean sum of these values over the queues that its data visits."""
        return self._repeated(by_queue, forwards=False)

    def visits(self, entering: Floats) -> Floats:
        """By queue, all that comes to it, given what enters each from outside."""
        return self._repeated(entering, forwards=True)

    def arrives(self) -> Floats:
        """By queue and then by destination, the chance that its data is delivered."""
        problem = self._problem
        last_hop = problem.outflow(self._chance * (problem.arc_head >= problem.queues))
        return np.append(self.collected(last_hop), np.ones(problem.sessions))

    def _repeated(self, term: Floats, forwards: bool) -> Floats:
        onward, total = self._onward.T if forwards else self._onward, term.copy()
        least = _ROUNDING * term.max(initial=0)
        for _ in range(_MOST_HOPS):
            total += (term := onward @ term)
            if not term.max(initial=0) > least:
                break
        return total


def within_capacity(
    problem: Problem, x: Floats, mu: Floats, capacity: Floats
) -> tuple[Floats, Floats]:
    """The part of a flow that would arrive, if each link dropped what exceeds its capacity.

    Small excesses add up along a route, so the whole flow is scaled down if that leaves more.
    """
    load = problem.link_load(mu)
    fits = np.divide(capacity, load, out=np.ones(problem.links), where=load > capacity)
    walk = Walk(problem, chance := splits_of(problem, mu) * fits[problem.arc_link])
    arrives, visits = walk.arrives(), walk.visits(problem.inflow(x, 0 * mu))
    if x @ arrives[problem.source] < x.sum() * fits.min():
        return x * fits.min(), mu * fits.min()
    return x * arrives[problem.source], visits[problem.arc_tail] * chance * arrives[
        problem.arc_head
    ]
