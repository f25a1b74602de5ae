"""All sessions' weighted utilities, evaluated a kind at a time."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from topologies.scenario import Session
from topologies.utility import TINY, Floats, Linear, Points, Utility


class _Polylines(Utility):
    """Many `Points` as one table, so that a cap for each session costs no more than one for all.

    Its arguments have an entry for each of them, or are rows of such entries laid end to end.
    """

    def __init__(self, members: Sequence[Points]) -> None:
        most = max(len(member.rates) for member in members)
        self._ends = np.full((most, len(members)), np.inf)
        self._starts, self._values, self._slopes = np.zeros((3, most, len(members)))
        self._each = np.arange(len(members))
        for column, member in enumerate(members):
            piece = np.minimum(np.arange(most), len(member.rates) - 1)
            self._ends[: len(member.kinks), column] = member.kinks
            self._starts[:, column] = np.array(member.rates)[piece]
            self._values[:, column] = np.array(member.values)[piece]
            self._slopes[:, column] = member.slopes[piece]

    def _piece(self, x: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        return (x.reshape(-1, 1, len(self._each)) >= self._ends[:-1]).sum(axis=1), self._each

    def value(self, x: Floats) -> Floats:
        piece = self._piece(x)
        return self._values[piece].ravel() + self.slope(x) * (x - self._starts[piece].ravel())

    def slope(self, x: Floats) -> Floats:
        return self._slopes[self._piece(x)].ravel()

    def proximal(self, centre: Floats, step: Floats) -> Floats:
        return np.maximum(np.minimum(centre + step * self._slopes, self._ends).max(axis=0), 0)

    def response(self, price: Floats, ceiling: Floats) -> Floats:
        return np.minimum(np.where(self._slopes > price, self._ends, 0).max(axis=0), ceiling)


class Utilities:
    """Vectors in, vectors out, with one entry per session."""

    def __init__(self, sessions: Sequence[Session]) -> None:
        self._by_session = each = [session.utility for session in sessions]
        members: dict[Utility, list[int]] = {}
        polylines = {f: utility for f, utility in enumerate(each) if isinstance(utility, Points)}
        for index, utility in enumerate(each):
            if index not in polylines:
                members.setdefault(utility, []).append(index)
        if polylines:
            members[_Polylines([*polylines.values()])] = [*polylines]
        self.groups = [(utility, np.array(indices)) for utility, indices in members.items()]
        self.weight = np.array([session.weight for session in sessions], dtype=float)
        self.strictly_concave = np.array([u.strictly_concave for u in each], dtype=bool)
        self.piecewise_linear = np.array([isinstance(u, Linear | Points) for u in each], dtype=bool)

    def weighted(self, weight: Sequence[float] | Floats) -> Utilities:
        """A copy with these weights."""
        other = copy.copy(self)
        other.weight = np.array(weight, dtype=float)
        return other

    @cached_property
    def kinks(self) -> Floats:
        """A column for each session, filled up with infinity."""
        found = {utility: utility.kinks for utility in {*self._by_session}}
        listed = [found[utility] for utility in self._by_session]
        kinks = np.full((max(map(len, listed)), len(listed)), np.inf)
        for session, own in enumerate(listed):
            kinks[: len(own), session] = own
        return kinks

    @cached_property
    def sated(self) -> Floats:
        """By session, the rate beyond which its utility rises no further. Most are infinite."""
        rates = self.response(
            np.zeros(len(self.weight)), np.where(self.piecewise_linear, np.inf, 1)
        )
        return np.where(self.piecewise_linear, rates, np.inf)

    def value(self, x: Floats) -> Floats:
        """Works on rows of rates too."""
        return self._by_row(x, lambda utility, rates: utility.value(rates))

    def slope(self, x: Floats) -> Floats:
        """Works on rows of rates too."""
        if np.ndim(x) > 1:
            return self._by_row(x, lambda utility, rates: utility.slope(rates))
        return self.weight * self._each(lambda u, i: u.slope(np.maximum(x[i], TINY)))

    def worth(self, x: Floats) -> Floats:
        """x·U′(x): a yardstick that ignores U's offset. Where U may be flat, a chord serves."""
        chord = self.value(x) - self.value(x / 64)
        return np.abs(np.where(self.strictly_concave, x * self.slope(x), chord))

    def proximal(self, centre: Floats, step: Floats) -> Floats:
        """The x ≥ 0 that maximises step·U(x) − (x − centre)²/2."""
        step = step * self.weight
        return self._each(lambda u, i: u.proximal(centre[i], step[i]))

    def response(self, price: Floats, ceiling: Floats) -> Floats:
        """The x in [0, ceiling] that maximises U(x) − price·x."""
        price = price / self.weight
        return self._each(lambda u, i: u.response(price[i], ceiling[i]))

    def _by_row(self, x: Floats, compute: Callable[[Utility, Floats], Floats]) -> Floats:
        result = np.empty(np.shape(x))
        for utility, indices in self.groups:
            rates = np.maximum(x[..., indices], TINY)
            found = np.broadcast_to(compute(utility, rates.ravel()), rates.size)
            result[..., indices] = found.reshape(rates.shape)
        return self.weight * result

    def _each(self, compute: Callable[[Utility, NDArray[np.intp]], Floats]) -> Floats:
        result = np.empty(len(self.weight))
        for utility, indices in self.groups:
            result[indices] = compute(utility, indices)
        return result
