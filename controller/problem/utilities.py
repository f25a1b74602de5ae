"""All sessions' weighted utilities, evaluated a kind at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from topologies.scenario import Session
from topologies.utility import TINY, Floats, Utility


class Utilities:
    """Vectors in, vectors out, with one entry per session."""

    def __init__(self, sessions: Sequence[Session]) -> None:
        members: dict[Utility, list[int]] = {}
        for index, session in enumerate(sessions):
            members.setdefault(session.utility, []).append(index)
        self.groups = [(utility, np.array(indices)) for utility, indices in members.items()]
        self.weight = np.array([session.weight for session in sessions], dtype=float)
        self.strictly_concave = np.array([s.utility.strictly_concave for s in sessions], dtype=bool)

    def value(self, x: Floats) -> Floats:
        """Works on rows of rates too."""
        values = np.empty(np.shape(x))
        for utility, indices in self.groups:
            rates = np.maximum(x[..., indices], TINY)
            values[..., indices] = utility.value(rates.ravel()).reshape(rates.shape)
        return self.weight * values

    def slope(self, x: Floats) -> Floats:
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

    def _each(self, compute: Callable[[Utility, NDArray[np.intp]], Floats]) -> Floats:
        result = np.empty(len(self.weight))
        for utility, indices in self.groups:
            result[indices] = compute(utility, indices)
        return result
