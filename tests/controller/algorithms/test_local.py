from dataclasses import replace

import numpy as np
import pytest

import bpsdn
from benchmarks.instances import real_network
from benchmarks.local import converge
from benchmarks.offline import settle
from bpsdn import load_scenario
from controller.algorithms.local import agent, news
from controller.algorithms.local.algorithm import Local
from controller.algorithms.messages import Exchange, Kind
from controller.problem import Problem
from controller.theory.optimum import solve
from tests.support import model_slots, random_problem, six_node
from topologies.scenario import LinkState


def rates(problem, slots, exchange=None, **params):
    run = model_slots(problem, slots, exchange, algorithm="local", params=params)
    return np.array([slot.admitted for slot in run])


def simulate(scenario, slots):
    return bpsdn.simulate(scenario, bpsdn.Settings(algorithm="local"), slots=slots).typed_summary


@pytest.mark.parametrize("seed", range(5))
def test_it_converges_within_its_bound(seed):
    slots, peak = converge(random_problem(seed), message_loss=0.1 * (seed % 2))
    assert slots is not None
    assert 0 < peak <= 1


def test_it_is_quick_and_its_queues_drain():
    summary = simulate("six-node", 200)
    assert summary.verdict == "pass"
    assert summary.settled_slot <= 40
    assert summary.queue.mean_total_bytes < 1500
    backbone = Problem.of(real_network("abilene", 30, seed=11))
    assert settle(Local, backbone, solve(backbone).x).iterations < 150


def test_it_follows_events_after_its_steps_were_fixed(monkeypatch):
    monkeypatch.setattr(news, "ADAPTING_EXCHANGES", 480)
    events = {"at": 15, "link": [2, 4], "down": True}, {"at": 30, "session": "s1", "demand": 1}
    summary = simulate(six_node(*events), 450)
    assert [phase.verdict for phase in summary.phases] == ["pass"] * 3


def test_the_steps_stop_changing(monkeypatch):
    monkeypatch.setattr(news, "ADAPTING_EXCHANGES", 32)
    steps = []

    class Listening(Exchange):
        def send(self, messages):
            super().send(messages)
            steps.extend([messages.rows[1]] * (messages.kind == Kind.GRANTS))

    rates(Problem.of(load_scenario("six-node")), 50, Listening(0, 0), exchanges=1)
    assert not np.array_equal(steps[20], steps[21])
    assert np.array_equal(steps[36], steps[49])


@pytest.mark.parametrize(("factor", "unit"), [(1e-3, "1Mbit"), (1e3, "1Mbit"), (1, "7kbit")])
def test_scale_and_unit_change_nothing(factor, unit):
    scaled = six_node() | {"unit": unit}
    scaled["links"] = [link | {"capacity": f"{5 * factor}Mbit"} for link in scaled["links"]]
    ours, plain = (rates(Problem.of(load_scenario(data)), 40) for data in (scaled, six_node()))
    assert ours / ours[-1] == pytest.approx(plain / plain[-1], rel=1e-6)


def test_news_travels_only_by_messages_and_a_hop_an_exchange():
    def line(last_capacity, loss=0):
        """The change comes after the start, when every agent still knows the whole scenario."""
        links = [{"from": k, "to": k + 1, "capacity": 5} for k in range(6)]
        data = {"directed": True, "links": links, "sessions": [{"from": 0, "to": 6}]}
        data["events"] = [{"at": 1, "link": [5, 6], "capacity": last_capacity}]
        return rates(Problem.of(load_scenario(data)), 90, Exchange(loss, 0), exchanges=1)

    wide, narrow = line(5), line(0.1)
    assert np.array_equal(wide[:15], narrow[:15])
    assert wide[-1] > 10 * narrow[-1]
    assert np.array_equal(line(5, loss=1), line(0.1, loss=1))


def test_the_bound_rests_on_flow_control_and_its_check_can_fail(monkeypatch):
    monkeypatch.setattr(agent, "_PRICE_STEP", 0)
    events = ({"at": 1, "link": [5, 6], "capacity": 0.1},)
    assert 0 < simulate(six_node(*events), 200).queue.peak_over_bound <= 1
    decide = Local.decide
    monkeypatch.setattr(Local, "decide", lambda *given: replace(decide(*given), x=np.full(2, 20.0)))
    checks = {check.name: check.status for check in simulate("six-node", 200).checks}
    assert checks["backlog"] == "fail"


@pytest.mark.parametrize("algorithm", ["local", "yu-neely"])
def test_a_link_that_is_down_leaves_no_old_grants_in_use(algorithm):
    problem = Problem.of(load_scenario(six_node({"at": 10, "link": [2, 4], "down": True})))
    slots, params = (250, {"exchanges": 1}) if algorithm == "local" else (500, {})
    *_, last = model_slots(problem, slots, algorithm=algorithm, params=params)
    assert last.admitted == pytest.approx([0.8, 1.2], rel=0.01)


def test_a_rate_with_a_straight_utility_does_not_circle():
    links = [
        (1, 0, 5),
        (1, 5, 1),
        (1, 2, 1),
        (1, 6, 10),
        (0, 2, 1),
        (0, 4, 5),
        (2, 4, 10),
        (2, 6, 2),
    ]
    data = {
        "links": [{"from": u, "to": v, "capacity": capacity} for u, v, capacity in links],
        "sessions": [{"from": 4, "to": 5, "utility": {"capped": 3}, "weight": 0.5}],
        "unit": 2,
    }
    slots = model_slots(Problem.of(load_scenario(data)), 300, algorithm="local")
    assert [slot.admitted[0] for slot in slots][200:] == pytest.approx([0.5] * 100, rel=0.01)


def test_a_grant_towards_a_dead_end_does_not_overfill_the_shortest_route():
    links = [(1, 0, 12.5), (1, 3, 6), (1, 6, 20), (0, 2, 2), (2, 4, 1.1), (4, 5, 6.5)]
    data = {
        "links": [{"from": u, "to": v, "capacity": capacity} for u, v, capacity in links],
        "sessions": [{"from": u, "to": 4, "utility": "log1p"} for u in (0, 6)],
    }
    summary = bpsdn.simulate(data, bpsdn.Settings(algorithm="local"), slots=60).summary
    assert summary["queue"]["peak_over_bound"] < 0.8


def test_sessions_that_were_cut_off_have_their_rates_again_at_once():
    scenario = real_network("abilene", 40, 1)
    sessions = tuple(replace(session, demand_bps=2e5) for session in scenario.sessions)
    cut = ("Houston", "Atlanta"), ("Kansas City", "Indianapolis")
    events = tuple(LinkState(at_s, link, at_s > 2) for at_s in (2, 4) for link in cut)
    problem = Problem.of(replace(scenario, sessions=sessions, events=events))
    admitted = [
        slot.admitted * scenario.unit_bps for slot in model_slots(problem, 45, algorithm="local")
    ]
    assert (admitted[39].min(), admitted[44].min()) == pytest.approx((0, 2e5))


def test_in_band_the_model_gives_up_what_messages_and_headroom_take():
    data = {"links": [{"from": 1, "to": 2, "capacity": 1}], "sessions": [{"from": 1, "to": 2}]}
    summary = bpsdn.simulate(
        data, bpsdn.Settings(algorithm="local", exchange="in-band"), slots=200
    ).summary
    each_way_bps = 8 * summary["messages"]["bytes"] / 20 / 2
    assert each_way_bps > 5e3
    left_bps = 0.995e6 - each_way_bps
    assert summary["sessions"]["s1"]["delivered_bps"] == pytest.approx(left_bps, rel=1e-3)
