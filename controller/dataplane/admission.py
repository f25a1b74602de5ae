"""Making a meter admit x, although every change refills its bucket and forgets its tokens."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from controller.dataplane.debt import Debt
from controller.problem import Bools
from controller.units import MAX_FRAME_BYTES, Units
from topologies.utility import Floats


class MeterRate(NamedTuple):
    """A meter's band, in OpenFlow's units."""

    rate_kbps: int
    burst_kbit: int


CLOSED = MeterRate(1, 1)
"""A meter refuses rate 0, and reads burst 0 as a second's worth. No full frame fits in this."""
OPEN = MeterRate(2**30, 2**30)

_BURST_SHARE = 0.5
"""Of a slot's quota. A large bucket rides out stalls; the rate is what a dead controller leaves."""
_FORGIVEN_SLOTS = 2.5
"""Up to this much is made up for in later slots. More than this means that the sender is short."""
_OPENING_SLOTS = 2
"""A meter opens late by the time that a slot's work takes. Where no node buffer would hold back
what made up for that, it would only stand in the link queues."""


class Admission:
    """Keeps account of what each session was promised and what it got."""

    def __init__(self, sessions: int, units: Units, paced: Bools | bool = True) -> None:
        self._units, self._paced = units, np.array(paced)
        self._owed, self._unused_bytes = Debt(sessions), np.zeros(sessions)
        self._short = np.zeros(sessions, dtype=bool)
        self._open_slots = np.zeros(sessions, dtype=int)

    def settle(self, x: Floats, admitted_bytes: Floats, slots: float, unspent: Bools) -> Floats:
        """The shortfall, in units, that is the sender's own doing: the algorithm must hear of it.

        `unspent` marks the sessions whose meter is known to have refused nothing. Where it did
        refuse, a shortfall is the host's: it idled the links too, so it is made up for or dropped.
        """
        controlled = np.isfinite(x) & (x > 0)
        quota = np.where(controlled, x, 0) * self._units.unit_bytes
        deficit = np.minimum(quota * slots - admitted_bytes, quota) * controlled
        limit = _FORGIVEN_SLOTS * quota + 4 * MAX_FRAME_BYTES
        unused = np.maximum(self._unused_bytes + deficit, 0) * (unspent & controlled)
        self._short = unused > np.where(self._short, 2 * MAX_FRAME_BYTES, limit)
        self._unused_bytes = unused * ~self._short
        self._open_slots = (self._open_slots + 1) * controlled
        opening = (self._open_slots <= _OPENING_SLOTS) & (deficit > 0) & ~self._paced
        beyond = self._owed.add(deficit * ~opening, controlled & ~self._short, limit)
        excess = np.maximum(-beyond, 0) * controlled
        return (unused * self._short - excess) / self._units.unit_bytes

    def meters(self, x: Floats) -> list[MeterRate]:
        quota = x * self._units.unit_bytes
        quota += np.minimum(self._owed.bytes, quota / 2 + 2 * MAX_FRAME_BYTES) * (x > 0)
        return [self._meter(quota_bytes) for quota_bytes in quota]

    def _meter(self, quota_bytes: float) -> MeterRate:
        if quota_bytes == math.inf:
            return OPEN
        if quota_bytes < MAX_FRAME_BYTES:
            return CLOSED
        burst_kbit = math.ceil(max(_BURST_SHARE * quota_bytes, MAX_FRAME_BYTES) / 125)
        return MeterRate(
            max(round((quota_bytes / 125 - burst_kbit) / self._units.slot_s), 1), burst_kbit
        )


def steady_meter(rate_bps: float) -> MeterRate:
    """A meter that is left alone, and so can be an ordinary token bucket."""
    if rate_bps < 1000:
        return CLOSED
    return MeterRate(int(rate_bps / 1000), math.ceil(max(rate_bps / 1e4, MAX_FRAME_BYTES / 60)))
