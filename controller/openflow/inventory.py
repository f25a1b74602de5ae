"""What a switch has and holds, and the messages that bring it to a pipeline's fixed state."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from controller.dataplane.admission import CLOSED, OPEN
from controller.dataplane.wiring import Wiring
from controller.openflow.compat import ofp, parser
from controller.openflow.config import SwitchError
from controller.openflow.connection import Connection
from controller.openflow.cookies import COOKIE, COOKIE_MASK, NO_LANE, ROLE_MASK, lane_in
from controller.openflow.meters import METERS, Meter, Meters
from controller.openflow.pipeline import OpenFlowMessage, Pipeline

_METER_FLAGS = ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS


class Inventory:
    """It is taken when a switch connects, and then follows what we send."""

    def __init__(self, connection: Connection, node: int) -> None:
        self._connection, self._node = connection, node
        self.port_up: dict[int, bool] = {}
        self.cookies: set[int] = set()
        """Those of our flows, without their roles."""
        self.meters: set[int] = set()
        self.max_meter = 0
        self._whole: set[int] = set()
        """The cookies whose flows we have sent. An earlier controller may have sent only some."""

    def take(self) -> None:
        """This waits for answers, so it runs beside the slot loop."""
        datapath, ask = self._connection.datapath, self._connection.ask_and_wait
        ports, [features] = ask(
            [
                parser.OFPPortDescStatsRequest(datapath),
                parser.OFPMeterFeaturesStatsRequest(datapath),
            ]
        )
        for port in ports:
            self.on_port(port)
        self.max_meter = features.max_meter * (features.capabilities & _METER_FLAGS == _METER_FLAGS)
        flows, meters = ask(
            [
                parser.OFPFlowStatsRequest(datapath, cookie=COOKIE, cookie_mask=COOKIE_MASK),
                parser.OFPMeterConfigStatsRequest(datapath),
            ]
        )
        self.cookies = {flow.cookie & ~ROLE_MASK for flow in flows}
        self.meters = {meter.meter_id for meter in meters}

    def on_port(self, port: Any, deleted: bool = False) -> None:
        down = deleted or port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN
        self.port_up[port.port_no] = not down

    def check(self, wiring: Wiring) -> None:
        """Raises SwitchError unless the switch has all that this wiring needs."""
        node, ids = wiring.nodes[self._node], Meters(wiring, self._node, self.max_meter)
        needed = {node.host_port: "its host"}
        for near, far in (*wiring.cables, *(cable[::-1] for cable in wiring.cables)):
            if near.node == self._node:
                needed[near.number] = f"the link to {wiring.nodes[far.node].name!r}"
        if wiring.has_loop(self._node):
            needed |= dict.fromkeys(
                (node.shaper_port, node.buffer_port), "the loop of its node buffers"
            )
        lacks = [f"port {n} for {use}" for n, use in needed.items() if n not in self.port_up]
        top = min(self.max_meter, METERS[-1])
        if ids.span > top:
            lacks.append(f"{ids.span} meters with a rate in kbit/s, a burst and counters")
        elif taken := [m for m in self.meters - self._ours(ids) if 0 <= top - m < ids.span]:
            lacks.append(f"{ids.span} free meter ids up to {top}, since {max(taken)} is in use")
        if lacks:
            raise SwitchError(
                f"switch {node.name!r} (dpid {node.dpid:#x}) lacks " + "; ".join(lacks)
            )

    def changes(self, pipeline: Pipeline) -> Iterator[OpenFlowMessage]:
        """The sessions that the switch already has are not disturbed."""
        ids, wanted = pipeline.meters, {*pipeline.cookies.values()}
        yield from self.removal(pipeline, keep=wanted)
        missing = dict.fromkeys(ids.arrival.values(), OPEN) | {
            ids.of(meter, session): OPEN if meter in (Meter.COUNT, Meter.OFFER) else CLOSED
            for session in pipeline.sessions
            for meter in Meter
        }
        # Existing meters are left alone, since a change would reset their counters.
        yield from (
            pipeline.meter(m, missing[m], ofp.OFPMC_ADD) for m in missing.keys() - self.meters
        )
        self.meters |= missing.keys()
        yield from pipeline.fixed_flows(lanes={*map(lane_in, wanted - self._whole)})
        self.cookies = self._whole = wanted

    def removal(self, pipeline: Pipeline, keep: set[int]) -> Iterator[OpenFlowMessage]:
        """Of all that is ours, but for the lanes with these cookies."""
        datapath, ids = self._connection.datapath, pipeline.meters
        gone = self._ours(ids) - _in_lanes(ids, self.cookies & keep)
        yield from (pipeline.delete_flows(cookie, ~ROLE_MASK) for cookie in self.cookies - keep)
        yield from (parser.OFPMeterMod(datapath, ofp.OFPMC_DELETE, 0, meter) for meter in gone)
        self.meters -= gone

    def _ours(self, ids: Meters) -> set[int]:
        held = _in_lanes(ids, self.cookies)
        return {meter for meter in self.meters if meter in METERS or meter in held}


def _in_lanes(ids: Meters, cookies: set[int]) -> set[int]:
    return {meter for lane in {*map(lane_in, cookies)} - {NO_LANE} for meter in ids.in_lane(lane)}
