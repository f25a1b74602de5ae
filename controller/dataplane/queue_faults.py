"""Port queues that do not work as the algorithm needs, on switches that somebody else set up.

Neither OpenFlow nor OVSDB shows a port's `tc` filters or its txqueuelen, so the counters must.
"""

from __future__ import annotations

import math

import numpy as np

from controller.dataplane.backlog import BacklogTracker, Traffic
from controller.dataplane.wiring import CONTROL_QUEUE, Wiring
from controller.problem import Bools, total_by
from controller.theory.reference import References
from controller.units import Units
from topologies.timeline import Conditions

LONGEST_TXQUEUELEN = 32_767
"""Some kernels refuse more, so no more can be asked of a user."""

_PASSED_BY_SLOTS = 5
"""Counters are read one after another, so fewer prove nothing. After many more, the slot loop
would take the link to be slow, and route around it."""
_CROWDED_OUT_S = 3.0
"""While other sessions fill its port, a queue at the lowest rate sends a frame only each second."""


class QueueFaults:
    """Each method takes a slot's traffic, and gives the cause and the remedy of any fault."""

    def __init__(self, wiring: Wiring, units: Units) -> None:
        self._wiring, self._units = wiring, units
        self._references = References(wiring.problem)
        self._default_queue = np.array([p.queues[CONTROL_QUEUE] for p, _ in wiring.port_queues])
        """By port queue: the one that takes its port's unclassified packets."""
        self._passed_by = np.zeros(len(wiring.port_queues), dtype=int)
        """By port queue: the slots in which packets passed it by, since it last sent one."""

    def ignored(self, traffic: Traffic, buffered: Bools) -> str | None:
        """A port queue whose packets leave by the port's default queue, where no rate holds them.

        `buffered` is by queue: whether its packets are sent through its node buffer.
        """
        wiring, meant = self._wiring, np.zeros_like(traffic.sent)
        meant[wiring.link_queues] = traffic.enqueued
        meant[wiring.node_buffers] = wiring.problem.outflow(traffic.enqueued) * buffered
        meant[wiring.shapers] = traffic.admitted[wiring.shaped]
        by_default = traffic.sent[self._default_queue]
        by_port = total_by(self._default_queue, traffic.sent, len(meant))[self._default_queue]
        self._passed_by += (meant > 0) & (by_default > 0)
        self._passed_by[traffic.sent > 0] = 0
        excused = (by_port > by_default) * _CROWDED_OUT_S / self._units.slot_s
        ignored = (self._passed_by >= np.maximum(excused, _PASSED_BY_SLOTS)) & (by_default > 0)
        if not ignored.any():
            return None
        return (
            f"{self._place(int(ignored.argmax()))} ignores set_queue, as a userspace "
            "(netdev) bridge does, so no rate is enforced; use the kernel datapath, with "
            "`ovs-vsctl set Bridge BRIDGE datapath_type=system`, or start the switches from a "
            "file that `bpsdn mininet` has made for this scenario"
        )

    def too_short(self, traffic: Traffic, backlog: BacklogTracker, now: Conditions) -> str | None:
        """A port queue that dropped packets while its backlog was under the paper's bound."""
        wiring, problem = self._wiring, self._wiring.problem
        dropped = traffic.dropped_packets[: wiring.node_buffers.stop]  # Shapers are meant to drop.
        for port_queue in np.flatnonzero(dropped).tolist():
            queue = np.append(problem.arc_tail, range(problem.queues))[port_queue]
            # It was full at some time in the slot, and may have sent this much since then.
            peak_bytes = backlog.backlog_bytes[queue] + traffic.sent[port_queue]
            bounds = self._references.limits(now)["backlog"] * self._units.unit_bytes
            packet_bytes = backlog.packet_bytes[port_queue]
            if peak_bytes < min(bounds[queue], LONGEST_TXQUEUELEN * packet_bytes):
                packets = min(math.ceil(bounds.max() / packet_bytes), LONGEST_TXQUEUELEN)
                return (
                    f"{self._place(port_queue)} dropped admitted packets below the bound on the "
                    "backlog, so its txqueuelen is too short; run `ip link set DEVICE txqueuelen "
                    f"{packets}` for it and for every other port but the first of each loop, and "
                    "`bpsdn controller SCENARIO --remove` so that their queues are made anew"
                )
        return None

    def _place(self, port_queue: int) -> str:
        port, _ = self._wiring.port_queues[port_queue]
        return f"port {port.number} of switch {self._wiring.nodes[port.node].name!r}"
