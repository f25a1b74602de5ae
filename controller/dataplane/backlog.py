"""Backlogs from counters. OpenFlow reports only what was sent, so a backlog is in − out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from controller.dataplane.wiring import MAX_FRAME_BYTES, Wiring
from controller.problem import Bools, Ints
from topologies.utility import Floats


@dataclass
class Counters:
    """Running totals as the switches last reported them."""

    sent_bytes: Floats
    """By port queue."""
    sent_packets: Floats
    dropped_packets: Floats
    admitted_bytes: Floats
    """By session, from a meter that only counts: modifying a meter resets its counters."""
    refused_packets: Floats
    """By session, from the meter that limits it: since that was last modified."""
    arrived_bytes: Floats
    """By queue: what its links brought. It leaves out what is on a wire, or was lost there."""
    received_bytes: Floats
    """By link: all that its far port received. It is read only where there are wires."""

    @classmethod
    def zero(cls, wiring: Wiring) -> Counters:
        sent_bytes, sent_packets, dropped_packets = np.zeros((3, len(wiring.port_queues)))
        admitted_bytes, refused_packets = np.zeros((2, wiring.problem.sessions))
        by_port_queue = sent_bytes, sent_packets, dropped_packets
        arrivals = np.zeros(wiring.problem.queues), np.zeros(wiring.problem.links)
        return cls(*by_port_queue, admitted_bytes, refused_packets, *arrivals)

    def copy(self) -> Counters:
        return Counters(*(values.copy() for values in vars(self).values()))


@dataclass(frozen=True)
class Traffic:
    """Bytes since the last reading."""

    admitted: Floats
    sent: Floats
    """By port queue."""
    enqueued: Floats
    """By arc: what went into its link queue."""
    received: Floats
    """By link."""


class BacklogTracker:
    def __init__(self, wiring: Wiring) -> None:
        problem = wiring.problem
        self._wiring = wiring
        self._last = Counters.zero(wiring)
        self._balance = np.zeros(problem.queues)
        self._unsure = np.zeros(problem.queues, dtype=bool)
        """Queues whose counters have missed something, so that their balance may be wrong."""
        self.has_failed = np.zeros(problem.queues, dtype=bool)
        """Those of them that are known to have missed something."""
        self._returnable = np.zeros(problem.queues)
        """How far a balance below 0 may be raised. Counters are read one after another, so one is
        often below 0 for a slot, and raising it for that would add up to a false backlog."""
        self._past_buffer = np.zeros(problem.queues)
        self._link_sent = np.zeros(problem.links)
        self._doubt, self._next_hop = np.zeros(problem.arcs), np.full(problem.queues, -1)
        self._hit = np.zeros(problem.queues, dtype=bool)
        self.backlog_bytes = np.zeros(problem.queues)
        """Z: the node buffer and the node's link queues."""
        self.arc_backlog_bytes = np.zeros(problem.arcs)
        """An estimate: the counters give only the sum over a queue's arcs."""

    def update(
        self, counters: Counters, next_hop: Ints, link_up: Bools, answered: Bools
    ) -> Traffic:
        """`next_hop` is the arc that each queue has been feeding. `answered` is by node."""
        wiring, problem = self._wiring, self._wiring.problem
        sent, queues_reset = _increase(counters.sent_bytes, self._last.sent_bytes)
        admitted, meters_reset = _increase(counters.admitted_bytes, self._last.admitted_bytes)
        drops, _ = _increase(counters.dropped_packets, self._last.dropped_packets)
        arrived, arrivals_reset = _increase(counters.arrived_bytes, self._last.arrived_bytes)
        received, _ = _increase(counters.received_bytes, self._last.received_bytes)
        self._last = counters.copy()
        if queues_reset.any() or meters_reset.any() or arrivals_reset.any():
            self.distrust()

        # Drops are counted in packets only, so take them to be of the port queue's usual size.
        usual_bytes = np.minimum(
            counters.sent_bytes / np.maximum(counters.sent_packets, 1), MAX_FRAME_BYTES
        )
        dropped = drops * usual_bytes
        carried, released = sent[wiring.link_queues], sent[wiring.node_buffers]
        left = carried + dropped[wiring.link_queues]
        before = self.arc_backlog_bytes
        waiting = self._share_out(released * (next_hop >= 0), left, next_hop)
        reset_at = np.append(
            wiring.port_queue_node[queues_reset], problem.queue_node[arrivals_reset]
        )
        restarted = np.isin(problem.queue_node, reset_at)
        flushed = waiting * self._hit_by_failure(next_hop, link_up, restarted)[problem.arc_tail]
        self.arc_backlog_bytes = waiting - flushed
        self._past_buffer -= problem.outflow(flushed)
        self.has_failed |= problem.outflow(flushed) > 0
        self._unsure |= self.has_failed
        self._returnable += problem.outflow(flushed)

        self._balance += arrived - problem.outflow(left + flushed)
        self._balance[problem.source] += admitted
        self._balance -= dropped[wiring.node_buffers]
        self._balance[restarted] = 0
        whole = answered[problem.queue_node]
        returned = np.clip(-self._balance, 0, self._returnable) * whole
        self._balance, self._returnable = self._balance + returned, self._returnable - returned
        self.backlog_bytes = np.where(whole, np.maximum(self._balance, 0), self.backlog_bytes)
        # Packets that circle through a buffer while it has no next hop are counted as released.
        self._past_buffer[whole] = np.minimum(self._past_buffer, self.backlog_bytes)[whole]
        return Traffic(admitted, sent, left + waiting - before, received)

    @property
    def buffer_bytes(self) -> Floats:
        """The part of each backlog that is in the node buffer."""
        return np.maximum(self.backlog_bytes - self._past_buffer, 0)

    def distrust(self, counts_lost: bool = True) -> None:
        """Packets may have vanished uncounted. If a switch was away, counts may have too."""
        self._unsure[:] = True
        self.has_failed |= counts_lost
        self._returnable += np.inf if counts_lost else 0

    def forgive(self, late_bytes: Floats) -> None:
        """A first balance further below 0 than a late count explains, shows an earlier restart."""
        if (self._balance < -late_bytes).any():
            self.distrust()

    def write_off(self, empty: Bools) -> None:
        """These node buffers are empty. If counters missed something, they are not believed."""
        excess = np.maximum(self._balance - self._past_buffer, 0) * (empty & self._unsure)
        self._balance, self._returnable = self._balance - excess, self._returnable + excess

    def _hit_by_failure(self, next_hop: Ints, link_up: Bools, restarted: Bools) -> Bools:
        """The queues whose switch restarted or whose link went down, in this slot or the last.

        A port that goes down empties its queues and counts nothing. All that such a queue had on
        any link is taken as lost: a backlog that is not there would make a link look slow for good.
        """
        problem = self._wiring.problem
        used = self.arc_backlog_bytes > 1
        used[next_hop[next_hop >= 0]] = True
        cut = problem.outflow(used & ~link_up[problem.arc_link]) > 0
        before, self._hit = self._hit, cut | restarted
        return before | self._hit

    def _share_out(self, released: Floats, left: Floats, next_hop: Ints) -> Floats:
        """Each arc's backlog: credit the next hop, then scale to the total that is known."""
        problem = self._wiring.problem
        self._past_buffer = np.maximum(self._past_buffer + released - problem.outflow(left), 0)
        guess = self.arc_backlog_bytes - left
        guess[next_hop[next_hop >= 0]] += released[next_hop >= 0]
        # A new next hop takes effect at an unknown moment, so errors would add up. But a link with
        # a backlog keeps sending: the further it fell behind its last slot, the less it holds of
        # what is in doubt. The rest stays, for a link that has slowed to a trickle seldom sends.
        changed = (next_hop != self._next_hop) & (next_hop >= 0)
        self._doubt[next_hop[changed]] = released[changed]
        sent, before = problem.link_load(left), self._link_sent
        self._link_sent, self._next_hop = sent, next_hop.copy()
        steadiness = np.clip(sent / np.maximum(before, 1), 0, 1)[problem.arc_link]
        doubt = np.clip(guess, 0, self._doubt)
        self._doubt = doubt * steadiness
        guess = np.maximum(guess, 0) - 0.99 * (doubt - self._doubt)
        guess[next_hop[next_hop >= 0]] += 1e-3
        scale = self._past_buffer / np.maximum(problem.outflow(guess), 1e-9)
        return guess * scale[problem.arc_tail]


def _increase(now: Floats, before: Floats) -> tuple[Floats, Bools]:
    """How far counters rose, and which were reset: those have counted from zero since."""
    reset = now < before
    return np.where(reset, now, now - before), reset
