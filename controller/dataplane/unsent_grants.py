"""Making up for what a node buffer was granted, had the packets for, and did not send.

HTB keeps a debt as time, and a new rate does not shorten it. So a buffer that resumes after a
pause starts up to two slots late, which starves an algorithm whose μ goes on and off.
"""

from __future__ import annotations

import numpy as np

from controller.dataplane.debt import Debt
from controller.problem import Bools, Problem
from controller.units import MAX_FRAME_BYTES, Units
from topologies.utility import Floats

_MOST_SLOTS = 4
"""Of the node's outgoing capacity: the most that is owed. More would flood its links."""
_IGNORED_BYTES = 4 * MAX_FRAME_BYTES
"""Rounding to whole frames is no reason to change a rate."""
_STARVED_SLOTS = 5
"""A buffer that has not begun to catch up by then has nothing to send."""


class UnsentGrants:
    """The data that each node buffer is owed."""

    def __init__(self, problem: Problem, units: Units) -> None:
        self._problem, self._units = problem, units
        self._limit_bytes = (
            _MOST_SLOTS * problem.outgoing_capacity(problem.capacity) * units.unit_bytes
        )
        self._owed = Debt(problem.arcs)
        self._slots_behind = np.zeros(problem.queues)

    @property
    def starved(self) -> Bools:
        """By node buffer: it sends less than it may, whatever is said to wait in it."""
        return self._slots_behind >= _STARVED_SLOTS

    def settle(self, mu: Floats, slots: float, released: Floats, waiting: Floats) -> Floats:
        """By arc, what to add to the next μ. `released` and `waiting` are bytes by node buffer."""
        problem, unit_bytes = self._problem, self._units.unit_bytes
        granted = self._owed.bytes + mu * slots * unit_bytes
        total = problem.outflow(granted)
        unsent = np.clip(total - released, 0, np.minimum(waiting, self._limit_bytes))
        behind = (total - released > unsent) & (unsent > _IGNORED_BYTES)
        self._slots_behind = (self._slots_behind + 1) * behind
        split = granted / np.maximum(total, 1e-9)[problem.arc_tail]
        self._owed.add(mu * slots * unit_bytes, limit=split * unsent[problem.arc_tail])
        return split * np.maximum(unsent - _IGNORED_BYTES, 0)[problem.arc_tail] / unit_bytes
