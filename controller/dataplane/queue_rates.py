"""The rates of the switches' queues, and when a change is worth sending."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from controller.dataplane.debt import Debt
from controller.dataplane.wiring import WIRE_BURST_S, Port, Wiring
from controller.network import CONTROL_SHARE
from controller.problem import NEGLIGIBLE_RATE, Bools, Ints
from controller.units import MAX_FRAME_BYTES, Units
from topologies.utility import Floats

BURST_SLOTS = 2
"""A queue that only borrows has the root's burst, one packet, and falls short on a noisy host."""
BURSTS_PER_LINK = 2
"""More queues than this share as many bursts: with one each, they would overrun the link."""
PAUSED_SLOTS = 2
"""A paused node buffer still sends a frame this often: a slower one would resume too late."""

_FLOOR_BPS = 12_000
"""Open vSwitch's lowest rate. It reads a rate of 0 as no limit."""
_MAX_BURST_S = 200
"""A burst reaches the kernel as time at the queue's rate, in 32 bits: 274 s at most."""


@dataclass(frozen=True)
class QueueRates:
    """Whole numbers by port queue, as OVSDB takes them."""

    min_bps: Floats
    max_bps: Floats
    burst_bits: Floats
    port_bps: dict[tuple[int, int], int]


class RatePlanner:
    """Turns a slot's forwarding into the rates of the port queues."""

    def __init__(self, wiring: Wiring, units: Units) -> None:
        self._wiring = wiring
        self._units = units
        self._capacity = np.empty(0)
        self._port_bps: dict[tuple[int, int], int] = {}
        self._ceiling_bps = np.empty(0)

    def idle(self, paced: Bools | bool = True) -> QueueRates:
        """Before slot 0. Links are shared out evenly, since a queue's new rate comes late."""
        problem = self._wiring.problem
        even = problem.capacity[problem.arc_link] * self._even_share(np.full(problem.arcs, True))
        pace = np.where(paced, np.zeros(problem.queues), np.inf)
        nothing, empty = np.zeros(problem.sessions), np.zeros(problem.arcs)
        return self.plan(
            nothing, pace, even * (pace > 0)[problem.arc_tail], problem.capacity, empty
        )

    def plan(
        self,
        x: Floats,
        pace: Floats,
        mu: Floats,
        capacity: Floats,
        arc_backlog_bytes: Floats,
        overhead: Floats | float = 0.0,
    ) -> QueueRates:
        """Shapers run at `x`, node buffers at `pace` and links at `capacity`, with `mu` assured.

        `overhead` is by link: what packets of no session take, which is assured too.
        """
        wiring, units = self._wiring, self._units
        if not np.array_equal(capacity, self._capacity):
            self._set_capacity(capacity)
        ceiling = self._ceiling_bps
        rate = ceiling * CONTROL_SHARE
        rate[wiring.link_queues] = mu * units.unit_bps
        rate[wiring.node_buffers] = pace * units.unit_bps
        rate[wiring.shapers] = x[wiring.shaped] * units.unit_bps
        loop = slice(wiring.node_buffers.start, wiring.shapers.stop)
        rate[loop] = np.maximum(rate[loop], 8 * MAX_FRAME_BYTES / units.slot_s / PAUSED_SLOTS)
        rate = np.maximum(np.minimum(rate, ceiling), _FLOOR_BPS)
        in_use = (mu > NEGLIGIBLE_RATE) | (arc_backlog_bytes > MAX_FRAME_BYTES)
        rate[wiring.link_queues] = self._within_capacity(
            rate[wiring.link_queues],
            in_use,
            capacity - np.minimum(overhead, CONTROL_SHARE * capacity),
        )

        limit = rate.copy()  # A link queue is only assured its μ, and may use the whole link.
        limit[wiring.link_queues] = np.maximum(ceiling, _FLOOR_BPS)[wiring.link_queues]
        burst = BURST_SLOTS * units.slot_s * limit
        burst[wiring.link_queues] *= np.minimum(BURSTS_PER_LINK * self._even_share(in_use), 1)
        if wiring.wired:  # What a port sends too early only waits in the wire.
            share = self._even_share(in_use)
            burst[wiring.link_queues] = WIRE_BURST_S * limit[wiring.link_queues] * share
            burst[wiring.control_queues] = WIRE_BURST_S * limit[wiring.control_queues]
        limit[wiring.control_queues] = np.maximum(ceiling, _FLOOR_BPS)[wiring.control_queues]
        burst = np.minimum(np.maximum(burst, 16 * MAX_FRAME_BYTES), _MAX_BURST_S * rate)
        return QueueRates(rate.round(), limit.round(), burst.round(), self._port_bps)

    def _even_share(self, takers: Bools) -> Floats:
        """By arc: 1 over the number of `takers` on its link."""
        problem = self._wiring.problem
        return 1 / np.maximum(problem.link_load(takers.astype(float)), 1)[problem.arc_link]

    def _within_capacity(self, arc_bps: Floats, in_use: Bools, capacity: Floats) -> Floats:
        """HTB honours guarantees even past a link's rate, so floors in use come out of them."""
        problem, above = self._wiring.problem, arc_bps - _FLOOR_BPS
        floors = np.where(in_use, _FLOOR_BPS, 0.0)
        room = capacity * self._units.unit_bps - problem.link_load(floors)
        share = np.clip(room / np.maximum(problem.link_load(above), 1), 0, 1)
        return _FLOOR_BPS + above * share[problem.arc_link]

    def _set_capacity(self, capacity: Floats) -> None:
        wiring, problem = self._wiring, self._wiring.problem
        link_bps = capacity * self._units.unit_bps
        node_bps = np.bincount(problem.link_tail, link_bps, len(wiring.nodes))

        def key(port: Port) -> tuple[int, int]:
            return port.node, port.number

        rates = {key(port): node_bps[port.node] for port in wiring.ports.values()}
        for end in (1, 0):  # A port that no link leaves by takes the rate of the one that arrives.
            rates |= {
                key(ends[end]): bps for ends, bps in zip(wiring.link_ports, link_bps, strict=True)
            }
        self._port_bps = {port: round(bps) for port, bps in rates.items()}
        self._ceiling_bps = np.array([rates[key(port)] for port, _ in wiring.port_queues])
        self._capacity = capacity


class ChangeFilter:
    """Holds back changes until they matter: Open vSwitch sets up every queue anew on each one."""

    def __init__(self, port_queues: int, units: Units, assuring_slots: int = 1) -> None:
        """A change that leaves every ceiling as it is goes at most once in `assuring_slots`."""
        self._slot_s, self._assuring_slots, self._slots_since = units.slot_s, assuring_slots, 0
        self._wanted, self._installed = np.full((2, 3, port_queues), np.nan)
        self._error = Debt(port_queues)

    def want(self, rates: QueueRates) -> None:
        """Once a slot."""
        self._slots_since += 1
        self._wanted = np.array([rates.min_bps, rates.max_bps, rates.burst_bits])
        self._error.add((self._wanted - self._installed)[:2].sum(axis=0) * self._slot_s / 16)

    def due(self, port_queues: Ints) -> Ints:
        """Of one database's: none until one is off by a frame in all, and then all that differ."""
        error_bytes = self._error.bytes[port_queues]
        differ = self._wanted[:, port_queues] != self._installed[:, port_queues]
        may_wait = self._slots_since < self._assuring_slots and self._assuring_slots > 1
        if (np.abs(error_bytes) < MAX_FRAME_BYTES).all() or (may_wait and not differ[1].any()):
            return port_queues[:0]
        return port_queues[differ.any(axis=0) | (error_bytes != 0)]

    def installed(self, port_queues: Ints) -> None:
        self._installed[:, port_queues] = self._wanted[:, port_queues]
        self._error.bytes[port_queues] = self._slots_since = 0

    def forget(self, port_queues: Ints) -> None:
        self._installed[:, port_queues] = self._error.bytes[port_queues] = np.nan
