"""The OpenFlow 1.3 pipeline of one switch, as messages. docs/explanation/data-plane.md draws it."""

from __future__ import annotations

import socket
from collections.abc import Collection, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from controller.algorithms.frames import AGENT_ETHERTYPE
from controller.dataplane.admission import MeterRate
from controller.dataplane.splits import BYPASS, Split
from controller.dataplane.wiring import LABEL_PREFIX, TICKET_SHIFT, TICKETS, Tickets, Wiring
from controller.openflow.classifier import aligned_blocks, packet_kinds
from controller.openflow.compat import ofp, parser
from controller.openflow.cookies import NO_LANE, Role, cookie_of
from controller.openflow.meters import Meter, Meters

CLASSIFY_TABLE, ADMIT_TABLE, COUNT_TABLE = 0, 100, 101
ARRIVE_TABLE, ENTER_TABLE, SPLIT_TABLE, FLOOD_TABLE, FAILOVER_TABLE = 102, 103, 104, 105, 106

_CONTROL_PRIORITY, _SESSION_PRIORITY, _LABEL_PRIORITY, _TOP_PRIORITY = 45000, 45010, 45025, 45030
_FLOOD_PRIORITY = 0
_IPV4, _ARP, _IPV6 = 0x0800, 0x0806, 0x86DD
_SOLICITATION, _ADVERTISEMENT = 135, 136
_FIVE_TUPLE, _MODULO = 3, 0
_ACTIVE_BACKUP, _PORT_NUMBERS, _LOW_16_BITS = 0, 2, 15
"""A bundle's algorithm, the type of its members, and the part of a register that it sets."""
_FALLBACK_BIT = 1 << 32
_ALL_BITS = 2**64 - 1
_BESIDES_TICKET = "00:00:ff:ff:ff:ff"

OpenFlowMessage = Any


class Rule(NamedTuple):
    """One of the flows that carry out a queue's split. These change from slot to slot."""

    table: int
    queue: int
    in_port: int | None = None
    tickets: tuple[int, int] | None = None
    """The start and the length of an aligned block."""


class Pipeline:
    """Builds the flows and meters of one switch."""

    def __init__(self, wiring: Wiring, node: int, datapath: Any, max_meter: int) -> None:
        self._wiring, self._problem = wiring, wiring.problem
        self._index, self._node = node, wiring.nodes[node]
        self._datapath = datapath
        self.sessions: list[int] = np.flatnonzero(wiring.source_node == node).tolist()
        self.queues: list[int] = np.flatnonzero(self._problem.queue_node == node).tolist()
        self.meters = Meters(wiring, node, max_meter)
        self._arcs_of: dict[int, list[int]] = {queue: [] for queue in self.queues}
        for arc in self.meters.arc:
            self._arcs_of[self._problem.arc_tail[arc]].append(arc)
        fingerprints = wiring.lanes.fingerprint | {NO_LANE: wiring.fingerprint}
        self.cookies = {lane: cookie_of(lane, mark) for lane, mark in fingerprints.items()}
        """By lane."""

    def _lane(self, queue: int) -> int:
        """It is also the queue's metadata in the tables."""
        return int(self._wiring.lanes.of_queue[queue])

    def fixed_flows(self, lanes: Collection[int]) -> Iterator[OpenFlowMessage]:
        """Those of these lanes, and those that another session's coming or going may change."""
        wiring, problem = self._wiring, self._problem
        for session in self.sessions:
            yield from self._ingress(session)
        for queue in self.queues:
            if (lane := self._lane(queue)) not in lanes:
                continue
            back = self._node.shaper_port, wiring.buffer_label(queue)
            yield self._from_loop(lane, *back, _go_to(SPLIT_TABLE, lane))
            # With nowhere to go, packets circle through the node buffer, and so are kept.
            for table in (ENTER_TABLE, SPLIT_TABLE):
                keep = [_apply(self._to_buffer(queue))]
                yield self._flow(lane, table, _CONTROL_PRIORITY, {"metadata": lane}, keep)
        for arc in np.flatnonzero(problem.link_head[problem.arc_link] == self._index).tolist():
            if self._lane(problem.arc_tail[arc]) in lanes:
                yield from self._arriving(arc)
        to_controller = [
            _apply([parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)])
        ]
        any_label = _mac(LABEL_PREFIX << 32), _mac(0xFFFE << 32)
        hop = [_apply([parser.OFPActionDecNwTtl()]), parser.OFPInstructionGotoTable(ARRIVE_TABLE)]
        # An agent's frame from any other port must not be passed on to a neighbour either.
        agents: dict[str, Any] = {"eth_type": AGENT_ETHERTYPE}
        yield self._flow(NO_LANE, CLASSIFY_TABLE, _TOP_PRIORITY - 1, agents, [])
        for end in wiring.ports.values():
            if end.node == self._index and end.cable is not None:
                match = agents | {"in_port": end.number}
                yield self._flow(NO_LANE, CLASSIFY_TABLE, _TOP_PRIORITY, match, to_controller)
                for kind in (_IPV4, _IPV6):
                    match = {"in_port": end.number, "eth_src": any_label, "eth_type": kind}
                    yield self._flow(NO_LANE, CLASSIFY_TABLE, _LABEL_PRIORITY, match, hop, Role.HOP)

    def _ingress(self, session: int) -> Iterator[OpenFlowMessage]:
        wiring, near = self._wiring, self._node
        far = wiring.nodes[wiring.destination_node[session]]
        lane = self._lane(self._problem.source[session])
        offer, fallback, count = (
            _meter(self.meters.of(m, session)) for m in (Meter.OFFER, Meter.FALLBACK, Meter.COUNT)
        )
        for hosts in (
            {"eth_type": _IPV4, "ipv4_src": near.host_address, "ipv4_dst": far.host_address},
            {"eth_type": _IPV6, "ipv6_src": near.host_address6, "ipv6_dst": far.host_address6},
        ):
            for rank, fields in packet_kinds(self._problem.scenario, session, "ipv6_src" in hosts):
                match = {"in_port": near.host_port} | hosts | fields
                onward = [offer, *_go_to(ADMIT_TABLE, lane)]
                yield self._flow(lane, CLASSIFY_TABLE, _CONTROL_PRIORITY + 1 + rank, match, onward)
        onward = [fallback, *_go_to(COUNT_TABLE, lane, True)]
        yield self._flow(lane, ADMIT_TABLE, _CONTROL_PRIORITY, {"metadata": lane}, onward)
        if (shaper := wiring.shaper_of(session)) is not None:
            back = near.buffer_port, wiring.label(shaper, session)
            # It leaves by this port again, which a switch would not let it do if it had come in
            # there. Open vSwitch lets only its own field for that port be written.
            from_host = _apply([parser.OFPActionSetField(in_port_nxm=near.host_port)])
            yield self._from_loop(lane, *back, [from_host, *_go_to(COUNT_TABLE, lane)])
        for falls_back in (False, True):
            counted = [count, *_to_queue(lane, falls_back)]
            match = {"metadata": lane | _FALLBACK_BIT * falls_back}
            yield self._flow(lane, COUNT_TABLE, _SESSION_PRIORITY, match, counted)

    def _arriving(self, arc: int) -> Iterator[OpenFlowMessage]:
        wiring, problem, head = self._wiring, self._problem, self._problem.arc_head[arc]
        port = wiring.link_ports[problem.arc_link[arc]][1].number
        lane = self._lane(head if head < problem.queues else problem.arc_tail[arc])
        for fallback in (False, True):
            label = wiring.label(arc, problem.arc_session[arc], fallback)
            match = {"in_port": port, "eth_src": label}
            if head < problem.queues:
                counted = [_meter(self.meters.arrival[head]), *_to_queue(lane, fallback)]
                yield self._flow(lane, ARRIVE_TABLE, _LABEL_PRIORITY, match, counted, Role.HOP)
            else:  # The label stays on, so that the receiving host can tell the sessions apart.
                deliver = [_apply([parser.OFPActionOutput(self._node.host_port)])]
                yield self._flow(lane, CLASSIFY_TABLE, _TOP_PRIORITY, match, deliver)

    def lease(self, session: int, timeout_s: int) -> OpenFlowMessage:
        """The one flow that expires. While it stands, the session follows the slot's decisions."""
        instructions = [_meter(self.meters.of(Meter.RATE, session))]
        if (shaper := self._wiring.shaper_of(session)) is None:
            instructions.append(parser.OFPInstructionGotoTable(COUNT_TABLE))
        else:
            instructions.append(_apply(self._into(shaper, self._wiring.label(shaper, session))))
        match = {"metadata": (lane := self._lane(self._problem.source[session]))}
        return self._flow(
            lane, ADMIT_TABLE, _SESSION_PRIORITY, match, instructions, hard_timeout=timeout_s
        )

    def fallback_step(self, queue: int, arc: int | None) -> OpenFlowMessage:
        """Send the queue's fallback packets on by `arc`. None drops them."""
        match = {"metadata": (lane := self._lane(queue)) | _FALLBACK_BIT}
        onward = [] if arc is None else self._onto(arc, fallback=True)
        return self._flow(lane, SPLIT_TABLE, _SESSION_PRIORITY, match, onward)

    def control_route(self, host: int, port: int | None) -> Iterator[OpenFlowMessage]:
        """A question for a neighbour is routed by the address asked for, so nothing is flooded."""
        far, scenario = self._wiring.nodes[host], self._problem.scenario
        onward = [] if port is None else [_apply([parser.OFPActionOutput(port)])]
        for match in (
            {"eth_type": _IPV4, "ipv4_dst": far.host_address},
            {"eth_type": _ARP, "arp_tpa": far.host_address},
            {"eth_type": _IPV6, "ipv6_dst": far.host_address6},
        ):
            yield self._flow(NO_LANE, CLASSIFY_TABLE, _CONTROL_PRIORITY, match, onward)
        # Neighbour discovery must keep its hop limit, so even `match: all` may not take it.
        discovery = [{"icmpv6_type": _SOLICITATION, "ipv6_nd_target": far.host_address6}]
        if any(scenario.matches[session].rank == 0 for session in self.sessions):
            discovery.append({"icmpv6_type": _ADVERTISEMENT, "ipv6_dst": far.host_address6})
        for fields in discovery:
            match = {"eth_type": _IPV6, "ip_proto": socket.IPPROTO_ICMPV6} | fields
            yield self._flow(NO_LANE, CLASSIFY_TABLE, _LABEL_PRIORITY - 1, match, onward)

    def flooding(self, ports: list[int]) -> Iterator[OpenFlowMessage]:
        """What no other flow takes goes from one of these ports to all the others."""
        cabled = (p.number for p in self._wiring.ports.values() if p.node == self._index)
        for port in {*cabled, self._node.host_port} - {
            self._node.shaper_port,
            self._node.buffer_port,
        }:
            onward = [parser.OFPInstructionGotoTable(FLOOD_TABLE)] * (port in ports)
            yield self._flow(NO_LANE, CLASSIFY_TABLE, _FLOOD_PRIORITY, {"in_port": port}, onward)
        outputs = [parser.OFPActionOutput(port) for port in ports]
        yield self._flow(NO_LANE, FLOOD_TABLE, _FLOOD_PRIORITY, {}, [_apply(outputs)])

    def rules(self, queue: int, split: Split) -> dict[Rule, int]:
        """Each with the arc that it sends on, or in ENTER_TABLE with a value of `Split.entry`.

        There, TICKETS is added to it if connections are kept whole.
        """
        arcs = [arc for arc in self._arcs_of[queue] if split.tickets[arc]]
        if not arcs:
            return {}
        rules, first = {Rule(SPLIT_TABLE, queue): arcs[-1]}, 0
        runs = [(arc, len([*run])) for arc, run in groupby(split.owners.get(queue, ()))]
        for arc, count in runs or [(arc, int(split.tickets[arc])) for arc in arcs]:
            blocks = aligned_blocks(range(first, first := first + count))
            if arc != arcs[-1]:
                rules |= {Rule(SPLIT_TABLE, queue, None, block): arc for block in blocks}
        if entry := int(split.entry[queue]):
            rules[Rule(ENTER_TABLE, queue)] = entry + TICKETS * (queue in split.owners)
        if entry == BYPASS:  # A switch sends nothing back out of the port that it came in by.
            rules[Rule(ENTER_TABLE, queue, self._port_of(arcs[0]))] = 0
        return rules

    def rule_change(
        self, rule: Rule, outcome: int | None, backup: int | None = None
    ) -> OpenFlowMessage:
        """An outcome of None deletes the rule. An arc and its `backup` both need `failover`."""
        match: dict[str, Any] = {"metadata": (lane := self._lane(rule.queue))}
        if rule.in_port:
            match["in_port"] = rule.in_port
        if rule.tickets:
            first, size = rule.tickets
            match["eth_src"] = _mac(first << TICKET_SHIFT), _mac(TICKETS - size << TICKET_SHIFT)
        place = lane, rule.table, _SESSION_PRIORITY + len(match), match
        if outcome is None:
            return self._flow(*place, [], Role.SPLIT, command=ofp.OFPFC_DELETE_STRICT)
        if backup is not None:
            ports = [self._port_of(outcome), self._port_of(backup)]
            instructions = [
                _apply([_first_live(ports)]),
                parser.OFPInstructionGotoTable(FAILOVER_TABLE),
            ]
        elif rule.table == SPLIT_TABLE:
            instructions = self._onto(outcome)
        elif outcome == BYPASS:
            instructions = [parser.OFPInstructionGotoTable(SPLIT_TABLE)]
        elif outcome and self._wiring.tickets is not Tickets.MARKED:
            basis = self._wiring.buffer_tag(rule.queue)
            label, *onward = self._to_buffer(rule.queue)
            instructions = [_apply([label, _hash_into_ticket(basis), *onward])]
        else:
            keep, bits = divmod(outcome, TICKETS)
            instructions = [_apply(self._to_buffer(rule.queue, bits, bool(bits), bool(keep)))]
        return self._flow(*place, instructions, Role.SPLIT)

    def failover(self, arc: int) -> OpenFlowMessage:
        """For the packets of a split rule that has found this arc's port to be live."""
        lane = self._lane(self._problem.arc_tail[arc])
        match = {"metadata": lane, "reg0": self._port_of(arc)}
        return self._flow(
            lane, FAILOVER_TABLE, _SESSION_PRIORITY, match, self._onto(arc), Role.SPLIT
        )

    def _port_of(self, arc: int) -> int:
        return self._wiring.port_queues[arc][0].number

    def meter(self, meter_id: int, rate: MeterRate, command: int) -> OpenFlowMessage:
        flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
        bands = [parser.OFPMeterBandDrop(rate.rate_kbps, rate.burst_kbit)]
        return parser.OFPMeterMod(self._datapath, command, flags, meter_id, bands)

    def delete_flows(self, cookie: int, mask: int) -> OpenFlowMessage:
        return parser.OFPFlowMod(
            self._datapath,
            cookie=cookie,
            cookie_mask=mask & _ALL_BITS,
            table_id=ofp.OFPTT_ALL,
            command=ofp.OFPFC_DELETE,
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
        )

    def _to_buffer(
        self, queue: int, ticket: int = 0, mark: bool = False, keep: bool = False
    ) -> list[Any]:
        label = self._wiring.buffer_label(queue, ticket, mark, keep)
        return self._into(self._wiring.node_buffers.start + queue, label)

    def _onto(self, arc: int, fallback: bool = False) -> list[Any]:
        label = self._wiring.label(arc, self._problem.arc_session[arc], fallback)
        return [_meter(self.meters.arc[arc]), _apply(self._into(arc, label))]

    def _into(self, port_queue: int, label: str) -> list[Any]:
        """The kernel datapath obeys set_queue. The userspace one needs a tc filter on the label."""
        port, queue = self._wiring.port_queues[port_queue]
        return [
            parser.OFPActionSetField(eth_src=label),
            parser.OFPActionSetQueue(queue),
            parser.OFPActionOutput(port.number),
        ]

    def _from_loop(
        self, lane: int, port: int, label: str, instructions: list[Any]
    ) -> OpenFlowMessage:
        """A packet comes back at the other end of the loop from the one at which it waited."""
        match = {"in_port": port, "eth_src": ("00:00" + label[5:], _BESIDES_TICKET)}
        return self._flow(lane, CLASSIFY_TABLE, _TOP_PRIORITY, match, instructions)

    def _flow(
        self,
        lane: int,
        table: int,
        priority: int,
        match: dict[str, Any],
        instructions: list[Any],
        role: Role = Role.FIXED,
        **options: int,
    ) -> OpenFlowMessage:
        return parser.OFPFlowMod(
            self._datapath,
            cookie=self.cookies[lane] | role,
            table_id=table,
            priority=priority,
            match=parser.OFPMatch(**match),
            instructions=instructions,
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
            **options,
        )


def _apply(actions: list[Any]) -> Any:
    return parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)


def _meter(meter_id: int) -> Any:
    return parser.OFPInstructionMeter(meter_id)


def _go_to(table: int, metadata: int, fallback: bool = False) -> list[Any]:
    write = parser.OFPInstructionWriteMetadata(int(metadata) | _FALLBACK_BIT * fallback, _ALL_BITS)
    return [write, parser.OFPInstructionGotoTable(table)]


def _to_queue(lane: int, fallback: bool) -> list[Any]:
    """Fallback packets skip the node buffer, which may be paused for good."""
    return _go_to(SPLIT_TABLE if fallback else ENTER_TABLE, lane, fallback)


def _hash_into_ticket(basis: int) -> Any:
    """A select group would ignore UDP's ports, and give every switch the same hash."""
    bits = TICKET_SHIFT << 6 | TICKETS.bit_length() - 2
    return parser.NXActionMultipath(
        _FIVE_TUPLE, basis, _MODULO, TICKETS - 1, 0, bits, "eth_src_nxm"
    )


def _first_live(ports: list[int]) -> Any:
    """A fast-failover group would do the same, but its buckets cannot hold the arcs' meters."""
    return parser.NXActionBundleLoad(
        _ACTIVE_BACKUP, 0, 0, _PORT_NUMBERS, len(ports), _LOW_16_BITS, "reg0", ports
    )


def _mac(number: int) -> str:
    return number.to_bytes(6).hex(":")
