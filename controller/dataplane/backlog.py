"""Backlogs from counters. OpenFlow reports only what was sent, so a backlog is in − out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.dataplane.wiring import Wiring
from controller.problem import Bools, total_by
from controller.units import MAX_FRAME_BYTES
from topologies.utility import Floats

_READINGS = 5
"""Counters are read one after another, so only what this many readings show is believed."""
_BLIND_SLOTS = 3
"""A port that fails empties its queues uncounted, so its counts are ignored for this long."""
_PACKET_COUNTS = 2**32
"""Linux gives Open vSwitch a port queue's packets and drops in 32 bits, so those counts wrap."""


@dataclass
class Counters:
    """Running totals as the switches last reported them."""

    sent_bytes: Floats
    """By port queue."""
    sent_packets: Floats
    dropped_packets: Floats
    admitted_bytes: Floats
    """By session, from a meter that only counts: modifying a meter resets its counters."""
    offered_bytes: Floats
    """By session: all that its host sent, admitted or not."""
    refused_packets: Floats
    """By session, from the meter that limits it: since that was last modified."""
    arrived_bytes: Floats
    """By queue: what its links brought. It leaves out what is on a wire, or was lost there."""
    enqueued_bytes: Floats
    """By arc: what went into its link queue."""
    received_bytes: Floats
    """By link: all that its far port received. It is read only where there are wires."""
    listed: Bools
    """By port queue: whether its switch has ever reported it."""

    @classmethod
    def zero(cls, wiring: Wiring) -> Counters:
        problem = wiring.problem
        sizes = [len(wiring.port_queues)] * 3 + [problem.sessions] * 3
        sizes += [problem.queues, problem.arcs, problem.links]
        values: list[Any] = [*map(np.zeros, sizes), np.full(len(wiring.port_queues), False)]
        return cls(*values)

    def copy(self) -> Counters:
        return Counters(*(values.copy() for values in vars(self).values()))


@dataclass(frozen=True)
class Traffic:
    """Bytes since the last reading."""

    offered: Floats
    admitted: Floats
    sent: Floats
    """By port queue."""
    enqueued: Floats
    """By arc: what went into its link queue."""
    received: Floats
    """By link."""
    dropped_packets: Floats
    """By port queue."""


class _Balance:
    """Bytes in, less bytes out. Where counters have missed something, it errs on the low side.

    Too low a balance shows once its queue empties, and is then raised. Too high a one would never
    show, and would make a link look slow for good.
    """

    def __init__(self, size: int) -> None:
        self._readings = np.zeros((_READINGS, size))

    @property
    def now(self) -> Floats:
        return np.maximum(self._readings[-1], 0)

    @property
    def least(self) -> Floats:
        """What has been there throughout the last readings."""
        return np.maximum(self._readings.min(axis=0), 0)

    @property
    def most(self) -> Floats:
        return self._readings.max(axis=0)

    def add(self, change: Floats) -> None:
        self._readings = np.vstack([self._readings[1:], self._readings[-1] + change])
        self._readings -= np.minimum(self.most, 0)

    def take_off(self, amount: Floats) -> None:
        self._readings -= amount

    def clear(self, which: Bools) -> None:
        self._readings[:, which] = 0


class BacklogTracker:
    """Works out each backlog from the switches' counters."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring, problem = wiring, wiring.problem
        self._last = Counters.zero(wiring)
        self._in_buffer, self._on_link = _Balance(problem.queues), _Balance(problem.arcs)
        self._in_shaper = _Balance(len(wiring.shaped))
        self._unsure = np.zeros(problem.queues, dtype=bool)
        """The node buffers that may have lost packets uncounted."""
        self._blind_slots = np.zeros(problem.links, dtype=int)
        self._inherited = np.zeros(problem.arcs)
        self.packet_bytes = np.full(len(wiring.port_queues), float(MAX_FRAME_BYTES))
        """By port queue: the mean size of its packets, in the last reading that showed any."""
        self.in_touch = np.full(len(wiring.nodes), True)
        """By node: whether its last reading is recent. If not, the rise since then is no rate."""

    @property
    def buffer_bytes(self) -> Floats:
        """By queue."""
        return self._in_buffer.now

    @property
    def arc_backlog_bytes(self) -> Floats:
        """What surely waits in each link queue."""
        return np.maximum(self._on_link.now - self._inherited, 0)

    @property
    def shaper_bytes(self) -> Floats:
        """By session."""
        return total_by(self._wiring.shaped, self._in_shaper.now, self._wiring.problem.sessions)

    @property
    def backlog_bytes(self) -> Floats:
        """Z: the node buffer and the node's link queues."""
        return self.buffer_bytes + self._wiring.problem.outflow(self._on_link.now)

    def begin(self, counters: Counters, link_up: Bools) -> None:
        """The first reading. On running switches it holds all that earlier failures took, too."""
        for _ in range(_READINGS):
            self.update(counters, link_up)
        self._inherited, self._unsure = self._on_link.now, self._in_buffer.now > 0

    def update(self, counters: Counters, link_up: Bools) -> Traffic:
        wiring, problem = self._wiring, self._wiring.problem
        sent, queues_reset = _increase(counters.sent_bytes, self._last.sent_bytes)
        admitted, sources_reset = _increase(counters.admitted_bytes, self._last.admitted_bytes)
        offered, _ = _increase(counters.offered_bytes, self._last.offered_bytes)
        packets = _more_packets(counters.sent_packets, self._last.sent_packets, queues_reset)
        drops = _more_packets(counters.dropped_packets, self._last.dropped_packets, queues_reset)
        arrived, arrivals_reset = _increase(counters.arrived_bytes, self._last.arrived_bytes)
        enqueued, arcs_reset = _increase(counters.enqueued_bytes, self._last.enqueued_bytes)
        received, _ = _increase(counters.received_bytes, self._last.received_bytes)
        self._last = counters.copy()

        restarted = np.zeros(len(wiring.nodes), dtype=bool)
        restarted[wiring.port_queue_node[queues_reset]] = True
        restarted[wiring.source_node[sources_reset]] = True
        restarted[problem.queue_node[arrivals_reset | (problem.outflow(arcs_reset) > 0)]] = True
        self.distrust(restarted[problem.link_tail] | ~link_up)
        self._in_buffer.clear(restarted[problem.queue_node])

        # Drops are counted in packets only, so take them to be of the port queue's usual size.
        mean_bytes = np.minimum(sent / np.maximum(packets, 1), MAX_FRAME_BYTES)
        self.packet_bytes = np.where((packets > 0) & (sent > 0), mean_bytes, self.packet_bytes)
        dropped = drops * self.packet_bytes
        arrived[problem.source] += admitted
        self._in_shaper.add((offered - admitted)[wiring.shaped] - dropped[wiring.shapers])
        self._in_buffer.add(arrived - problem.outflow(enqueued) - dropped[wiring.node_buffers])
        self._unsure |= (drops[wiring.node_buffers] > 0) | restarted[problem.queue_node]
        self._on_link.add(enqueued - (sent + dropped)[wiring.link_queues])
        self._on_link.clear((self._blind_slots > 0)[problem.arc_link])
        self._blind_slots = np.maximum(self._blind_slots - 1, 0)
        self._inherited = np.minimum(self._inherited, self._on_link.most)
        sources, ports = self.in_touch[wiring.source_node], self.in_touch[wiring.port_queue_node]
        return Traffic(
            offered * sources,
            admitted * sources,
            sent * ports,
            enqueued * ports[wiring.link_queues],
            received * self.in_touch[problem.link_head],
            drops * ports,
        )

    def distrust(self, links: Bools) -> None:
        """These links' ports may have emptied their queues, which they do without counting."""
        self._blind_slots[links] = _BLIND_SLOTS

    def write_off_shapers(self, idle: Bools) -> None:
        """By session: its shaper sent less than it might, so no backlog has stood there."""
        self._in_shaper.take_off(self._in_shaper.least * idle[self._wiring.shaped])

    def write_off(self, empty: Bools) -> None:
        """These node buffers are empty. If counters missed something, they are not believed."""
        self._in_buffer.take_off(self._in_buffer.least * (empty & self._unsure))


def _increase(now: Floats, before: Floats) -> tuple[Floats, Bools]:
    """How far counters rose, and which were reset: those have counted from zero since."""
    reset = now < before
    return np.where(reset, now, now - before), reset


def _more_packets(now: Floats, before: Floats, reset: Bools) -> Floats:
    """A count that fell by over half its range has wrapped, unless its port queue was `reset`."""
    wrapped = before - now > _PACKET_COUNTS / 2
    return np.where(reset, now, _increase(now + _PACKET_COUNTS * wrapped, before)[0])
