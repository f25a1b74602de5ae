"""Senders that pause, in the model."""

import numpy as np
import pytest

from bpsdn import Problem, Settings, load_scenario, simulate
from controller.feedback.lending import LENT_SLOTS, Lender
from controller.forwarding.guarantees import Guarantees
from controller.problem.routes import Reachability
from tests.support import model_slots

LENDERS = pytest.mark.parametrize("algorithm", ["yu-neely", "fast"])
BURSTS, FULL = {"demand": "3Mbit", "arrivals": {"on": "1s", "off": "1s"}}, {}


def line(*sessions, events=()):
    return {
        "links": [{"from": u, "to": v, "capacity": "5Mbit"} for u, v in ("ab", "bc")],
        "sessions": [{"from": "a", "to": "c"} | session for session in sessions],
        "events": list(events),
    }


def run(data, algorithm, slots=400, **settings):
    return simulate(data, Settings(algorithm=algorithm, **settings), slots=slots)


@LENDERS
@pytest.mark.parametrize(("others", "most_ms"), [([], 5), ([FULL], 250)])
def test_every_burst_is_admitted_and_the_rest_is_left_to_others(algorithm, others, most_ms):
    result = run(line(BURSTS, *others), algorithm)
    assert result.series["admitted_bps"][:, 0] == pytest.approx(
        np.tile([3e6] * 10 + [0] * 10, 20), abs=1
    )
    bursty, *rest = result.summary["sessions"].values()
    assert (result.passed, bursty["delay_mean_ms"] < most_ms) == (True, True)
    assert all(session["delivered_bps"] > 0.95 * 3.5e6 for session in rest)


@LENDERS
@pytest.mark.parametrize("demand", ["unlimited", "3Mbit"])
def test_a_sender_that_wakes_up_for_good_gets_its_share_and_no_more(algorithm, demand):
    wakes = {"at": "10s", "session": "s1", "demand": demand}
    series = run(line({"demand": "1kbit"}, FULL, events=[wakes]), algorithm).series
    assert series["admitted_bps"][100, 0] >= 2.99e6
    taken_bits = 0.1 * (2.5e6 - series["delivered_bps"][102:300, 1]).sum()
    assert taken_bits < LENT_SLOTS * 0.1 * 5e6
    assert series["delivered_bps"][300:].mean(axis=0) == pytest.approx([2.5e6] * 2, rel=0.01)


def test_an_algorithm_that_does_not_lend_keeps_its_senders_to_x():
    for slot in model_slots(
        Problem.of(load_scenario(line(BURSTS, FULL))), 60, algorithm="dpp", v=2
    ):
        assert (slot.admitted <= slot.decision.x).all()


def test_poisson_arrivals_have_their_mean_and_variance_and_follow_the_seed():
    data = line({"demand": "1Mbit", "arrivals": "poisson"})
    first, again, other = (
        run(data, "fast", 300, seed=seed).series["admitted_bps"][:, 0] / 1e5 for seed in (1, 1, 2)
    )
    assert (first.mean(), first.var()) == pytest.approx((10, 10), rel=0.2)
    assert ((first == again).all(), (first == other).all()) == (True, False)


def test_a_long_pause_is_not_taken_for_starvation():
    result = run(line(BURSTS | {"arrivals": {"on": "1s", "off": "1h"}}, FULL), "fast", 100)
    assert "its sender paused for the whole window" in result.summary["reason"]


@pytest.mark.parametrize(
    ("burst", "weight", "least"), [(0.2, 1, 0.2), (0.9, 1, 0.5), (0.9, 3, 0.75)]
)
def test_a_light_session_is_assured_its_bursts_up_to_its_weighted_share(burst, weight, least):
    data = line({"weight": weight, "to": "b"}, {"to": "b"})
    problem, light = Problem.of(load_scenario(data)), np.array([True, False])
    guarantees, mu = Guarantees(problem), np.array([0.0, 1.0])
    guarantees.grant(mu, np.array([burst, 1]), light, problem.utilities.weight, problem.capacity)
    assured = guarantees.grant(mu, np.zeros(2), light, problem.utilities.weight, problem.capacity)
    assert assured == pytest.approx([least, 1 - least], abs=0.003)


@pytest.mark.parametrize("algorithm", ["shortest-path", "ecmp"])
def test_ecmp_shares_all_the_shortest_routes_evenly_and_no_longer_one(algorithm):
    links = [{"from": u, "to": v, "capacity": 5} for u, v in ("ab", "bd", "ac", "cd", "ae", "eb")]
    summary = run(
        {"links": links, "sessions": [{"from": "a", "to": "d", "demand": 4}]}, algorithm, 60
    ).summary
    loads = sorted(link["load"] for link in summary["network"]["links"] if link["load"])
    assert loads == pytest.approx([0.4] * 4 if algorithm == "ecmp" else [0.8] * 2)


def test_what_goes_round_in_circles_is_reported():
    data = line({"demand": "200kbit"})
    looped = [run(data, a, 100).summary["sessions"]["s1"]["looped_bps"] for a in ("dpp", "fast")]
    assert (looped[0] > 1e5, looped[1]) == (True, 0)


@pytest.mark.parametrize("algorithm", ["yu-neely", "local", "fast"])
def test_loans_fit_the_link_when_all_senders_wake_at_once(algorithm):
    wake = [{"at": "3s", "session": f"s{f + 1}", "demand": "unlimited"} for f in range(6)]
    problem = Problem.of(load_scenario(line(*[{"demand": "1kbit"}] * 6, events=wake)))
    slots = [slot.decision for slot in model_slots(problem, 60, algorithm=algorithm)]
    lent = [slot.allowed[slot.allowed > slot.x].sum() for slot in slots if slot.light.sum() > 1]
    assert slots[29].light.all()
    assert max(lent) <= problem.capacity[0] * (1 + 1e-9)
    assert slots[29].allowed.min() >= 0.99 * problem.capacity[0] / 6


@pytest.mark.parametrize("algorithm", ["yu-neely", "local", "fast"])
def test_a_loan_does_not_keep_a_sender_just_above_its_share(algorithm):
    rises = {"at": "5s", "session": "s1", "demand": "2.6Mbit"}
    series = run(line({"demand": "2.4Mbit"}, FULL, events=[rises]), algorithm, 600).series
    assert series["delivered_bps"][500:].mean(axis=0) == pytest.approx([2.5e6] * 2, rel=0.01)


def test_a_steady_sender_obeys_a_cut_so_that_the_rates_come_to_rest():
    """Its demand is just above its share. The linear session alone could not damp a swing."""
    sessions = {"demand": "4Mbit", "weight": 0.5}, {"utility": "linear"}
    slows = {"at": "10s", "link": ["a", "b"], "capacity": 4.75, "silent": True}
    data = line(*sessions, events=[slows]) | {"unit": "7.5Mbit"}
    last = run(data, "yu-neely", 1200).series["admitted_bps"][-100:]
    assert last == pytest.approx(np.tile([3.75e6, 1e6], (100, 1)), rel=0.02)


@pytest.mark.parametrize(("waiting_slots", "light_slots"), [(0.5, 100), (2, 13)])
def test_a_connection_whose_window_stands_in_a_queue_is_not_light(waiting_slots, light_slots):
    problem = Problem.of(load_scenario(line(FULL)))
    lender, rate = Lender(problem, np.array([True])), np.array([0.3])
    shortest = Reachability(problem, np.full(problem.links, True), np.zeros(problem.links)).shortest
    backlog, light = np.full(problem.queues, waiting_slots / problem.queues), 0
    for _ in range(100):
        lender.allow(rate, rate, np.array([False]), backlog, problem.capacity, shortest)
        light += not lender.overdrawn(rate, rate, rate, frame=0.01)[0]
    assert light == light_slots


@pytest.mark.parametrize(
    ("of_route", "tcp", "stays_light"),
    [(1.02, True, False), (0.92, True, True), (1.5, True, True), (1.02, False, True)],
)
def test_a_connection_that_just_fills_its_route_may_want_more(of_route, tcp, stays_light):
    problem = Problem.of(load_scenario(line(FULL)))
    lender, rate = Lender(problem, np.array([tcp])), of_route * problem.capacity[:1]
    shortest = Reachability(problem, np.full(problem.links, True)).shortest
    backlog, overdrawn = np.zeros(problem.queues), []
    for _ in range(4):
        lender.allow(1.1 * rate, rate, np.array([True]), backlog, problem.capacity, shortest)
        overdrawn.append(lender.overdrawn(1.1 * rate, rate, rate, frame=0.01)[0])
    assert any(overdrawn) != stays_light
