"""Keeping a link's backlog out of its wire, where it would be unseen and shared by all sessions.

A port can outrun its wire: HTB grants a new burst whenever a queue's rate rises, and a wire that
has stalled cannot catch up. So the port is slowed until the wire holds no more than it should.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from controller.dataplane.wiring import WIRE_BURST_S
from controller.problem import Problem
from controller.units import MAX_FRAME_BYTES
from topologies.timeline import Conditions
from topologies.utility import Floats

_READINGS = 3
"""The two ends are read at different moments, so only what this many readings show is believed."""
_TOLERATED_S = 1.5 * WIRE_BURST_S
"""A port may run a burst ahead of its wire, so this much in the wire is no backlog."""
_DRAIN_S = 0.6
"""A backlog drains over this long. A port's new rate comes late, so sooner would idle the wire."""
_BUSY = 0.9
"""Of its rate. A wire that passes on less has no backlog, unless it has stalled."""
_PASSED_ON = 0.5
"""Of what it is given. A wire that passes on less has stalled."""
_SLOWEST = 0.5
"""Of its rate. A port keeps this much, since the count of its wire's backlog may be wrong."""
_INSISTENCE = 0.02
"""For each reading that a backlog outlasts, the port is slowed by this much more. So one that is
only a miscount soon leaves the wire idle, which shows it up."""


class WireBacklog:
    """Estimates what waits inside each wire, and slows its port to drain that."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._held_bytes, self._idle_readings, self._full_readings = np.zeros((3, problem.links))
        self._written_off_bytes, self._share_then, self._rate_then = np.zeros((3, problem.links))
        self._excesses: deque[Floats] = deque([np.zeros(problem.links)], _READINGS)
        self.pace = np.ones(problem.links)
        """By link: the share of its rates that its port may use."""

    def update(
        self,
        sent: Floats,
        received: Floats,
        elapsed_s: float,
        told: Conditions,
        skew_s: float = 0,
        share: Floats | float = 1,
    ) -> None:
        """`sent` and `received` are by link: the bytes at its two ends since the last reading.

        The two ends were read up to `skew_s` apart, in either order. A link that has silently
        slowed has only this `share` of its told capacity.
        """
        by_link = self._problem.by_link
        bytes_per_s, survival = share * by_link(told.told_capacity_bps) / 8, 1 - by_link(told.loss)
        in_flight = bytes_per_s * by_link(told.delay_s) + 2 * MAX_FRAME_BYTES
        allowed = in_flight + bytes_per_s * max(_TOLERATED_S, WIRE_BURST_S + skew_s / 2)
        # Random losses make the count drift. But a wire that keeps falling idle has no backlog.
        # One that has stalled is not idle: it is given much more than it passes on.
        idle = received < _BUSY * bytes_per_s * survival * elapsed_s
        idle &= received >= _PASSED_ON * sent * survival
        self._idle_readings = (self._idle_readings + 1) * idle
        held = np.maximum(self._held_bytes + sent * survival - received, -bytes_per_s * skew_s)
        travelling = received / elapsed_s * by_link(told.delay_s)
        doubted = np.maximum(held - travelling, 0) * (self._idle_readings >= _READINGS)
        self._held_bytes = held - self._write_off(doubted, share, received, elapsed_s)
        self._excesses.append(self._held_bytes - allowed)
        drain_bytes = bytes_per_s * max(_DRAIN_S, 2 * _READINGS * elapsed_s)
        excess = np.min(self._excesses, axis=0)
        # Once it has begun, it drains the wire well, or a small miscount would never show.
        full = excess > (in_flight - allowed) * (self._full_readings > 0)
        self._full_readings = (self._full_readings + 1) * full
        cut = np.maximum(excess, 0) / drain_bytes + _INSISTENCE * self._full_readings
        self.pace = np.clip(1 - cut, _SLOWEST, 1)

    def _write_off(
        self, doubted_bytes: Floats, share: Floats | float, received: Floats, elapsed_s: float
    ) -> Floats:
        """What to take off each count. A wire that turns out slower may not have been idle.

        One that has since carried more surely was, and its write-off is final.
        """
        self._written_off_bytes *= (
            _BUSY * (received - MAX_FRAME_BYTES) <= self._rate_then * elapsed_s
        )
        restored = self._written_off_bytes * (share < _BUSY * self._share_then)
        self._written_off_bytes += doubted_bytes - restored
        notable = doubted_bytes > MAX_FRAME_BYTES
        self._share_then = np.where(notable, share, self._share_then)
        self._rate_then = np.where(notable, received / elapsed_s, self._rate_then)
        self._idle_readings *= restored == 0
        return doubted_bytes - restored
