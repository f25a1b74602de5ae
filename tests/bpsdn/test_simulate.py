import csv
import json
import tracemalloc

import numpy as np
import pytest

from benchmarks.instances import random_network
from bpsdn import Problem, Settings, load_result, simulate
from controller.units import Units
from emulation.simulator.recording import SimulatedTrace
from tests.support import ROOT, six_node


def delivered_mbps(phase):
    return [session["delivered_bps"] / 1e6 for session in phase["sessions"].values()]


def test_a_result_has_the_documented_shape(cli, tmp_path):
    done = cli("simulate", "six-node", "--slots", 300, "--out", "r", "--json")
    summary = json.loads(done.out)
    assert (done.status, summary["verdict"], summary["settled_slot"]) == (0, "pass", 138)
    assert (
        summary == json.loads((tmp_path / "r/summary.json").read_text()) == load_result("r").summary
    )
    assert not {"loop", "host"} & summary.keys()
    with (tmp_path / "r/slots.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 600
    assert (rows[3]["slot"], rows[3]["time_s"], rows[3]["session"]) == ("1", "0.1", "s2")
    assert float(rows[3]["decided_bps"]) == pytest.approx(0.78431 * 5e6, rel=1e-5)
    assert cli("solve", "r/scenario.yaml").status == 0


def test_the_papers_experiment_gives_the_reference_values(cli, tmp_path):
    done = cli("paper", "--out", "p", "--json")
    values = json.loads(done.out)
    ours, dpp = values["yu-neely"], values["dpp"]
    assert done.status == 0
    assert np.allclose(
        ours["first_rates"], [[0.57735, 0.61237], [0.68154, 0.78431], [0.72977, 0.83354]], atol=1e-5
    )
    assert ours["mean_rates_at_800"] == pytest.approx([1.204, 1.776], abs=1e-3)
    assert (ours["settled_slot"], dpp["500"]["settled_slot"]) == (138, 2571)
    assert dpp["500"]["final_rates"] == pytest.approx([1.2028, 1.7972], abs=1e-4)
    assert ours["final_backlog"] == pytest.approx(7.6, abs=0.05)
    assert [round(run["final_backlog"]) for run in dpp.values()] == [28, 253, 1253]
    assert values["appendix_b"]["8"] == {"largest_y": 0, "largest_z": 9}
    assert len(list((tmp_path / "p/report-figures").glob("*.svg"))) == 5


@pytest.mark.parametrize(
    "settings", [Settings(algorithm="dpp", v=100), Settings(algorithm="shortest-path")]
)
def test_the_bounds_are_not_claimed_for_baselines(settings):
    summary = simulate("six-node", settings, slots=500).summary
    assert summary["queue"]["peak_over_bound"] > 0.5
    assert [c["status"] for c in summary["checks"] if c["name"] == "backlog"] == ["not claimed"]
    assert (summary["bounds"]["claimed"], summary["verdict"]) == (False, "pass")


def test_a_small_alpha_is_warned_of_and_claims_no_bounds(cli):
    done = cli("simulate", "six-node", "--alpha", 2, "--slots", 50, "--json")
    assert "below (d + 1)/2 = 2.5 at node '4'" in done.err
    assert not json.loads(done.out)["bounds"]["claimed"]


def test_a_broken_run_fails(cli, tmp_path):
    (tmp_path / "slow.json").write_text(
        json.dumps(six_node({"at": 1, "link": [3, 4], "capacity": 1, "silent": True}))
    )
    assert cli("simulate", "slow.json", "--slots", 300, "--out", "a").status == 0
    done = cli("simulate", "slow.json", "--slots", 300, "--out", "b", "--no-feedback")
    assert done.status == 1
    assert "the backlog of session 's2' grew" in done.out


def test_each_phase_reaches_its_own_optimum():
    scenario = six_node(
        {"at": 20, "link": [2, 4], "down": True},
        {"at": 40, "link": [2, 4], "up": True},
        {"at": 60, "link": [3, 4], "capacity": 2, "silent": True},
        {"at": 90, "link": [3, 4], "capacity": 5, "silent": True},
        {"at": 120, "link": [3, 4], "capacity": 10},
        {"at": 150, "session": "s2", "stop": True},
    )
    summary = simulate(scenario, slots=1800).summary
    expected = [[6, 9], [4, 6], [6, 9], [5, 7], [6, 9], [8, 12], [10, 0]]
    assert np.allclose(
        [delivered_mbps(phase) for phase in summary["phases"]], expected, rtol=0.03, atol=0.01
    )
    assert all(phase["settle_s"] < 20 for phase in summary["phases"])
    assert summary["bounds"]["claimed"] > summary["bounds"]["strict"]


def test_a_session_that_is_cut_off_pauses_and_resumes():
    events = [
        {"at": at, "link": hop, "down": at == 10} for at in (10, 30) for hop in ([4, 6], [5, 6])
    ]
    _, cut, back = simulate(six_node(*events), slots=600).summary["phases"]
    assert (cut["sessions"]["s1"]["paused"], back["sessions"]["s1"]["paused"]) == (True, False)
    assert delivered_mbps(cut) + delivered_mbps(back) == pytest.approx([0, 10, 6, 9], rel=0.02)


def test_a_slow_sender_leaves_its_share_and_gets_it_back():
    scenario = six_node({"at": 60, "session": "s1", "demand": "unlimited"}, s1={"demand": 2.5})
    result = simulate(scenario, slots=900)
    assert delivered_mbps(result.summary["phases"][0]) == pytest.approx([2.5, 10], rel=0.01)
    assert result.series["decided_bps"][20:600, 0].max() <= 10e6
    assert result.series["admitted_bps"][600:620, 0].mean() > 0.8 * 6e6


def test_memory_does_not_grow_with_slots_times_arcs():
    problem = Problem.of(random_network(30, 120, 30, seed=1))
    peaks = []
    for slots in (450, 900):
        tracemalloc.start()
        SimulatedTrace(problem, Units(0.1, 1e6), slots).record(Settings())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.15 * 450 * 120 * 30 * 8


def test_a_plugin_adds_an_algorithm_and_a_utility(cli):
    plugin = (ROOT / "examples/own-utility.yaml", "--plugin", ROOT / "examples/plugin.py", "--json")
    long, short = (s["units"] for s in json.loads(cli("solve", *plugin).out)["sessions"].values())
    assert (long + short, 1 / long) == pytest.approx((1, 3 * np.exp(-short)), rel=1e-3)
    for algorithm in ("yu-neely", "fast"):
        summary = json.loads(
            cli(
                "simulate", *plugin, "--algorithm", algorithm, "--slots", 400, "--out", algorithm
            ).out
        )
        assert summary["settled_slot"] < 350
    assert (
        json.loads(cli("simulate", *plugin, "--algorithm", "even-split", "--out", "own").out)[
            "verdict"
        ]
        == "pass"
    )


def test_a_plugins_bad_decision_is_named(cli, tmp_path):
    (tmp_path / "greedy.py").write_text(
        "from bpsdn import *\n@register_algorithm\n"
        "class Greedy(Algorithm):\n    name = 'greedy'\n"
        "    def decide(self, seen):\n        return Decision(seen.active, seen.usable * 9)\n"
    )
    done = cli("simulate", "six-node", "--plugin", "greedy.py", "--algorithm", "greedy")
    assert (done.status, "exceeds a link's capacity" in done.err) == (2, True)


def test_messages_in_band_cost_a_simulation_some_of_its_rate(cli):
    def delivered_bps(*flags):
        done = cli("simulate", "line:3", "--algorithm", "local", "--slots", 150, "--json", *flags)
        return json.loads(done.out)["sessions"]["s1"]["delivered_bps"]

    assert 0.98 < delivered_bps("--exchange", "in-band") / delivered_bps() < 0.996
