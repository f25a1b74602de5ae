"""Link prices and cheapest routes in whole numbers.

Two routes may share a link that costs 10³⁰ times as much as the links in which they differ.
Floating point would call them equal.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.problem import Bools, Ints, Problem
from controller.problem.routes import NO_ARC, Router
from topologies.utility import Floats

Wholes = NDArray[Any]
"""Python's whole numbers, or 64-bit ones where those are enough."""

_ONE = 2**1074
"""Every float is a whole multiple of the inverse of this."""
UNREACHABLE = _ONE << 1020
"""Dearer than any route, and still within the range of floating point."""


@dataclass(frozen=True)
class Prices:
    """Exact link prices, and the cheapest cost from each queue under them."""

    step: Fraction
    """The marginal utility that counts as 1."""
    link: Wholes
    onward: Wholes
    """By queue, and then by session's destination: the cost from there. −1 with no route."""
    first_arc: Ints
    """By queue, the first arc of its cheapest route."""

    def as_floats(self, wholes: Wholes) -> Floats:
        return (wholes.astype(object) * self.step.numerator / self.step.denominator).astype(float)


def to_wholes(floats: Floats) -> Wholes:
    """Without rounding, in the steps that `exact_prices` takes."""
    ratios = map(float.as_integer_ratio, floats.tolist())
    return np.array([above * (_ONE // below) for above, below in ratios], dtype=object)


def to_floats(wholes: Wholes) -> Floats:
    """The inverse of `to_wholes`, to the nearest float."""
    return (wholes / _ONE).astype(float)


def rounded_prices(problem: Problem, usable: Bools, link: Floats, least: float) -> Prices:
    """For prices up to a million times the `least` slope. Floating point sums those exactly."""
    step = Fraction(least) / 2**32
    wholes = np.rint(link / float(step))
    cost, first = Router(problem, usable).to_destination(wholes)
    onward = np.append(np.where(first == NO_ARC, -1, cost), np.zeros(problem.sessions))
    return Prices(step, wholes.astype(np.int64), onward.astype(np.int64), first)


def exact_prices(problem: Problem, usable: Bools, link: Wholes) -> Prices:
    """Bellman–Ford, for prices of any size. Of routes that tie, it keeps the fewest hops."""
    onward = np.array([UNREACHABLE] * problem.queues + [0] * problem.sessions, dtype=object)
    first, changed = np.full(problem.queues, NO_ARC), onward == 0
    while len(arcs := np.flatnonzero(usable & changed[problem.arc_head])):
        tail, before = problem.arc_tail[arcs], onward.copy()
        through = link[problem.arc_link[arcs]] + onward[problem.arc_head[arcs]]
        np.minimum.at(onward, tail, through)
        changed = onward < before
        best = changed[tail] & (through == onward[tail])
        first[tail[best]] = arcs[best]
    onward[onward == UNREACHABLE] = -1
    return Prices(Fraction(1, _ONE), link, onward, first)
