"""The kernel side of the queues: buffers and filters, and the faults that the lab can inject."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from controller.dataplane.provision import made_first
from controller.dataplane.queue_faults import LONGEST_TXQUEUELEN
from controller.dataplane.wiring import (
    CONTROL_QUEUE,
    LABEL_PREFIX,
    WIRE_BURST_S,
    Port,
    Tickets,
    Wiring,
)
from controller.problem import Bools
from controller.units import MAX_FRAME_BYTES, Units
from emulation.buffers import link_buffer_bytes
from emulation.lab.host.commands import run, tc
from emulation.lab.switches.marker import attachment
from emulation.lab.switches.names import interface_name, throttle_name
from emulation.traffic.endpoint import FRAME_BYTES
from emulation.traffic.headers import VLAN_ETHERTYPES

BUFFER_BYTES = 2**28
"""Each queue's limit: far above any bound, so that a backlog under its bound proves something."""
LATER_BUFFER_BYTES = LONGEST_TXQUEUELEN * FRAME_BYTES
"""The most for a class that is made during a run, which takes its size from txqueuelen."""

_CONTROL_BUFFER_BYTES = 100 * MAX_FRAME_BYTES
_SHAPER_BUFFER_S = 0.1
"""Of the source's outgoing capacity. TCP fills whatever buffer it finds."""
_UNTHROTTLED_BPS = 10e9


def class_id(queue: int) -> str:
    """Open vSwitch's HTB class for an OpenFlow queue."""
    return f"1:{queue + 1:x}"


def class_number(queue: int) -> int:
    """The HTB class of an OpenFlow queue, as the number that netlink gives."""
    return 1 << 16 | queue + 1


class Qdiscs:
    """Sets up and changes the qdiscs of the lab's ports, through `tc`."""

    def __init__(
        self,
        wiring: Wiring,
        units: Units,
        buffer_bytes: int,
        userspace: bool,
        paced: bool = True,
        buffer_s: float | None = None,
    ) -> None:
        """With `buffer_s`, each link's buffers hold that long at its rate."""
        self._wiring, self._units, self.userspace = wiring, units, userspace
        self.made = made_first(wiring, paced)
        """By port queue: whether the lab makes it. The controller makes the others."""
        problem = wiring.problem
        outgoing_bps = problem.outgoing_capacity(problem.capacity)[problem.source] * units.unit_bps
        shaper_bytes = np.maximum(outgoing_bps / 8 * _SHAPER_BUFFER_S, 20 * MAX_FRAME_BYTES)
        self._buffer_bytes = np.full(len(wiring.port_queues), buffer_bytes)
        self._buffer_bytes[wiring.shapers] = shaper_bytes[wiring.shaped]
        self._buffer_bytes[wiring.control_queues] = _CONTROL_BUFFER_BYTES
        if buffer_s:
            self._buffer_bytes[wiring.link_queues] = link_buffer_bytes(problem, buffer_s)[
                problem.arc_link
            ]
        self._throttled: dict[str, Port] = {}
        self.spare_queues = 0
        """Filters are made for this many more on each port, for sessions that a reload may add."""

    def size_later_buffers(self, nodes: Collection[int]) -> None:
        """A new HTB class holds as many packets as its device's txqueuelen, 1000 if left alone."""
        lines = []
        for port in (port for port in self._wiring.ports.values() if port.node in nodes):
            sizes = [
                self._buffer_bytes[k] for queue, k in port.queues.items() if queue != CONTROL_QUEUE
            ]
            packets = min(max(sizes, default=LATER_BUFFER_BYTES), LATER_BUFFER_BYTES) // FRAME_BYTES
            lines.append(f"link set {interface_name(port)} txqueuelen {packets}\n")
        run("ip", "-batch", "-", stdin="".join(lines))

    def add_buffers(self, nodes: Collection[int]) -> None:
        """For the port queues that the lab has made, with the filters for all."""
        ports = [port for port in self._wiring.ports.values() if port.node in nodes]
        tc(line for p in ports for line in self._buffers(interface_name(p), p, self.made))
        tc(line for p in ports for line in self._filters(interface_name(p), p))
        # For `throttle`. Adding this hook empties the port's queues, so it cannot wait until then.
        tc(f"qdisc replace dev {interface_name(p)} clsact" for p in ports if p.cable is not None)
        if self._wiring.tickets is Tickets.MARKED:
            tc(line for p in ports if p.cable is None for line in attachment(interface_name(p)))

    def _buffers(self, device: str, port: Port, made: Bools) -> Iterator[str]:
        for queue, port_queue in port.queues.items():
            if made[port_queue]:
                limit = self._buffer_bytes[port_queue]
                yield f"qdisc replace dev {device} parent {class_id(queue)} bfifo limit {limit}"

    def _filters(self, device: str, port: Port) -> Iterator[str]:
        """The userspace datapath ignores set_queue, so the label in the packet picks the class.

        Offsets count from the IP header, which Linux 6.0 and later take to lie after a VLAN tag.
        The table has those for a tagged frame, and the others are shifted to fit it.
        """
        if not self.userspace:
            return
        add = f"filter replace dev {device} parent 1: prio 1 protocol all handle"
        yield f"{add} 1: u32 divisor 1"
        spare = range(max(port.queues) + self.spare_queues + 1 if self.spare_queues else 0)
        for queue in {*port.queues, *spare} - {CONTROL_QUEUE}:
            # Only labelled packets enter a loop, where a ticket replaces the prefix.
            prefix = f"match u16 {LABEL_PREFIX:#x} 0xfffe at -12 " * (port.cable is not None)
            yield (
                f"{add} 1::{queue:x} u32 ht 1: {prefix}"
                f"match u16 {queue:#x} 0xffff at -8 classid {class_id(queue)}"
            )
        for number, tag in enumerate(VLAN_ETHERTYPES, 1):
            yield f"{add} 800::{number} u32 match u16 {tag:#x} 0xffff at -6 link 1:"
        yield f"{add} 800::3 u32 match u32 0 0 link 1: offset plus 4 eat"

    def set_cable(self, cable: int, up: bool) -> None:
        names, state = map(interface_name, self._wiring.cables[cable]), "up" if up else "down"
        run("ip", "-batch", "-", stdin="".join(f"link set {name} {state}\n" for name in names))

    def throttle(self, port: Port, rate_bps: float | None) -> None:
        """Slow a port out of the controller's reach: its packets first cross a shaped ifb."""
        device = throttle_name(port)
        new = device not in self._throttled
        if new and rate_bps is None:
            return
        if new:
            run("ip", "link", "add", device, "up", "type", "ifb")
            tc([f"qdisc add dev {device} root handle 1: htb default 1"])
            self._throttled[device] = port
        rate = round(rate_bps or _UNTHROTTLED_BPS)
        burst_s = WIRE_BURST_S if self._wiring.wired else self._units.slot_s
        burst = max(round(rate / 8 * burst_s), 2 * MAX_FRAME_BYTES)
        shape = f"ceil {rate}bit cburst {burst} quantum {MAX_FRAME_BYTES}"
        replace = f"class replace dev {device} parent"
        lines = [f"{replace} 1: classid 1:fffe htb rate {rate}bit burst {burst} {shape}"]
        lines += [
            f"{replace} 1:fffe classid {class_id(q)} htb rate 1kbit {shape}" for q in port.queues
        ]
        if new:
            lines += [
                *self._buffers(device, port, np.ones_like(self.made)),
                *self._filters(device, port),
            ]
            lines += [
                f"filter add dev {interface_name(port)} egress protocol all u32 match u32 0 0 "
                f"action mirred egress redirect dev {device}"
            ]
        tc(lines)

    def freeze(self, node: int | None = None, sparing: Collection[str] = ()) -> None:
        """Stop every queue, or one switch's, so that its packets can be counted exactly."""
        ports = (port for port in self._wiring.ports.values() if node in (None, port.node))
        devices = {interface_name(p): p for p in ports} | (self._throttled if node is None else {})
        tc(
            f"class replace dev {device} parent 1:fffe classid {class_id(queue)} "
            f"htb rate 8bit burst 1 cburst 1 quantum {MAX_FRAME_BYTES}"
            for device, port in devices.items()
            if device not in sparing
            for queue in port.queues
        )
