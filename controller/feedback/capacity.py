"""Finding out, from counters alone, that a link has become slower, and later that it is not."""

from __future__ import annotations

import numpy as np

from controller.problem import Bools
from controller.problem.link_cost import draining_share
from topologies.utility import Floats

_BUSY_SLOTS = 0.25
"""A link with this many slots' work queued at both ends of a slot was busy throughout."""
_WINDOW_SLOTS = 8
"""Busy slots per estimate: enough that a stall of the host does not pass for a slow link."""
_COUNTED_SLOTS = 0.25
"""Of its announced capacity: a link must carry this much before its rate is believed."""
_LEAST_SHARE = 1e-7
"""A link that carried nothing keeps this much, so that it can be probed again."""
_SLOW = 0.997
"""A busy link that carries more than this share of its capacity has not slowed."""
_MISSED_SLOTS = 0.8
"""It must also be this many slots behind. So the smaller a slowdown is, the longer it must last,
and noise does not pass for one."""
_STANDING_SLOTS = 2.0
"""The queue kept on a slow link, so that it stays busy and its rate stays measurable."""
_DRAIN_SLOTS = 30.0
"""That queue is steered to its size over this long, which is several estimates."""
_PROBE_GROWTH = 1.02
"""Per slot, while a link thought slow is idle."""


class CapacityEstimator:
    """Gives each link its told capacity until it is seen to be busy and slow."""

    def __init__(self, links: int) -> None:
        self._share = np.ones(links)
        self._was_busy = np.zeros(links, dtype=bool)
        self._carried, self._slots = np.zeros((2, links))

    @property
    def slow(self) -> Bools:
        return self._share < 1

    @property
    def share(self) -> Floats:
        """By link, the estimated capacity over the told one."""
        return self._share.copy()

    def forget(self, changed: Floats) -> None:
        self._share[changed != 0] = 1

    def estimate(
        self,
        told: Floats,
        carried: Floats,
        backlog: Floats,
        slots: float,
        pace: Floats | float = 1,
        read: Bools | bool = True,
        frame: float = 0.0,
    ) -> Floats:
        """`carried` is the data that crossed each link in the last `slots` slots.

        While a link's wire is drained, its `pace` is below 1. A port that is slowed for that must
        not pass for a slow link. A slow link keeps its estimate, and is planned as smaller.
        A link whose counters were not `read` in time keeps its estimate too.
        """
        spared = self.slow & (pace < 1) | np.logical_not(read)
        carried = carried / np.where(self.slow, 1, pace)
        # However slow a link is thought to be, less than a frame does not make it busy.
        busy = backlog > np.maximum(_BUSY_SLOTS * told * self._share, frame)
        # An algorithm that drains its links would keep a small slowdown's backlog below that.
        busy |= draining_share(told * self._share, backlog, frame) > 1 - _SLOW
        throughout, self._was_busy = busy & self._was_busy & ~spared, busy
        # However long a stall lasts, it counts as one slot.
        self._carried = (self._carried + carried / max(slots, 1)) * throughout
        self._slots = (self._slots + min(slots, 1)) * throughout

        # A link that carries far more than it was thought to, has recovered.
        surged = carried > 2 * told * self._share * max(slots, 1) + _COUNTED_SLOTS * told
        self._share[surged], self._carried[surged], self._slots[surged] = 1, 0, 0
        known_slow = self.slow
        if (full := self._slots >= _WINDOW_SLOTS).any():
            seen = self._carried / (np.maximum(self._slots, 1) * told)
            behind = (_SLOW - seen) * self._slots
            slow = behind > _MISSED_SLOTS * ~known_slow
            self._share = np.where(
                full, np.where(slow, np.maximum(seen, _LEAST_SHARE), 1), self._share
            )
            # A trickle carries a frame now and then, so its window grows until it holds several.
            # So does that of a link which is behind, but not yet by enough to tell.
            counted = full & (self._carried >= _COUNTED_SLOTS * told) & (slow | (behind <= 0))
            self._carried[counted] = self._slots[counted] = 0
        if not known_slow.any():
            return told * self._share
        # A link that has emptied can carry more than it just did.
        proved = np.maximum(self._share, carried / (max(slots, 1) * told))
        self._share = np.where(busy | spared, self._share, np.minimum(proved * _PROBE_GROWTH, 1))
        rate = told * self._share
        standing = _STANDING_SLOTS * np.where(busy, np.maximum(rate, 2 * frame), told)
        steered = rate + (standing - backlog) / _DRAIN_SLOTS
        return np.where(self._share < 1, np.clip(steered, rate / 2, told) * pace, told)
