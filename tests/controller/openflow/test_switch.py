"""Checking a switch, taking it over, sending it only changes, and reading its counters."""

import numpy as np
import pytest

from controller.dataplane.admission import CLOSED, OPEN, MeterRate
from controller.openflow.compat import ofp, parser
from controller.openflow.config import SwitchError
from controller.openflow.meters import Meter
from tests.controller.openflow.fake_datapath import FakeDatapath, port_description
from tests.controller.openflow.model_network import network_of
from tests.support import six_node

FLOW, METER = ofp.OFPT_FLOW_MOD, ofp.OFPT_METER_MOD


def contents(network):
    return {
        name: (set(model.flows), set(model.groups), set(model.meters))
        for name, model in network.models.items()
    }


def add_somebody_elses(model):
    """Flows, groups and meters just outside the ranges that the docs give as ours."""
    datapath = FakeDatapath(model)
    flags, band = model.meter_capabilities, parser.OFPMeterBandDrop(5, 5)
    bucket = parser.OFPBucket(actions=[parser.OFPActionOutput(1)])
    messages = [parser.OFPMeterMod(datapath, 0, flags, m, [band]) for m in (0xAFFF, 0x10000)]
    for group in (0x0B5C_FFFF, 0x0B5E_0000):
        messages.append(parser.OFPGroupMod(datapath, 0, ofp.OFPGT_INDIRECT, group, [bucket]))
    for priority, cookie in enumerate([0, (0xB5D0 << 48) - 1, 0xB5D1 << 48, 0x35D0 << 48]):
        messages.append(parser.OFPFlowMod(datapath, cookie=cookie, priority=priority))
    datapath.connection.send(messages)


def test_a_new_controller_takes_over_without_disturbing_packets_or_counters(network):
    assert not any(switch.was_programmed for switch in network.switches.values())
    network.send("1", "6", port=5001)
    network.connect()
    assert all(switch.was_programmed for switch in network.switches.values())
    assert network.send("1", "6", port=5001).outcome == "1 2 4 6 delivered"
    assert network.counters().admitted_bytes.tolist() == [2000, 0]


def test_taking_over_puts_back_what_is_missing(network):
    network.models["1"].modify_meter(ofp.OFPMC_DELETE, 0, network.meter(Meter.COUNT, 0), [])
    assert network.send("1", "6", port=5001).outcome == "1 dropped"
    network.connect()
    assert network.send("1", "6", port=5001).outcome == "1 2 4 6 delivered"


def test_a_new_controllers_first_slot_leaves_none_of_the_old_ones_routes(network):
    network.connect().decide("1 3 5 6", "3 4")
    fresh = network_of("six-node").connect()
    fresh.decide("1 2 4 6", "3 5 4")  # Meters stay, once their arcs have been used.
    fresh.decide("1 3 5 6", "3 4")
    fresh.renew_leases()
    assert contents(network) == contents(fresh)


@pytest.mark.parametrize(
    ("data", "shaped"),
    [(six_node(s1={"match": {"port": 80}}), []), (six_node(s1={"to": "4"}), []), (six_node(), [0])],
    ids=["match", "destination", "shaping"],
)
def test_another_scenarios_leftovers_are_replaced(network, data, shaped):
    network.route_control()
    successor = network_of(data, shaped)
    successor.models = network.models
    successor.connect()
    fresh = network_of(data, shaped).connect()
    fresh.decide("1", "3 5 4")  # s2 is the same in both, and so is left as it was.
    fresh.switches["3"].connection.send(fresh.switches["3"].lease_renewals(3))
    fresh.route_control()
    assert contents(successor) == contents(fresh)


@pytest.mark.parametrize("remover", [six_node(), six_node(s1={"to": "4"})], ids=["same", "other"])
def test_removal_takes_all_that_is_ours_and_nothing_else(remover):
    network, successor = network_of("six-node"), network_of(remover)
    for model in network.models.values():
        add_somebody_elses(model)
    before = contents(network)
    network.connect().renew_leases()
    network.route_control()
    network.fall_back_on("1 2 4 6", "3 4", x=[1, 1])
    network.decide("1 2 4 6", "3 4")
    successor.models = network.models
    assert contents(successor.connect(remove=True)) == before


def test_what_we_add_lies_in_the_documented_ranges(network):
    network.route_control()
    for model in network.models.values():
        for flow in model.flows.values():
            assert flow.message.cookie >> 48 == 0xB5D0
            assert 45000 <= flow.message.priority <= 45030
            assert flow.message.table_id in (0, *range(100, 105))
    assert {*network.models["3"].meters} < {*range(0xFFFF - 13, 0xFFFF + 1)}
    assert len(network.models["3"].meters) == 6, "s2's four, one for s1's arrivals, and one arc's"


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        ({1}, "port 1 for its host$"),
        ({2, 3}, "port 2 for the loop of its node buffers; port 3 for the loop"),
        ({4}, "port 4 for the link to '1'$"),
        ({6}, "port 6 for the link to '5'$"),
    ],
)
def test_a_switch_that_lacks_a_port_is_refused_untouched(ports, message):
    network = network_of("six-node")
    network.models["3"].ports -= ports
    with pytest.raises(SwitchError, match=rf"switch '3' \(dpid 0x3\) lacks {message}"):
        network.connect()
    assert contents(network)["3"] == (set(), set(), set())
    assert contents(network.connect(remove=True))["1"] == (set(), set(), set())


@pytest.mark.parametrize(
    ("max_meter", "missing"),
    [(13, 0), (14, ofp.OFPMF_KBPS), (14, ofp.OFPMF_BURST), (14, ofp.OFPMF_STATS)],
)
def test_a_source_without_the_meters_is_refused(max_meter, missing):
    network = network_of("six-node")
    network.models["3"].max_meter = max_meter
    network.models["3"].meter_capabilities &= ~missing
    with pytest.raises(SwitchError, match=r"switch '3' .* lacks 14 meters"):
        network.connect()


def test_on_a_switch_with_few_meters_somebody_elses_are_kept_and_never_taken():
    network = network_of("six-node")
    model = network.models["3"]
    model.max_meter = 16
    model.modify_meter(ofp.OFPMC_ADD, model.meter_capabilities, 2, [parser.OFPMeterBandDrop(5, 5)])
    network.connect().decide("1 3 5 6", "3 4")
    network.connect().connect(remove=True)
    assert list(model.meters) == [2]
    model.max_meter = 15
    with pytest.raises(SwitchError, match="lacks 14 free meter ids up to 15, since 2 is in use"):
        network.connect()


def test_a_switch_needs_no_more_than_it_will_use():
    network = network_of("six-node")
    network.models["6"].max_meter = network.models["6"].meter_capabilities = 0
    network.models["3"].max_meter = 14
    network.models["3"].meter_capabilities |= ofp.OFPMF_PKTPS
    assert network.models["6"].ports == {1, 4, 5}
    network.connect().decide("1 2 4 6", "3 4")
    network.renew_leases()
    assert network.send("1", "6", port=5001).outcome == "1 2 4 6 delivered"


@pytest.mark.parametrize(
    ("config", "state", "deleted", "up"),
    [
        (ofp.OFPPC_NO_PACKET_IN, ofp.OFPPS_LIVE, False, True),
        (ofp.OFPPC_PORT_DOWN, 0, False, False),
        (0, ofp.OFPPS_LINK_DOWN, False, False),
        (0, 0, True, False),
    ],
)
def test_a_port_is_down_if_disabled_unplugged_or_deleted(network, config, state, deleted, up):
    switch = network.switches["6"]
    switch.inventory.on_port(port_description(4, config, state), deleted)
    assert switch.inventory.port_up == {1: True, 4: up, 5: True}


def test_only_next_hops_that_changed_are_sent(network):
    assert network.decide("1 2 4 6", "3 5 4") == {}
    assert network.decide("1 2 4 6", "3 4") == {"3": [METER, FLOW], "5": [FLOW]}
    assert network.decide("1 2 4 6", "3 5 4") == {"3": [FLOW], "5": [FLOW]}
    assert network.send("3", "4", port=5002).outcome == "3 5 4 delivered"


def test_a_meter_with_a_quota_is_sent_every_slot_and_others_once(network):
    paths, meters = ("1 2 4 6", "3 5 4"), [CLOSED, MeterRate(40, 16)]
    assert network.decide(*paths, meters=meters) == {"1": [METER], "3": [METER]}
    assert network.decide(*paths, meters=meters) == {"3": [METER]}


def test_only_fallback_steps_and_rates_that_changed_are_sent(network):
    first = network.fall_back_on("1 3 5 6", "3 4", x=[1, 1])
    step = [METER, FLOW]  # None of these arcs has been used before.
    assert first == {"1": [*step, METER], "3": [*step, *step, METER], "5": step}
    assert network.fall_back_on("1 3 5 6", "3 4", x=[1, 1]) == {}
    changes = network.fall_back_on("1 3 4 6", "3 4", x=[2, 1])
    assert changes == {"1": [METER], "3": step, "4": [FLOW]}


def test_only_control_routes_that_changed_are_sent(network):
    network.route_control(down=["1 2"])
    assert network.route_control(down=["1 2"]) == {}
    changes = network.route_control(down=["1 2", "2 4"])
    assert changes == {name: [FLOW] * (20 if name == "2" else 4) for name in "123456"}


def test_counters_are_stored_by_session_and_port_queue(network):
    network.decide("1 2 4 6", "3 5 4", meters=[OPEN, MeterRate(1, 16)])
    long = network.send("1", "6", port=5001, size_bytes=700)
    short, *_ = [network.send("3", "4", port=5002) for _ in range(5)]
    network.models["1"].dropped_packets[4, 1] = 9
    counters, expected = network.counters(), np.zeros((3, len(network.wiring.port_queues)))
    expected[:2, long.queues], expected[:2, short.queues] = [[700], [1]], [[2000], [2]]
    expected[2, network.arcs(0, "1 2")] = 9
    stored = [counters.sent_bytes, counters.sent_packets, counters.dropped_packets]
    assert np.array_equal(stored, expected)
    assert counters.admitted_bytes.tolist() == [700, 2000]
    assert counters.refused_packets.tolist() == [0, 3]
    assert counters.enqueued_bytes.tolist() == expected[0, : network.problem.arcs].tolist()
    assert counters.arrived_bytes.tolist() == [0, 700, 0, 700, 0, 0, 2000]


def test_what_was_admitted_outlasts_a_change_of_rate(network):
    network.send("1", "6", port=5001)
    network.decide("1 2 4 6", "3 5 4", meters=[CLOSED, OPEN])
    assert network.counters().admitted_bytes.tolist() == [1000, 0]


def test_a_switch_counts_as_asked_until_its_answer_is_stored(network):
    switch, answers, counters = network.switches["1"], [], network.counters()
    assert not switch.asked
    switch.ask_counters(lambda _, answer: answers.append(answer))
    assert switch.asked
    switch.store_counters(*answers, counters)
    assert not switch.asked
