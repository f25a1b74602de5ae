"""Where packets go, through tables that the real messages built."""

from collections import Counter
from itertools import permutations

import networkx as nx
import numpy as np
import pytest

from controller.dataplane.admission import CLOSED, MeterRate
from controller.dataplane.fallback import plan_fallback
from controller.dataplane.splits import BYPASS
from controller.dataplane.wiring import TICKETS, Tickets, Wiring
from controller.openflow.meters import Meter, Meters
from controller.problem.routes import cheapest
from tests.controller.openflow.model_network import HOST_MAC, LEASE_S, ModelNetwork, network_of
from tests.support import random_problem, six_node


def running(data, *paths, shaped=()):
    network = network_of(data, shaped).connect()
    network.decide(*paths)
    network.renew_leases()
    return network


@pytest.mark.parametrize("protocol", ["udp", "tcp"])
def test_each_session_follows_its_own_next_hops(network, protocol):
    assert network.send("1", "6", protocol, 5001).outcome == "1 2 4 6 delivered"
    assert network.send("3", "4", protocol, 5002).outcome == "3 5 4 delivered"
    network.decide("1 3 5 6", "3 4")
    assert network.send("1", "6", protocol, 5001).outcome == "1 3 5 6 delivered"
    assert network.send("3", "4", protocol, 5002).outcome == "3 4 delivered"


def test_a_packet_is_metered_once_and_takes_a_buffer_and_a_link_queue_at_each_hop(network):
    trip, (first, second) = network.send("3", "4", port=5002), network.arcs(1, "3 5 4")
    wiring, head = network.wiring, network.problem.arc_head[first]
    onward = (
        Meters(wiring, 2).arc[first],
        Meters(wiring, 4).arrival[head],
        Meters(wiring, 4).arc[second],
    )
    buffer_of = network.wiring.node_buffers.start + network.problem.arc_tail
    assert trip.meters == [
        network.meter(Meter.OFFER, 1),
        network.meter(Meter.RATE, 1),
        network.meter(Meter.COUNT, 1),
        *onward,
    ], "each queue counts it in"
    assert trip.queues == [buffer_of[first], first, buffer_of[second], second]


def test_the_receiver_can_read_the_session_from_the_label(network):
    assert network.send("1", "6", port=5001).fields["eth_src"].startswith("02:b4:00:00:")
    assert network.send("3", "4", port=5002).fields["eth_src"].startswith("02:b4:00:01:")


def test_the_more_specific_match_wins():
    matches = [{"protocol": "udp", "port": 80}, {"port": 81}, {"protocol": "udp"}]
    sessions = [{"from": 1, "to": 2, "match": match} for match in matches]
    network = running(six_node() | {"sessions": sessions}, "1 2", "1 2", "1 2")
    network.route_control()
    owners = {("udp", 80): 0, ("udp", 81): 1, ("tcp", 81): 1, ("udp", 82): 2}
    for packet, session in owners.items():
        assert network.send("1", "2", *packet).meters[1] == network.meter(Meter.RATE, session)
    assert network.send("1", "2", "tcp", 80).meters == []


def test_a_port_is_more_specific_than_a_protocol():
    sessions = [
        {"from": 1, "to": 2, "match": match} for match in ({"port": 80}, {"protocol": "tcp"})
    ]
    network = running(six_node() | {"sessions": sessions}, "1 2", "1 2")
    assert network.send("1", "2", "tcp", 80).meters[1] == network.meter(Meter.RATE, 0)
    assert network.send("1", "2", "tcp", 81).meters[1] == network.meter(Meter.RATE, 1)


def test_a_shaped_session_is_counted_after_its_shaper():
    network = running("six-node", "1 2 4 6", "3 4", shaped=[1])
    trip, wiring = network.send("3", "4", "tcp", 5002), network.wiring
    buffer = wiring.node_buffers.start + network.problem.source[1]
    assert trip.outcome == "3 4 delivered"
    assert trip.queues == [wiring.shapers.start, buffer, *network.arcs(1, "3 4")]
    assert trip.meters[:-1] == [
        network.meter(Meter.OFFER, 1),
        network.meter(Meter.RATE, 1),
        network.meter(Meter.COUNT, 1),
    ]
    assert wiring.shapers.start not in network.send("1", "6", port=5001).queues


def test_a_meter_admits_its_burst_and_then_its_rate(network):
    def admitted():
        return sum(network.send("3", "4", port=5002).fate == "delivered" for _ in range(6))

    network.decide("1 2 4 6", "3 4", meters=[CLOSED, MeterRate(rate_kbps=16, burst_kbit=32)])
    assert network.send("1", "6", port=5001).outcome == "1 refused"
    assert admitted() == 4
    network.advance(1)
    assert admitted() == 2


def test_nothing_is_admitted_before_the_first_decision():
    network = network_of("six-node").connect()
    assert network.send("1", "6", port=5001).outcome == "1 refused"
    network.renew_leases()
    assert network.send("1", "6", port=5001).outcome == "1 refused"


def test_a_queue_with_no_next_hop_keeps_its_packets(network):
    network.decide("1 2", "3 4")
    trip = network.send("1", "6", port=5001)
    assert trip.outcome == "1 2 circling"
    network.decide("1 2 4 6", "3 4")
    far_end = network.wiring.nodes[1].shaper_port
    assert network.walk("2", far_end, trip.fields).outcome == "2 4 6 delivered"


@pytest.mark.parametrize("shaped", [[], [0, 1]])
def test_when_the_lease_ends_packets_take_the_fallback_meter_and_route(shaped):
    network = running("six-node", "1 2 4 6", "3 5 4", shaped=shaped)
    network.fall_back_on("1 3 5 6", "3 4", x=[1, 1])
    network.advance(LEASE_S - 0.5)
    assert network.send("1", "6", port=5001).outcome == "1 2 4 6 delivered"
    network.advance(0.5)
    trip = network.send("1", "6", port=5001)
    assert trip.outcome == "1 3 5 6 delivered"
    assert (trip.meters[1:3], len(trip.meters)) == (
        [network.meter(Meter.FALLBACK, 0), network.meter(Meter.COUNT, 0)],
        8,
    )
    assert trip.queues == network.arcs(0, "1 3 5 6"), "a frozen node buffer may be paused"
    assert network.send("3", "4", port=5002).fields["eth_src"].startswith("02:b5:00:01:")
    network.renew_leases()
    assert network.send("1", "6", port=5001).outcome == "1 2 4 6 delivered"


def test_a_renewal_starts_the_lease_afresh_and_nothing_else_expires(network):
    for _ in range(3):
        network.advance(LEASE_S - 1)
        assert network.send("1", "6", port=5001).outcome == "1 2 4 6 delivered"
        network.renew_leases()


def test_the_fallback_meter_has_the_fallback_rate(network):
    network.fall_back_on("1 2 4 6", "3 4", x=[0.5, 1.2])
    assert network.models["1"].meters[network.meter(Meter.FALLBACK, 0)].rate_kbps == 2500
    assert network.models["3"].meters[network.meter(Meter.FALLBACK, 1)].rate_kbps == 6000


def test_a_new_fallback_route_replaces_the_old_and_none_drops_at_the_source(network):
    network.route_control()
    network.advance(LEASE_S)
    network.fall_back_on("1 3 5 6", "3 4", x=[1, 1])
    network.fall_back_on("1 3 4 6", "", x=[1, 1])
    assert network.send("1", "6", port=5001).outcome == "1 3 4 6 delivered"
    assert network.send("3", "4", port=5002).outcome == "3 dropped"


@pytest.mark.parametrize("protocol", ["arp", "icmp"])
def test_arp_and_ping_take_the_fewest_hops_in_the_control_queues(network, protocol):
    network.route_control()
    graph, control = nx.Graph(list(network.problem.scenario.hops)), network.wiring.control_queues
    for source, destination in permutations(graph, 2):
        trip = network.send(source, destination, protocol)
        assert (trip.visits[-1], trip.fate) == (destination, "delivered")
        assert len(trip.queues) == nx.shortest_path_length(graph, source, destination)
        assert all(control.start <= queue < control.stop for queue in trip.queues)
        assert (trip.meters, trip.fields["eth_src"]) == ([], HOST_MAC)


def test_control_routes_go_round_a_failure_and_end_where_a_host_is_cut_off(network):
    network.route_control()
    network.route_control(down=["1 2"])
    assert network.send("1", "2", "icmp").outcome == "1 3 4 2 delivered"
    network.route_control(down=["1 2", "2 4"])
    assert network.send("1", "2", "icmp").outcome == "1 dropped"


def test_control_routes_do_not_capture_a_session(network):
    network.route_control()
    assert network.send("3", "4", port=5002).outcome == "3 5 4 delivered"
    assert network.send("3", "4", port=5003).outcome == "3 4 delivered"


def test_agents_frames_reach_the_controller_from_links_only(network):
    frame = {"eth_type": 0x88B5}
    for port in (4, 5, 6):
        assert network.walk("3", port, frame).outcome == "3 to the controller"
    for port in (1, 2, 3, 7):
        assert network.walk("3", port, frame).outcome == "3 dropped"


def test_paths_that_cross_do_not_exchange_packets():
    paths = ["1 2 4 5 7", "1 3 4 6 7"]
    hops = {hop for path in paths for hop in nx.utils.pairwise(path.split())}
    data = {
        "links": [{"from": u, "to": v, "capacity": 1} for u, v in sorted(hops)],
        "sessions": [{"from": "1", "to": "7", "paths": [path.split() for path in paths]}],
    }
    network = running(data, paths[0])
    problem, next_hop = network.problem, np.zeros(network.problem.queues, dtype=int)
    next_hop[problem.arc_tail] = np.arange(problem.arcs)
    for path in paths:
        next_hop[0] = network.arcs(0, path)[0]
        network.follow(next_hop)
        assert network.send("1", "7", port=5001).outcome == f"{path} delivered"


def test_given_ports_and_addresses_are_used():
    given = {"host_port": 9, "loop_ports": [20, 21], "host_address": "192.0.2.7", "ports": {"5": 1}}
    network = running(six_node() | {"switches": {"3": given}}, "1 3 4 6", "3 5 4")
    assert network.send("3", "4", port=5002).outcome == "3 5 4 delivered"
    assert network.models["3"].sent_packets.keys() == {(21, 3), (1, 2)}


@pytest.mark.parametrize("seed", range(8))
def test_on_random_networks_packets_keep_to_the_chosen_routes(seed):
    problem, random = random_problem(seed), np.random.default_rng(seed)
    shaped = np.flatnonzero(random.random(problem.sessions) < 0.5)
    network = ModelNetwork(Wiring(problem, shaped)).connect()
    usable, everyone = np.full(problem.arcs, True), np.full(problem.sessions, True)
    network.route_control()

    def assert_taken(arcs_of):
        for index, session in enumerate(problem.scenario.sessions):
            trip = network.send(session.source, session.destination, port=5001 + index)
            assert (trip.visits[-1], trip.fate) == (session.destination, "delivered")
            taken = [queue for queue in trip.queues if queue < problem.arcs]
            assert taken == list(arcs_of(index, taken))
            assert not session.paths or tuple(trip.outcome.split()[:-1]) in session.paths

    for _ in range(3):
        _, hop = cheapest(problem, usable, random.random(problem.arcs) ** 4)
        network.follow(hop, entry=random.choice([0, 31], problem.queues))
        network.renew_leases()
        assert_taken(lambda _, taken, hop=hop: hop[problem.arc_tail[taken]])
        mu = random.uniform(0.01, 0.2, problem.arcs)
        fallback = plan_fallback(problem, usable, mu, problem.capacity, everyone)
        network.install_fallback(fallback)
        network.advance(LEASE_S)
        assert_taken(lambda session, _, paths=fallback.paths: paths[session])


def owner(matches):
    sessions = [{"from": 1, "to": 2, "match": match} for match in matches]
    network = running(six_node() | {"sessions": sessions}, *["1 2"] * len(matches))
    rates = [network.meter(Meter.RATE, session) for session in range(len(matches))]

    def session_of(*packet, **fields):
        meters = network.send("1", "2", *packet, **fields).meters
        return rates.index(meters[1]) if meters else None

    return session_of


@pytest.mark.parametrize(("first", "last"), [(5000, 5010), (1, 65535), (1024, 2047), (7, 8)])
def test_a_range_takes_its_ports_and_no_other(first, last):
    session_of = owner([{"protocol": "tcp", "port": f"{first}-{last}"}])
    for port in {*range(first - 1, first + 20), *range(max(last - 20, 1), min(last + 3, 2**16))}:
        assert (session_of("tcp", port) == 0) == (first <= port <= last), port


def test_source_ports_ranges_and_everything_rank_below_an_exact_port():
    session_of = owner(["all", {"source_port": 8080}, {"port": "80-90"}, {"port": 85}])
    assert [session_of("tcp", port, source_port=8080) for port in (85, 86, 99)] == [3, 2, 1]
    assert [session_of("tcp", 99), session_of("icmp")] == [0, 0]


def test_fragments_go_to_the_session_that_names_udp():
    session_of = owner([{"protocol": "tcp"}, {"port": 1}, {"protocol": "udp", "port": 2}])
    assert session_of("udp", 0, source_port=0) == session_of("fragment", ipv6=True) == 2


def test_ipv6_is_matched_like_ipv4_and_its_neighbours_are_found_past_any_session():
    network = running(six_node(s1={"match": "all"}), "1 3 5 6", "3 5 4")
    network.route_control()
    assert network.send("3", "4", "tcp", 5002, ipv6=True).outcome == "3 5 4 delivered"
    assert network.send("3", "4", "tcp", 5003, ipv6=True).outcome == "3 4 delivered"
    assert network.send("1", "6", "icmpv6", ipv6=True, icmpv6_type=128).meters
    question = {"icmpv6_type": 135, "ipv6_nd_target": "fd00::6", "ipv6_dst": "ff02::1:ff00:6"}
    for fields in (question, question | {"ipv6_dst": "fd00::6"}, {"icmpv6_type": 136}):
        trip = network.send("1", "6", "icmpv6", ipv6=True, **fields)
        assert (trip.visits[-1], trip.fate, trip.fields["ttl"]) == ("6", "delivered", 64)


FAN = {
    "links": [{"from": u, "to": v, "capacity": 1} for u, v in ("ax", "ay", "az", "xb", "yb", "zb")],
    "sessions": [{"from": "a", "to": "b", "paths": [["a", middle, "b"] for middle in "xyz"]}],
}


def test_each_arc_gets_the_packets_with_its_tickets_as_the_split_changes():
    network, random = running(FAN), np.random.default_rng(0)
    for cuts in np.sort(random.integers(0, TICKETS + 1, (8, 2))):
        shares = np.diff([0, *cuts, TICKETS]).tolist()
        network.install(shares + [TICKETS] * 3, entry=[31, BYPASS, BYPASS, BYPASS])
        taken = ""
        for network.ticket in range(TICKETS):
            taken += network.send("a", "b", port=5001).outcome[2]
        assert taken == "".join(middle * n for middle, n in zip("xyz", shares, strict=True))


def test_a_hash_keeps_each_connection_on_one_of_the_routes():
    network = network_of(FAN, tickets=Tickets.ECMP).connect()
    network.renew_leases()
    network.install([16, 0, 16] + [TICKETS] * 3, entry=[31, BYPASS, BYPASS, BYPASS])
    routes = [network.send("a", "b", port=5001, source_port=p // 2 + 1).outcome for p in range(120)]
    assert routes[::2] == routes[1::2]
    assert sorted(Counter(routes).values()) == pytest.approx([60, 60], abs=20)


def test_an_unpaced_packet_skips_the_node_buffers_unless_it_must_turn_back():
    data = {"links": FAN["links"], "sessions": [{"from": "a", "to": "b"}]}
    network = running(data)
    network.decide("a x b", entry=BYPASS)
    assert network.send("a", "b", port=5001).queues == network.arcs(0, "a x b")
    network.follow(network.arcs(0, "a x a"), entry=BYPASS)
    trip = network.send("a", "b", port=5001, ttl=3)
    assert trip.outcome == "a x a x expired"
    network.decide("a x b")
    assert len(network.send("a", "b", port=5001).queues) == 4


@pytest.mark.parametrize("ipv6", [False, True])
def test_each_switch_on_the_way_takes_one_hop_off_the_limit(network, ipv6):
    assert network.send("1", "6", port=5001, ttl=3, ipv6=ipv6).outcome == "1 2 4 6 delivered"
    assert network.send("1", "6", port=5001, ttl=2, ipv6=ipv6).outcome == "1 2 4 expired"
