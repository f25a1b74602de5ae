"""Where everything is on the wire: datapath ids, ports, addresses, queues and labels.

The controller and the lab both derive this from the scenario, so they agree without talking.
"""

from __future__ import annotations

import ipaddress
import zlib
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from controller.dataplane.lanes import Lanes
from controller.problem import Ints, Problem
from topologies.errors import InputError
from topologies.scenario import Scenario, SwitchConfig

CONTROL_QUEUE = 0
"""The queue for packets of no session. Linux's HTB defaults to it.

A loop has one too, or Open vSwitch would delete and make its own on every change of any rate.
"""

LABEL_PREFIX = 0x02B4
"""A session's packet carries prefix:lane:queue as its Ethernet source, 16 bits each.

The prefix's lowest bit marks a packet that follows the fallback route.
"""
TICKETS = 32
"""In a node buffer, a packet's label holds one of this many tickets, which picks its next hop."""
TICKET_SHIFT, MARK_REQUEST = 35, 0x04 << 40
"""Where the ticket is, and the bit that asks the lab to draw one within the bits set there."""
KEEP_REQUEST = 0x08 << 40
"""The bit that asks the lab to let even a large connection keep its ticket."""

WIRE_BURST_S = 0.02
"""How far a port may run ahead of its wire. It keeps the wire busy while the host stalls."""

_VERSION = 7
"""Of the pipeline. A switch that holds another is programmed anew."""

_FIRST_ADDRESS = ipaddress.IPv4Address("10.0.0.1")
_FIRST_ADDRESS6 = ipaddress.IPv6Address("fd00::1")
_HOST_PORT, _LOOP_PORTS, _FIRST_LINK_PORT = 1, (2, 3), 4


class Tickets(Enum):
    """Where packets get their tickets."""

    HASHED = auto()
    """From the switch's hash, which gives all of a connection's packets the same one. The split is
    corrected by the counters, so a lone connection takes its next hops in turn."""
    MARKED = auto()
    """From the lab's program on each loop."""
    ECMP = auto()
    """From the switch's hash, however unevenly that splits the bytes."""


@dataclass(frozen=True)
class Node:
    """One node's switch and host, with their ports and addresses."""

    name: str
    dpid: int
    ovsdb: str | None
    host_address: str
    host_address6: str
    host_port: int
    shaper_port: int
    buffer_port: int
    """The two ends of its loop. All the queues of a port are as long as its txqueuelen, so the
    shapers, which must be short, have one end, and the node buffers have the other."""


@dataclass(frozen=True)
class Port:
    """A port with queues: one end of a cable, or of a node's loop."""

    node: int
    number: int
    cable: int | None
    queues: dict[int, int] = field(default_factory=dict)
    """By OpenFlow queue id: the port queue's number in the whole network."""


def shaped_sessions(scenario: Scenario, traffic: str) -> list[int]:
    """The sessions that may carry TCP, which a meter would cripple: they get a shaper instead."""
    return [f for f, match in enumerate(scenario.matches) if (match.protocol or traffic) != "udp"]


def message_time_s(link_delay_s: float, control_delay_s: float) -> float:
    """The longest that an in-band message should take, from the controller and back to it."""
    return 2 * control_delay_s + link_delay_s + 1.5 * WIRE_BURST_S


class Wiring:
    """A port queue is a rate-limited queue of a switch. (A plain queue is the paper's.)

    Port queues are numbered in this order: each arc's link queue, each queue's node buffer, the
    shapers of the shaped sessions, and each port's control queue.
    """

    def __init__(
        self,
        problem: Problem,
        shaped: Collection[int] = (),
        wired: bool = False,
        tickets: Tickets = Tickets.HASHED,
        held: Mapping[int, int] | None = None,
        taken: Collection[int] = (),
    ) -> None:
        """`held` and `taken` are for switches that are running; see `Lanes`."""
        self.problem, self.wired, self.tickets = problem, wired, tickets
        self.shaped = np.array(sorted(shaped), dtype=np.intp)
        scenario = problem.scenario
        index = {name: number for number, name in enumerate(scenario.nodes)}
        self.nodes = [self._node(number, name) for name, number in index.items()]
        self.source_node = problem.queue_node[problem.source]
        self.destination_node = np.array([index[s.destination] for s in scenario.sessions])

        self.ports: dict[tuple[int, int], Port] = {}
        self.cables: list[tuple[Port, Port]] = []
        ends: Counter[str] = Counter()

        def cable_end(cable: int, here: str, there: str) -> Port:
            given = scenario.switches.get(here, SwitchConfig()).ports
            number = given.get(there, _FIRST_LINK_PORT + ends[here])
            ends[here] += 1
            key = (index[here], number)
            port = self.ports.setdefault(key, Port(*key, cable))
            other, node = scenario.links[port.cable or 0], self.nodes[index[here]]
            special = (node.host_port, node.shaper_port, node.buffer_port)
            if {other.tail, other.head} != {here, there} or number in special:
                raise InputError(f"switch {here!r} uses port {number} twice; list all its `ports`")
            return port

        for cable, link in enumerate(scenario.links):
            near, far = (
                cable_end(cable, link.tail, link.head),
                cable_end(cable, link.head, link.tail),
            )
            self.cables.append((near, far))
        self.link_ports = [
            self.cables[cable][:: 1 if tail == scenario.links[cable].tail else -1]
            for (tail, _), cable in scenario.hops.items()
        ]
        """By directed link: the port that it leaves by, and the one that it arrives at."""

        places = [replace(node, name="", ovsdb=None) for node in self.nodes]
        ports = [(port.node, port.number) for ends in self.link_ports for port in ends]
        self.fingerprint = zlib.crc32(repr((_VERSION, places, ports)).encode())
        """A checksum of all that is the same whatever the sessions."""
        self.lanes = Lanes(problem, self.shaped.tolist(), self.fingerprint, held or {}, taken)

        self.port_queues: list[tuple[Port, int]] = []
        """By port queue: its port and its OpenFlow queue id there."""
        lane, add = self.lanes.of_queue, self._add_port_queues
        outs = [self.link_ports[link][0] for link in problem.arc_link]
        self.link_queues = add(outs, lane[problem.arc_tail] + 1)
        buffering = [self._loop_end(n, self.nodes[n].buffer_port) for n in problem.queue_node]
        self.node_buffers = add(buffering, 2 * lane + 1)
        # Every loop is made ready for shapers, since a reload can add a source anywhere.
        looped = np.unique(problem.queue_node) if len(self.shaped) else ()
        shaping = {n: self._loop_end(n, self.nodes[n].shaper_port) for n in looped}
        sources = [shaping[n] for n in self.source_node[self.shaped]]
        self.shapers = add(sources, 2 * self.lanes.of_session[self.shaped] + 2)
        self.control_queues = add([*self.ports.values()], np.full(len(self.ports), CONTROL_QUEUE))
        self._check_distinct()

    def _node(self, number: int, name: str) -> Node:
        given = self.problem.scenario.switches.get(name, SwitchConfig())
        return Node(
            name,
            given.dpid or number + 1,
            given.ovsdb,
            given.host_address or str(_FIRST_ADDRESS + number),
            given.host_address6 or str(_FIRST_ADDRESS6 + number),
            given.host_port or _HOST_PORT,
            *(given.loop_ports or _LOOP_PORTS),
        )

    def _loop_end(self, node: int, number: int) -> Port:
        key = (int(node), number)
        return self.ports.setdefault(key, Port(*key, cable=None))

    def _add_port_queues(self, ports: list[Port], queues: Ints) -> slice:
        first = len(self.port_queues)
        for port, queue in zip(ports, queues.tolist(), strict=True):
            port.queues[queue] = len(self.port_queues)
            self.port_queues.append((port, queue))
        return slice(first, len(self.port_queues))

    def _check_distinct(self) -> None:
        for what in ("dpid", "host_address", "host_address6"):
            [(value, count)] = Counter(getattr(node, what) for node in self.nodes).most_common(1)
            if count > 1:
                raise InputError(f"two switches have the {what} {value}; give each its own")

    @cached_property
    def port_queue_node(self) -> np.ndarray:
        return np.array([port.node for port, _ in self.port_queues])

    @cached_property
    def control_queue_of_link(self) -> np.ndarray:
        return np.array([out.queues[CONTROL_QUEUE] for out, _ in self.link_ports])

    def has_loop(self, node: int) -> bool:
        return (node, self.nodes[node].buffer_port) in self.ports

    def shaper_of(self, session: int) -> int | None:
        places = np.flatnonzero(self.shaped == session)
        return self.shapers.start + int(places[0]) if len(places) else None

    def label(self, port_queue: int, session: int, fallback: bool = False) -> str:
        """The Ethernet source of a session's packet on its way through `port_queue`."""
        number = (LABEL_PREFIX | fallback) << 32 | int(self.lanes.of_session[session]) << 16
        number |= self.port_queues[port_queue][1]
        return number.to_bytes(6).hex(":")

    def buffer_tag(self, queue: int) -> int:
        """16 bits that differ from queue to queue, so that each draws tickets of its own."""
        node = int(self.problem.queue_node[queue])
        return (int(self.lanes.of_queue[queue]) * len(self.nodes) + node) % 2**16

    def buffer_label(
        self, queue: int, ticket: int = 0, mark: bool = False, keep: bool = False
    ) -> str:
        """In a node buffer, the label has a ticket, and the queue's tag in place of its lane."""
        number = LABEL_PREFIX >> 8 << 40 | MARK_REQUEST * mark | KEEP_REQUEST * keep
        number |= ticket << TICKET_SHIFT
        number |= (
            self.buffer_tag(queue) << 16 | self.port_queues[self.node_buffers.start + queue][1]
        )
        return number.to_bytes(6).hex(":")
