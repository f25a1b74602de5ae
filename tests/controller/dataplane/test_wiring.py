"""Ports, addresses, queues and labels, as the docs give them."""

import pytest

from bpsdn import InputError, load_scenario
from controller.dataplane.wiring import Wiring, shaped_sessions
from controller.openflow.meters import Meter, Meters
from controller.problem import Problem
from tests.controller.dataplane.networks import (
    triangle,
)
from tests.support import random_problem, six_node


def places(wiring, part):
    return [(port.node, port.number, queue) for port, queue in wiring.port_queues[part]]


def test_nodes_get_ids_and_addresses_in_order_unless_given():
    given = {"dpid": 77, "host_address": "192.0.2.1", "host_port": 9, "loop_ports": [7, 8]}
    nodes = Wiring(triangle(switches={"b": given})).nodes
    assert [(n.dpid, n.host_address, n.host_port, n.shaper_port, n.buffer_port) for n in nodes] == [
        (1, "10.0.0.1", 1, 2, 3),
        (77, "192.0.2.1", 9, 7, 8),
        (3, "10.0.0.3", 1, 2, 3),
    ]


def test_queues_are_numbered_by_their_lane_and_zero_is_for_control():
    wiring = Wiring(triangle(2), shaped=[1])
    link_ports = [(0, 4), (1, 5), (0, 5)]
    assert places(wiring, wiring.link_queues) == [(*p, q) for p in link_ports for q in (1, 2)]
    assert places(wiring, wiring.node_buffers) == [(0, 3, 1), (1, 3, 1), (0, 3, 3), (1, 3, 3)]
    assert places(wiring, wiring.shapers) == [(0, 2, 4)]
    everything = places(wiring, slice(None))
    assert [everything[k] for k in wiring.control_queue_of_link] == [(*p, 0) for p in link_ports]
    assert wiring.port_queue_node.tolist() == [node for node, *_ in everything]
    assert [wiring.has_loop(node) for node in range(3)] == [True, True, False]


def test_every_port_has_queue_zero_so_that_the_switch_never_makes_its_own():
    ports = Wiring(triangle(2), shaped=[1]).ports.values()
    assert [port.cable for port in ports].count(None) == 4
    assert all(0 in port.queues for port in ports)


def test_the_two_directions_of_a_cable_use_the_same_ports():
    wiring = Wiring(triangle(directed=False))
    ends = [[(port.node, port.number) for port in link] for link in wiring.link_ports]
    assert ends[2:4] == [[(1, 5), (2, 4)], [(2, 4), (1, 5)]]


def test_each_shaped_session_has_its_own_shaper():
    wiring = Wiring(triangle(3), shaped=[2, 0])
    first = 9 + 6  # After the link queues and the node buffers.
    assert [wiring.shaper_of(session) for session in range(3)] == [first, None, first + 1]


@pytest.mark.parametrize(("traffic", "shaped"), [("udp", [1]), ("tcp", [1, 2])])
def test_sessions_that_may_carry_tcp_are_shaped(traffic, shaped):
    matches = [{"protocol": "udp"}, {"protocol": "tcp"}, {"port": 80}]
    sessions = [{"from": 1, "to": 6, "match": match} for match in matches]
    assert shaped_sessions(load_scenario(six_node() | {"sessions": sessions}), traffic) == shaped


def test_a_label_holds_the_route_the_session_and_the_queue():
    wiring = Wiring(triangle(3))
    assert wiring.label(2, 2) == "02:b4:00:02:00:03"
    assert wiring.label(1, 1, fallback=True) == "02:b5:00:01:00:02"


@pytest.mark.parametrize("seed", range(5))
def test_no_meter_serves_twice(seed):
    wiring = Wiring(random_problem(seed))
    for node in range(len(wiring.nodes)):
        ids, sessions = Meters(wiring, node), (wiring.source_node == node).nonzero()[0]
        used = [ids.of(meter, session) for session in sessions for meter in Meter]
        used += [*ids.arrival.values(), *ids.arc.values()]
        assert len({*used}) == len(used)
        assert all(0 <= 0xFFFF - meter < ids.span for meter in used)


@pytest.mark.parametrize(
    ("switch", "message"),
    [
        ({"host_address": "10.0.0.3"}, "the host_address 10.0.0.3"),
        ({"host_port": 4}, "port 4 twice"),
        ({"loop_ports": [8, 5]}, "port 5 twice"),
    ],
)
def test_a_setting_that_clashes_with_a_default_is_refused(switch, message):
    with pytest.raises(InputError, match=message):
        Wiring(triangle(switches={"a": switch}))


@pytest.mark.parametrize(
    ("switch", "message"), [({"dpid": 2}, "the dpid 2"), ({"ports": {"2": 5}}, "port 5 twice")]
)
def test_clashing_switch_settings_are_refused(switch, message):
    with pytest.raises(InputError, match=message):
        Wiring(Problem.of(load_scenario(six_node() | {"switches": {"1": switch}})))


def test_a_node_buffers_label_holds_a_ticket_and_the_queues_own_number():
    wiring = Wiring(triangle(3))
    assert wiring.buffer_label(5, ticket=1) == "02:08:00:07:00:05"
    assert wiring.buffer_label(2, 0b11000, mark=True) == "06:c0:00:03:00:03"
