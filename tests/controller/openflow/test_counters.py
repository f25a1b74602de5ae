"""Replies are packed with the framework's own layouts, which the reader does not use."""

import struct

import pytest

from bpsdn import load_scenario
from controller.dataplane.backlog import Counters
from controller.dataplane.wiring import Wiring
from controller.openflow.compat import ofp, parser
from controller.openflow.connection import parse
from controller.openflow.counters import CounterReader
from controller.openflow.meters import Meter, Meters
from controller.problem import Problem
from tests.controller.openflow.fake_datapath import meter_entry

WIRING = Wiring(Problem.of(load_scenario("six-node")), wired=True)
IDS = Meters(WIRING, 2)


@pytest.mark.parametrize("bands", [0, 1, 2, 8])
def test_another_applications_meters_are_passed_over(bands):
    reader, counters = CounterReader(WIRING, 2, Meters(WIRING, 2)), Counters.zero(WIRING)
    ours = [
        meter_entry(IDS.of(Meter.COUNT, 1), 2**40, [0]),
        meter_entry(IDS.of(Meter.RATE, 1), 5, [6]),
    ]
    for place in range(3):
        counters.admitted_bytes[:] = counters.refused_packets[:] = 0
        meters = [*ours[:place], meter_entry(1, 99, [99] * bands), *ours[place:]]
        reader.store([meters, [], []], counters)
        assert [*counters.admitted_bytes, *counters.refused_packets] == [0, 2**40, 0, 6]


def test_a_link_is_given_what_its_far_port_received():
    counters = Counters.zero(WIRING)
    ports = [
        struct.pack(ofp.OFP_PORT_STATS_PACK_STR, port, 1, 2, 1000 + port % 10, *range(11))
        for port in (ofp.OFPP_LOCAL, 1, 4, 5, 6)
    ]
    CounterReader(WIRING, 2, Meters(WIRING, 2)).store([[], [], ports], counters)
    assert counters.received_bytes.tolist() == [0, 1004, 0, 0, 0, 0, 0, 0]


def test_a_port_queue_is_noted_once_its_switch_reports_it():
    counters = Counters.zero(WIRING)
    port, queue = WIRING.port_queues[3]
    entries = [
        struct.pack(ofp.OFP_QUEUE_STATS_PACK_STR, port.number, number, *[0] * 5)
        for number in (queue, 99)
    ]
    reader = CounterReader(WIRING, port.node, Meters(WIRING, port.node))
    reader.store([[], entries, []][: len(reader.requests)], counters)
    assert counters.listed.nonzero()[0].tolist() == [3]


def test_another_applications_replies_are_parsed_as_ever(network):
    body = struct.pack("!HH4x", ofp.OFPMP_METER, 0) + meter_entry(1, 99, [0])
    header = ofp.OFP_VERSION, ofp.OFPT_MULTIPART_REPLY, 8 + len(body), 12345
    datapath = network.switches["1"].connection.datapath
    reply = parse(datapath, *header, struct.pack("!BBHI", *header) + body)
    assert isinstance(reply, parser.OFPMeterStatsReply)
    assert reply.body[0].byte_in_count == 99
