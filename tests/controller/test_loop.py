"""The slot loop adds nothing of its own, so a result under an algorithm's name is its own."""

import json

import numpy as np
import pytest

import bpsdn
from bpsdn import Decision, Problem, Settings, load_scenario, simulate
from controller.algorithms.registry import ALGORITHMS
from controller.algorithms.rivals.shortest_path import ShortestPath
from tests.support import model_slots, two_routes

MESH = {"ab": 4, "bc": 3, "cd": 6, "da": 2, "ac": 5, "be": 7, "ed": 3}
TCP = {"name": "tcp", "from": "d", "to": "c", "path": ["d", "c"]}
TCP |= {"flows": {"load": "150kbit", "sizes": [[4000, 0], [12_000, 1]]}}


def network(links, *sessions, **more):
    links = [{"from": u, "to": v, "capacity": mbps} for (u, v), mbps in links.items()]
    return {"unit": "1Mbit", "links": links, "sessions": list(sessions), **more}


def test_an_algorithm_that_grants_nothing_delivers_nothing(monkeypatch):
    class Idle(bpsdn.Algorithm):
        name, lends = "idle", True  # An earlier release had this flag.

        def decide(self, seen):
            return Decision(np.ones(self.problem.sessions), np.zeros(self.problem.arcs))

    monkeypatch.setitem(ALGORITHMS, "idle", Idle)
    result = simulate(two_routes(2, 6, demand="0.5Mbit"), Settings(algorithm="idle"), slots=100)
    assert result.series["admitted_bps"].min() == pytest.approx(0.5e6)
    assert (result.series["delivered_bps"].max(), result.passed) == (0, False)


def test_a_tcp_session_is_unpaced_and_changes_nothing_for_the_others():
    links = {"ab": 3, "bc": 3, "ac": 1.5, "cd": 3}
    udp = [
        {"name": name, "from": name, "to": "c", "allow": [[*hop] for hop in hops]}
        for name, hops in (("a", ("ab", "bc", "ac")), ("b", ("bc", "ba", "ac")))
    ]
    alone, beside = (
        simulate(network(links, *udp, *more), slots=200).summary["sessions"] for more in ([], [TCP])
    )
    assert [session["paced"] for session in beside.values()] == [True, True, False]
    for name in "ab":
        assert beside[name]["delay_mean_ms"] == pytest.approx(alone[name]["delay_mean_ms"])
        assert alone[name]["delay_mean_ms"] > 100
    assert beside["tcp"]["delivered_bps"] > 0


@pytest.mark.parametrize(("algorithm", "paced"), [("admm", True), ("local", False)])
def test_a_result_says_whether_each_session_was_paced(algorithm, paced):
    sessions = simulate("six-node", Settings(algorithm=algorithm), slots=5).summary["sessions"]
    assert [session["paced"] for session in sessions.values()] == [paced] * 2


@pytest.mark.parametrize("algorithm", ["local", "fast"])
def test_the_queue_on_a_link_that_has_slowed_is_a_few_slots_of_its_new_rate(algorithm):
    slows = {"at": 1, "link": ["a", "b"], "capacity": 1.5, "silent": True}
    data = network({"ab": 12}, {"from": "a", "to": "b"}, events=[slows])
    series = simulate(data, Settings(algorithm=algorithm), slots=400).series
    assert series["backlog_bytes"][-1].sum() < 4 * 0.1 * 1.5e6 / 8
    assert series["delivered_bps"][-50:].mean() == pytest.approx(1.5e6, rel=0.01)


def test_the_share_on_grants_is_reported_and_checked_again_alike(cli, monkeypatch):
    class FirstHop(ShortestPath):
        """It grants only the first of two hops. An unpaced queue then takes its quickest route."""

        name = "first-hop"

        def decide(self, seen):
            decision, problem = super().decide(seen), self.problem
            return Decision(decision.x, decision.mu * np.isin(problem.arc_tail, problem.source))

    monkeypatch.setitem(ALGORITHMS, "first-hop", FirstHop)
    data = network({"ab": 5, "bc": 5}, {"from": "a", "to": "c", "demand": 2})
    for algorithm, share in (("first-hop", 0.5), ("yu-neely", 1), ("local", 1), ("fast", 1)):
        result = simulate(data, Settings(algorithm=algorithm), slots=60, out=algorithm)
        again = json.loads(cli("check", algorithm, "--json").out)
        assert result.summary["metrics"]["on_grants"] == pytest.approx(share, abs=0.01)
        assert again["metrics"]["on_grants"] == result.summary["metrics"]["on_grants"]
        assert again["sessions"]["s1"]["paced"] == (algorithm == "yu-neely")


def mesh_rates(algorithm):
    """The decided rates in slots 3, 30 and 150, with senders that never stop."""
    sessions = [{"from": u, "to": v} for u, v in ("ae", "cb", "db")]
    sessions[1] |= {"utility": {"fair": 2}, "weight": 2}
    problem = Problem.of(load_scenario(network(MESH, *sessions)))
    rates = [slot.decision.x for slot in model_slots(problem, 151, algorithm=algorithm)]
    return np.array(rates)[[3, 30, 150]]


RELEASED = {
    "yu-neely": [
        [0.6548293973395, 0.9733155812953, 0.6601340978641],
        [1.833991056432, 2.308787050028, 1.884923582553],
        [3.33337369349, 3.15002786783, 3.536056155793],
    ],
    "admm": [
        [0.8315539402636, 1.157453197156, 0.8551944886793],
        [2.483213099685, 3.060207472991, 2.769935613369],
        [3.493302208314, 2.812917778533, 3.694426323285],
    ],
}
"""What release 1dff749 decided."""


@pytest.mark.parametrize("algorithm", RELEASED)
def test_a_published_algorithm_keeps_its_trace(algorithm):
    assert mesh_rates(algorithm) == pytest.approx(np.array(RELEASED[algorithm]), rel=1e-11, abs=0)
