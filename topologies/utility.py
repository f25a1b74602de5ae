"""Utility functions U(x), with x in the scenario's units."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from topologies.errors import InputError

Floats = NDArray[np.float64]

TINY = 1e-12
"""Stands in for a rate of 0 where U or its slope is infinite there."""


class Utility(ABC):
    """A concave function of a session's rate. `value` and `slope` are all that a new one needs."""

    name: ClassVar[str]
    strictly_concave: ClassVar[bool] = False
    """Whether the optimal rate is unique, so that a run can be judged by it."""

    @abstractmethod
    def value(self, x: Floats) -> Floats:
        """U(x) for x > 0, element by element."""

    @abstractmethod
    def slope(self, x: Floats) -> Floats:
        """U′(x) for x > 0. At a kink, either side's slope will do."""

    @property
    def kinks(self) -> tuple[float, ...]:
        """The rates at which the slope jumps."""
        return _find_kinks(self.slope)

    def proximal(self, centre: Floats, step: Floats) -> Floats:
        """The x ≥ 0 that maximises step·U(x) − (x − centre)²/2 (Lemma 2, by bisection)."""
        start = np.maximum(centre, 0) + 1
        ceiling = start + step * np.maximum(self.slope(start), 0)
        return _falling_root(lambda x: step * self.slope(x) - (x - centre), ceiling)

    def response(self, price: Floats, ceiling: Floats) -> Floats:
        """The x in [0, ceiling] that maximises U(x) − price·x."""
        return _falling_root(lambda x: self.slope(x) - price, ceiling)


def _falling_root(function: Callable[[Floats], Floats], ceiling: Floats) -> Floats:
    """Where a falling function crosses zero in [0, ceiling], or the nearer end."""
    low, high = np.zeros_like(ceiling), ceiling
    for _ in range(56):
        middle = (low + high) / 2
        above = function(np.maximum(middle, TINY)) > 0
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return low


@cache
def _find_kinks(slope: Callable[[Floats], Floats]) -> tuple[float, ...]:
    """In each cell of a fine grid, follow the half in which the slope falls more."""
    grid = np.geomspace(1e-7, 1e7, 3000)
    low, high = grid[:-1], grid[1:]
    with np.errstate(all="ignore"):
        for _ in range(50):
            middle = (low + high) / 2
            left = slope(low) - slope(middle) >= slope(middle) - slope(high)
            low, high = np.where(left, low, middle), np.where(left, middle, high)
        jumps = slope(low) - slope(high) > 1e-6 * np.abs(slope(low)) + 1e-200
    return tuple(np.unique(high[np.broadcast_to(jumps, high.shape)]).tolist())


def _positive_root(centre: Floats, step: Floats) -> Floats:
    """The positive root of x² − centre·x − step, in the form that does not cancel."""
    larger = (np.abs(centre) + np.sqrt(centre**2 + 4 * step)) / 2
    return np.where(centre >= 0, larger, step / larger)


@dataclass(frozen=True)
class Log(Utility):
    """log x: proportional fairness."""

    name = "log"
    strictly_concave = True

    def value(self, x: Floats) -> Floats:
        return np.log(x)

    def slope(self, x: Floats) -> Floats:
        return 1 / x

    def proximal(self, centre: Floats, step: Floats) -> Floats:
        """Lemma 2, part 2."""
        return _positive_root(centre, step)

    def response(self, price: Floats, ceiling: Floats) -> Floats:
        return np.minimum(1 / np.maximum(price, TINY), ceiling)


@dataclass(frozen=True)
class Log1p(Utility):
    """log(1 + x)."""

    name = "log1p"
    strictly_concave = True

    def value(self, x: Floats) -> Floats:
        return np.log1p(x)

    def slope(self, x: Floats) -> Floats:
        return 1 / (1 + x)

    def proximal(self, centre: Floats, step: Floats) -> Floats:
        return np.maximum(_positive_root(centre + 1, step) - 1, 0)

    def response(self, price: Floats, ceiling: Floats) -> Floats:
        return np.clip(1 / np.maximum(price, TINY) - 1, 0, ceiling)


@dataclass(frozen=True)
class Fair(Utility):
    """x^(1−a)/(1−a) for a > 0 and a ≠ 1: the α-fair family."""

    name = "fair"
    strictly_concave = True
    a: float

    def value(self, x: Floats) -> Floats:
        return x ** (1 - self.a) / (1 - self.a)

    def slope(self, x: Floats) -> Floats:
        return x**-self.a

    def response(self, price: Floats, ceiling: Floats) -> Floats:
        at_ceiling = self.slope(np.maximum(ceiling, TINY))
        return np.minimum(np.maximum(price, at_ceiling) ** (-1 / self.a), ceiling)


@dataclass(frozen=True)
class Linear(Utility):
    """x: throughput alone."""

    name = "linear"

    def value(self, x: Floats) -> Floats:
        return x

    def slope(self, x: Floats) -> Floats:
        return np.ones_like(x)

    def proximal(self, centre: Floats, step: Floats) -> Floats:
        return np.maximum(centre + step, 0)

    def response(self, price: Floats, ceiling: Floats) -> Floats:
        return np.where(price < 1, ceiling, 0.0)


@dataclass(frozen=True)
class Points(Utility):
    """Straight lines through points that start at rate 0. Past the last, U rises no further."""

    name = "points"
    rates: tuple[float, ...]
    values: tuple[float, ...]

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.rates[1:]

    @cached_property
    def slopes(self) -> Floats:
        """The slope to the right of each point."""
        inner = np.diff(self.values) / np.diff(self.rates)
        return np.append(inner, min(inner[-1], 0))

    def value(self, x: Floats) -> Floats:
        beyond = np.maximum(x - self.rates[-1], 0)
        return np.interp(x, self.rates, self.values) + self.slopes[-1] * beyond

    def slope(self, x: Floats) -> Floats:
        return self.slopes[np.searchsorted(self.rates, x, side="right") - 1]

    def proximal(self, centre: Floats, step: Floats) -> Floats:
        """Each piece's own maximiser, stopped at the piece's end; the furthest one is right."""
        ends = np.append(self.rates[1:], np.inf)
        reached = np.minimum(centre[:, None] + step[:, None] * self.slopes, ends)
        return np.maximum(reached.max(axis=1), 0)

    def response(self, price: Floats, ceiling: Floats) -> Floats:
        worthwhile = (self.slopes > price[:, None]).sum(axis=1)
        return np.minimum(np.append(self.rates, np.inf)[worthwhile], ceiling)


class Capped(Points):
    """min(x, cap), as the points (0, 0) and (cap, cap)."""

    name = "capped"


NAMED_UTILITIES: dict[str, Utility] = {u.name: u for u in (Log(), Log1p(), Linear())}
PARAMETRIC_UTILITIES = (Fair.name, Capped.name, Points.name)

U = TypeVar("U", bound=type[Utility])


def register_utility(cls: U) -> U:
    """Class decorator: let scenarios name this utility. Refuses one that is not concave."""
    name = getattr(cls, "name", "").casefold()
    if not name:
        raise InputError(f"the utility {cls.__name__} needs a `name`")
    earlier = NAMED_UTILITIES.get(name)
    if name in PARAMETRIC_UTILITIES or type(earlier).__module__ == __name__:
        raise InputError(f"the utility name {name!r} is built in; choose another")
    utility = cls()
    _check_concave(utility)
    NAMED_UTILITIES[name] = utility
    return cls


def _check_concave(utility: Utility) -> None:
    """On a concave function, every chord's slope lies between the slopes at its ends."""
    x = np.geomspace(1e-3, 1e3, 400)
    value, slope = utility.value(x), np.broadcast_to(utility.slope(x), x.shape)
    chord = np.diff(value) / np.diff(x)
    slack = 1e-6 * np.abs(chord) + 1e-12 * (1 + np.abs(value[1:])) / np.diff(x)
    for wrong, cause in (
        (~np.isfinite(chord + slope[1:]), "is not finite"),
        (np.diff(chord) > slack[1:] + slack[:-1], "is not concave"),
        ((chord > slope[:-1] + slack) | (chord < slope[1:] - slack), "has a wrong slope()"),
    ):
        if wrong.any():
            raise InputError(
                f"the utility {utility.name!r} {cause} near x = {x[wrong.argmax()]:.3g}"
            )
