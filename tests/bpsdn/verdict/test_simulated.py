"""Each check of a simulation can fail, and a pass means that something was judged."""

import json

import numpy as np
import pytest

from bpsdn import InputError, Lab, RunOptions, Settings, simulate
from controller.algorithms.fast.algorithm import Fast
from controller.algorithms.interface import Decision
from controller.algorithms.rivals.drift_plus_penalty import DriftPlusPenalty
from tests.support import ROOT, six_node

MISBEHAVING = [str(ROOT / "tests/misbehaving.py")]
TRICKLE = {"at": 5, "link": [3, 4], "capacity": "10kbit", "silent": True}


def statuses(summary):
    return {check["name"]: check["status"] for check in summary["checks"]}


@pytest.mark.parametrize(
    ("algorithm", "check", "cause"),
    [
        ("starving", "delivery", "'s1' was starved: it got 0 Mbit/s, which would not be gone"),
        ("dead-end", "delivery", "dead end: 5 Mbit/s piles up at node '2'"),
        ("lazy", "rates", "50.00% from its optimum"),
    ],
)
def test_a_plugin_that_misbehaves_fails_with_its_cause(algorithm, check, cause):
    scenario = six_node({"at": 6, "link": [5, 6], "down": True})
    summary = simulate(
        scenario, Settings(algorithm=algorithm, plugins=MISBEHAVING), slots=120
    ).summary
    assert (summary["verdict"], statuses(summary)[check]) == ("fail", "fail")
    assert cause in summary["reason"]


@pytest.mark.parametrize("broken", [Fast, DriftPlusPenalty])
def test_a_built_in_algorithm_that_gives_a_session_nothing_fails(monkeypatch, broken):
    decide = broken.decide

    def starving(self, observation):
        decision = decide(self, observation)
        return Decision(decision.x * [0, 1], decision.mu)

    monkeypatch.setattr(broken, "decide", starving)
    summary = simulate("six-node", Settings(algorithm=broken.name), slots=100).summary
    assert (summary["verdict"], statuses(summary)["delivery"]) == ("fail", "fail")


def test_a_link_that_is_handed_too_much_fails_the_stability_check():
    slowed = six_node(TRICKLE | {"capacity": 4})
    for feedback, status in ((True, "pass"), (False, "fail")):
        summary = simulate(slowed, Settings(algorithm="fast", feedback=feedback), slots=400).summary
        assert (statuses(summary)["stability"], statuses(summary)["capacity"]) == (status, "pass")


@pytest.mark.parametrize("algorithm", ["yu-neely", "local", "fast", "shortest-path"])
def test_a_short_simulation_is_inconclusive_and_a_long_one_passes(cli, algorithm):
    for slots, verdict in ((10, "inconclusive"), (300, "pass")):
        flags = ("--algorithm", algorithm, "--slots", slots, "--out", slots, "--json")
        done = cli("simulate", "six-node", *flags)
        assert (done.status, json.loads(done.out)["verdict"]) == (0, verdict)


def test_data_that_is_still_on_its_way_is_not_judged():
    summary = simulate("line:40", Settings(algorithm="dpp", v=5), slots=50).summary
    assert (summary["verdict"], "use --slots" in summary["reason"]) == ("inconclusive", True)


def test_where_no_session_runs_nothing_is_judged():
    late = {"start": "1h"}
    summary = simulate(six_node(s1=late, s2=late), slots=100).summary
    assert (summary["verdict"], "nothing was judged" in summary["reason"]) == ("inconclusive", True)


@pytest.mark.parametrize("algorithm", ["yu-neely", "fast"])
@pytest.mark.parametrize("capacity", [0.01, 0.0001])
def test_a_trickle_does_not_starve_a_session_with_another_route(algorithm, capacity):
    events = TRICKLE | {"capacity": capacity}, TRICKLE | {"at": 25, "capacity": 5}
    summary = simulate(six_node(*events), Settings(algorithm=algorithm), slots=600).summary
    rates = [[s["delivered_bps"] / 1e6 for s in p["sessions"].values()] for p in summary["phases"]]
    assert rates[1] + rates[2] == pytest.approx([5, 5 + capacity, 6, 9], rel=0.01)


def test_check_judges_a_simulation_from_its_series(cli, tmp_path):
    stored = json.loads(
        cli("simulate", "six-node", "--algorithm", "fast", "--out", "r", "--json").out
    )
    assert json.loads(cli("check", "r", "--json").out)["checks"] == stored["checks"]
    series = dict(np.load(tmp_path / "r/series.npz"))
    for name, factor, check in (("delivered_bps", 0.5, "rates"), ("phase_arc_bps", 2, "capacity")):
        np.savez(tmp_path / "r/series.npz", **series | {name: factor * series[name]})
        assert statuses(json.loads(cli("check", "r", "--json").out))[check] == "fail"
    assert cli("check", ROOT / "tests/data/format-1-simulated").status == 0


@pytest.mark.parametrize("value", [-1, 0, float("nan"), float("inf"), "1"])
def test_the_api_refuses_what_the_command_refuses(value):
    for name in ("slot_s", "slots"):
        with pytest.raises(InputError):
            simulate("six-node", **{name: value})
    for name in ("v", "alpha"):
        with pytest.raises(InputError):
            simulate("six-node", Settings(**{name: value}))
    for name in ("slot_s", "duration_s", "scale", "tolerance"):
        with pytest.raises(InputError):
            Lab("six-node", RunOptions(**{name: value}))


def test_a_figure_is_the_worst_of_the_whole_run():
    data = {
        "links": [{"from": "a", "to": "b", "capacity": 10}],
        "sessions": [{"name": "s", "from": "a", "to": "b", "demand": 9}],
        "events": [{"at": 10, "session": "s", "demand": 5}],
    }
    checks = simulate(data, Settings(algorithm="ecmp"), slots=200).summary["checks"]
    [capacity] = (check for check in checks if check["name"] == "capacity")
    assert (capacity["status"], capacity["measured"]) == ("pass", pytest.approx(0.9))
