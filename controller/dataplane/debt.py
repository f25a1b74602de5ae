"""Switches do a little more or less than they are told, and later slots make up for that."""

from __future__ import annotations

import numpy as np

from controller.problem import Bools
from topologies.utility import Floats


class Debt:
    """The bytes that each meter, node buffer, split or port queue is still owed."""

    def __init__(self, size: int) -> None:
        self.bytes = np.zeros(size)

    def add(
        self, short: Floats, kept: Bools | bool = True, limit: Floats | float = np.inf
    ) -> Floats:
        """Debts that are not `kept` are forgotten. Returns what went past the limit, either way."""
        owed = self.bytes + short
        self.bytes = np.where(kept, np.clip(owed, -limit, limit), 0)
        return owed - np.clip(owed, -limit, limit)
