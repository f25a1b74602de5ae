"""The one place where the paper's units meet the wire's."""

from __future__ import annotations

from dataclasses import dataclass

MTU = 1500
MAX_FRAME_BYTES = MTU + 14
"""With its Ethernet header."""


@dataclass(frozen=True)
class Units:
    """A rate of 1 is `unit_bps`, and a time of 1 is a slot."""

    slot_s: float
    unit_bps: float

    @property
    def unit_bytes(self) -> float:
        """One unit of data: the unit rate for one slot."""
        return self.unit_bps * self.slot_s / 8
