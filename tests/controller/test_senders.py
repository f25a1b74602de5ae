"""Senders that pause, wake up or want little, in the model."""

import numpy as np
import pytest

from bpsdn import Problem, Settings, load_scenario, simulate
from tests.support import model_slots

OURS = pytest.mark.parametrize("algorithm", ["local", "fast"])
BURSTS, FULL = {"demand": "3Mbit", "arrivals": {"on": "1s", "off": "1s"}}, {}


def line(*sessions, events=()):
    return {
        "links": [{"from": u, "to": v, "capacity": "5Mbit"} for u, v in ("ab", "bc")],
        "sessions": [{"from": "a", "to": "c"} | session for session in sessions],
        "events": list(events),
    }


def run(data, algorithm, slots=400, **settings):
    return simulate(data, Settings(algorithm=algorithm, **settings), slots=slots)


@OURS
def test_every_burst_is_admitted_at_once_where_there_is_room(algorithm):
    result = run(line(BURSTS), algorithm, 200)
    offered = np.tile([3e6] * 10 + [0] * 10, 10)
    assert result.series["admitted_bps"][:, 0] == pytest.approx(offered, abs=1)
    assert (result.passed, result.summary["sessions"]["s1"]["delay_mean_ms"] < 5) == (True, True)


@OURS
def test_bursts_get_their_share_of_a_full_link_and_the_rest_is_left_to_others(algorithm):
    """While a burst lasts, each is due 2.5 Mbit/s. Agents take a slot to agree on that."""
    result = run(line(BURSTS, FULL), algorithm, 200)
    bursty, steady = result.summary["sessions"].values()
    assert (result.summary["verdict"] != "fail", bursty["delay_mean_ms"] < 250) == (True, True)
    assert bursty["delivered_bps"] > {"fast": 0.95, "local": 0.92}[algorithm] * 1.25e6
    assert steady["delivered_bps"] > 0.95 * 3.5e6


@OURS
def test_bursts_that_fit_are_not_held_to_a_thin_direct_link(algorithm):
    links = {"ab": 8, "bc": 8, "ac": 0.5, "cd": 8}
    data = {
        "links": [{"from": u, "to": v, "capacity": mbps} for (u, v), mbps in links.items()],
        "sessions": [
            {"from": "a", "to": "c", "demand": 5, "arrivals": {"on": "0.4s", "off": "2.6s"}},
            {"from": "a", "to": "d", "demand": 2},
        ],
    }
    result = run(data, algorithm, 240)
    delivered = result.series["delivered_bps"][60:].mean(axis=0)
    assert (result.passed, delivered) == (True, pytest.approx([5e6 * 0.4 / 3, 2e6], rel=0.02))


@OURS
def test_bursts_on_a_mesh_with_thin_links_starve_nobody(algorithm):
    links = {"ab": 5, "ae": 12, "bc": 18, "be": 1, "cd": 9, "cg": 1.5, "cf": 1, "de": 18}
    links |= {"dg": 2, "ef": 18, "fg": 1}
    allowed = [list(hop) for hop in ("cg", "dc", "de", "dg", "ef", "fg")]
    data = {
        "links": [{"from": u, "to": v, "capacity": mbps} for (u, v), mbps in links.items()],
        "sessions": [
            {"from": "e", "to": "b", "demand": 6.5, "arrivals": {"on": "0.5s", "off": "2.5s"}},
            {"from": "e", "to": "c", "demand": 4, "arrivals": {"on": "0.5s", "off": "0.5s"}}
            | {"utility": {"fair": 2}, "weight": 0.5},
            {"from": "d", "to": "g", "demand": 4.4, "weight": 0.5, "allow": allowed},
            {"from": "a", "to": "g", "demand": 0.8},
            {"from": "f", "to": "c", "demand": 2.5},
        ],
    }
    delivered = run(data, algorithm, 240).series["delivered_bps"][60:].mean(axis=0)
    # The links into g carry 4.5 Mbit/s, and all else fits.
    assert delivered / 1e6 == pytest.approx([6.5 / 6, 2, 3.7, 0.8, 2.5], rel=0.07)


@OURS
@pytest.mark.parametrize("demand", ["unlimited", "3Mbit"])
def test_a_sender_that_wakes_up_for_good_gets_its_share_and_no_more(algorithm, demand):
    wakes = {"at": "5s", "session": "s1", "demand": demand}
    series = run(line({"demand": "1kbit"}, FULL, events=[wakes]), algorithm, 200).series
    assert series["admitted_bps"][50, 0] >= 2.5e6
    taken_bits = 0.1 * (2.5e6 - series["delivered_bps"][52:150, 1]).sum()
    assert taken_bits < 10 * 0.1 * 5e6
    assert series["delivered_bps"][150:].mean(axis=0) == pytest.approx([2.5e6] * 2, rel=0.01)


@OURS
def test_senders_that_all_wake_at_once_soon_share_their_link_evenly(algorithm):
    wake = [{"at": "3s", "session": f"s{f + 1}", "demand": "unlimited"} for f in range(6)]
    series = run(line(*[{"demand": "1kbit"}] * 6, events=wake), algorithm, 150).series
    assert series["admitted_bps"][30].min() >= 0.99 * 5e6 / 6
    assert series["admitted_bps"][-30:] == pytest.approx(5e6 / 6, rel=0.02)
    assert series["backlog_bytes"][-1].sum() < 2 * 0.1 * 5e6 / 8


@pytest.mark.parametrize("algorithm", ["yu-neely", "dpp", "admm", "local", "fast"])
def test_no_sender_is_admitted_more_than_its_algorithm_decided(algorithm):
    for slot in model_slots(Problem.of(load_scenario(line(BURSTS, FULL))), 60, algorithm=algorithm):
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


@pytest.mark.parametrize(("algorithm", "slots"), [("yu-neely", 600), ("local", 200), ("fast", 200)])
def test_a_sender_that_wants_just_over_its_share_is_held_to_it(algorithm, slots):
    rises = {"at": "5s", "session": "s1", "demand": "2.6Mbit"}
    series = run(line({"demand": "2.4Mbit"}, FULL, events=[rises]), algorithm, slots).series
    assert series["delivered_bps"][-100:].mean(axis=0) == pytest.approx([2.5e6] * 2, rel=0.01)


def test_a_steady_sender_obeys_a_cut_so_that_the_rates_come_to_rest():
    """Its demand is just above its share. The linear session alone could not damp a swing."""
    sessions = {"demand": "4Mbit", "weight": 0.5}, {"utility": "linear"}
    slows = {"at": "10s", "link": ["a", "b"], "capacity": 4.75, "silent": True}
    data = line(*sessions, events=[slows]) | {"unit": "7.5Mbit"}
    last = run(data, "yu-neely", 1200).series["admitted_bps"][-100:]
    assert last == pytest.approx(np.tile([3.75e6, 1e6], (100, 1)), rel=0.02)
