"""An agent knows its own switch, the scenario at the start, and what its neighbours tell it."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.instances import observation
from bpsdn import InputError, Settings, load_scenario, simulate
from controller.algorithms.agents import Agents, DistributedAlgorithm
from controller.algorithms.frames import frames_of, parts_in, parts_of, payload_of, read_payload
from controller.algorithms.messages import Exchange, Kind
from controller.algorithms.registry import BUILT_IN
from controller.dataplane.control_routes import ControlRoutes
from controller.dataplane.wiring import Wiring
from controller.forwarding.cycles import without_cycles
from controller.forwarding.link_states import LinkStates
from controller.problem import Problem
from controller.problem.topology import State, Topology
from tests.support import model_slots, random_problem, ring, topology_with
from topologies.scenario import ControllerState

WITH_AGENTS = pytest.mark.parametrize(
    "algorithm", [name for name, cls in BUILT_IN.items() if issubclass(cls, DistributedAlgorithm)]
)
FAILURE = {"at": 3, "link": ["a4", "d"], "down": True}


class Blocking(Exchange):
    """From the tenth exchange on, nothing crosses the links between a2 and a3."""

    sends = 0

    def send(self, messages):
        problem, self.sends = messages.problem, self.sends + 1
        across = np.array([{*hop} == {"a2", "a3"} for hop in problem.scenario.hops])
        super().send(replace(messages, links=messages.links & ~(across & (self.sends > 20))))


def decisions_at(node, events, exchange, algorithm):
    """On a line, where a2 and a3 are the only way from one end to the other."""
    data = ring(*events) | {"links": ring()["links"][:5]}
    pairs = ("s", "d"), ("s", "a2"), ("a4", "d")
    data["sessions"] = [{"name": u + v, "from": u, "to": v} for u, v in pairs]
    problem = Problem.of(load_scenario(data))
    queues = problem.queue_node == (at := problem.scenario.nodes.index(node))
    arcs, sources = queues[problem.arc_tail], queues[problem.source]
    return [
        (
            *d.x[sources],
            *d.active[sources],
            *d.mu[arcs],
            *d.grants[arcs],
            *d.routes[arcs],
            d.topology[at],
        )
        for d in (s.decision for s in model_slots(problem, 40, exchange, algorithm=algorithm))
    ]


@WITH_AGENTS
@pytest.mark.parametrize(
    "change",
    [
        {"link": ["a4", "d"], "down": True},
        {"link": ["a4", "d"], "capacity": 1},
        {"link": ["a4", "d"], "delay": "80ms"},
        {"session": "a4d", "weight": 9},
    ],
    ids=lambda change: [*change][1],
)
def test_a_change_far_away_reaches_a_node_only_by_messages(algorithm, change):
    events = [{"at": 1.1} | change]
    blocked, heard = (
        [decisions_at("s", each, exchange(), algorithm) for each in ([], events)]
        for exchange in (Blocking, Exchange)
    )
    assert blocked[0] == blocked[1]
    assert heard[0][:11] == heard[1][:11]
    assert heard[0] != heard[1]


class Wire(Exchange):
    """Notes what one controller's agents are told, or tells another's just that."""

    def __init__(self, heard=None):
        super().__init__(0.2, 1)
        self.replaying, self.heard = heard is not None, heard or []

    def receive(self, kind):
        if self.replaying:
            return self.heard.pop(0)
        self.heard.append(super().receive(kind))
        return self.heard[-1]


@WITH_AGENTS
@pytest.mark.parametrize("seed", range(3))
def test_a_node_alone_decides_as_it_does_among_all_given_only_its_own_part(algorithm, seed):
    problem, random = random_problem(seed), np.random.default_rng(seed)
    own = np.arange(len(problem.degree)) == problem.queue_node[0]
    queues, links, wire = own[problem.queue_node], own[problem.link_tail], Wire()
    whole, alone = (BUILT_IN[algorithm](problem, Settings()) for _ in range(2))
    whole.agents.exchange, alone.agents = wire, Agents(alone, own)
    for slot in range(25):
        capacity = problem.capacity * (problem.link_cable != (slot > 10) * 3 - 1)
        rates, backlog = random.random(problem.sessions), 9 * random.random(problem.queues)
        seen = observation(problem, slot=slot, capacity=capacity, backlog=backlog, admitted=rates)
        expected = whole.decide(seen)
        alone.agents.exchange = Wire(wire.heard)
        got = alone.decide(
            replace(
                seen,
                capacity=np.where(links | own[problem.link_head], capacity, problem.capacity),
                backlog=backlog * queues,
                admitted=rates * queues[problem.source],
            )
        )
        arcs, sources = queues[problem.arc_tail], queues[problem.source]
        assert got.x[sources] == pytest.approx(expected.x[sources], rel=1e-3)
        assert got.mu[arcs] == pytest.approx(expected.mu[arcs], rel=1e-3, abs=1e-4)


def test_news_of_a_failure_travels_a_hop_in_each_exchange():
    problem = Problem.of(load_scenario(ring(FAILURE)))
    link = [*problem.scenario.hops].index(("a4", "d"))
    slots = [*model_slots(problem, 40, algorithm="local", params={"exchanges": 1})]
    learnt = [
        [s.decision.topology[problem.scenario.nodes.index(node)].link_up[link] for s in slots]
        for node in ("a4", "a3", "a2", "a1", "s")
    ]
    assert [up.index(False) for up in learnt] == [30, 30, 31, 32, 33]


@pytest.mark.parametrize(("loss", "delivered"), [(0, 4e6), (0.5, 4e6), (0.999, 0)])
def test_the_source_reroutes_only_once_it_has_been_told(loss, delivered):
    result = simulate(ring(FAILURE), Settings(algorithm="local", message_loss=loss), slots=60)
    assert result.series["delivered_bps"][30, 0] < 2e6
    assert result.series["delivered_bps"][50:, 0].mean() == pytest.approx(delivered, rel=0.02)


@WITH_AGENTS
def test_a_silent_neighbour_is_routed_around_and_used_again_when_it_speaks(algorithm):
    slots = 40 if algorithm == "local" else 500
    kill, start = (
        {"at": k * slots / 10, "controller": action, "node": "a2"}
        for k, action in ((1, "kill"), (2, "start"))
    )
    data = ring(kill, start, demand=None)
    phases = simulate(data, Settings(algorithm=algorithm), slots=3 * slots).summary["phases"]
    assert [phase["events"] for phase in phases[1:]] == [
        ["controller of a2 killed"],
        ["controller of a2 started"],
    ]
    for figure in ("optimal_bps", "delivered_bps"):
        rates = [phase["sessions"]["s1"][figure] for phase in phases]
        assert rates == pytest.approx([20e6, 10e6, 20e6], rel=0.1)


def test_a_dead_controller_leaves_its_sessions_a_fallback_and_its_host_still_receives():
    data = ring({"at": 1, "controller": "kill", "node": "s"})
    data["sessions"] += [{"from": "b3", "to": "s", "demand": 2}]
    result = simulate(data, Settings(algorithm="local"), slots=100)
    assert result.series["delivered_bps"][-1] == pytest.approx([4e6, 2e6], rel=0.01)


def test_a_dead_controller_does_not_route_round_a_failure_even_at_its_own_port():
    kill = {"at": 1, "controller": "kill", "node": "s"}
    data = ring(kill, {"at": 4, "link": ["s", "a1"], "down": True})
    delivered = simulate(data, Settings(algorithm="local"), slots=50).series["delivered_bps"]
    assert delivered[[39, 49], 0] == pytest.approx([4e6, 0])


def test_a_central_algorithm_has_no_controller_of_one_node():
    data = ring({"at": 1, "controller": "kill", "node": "a2"})
    assert load_scenario(data).events == (ControllerState(1, False, "a2"),)
    with pytest.raises(InputError, match="needs an algorithm with node agents"):
        simulate(data, Settings(algorithm="fast"))
    with pytest.raises(InputError, match="a9"):
        load_scenario(ring({"at": 1, "controller": "kill", "node": "a9"}))


@pytest.mark.parametrize("cable", range(0, 14, 3))
def test_no_failure_sends_the_packets_of_local_round_a_loop(cable):
    scenario = load_scenario("abilene")
    link = scenario.links[cable]
    data = {
        "links": [{"from": k.tail, "to": k.head, "capacity": 10} for k in scenario.links],
        "sessions": [
            {"from": s.source, "to": s.destination, "demand": 2} for s in scenario.sessions
        ],
        "events": [{"at": 1, "link": [link.tail, link.head], "down": True}],
    }
    problem = Problem.of(load_scenario(data))
    for slot in model_slots(problem, 20, algorithm="local"):
        assert without_cycles(problem, slot.carried) == pytest.approx(slot.carried, abs=1e-6)
    assert slot.delivered.sum() > 0.8 * slot.admitted.sum() > 0


def test_cycles_are_cancelled_so_that_no_queue_s_net_flow_changes():
    problem = Problem.of(load_scenario("abilene"))
    *_, last = (slot.decision for slot in model_slots(problem, 500))
    two_way = last.mu - np.minimum(last.mu, np.append(last.mu, 0)[problem.arc_reverse])
    assert (two_way - without_cycles(problem, last.mu)).sum() > 0.01
    assert without_cycles(problem, last.grants) == pytest.approx(last.grants, abs=1e-5)
    assert np.abs(problem.net_injection(0 * last.x, last.mu - last.grants)).max() < 1e-4


def test_a_cable_that_returns_leaves_the_flood_tree_as_it_is():
    wiring = Wiring(problem := Problem.of(load_scenario(ring())))
    everything = np.full(problem.links, True)
    first, failed = (topology_with(problem, up) for up in (everything, problem.link_cable != 2))
    back = failed.found(first.state, np.array(first.delay_s))
    trees = [ControlRoutes.of(wiring, each).flooding for each in (first, failed, back)]
    assert trees[0] != trees[1] == trees[2]


def test_acknowledgements_pass_a_silent_node_only_where_they_must():
    wiring = Wiring(problem := Problem.of(load_scenario(ring())))
    s, a1, a2, b1, d = map(problem.scenario.nodes.index, ("s", "a1", "a2", "b1", "d"))
    first, silent = Topology.initial(problem), State.SILENT * (problem.link_head == a2)
    cut = np.maximum(silent, State.DOWN * (problem.link_tail == b1))
    usual, around, through = (
        ControlRoutes.of(wiring, first.found(state, np.array(first.delay_s))).towards[s]
        for state in (first.state, silent, cut)
    )
    assert usual[d] == through[d] == around[a2] == usual[a1]
    assert around[d] == usual[b1]


@pytest.mark.parametrize("delays_s", [(0.04, 0.08), (0.08, 0.04)])
def test_a_delay_that_changed_while_an_agent_was_dead_replaces_its_old_report(delays_s):
    problem = Problem.of(load_scenario(ring()))
    states = LinkStates(problem, np.full(len(problem.degree), True))
    first, tail, head = Topology.initial(problem), problem.link_tail[0], problem.link_head[0]
    for delay_s in delays_s:
        states.find(first.state, np.array([delay_s, *first.delay_s[1:]]))
        states.forget(tail)
        assert states.topology[tail].digest != states.topology[head].digest
        for speaker, listener in ((head, tail), (tail, head)):
            states.hear({0: states.topology[speaker]}, [listener])
    assert states.topology[head].delay_s[0] == delays_s[-1]
    assert states.topology[head] == states.topology[tail]


def said(algorithm, problem):
    """The agents, and their last messages of each kind, just after a failure."""
    agents = (made := BUILT_IN[algorithm](problem, Settings())).agents
    last, send = {}, agents.exchange.send
    agents.exchange.send = lambda messages: (
        last.setdefault(messages.kind, messages),
        send(messages),
    )
    for slot in range(6):
        last.clear()
        capacity = problem.capacity * ((problem.link_cable > 0) | (slot < 5))
        made.decide(observation(problem, slot=slot, capacity=capacity))
    return agents, last


@WITH_AGENTS
@pytest.mark.parametrize("kind", Kind)
def test_a_message_comes_out_of_its_frames_as_it_went_in(algorithm, kind):
    data = ring() | {"sessions": [{"from": "s", "to": "d"}] * 200 + [{"from": "d", "to": "a2"}]}
    agents, last = said(algorithm, Problem.of(load_scenario(data)))
    messages, got = last[kind], agents.blank(kind)
    for link in np.flatnonzero(messages.links).tolist():
        frames = frames_of(parts_of(kind, 7, payload_of(messages, link), seed=3))
        assert sum(map(len, frames)) == messages.frame_bytes()[link]
        assert max(map(len, frames)) <= 1514
        parts = [part for frame in frames for part in parts_in(frame.ljust(60, b"\0"), seed=3)]
        read_payload(b"".join(part.payload for part in parts), got, link)
    arcs = messages.links[agents._problem.arc_link]
    assert got.rows[:, arcs] == pytest.approx(messages.rows[:, arcs], rel=2**-7, abs=1e-30)
    assert got.routing[:, arcs] == pytest.approx(messages.routing[:, arcs])
    assert (got.links == messages.links).all()
    told = {link: t.version for link, t in messages.topologies.items() if any(t.version)}
    assert {link: topology.version for link, topology in got.topologies.items()} == told != {}


@pytest.mark.parametrize("seed", range(5))
def test_a_damaged_frame_or_one_of_another_scenario_is_refused(seed):
    agents, last = said("local", Problem.of(load_scenario(ring())))
    random, payload = np.random.default_rng(seed), payload_of(last[Kind.GRANTS], 4)
    [frame] = frames_of(parts_of(Kind.GRANTS, 1, payload, seed=3))
    place = random.integers(14, len(frame))
    flipped = frame[:place] + bytes([frame[place] ^ 1]) + frame[place + 1 :]
    for bad, key in ((frame[:place], 3), (flipped, 3), (frame, 4), (frame + b"x", 3), (b"", 3)):
        with pytest.raises(ValueError, match="damaged"):
            parts_in(bad, key)
    for bad in (payload[: random.integers(len(payload))], payload + b"x", payload + b"\xff" * 14):
        with pytest.raises(ValueError):
            read_payload(bad, into := agents.blank(Kind.GRANTS), 4)
        assert not into.links.any()
