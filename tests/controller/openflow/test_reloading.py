"""Sessions come and go on model switches, and those that stay are not touched."""

import random
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from bpsdn import load_scenario
from controller.dataplane.wiring import Wiring
from controller.openflow.config import ControllerConfig
from controller.openflow.cookies import lane_in
from controller.openflow.reloading import prepare_reload
from controller.openflow.switches import Switches
from controller.problem import Problem
from controller.settings import Settings
from tests.controller.openflow.model_network import ModelNetwork

GRAPH = nx.Graph([*pairwise("abcdea"), ("a", "c")])
LINKS = [{"from": u, "to": v, "capacity": 10} for u, v in GRAPH.edges]
CONFIG = ControllerConfig(scenario="", settings=Settings(algorithm="shortest-path"))


def drawn(draw, port):
    source, destination = draw.sample(sorted(GRAPH), 2)
    paths = [*nx.shortest_simple_paths(GRAPH, source, destination)]
    session = {"name": f"s{port}", "from": source, "to": destination, "match": {"port": port}}
    return session | ({"paths": paths} if port % 2 else {}), draw.choice(paths)


def scenario_of(sessions):
    return load_scenario({"links": LINKS, "sessions": [session for session, _ in sessions]})


def send(network, session):
    return network.send(session["from"], session["to"], port=session["match"]["port"])


def run(network, sessions):
    network.decide(*(" ".join(path) for _, path in sessions))
    network.renew_leases()


def network_with_every_loop(sessions):
    ring = [({"from": u, "to": v}, None) for u, v in pairwise("abcdea")]
    network = ModelNetwork(Wiring(Problem.of(scenario_of(ring))))
    network.wiring = Wiring(Problem.of(scenario_of(sessions)))
    network.problem = network.wiring.problem
    return network.connect()


@pytest.mark.parametrize("seed", range(8))
def test_sessions_that_stay_keep_their_flows_and_counters_through_reloads_and_a_restart(seed):
    draw, ports = random.Random(seed), iter(range(100, 200))
    sessions = [drawn(draw, next(ports)) for _ in range(4)]
    network, sent = network_with_every_loop(sessions), dict.fromkeys(range(100, 200), 0)
    run(network, sessions)
    for _ in range(4):
        staying = draw.sample(sessions, draw.randint(1, len(sessions)))
        gone = [session for session in sessions if session not in staying]
        sessions = staying + [drawn(draw, next(ports)) for _ in range(draw.randint(0, 2))]
        draw.shuffle(sessions)
        before, up = network.wiring, network.problem.capacity > 0
        wiring = prepare_reload(before, scenario_of(sessions), [], CONFIG, 0.1, 0, up).wiring
        network.rewire(wiring)
        for round_of_packets in (staying, sessions):  # Before and after its first slot.
            for session, path in round_of_packets:
                assert send(network, session).outcome == " ".join([*path, "delivered"])
                sent[session["match"]["port"]] += 1000
            run(network, sessions)
        assert [send(network, session).meters for session, _ in gone] == [[]] * len(gone)
        admitted = network.counters().admitted_bytes.tolist()
        assert admitted == [sent[session["match"]["port"]] for session, _ in sessions]
        flows = (flow for model in network.models.values() for flow in model.flows.values())
        assert len({lane_in(f.message.cookie) for f in flows}) == len(wiring.lanes.fingerprint) + 1

    switches = Switches(wiring, np.full(len(wiring.nodes), True), remove=False, notify=print)
    switches.surveyed = dict(enumerate(network.connect().switches.values()))
    network.wiring = Wiring(wiring.problem, held=switches.held_lanes())
    assert network.connect().counters().admitted_bytes.tolist() == admitted
    assert all(send(network, session).fate == "delivered" for session, _ in sessions)


def test_a_lane_rests_for_one_reload_and_is_then_used_again():
    first, second, third, fourth = (drawn(random.Random(port), port) for port in (2, 4, 6, 8))
    wiring, lanes = Wiring(Problem.of(scenario_of([first, second]))), []
    for sessions in ([second, third], [fourth, second, third]):
        up = wiring.problem.capacity > 0
        wiring = prepare_reload(wiring, scenario_of(sessions), [], CONFIG, 0.1, 0, up).wiring
        lanes.append(wiring.lanes.of_session.tolist())
    assert lanes == [[1, 2], [0, 1, 2]]
