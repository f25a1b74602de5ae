"""Telling a stall of the senders from a fall in their demands.

When all fall silent at once, nobody could use what they leave. An algorithm that heard of it would
only lose its prices, and take seconds to find them again.
"""

from __future__ import annotations

import numpy as np

from controller.problem import Bools
from controller.units import MAX_FRAME_BYTES
from topologies.utility import Floats

_LONGEST_STALL_S = 2.0
_SENDING_BYTES = 4 * MAX_FRAME_BYTES
"""After slots with less than this, a silent one is no surprise."""


class SenderStalls:
    """Remembers the last rates while no sender sends anything."""

    def __init__(self, sessions: int) -> None:
        self.admitted_bytes = np.zeros(sessions)
        """By session, what it sent in a slot, as last seen outside a stall."""
        self._usual_bytes = self._silent_s = 0.0

    def update(self, admitted_bytes: Floats, limited: Bools, elapsed_s: float) -> bool:
        """Whether this slot is part of a stall. A meter holds the `limited` sessions back."""
        self._silent_s = 0.0 if admitted_bytes.any() else self._silent_s + elapsed_s
        if 0 < self._silent_s <= _LONGEST_STALL_S and self._usual_bytes >= _SENDING_BYTES:
            return True
        # The slot in which a stall begins is only partly filled, so it counts for half.
        self._usual_bytes += (admitted_bytes[limited].sum() - self._usual_bytes) / 2
        self.admitted_bytes = admitted_bytes
        return False
