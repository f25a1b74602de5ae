"""The OpenFlow 1.3 pipeline of one switch, as messages. docs/data-plane.md draws it."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from controller.dataplane.admission import MeterRate
from controller.dataplane.wiring import Meter, Wiring
from controller.openflow.classifier import packet_kinds
from controller.openflow.compat import ofp, parser
from controller.problem.routes import NO_ARC

CLASSIFY_TABLE, ADMIT_TABLE, COUNT_TABLE = 0, 100, 101
AGENT_ETHERTYPE = 0x88B5
"""IEEE's first EtherType for local experiments."""

COOKIE, COOKIE_MASK = 0xB5D0 << 48, 0xFFFF << 48
GROUPS = range(0x0B5D_0000, 0x0B5E_0000)

_CONTROL_PRIORITY, _SESSION_PRIORITY, _LABEL_PRIORITY = 45000, 45010, 45020
_IPV4, _ARP = 0x0800, 0x0806
_VERSION = 2
"""Of the pipeline. A switch that holds another is programmed anew."""
_FALLBACK_BIT = 1 << 32
_ALL_BITS = 2**64 - 1

Message = Any


class Pipeline:
    def __init__(self, wiring: Wiring, node: int, datapath: Any) -> None:
        self._wiring, self._problem = wiring, wiring.problem
        self._index, self._node = node, wiring.nodes[node]
        self._datapath = datapath
        self.sessions: list[int] = np.flatnonzero(wiring.source_node == node).tolist()
        self.queues: list[int] = np.flatnonzero(self._problem.queue_node == node).tolist()
        self.arrival_meters = wiring.arrival_meters(node)

    @cached_property
    def cookie(self) -> int:
        """Ours, and particular to this layout: another scenario's leftovers have another one."""
        wiring, problem = self._wiring, self._problem
        layout = (wiring.nodes, wiring.ports, problem.scenario.matches, wiring.shaped.tolist())
        return COOKIE | zlib.crc32(repr((_VERSION, layout)).encode() + problem.arc_head.tobytes())

    def fixed_flows(self) -> Iterator[Message]:
        wiring, problem, node = self._wiring, self._problem, self._node
        for session in self.sessions:
            yield from self._ingress(session)
        for queue in self.queues:
            label = wiring.label(wiring.node_buffers.start + queue, problem.queue_session[queue])
            yield self._labelled(node.loop_out, label, [parser.OFPActionGroup(GROUPS[queue])])
        for arc in np.flatnonzero(problem.link_head[problem.arc_link] == self._index).tolist():
            port, head = self._arrival_port(arc), problem.arc_head[arc]
            session = problem.arc_session[arc]
            if head < problem.queues:
                yield self._arriving(arc, wiring.label(arc, session), self._to_buffer(head))
                continue
            # The label stays on, so that the receiving host can tell the sessions apart.
            for fallback in (False, True):
                label = wiring.label(arc, session, fallback)
                yield self._labelled(port, label, [parser.OFPActionOutput(node.host_port)])
        to_controller = [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]
        for end in wiring.ports.values():
            if end.node == self._index and end.cable is not None:
                match = {"in_port": end.number, "eth_type": AGENT_ETHERTYPE}
                yield self._flow(CLASSIFY_TABLE, _CONTROL_PRIORITY, match, [_apply(to_controller)])

    def _ingress(self, session: int) -> Iterator[Message]:
        wiring, node = self._wiring, self._node
        hosts = {
            "in_port": node.host_port,
            "eth_type": _IPV4,
            "ipv4_src": node.host_address,
            "ipv4_dst": wiring.nodes[wiring.destination_node[session]].host_address,
        }
        for rank, fields in packet_kinds(self._problem.scenario, session):
            priority, onward = _CONTROL_PRIORITY + 1 + rank, _go_to(ADMIT_TABLE, session)
            yield self._flow(CLASSIFY_TABLE, priority, hosts | fields, onward)
        fallback = [_meter(Meter.FALLBACK, session), *_go_to(COUNT_TABLE, session | _FALLBACK_BIT)]
        yield self._flow(ADMIT_TABLE, _CONTROL_PRIORITY, {"metadata": session}, fallback)
        if (shaper := wiring.shaper_of(session)) is not None:
            match = {"in_port": node.loop_out, "eth_src": wiring.label(shaper, session)}
            yield self._flow(CLASSIFY_TABLE, _LABEL_PRIORITY, match, _go_to(COUNT_TABLE, session))
        yield self._counted(session, session, self._to_buffer(self._problem.source[session]))

    def lease(self, session: int, timeout_s: int) -> Message:
        """The one flow that expires. While it stands, the session follows the slot's decisions."""
        instructions = [_meter(Meter.RATE, session)]
        if (shaper := self._wiring.shaper_of(session)) is None:
            instructions.append(parser.OFPInstructionGotoTable(COUNT_TABLE))
        else:
            instructions.append(_apply(self._into(shaper, session)))
        match = {"metadata": session}
        return self._flow(ADMIT_TABLE, _SESSION_PRIORITY, match, instructions, timeout_s)

    def fallback_step(self, session: int, before: int | None, arc: int | None) -> Message:
        """Send fallback packets from arc `before` (None: the host) on by `arc` (None: drop)."""
        actions = [] if arc is None else self._into(arc, session, fallback=True)
        if before is None:
            return self._counted(session, session | _FALLBACK_BIT, actions)
        label = self._wiring.label(before, session, fallback=True)
        return self._arriving(before, label, actions)

    def control_route(self, host: int, port: int | None) -> Iterator[Message]:
        """ARP requests are routed by the address that they ask for, so nothing is flooded."""
        address = self._wiring.nodes[host].host_address
        instructions = [] if port is None else [_apply([parser.OFPActionOutput(port)])]
        for match in (
            {"eth_type": _IPV4, "ipv4_dst": address},
            {"eth_type": _ARP, "arp_tpa": address},
        ):
            yield self._flow(CLASSIFY_TABLE, _CONTROL_PRIORITY, match, instructions)

    def next_hop(self, queue: int, arc: int, command: int) -> Message:
        """With nowhere to go, packets circle through the node buffer, and so are kept."""
        session = self._problem.queue_session[queue]
        actions = self._to_buffer(queue) if arc == NO_ARC else self._into(arc, session)
        buckets = [parser.OFPBucket(actions=actions)]
        return parser.OFPGroupMod(
            self._datapath, command, ofp.OFPGT_INDIRECT, GROUPS[queue], buckets
        )

    def meter(self, meter_id: int, rate: MeterRate, command: int) -> Message:
        flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
        bands = [parser.OFPMeterBandDrop(rate.rate_kbps, rate.burst_kbit)]
        return parser.OFPMeterMod(self._datapath, command, flags, meter_id, bands)

    def delete_flows(self, cookie: int) -> Message:
        return parser.OFPFlowMod(
            self._datapath,
            cookie=cookie,
            cookie_mask=_ALL_BITS,
            table_id=ofp.OFPTT_ALL,
            command=ofp.OFPFC_DELETE,
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
        )

    def _arrival_port(self, arc: int) -> int:
        return self._wiring.link_ports[self._problem.arc_link[arc]][1].number

    def _to_buffer(self, queue: int) -> list[Any]:
        return self._into(
            self._wiring.node_buffers.start + queue, self._problem.queue_session[queue]
        )

    def _into(self, port_queue: int, session: int, fallback: bool = False) -> list[Any]:
        """The kernel datapath obeys set_queue. The userspace one needs a tc filter on the label."""
        port, queue = self._wiring.port_queues[port_queue]
        return [
            parser.OFPActionSetField(eth_src=self._wiring.label(port_queue, session, fallback)),
            parser.OFPActionSetQueue(queue),
            parser.OFPActionOutput(port.number),
        ]

    def _counted(self, session: int, metadata: int, actions: list[Any]) -> Message:
        instructions = [_meter(Meter.COUNT, session), _apply(actions)]
        return self._flow(COUNT_TABLE, _SESSION_PRIORITY, {"metadata": metadata}, instructions)

    def _arriving(self, arc: int, label: str, actions: list[Any]) -> Message:
        meter = parser.OFPInstructionMeter(self.arrival_meters[self._problem.arc_head[arc]])
        match = {"in_port": self._arrival_port(arc), "eth_src": label}
        return self._flow(CLASSIFY_TABLE, _LABEL_PRIORITY, match, [meter, _apply(actions)])

    def _labelled(self, port: int, label: str, actions: list[Any]) -> Message:
        match = {"in_port": port, "eth_src": label}
        return self._flow(CLASSIFY_TABLE, _LABEL_PRIORITY, match, [_apply(actions)])

    def _flow(
        self,
        table: int,
        priority: int,
        match: dict[str, Any],
        instructions: list[Any],
        timeout_s: int = 0,
    ) -> Message:
        return parser.OFPFlowMod(
            self._datapath,
            cookie=self.cookie,
            table_id=table,
            priority=priority,
            hard_timeout=timeout_s,
            match=parser.OFPMatch(**match),
            instructions=instructions,
        )


def _apply(actions: list[Any]) -> Any:
    return parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)


def _meter(meter: Meter, session: int) -> Any:
    return parser.OFPInstructionMeter(meter.of(session))


def _go_to(table: int, metadata: int) -> list[Any]:
    write = parser.OFPInstructionWriteMetadata(metadata, _ALL_BITS)
    return [write, parser.OFPInstructionGotoTable(table)]
