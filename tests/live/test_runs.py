"""Whole runs of each algorithm and kind of traffic."""

import json

import psutil
import pytest

from bpsdn import load_result
from emulation.lab.sizing.speed import usable_cores
from emulation.lab.virtual.kernel import Kernel
from tests.labs import assert_passed, check_named, delivered_mbps, wait_for
from tests.support import BPSDN, copy_of_local, six_node

pytestmark = pytest.mark.virtual


def test_six_node_reaches_the_optimum_under_ryu(start):
    flags = ("--framework", "ryu", "--algorithm", "fast")
    run = start("six-node", "--duration", "10s", *flags).finish()
    summary = run.summary
    assert delivered_mbps(summary) == pytest.approx([6, 9], rel=0.01), run.stderr
    assert_passed(summary)
    assert 0 < summary["queue"]["peak_over_bound"] < 1
    assert "ryu" in summary["run"]["versions"]
    for counts in summary["ledger"]["sessions"].values():
        assert counts["offered"] == counts["refused"] + counts["delivered"] + counts["queued"]
        assert counts["refused"] > counts["offered"] / 10


def test_without_feedback_a_slow_link_breaks_the_run(start):
    slowed = six_node({"at": "1s", "link": [3, 4], "capacity": "1M", "silent": True})
    run = start(slowed, "--no-feedback", "--duration", "9s").finish()
    assert (run.status, run.summary["verdict"]) == (1, "fail")
    # Corollary 1 says nothing of a network that changes, so another check must find the growth.
    assert check_named(run.summary, "stability")["status"] == "fail"
    assert check_named(run.summary, "backlog")["status"] != "fail"
    assert run.summary["queue"]["peak_over_bound"] > 1.5
    assert run.summary["sessions"]["s2"]["lost_packets"] == 0, "buffers are larger than the bound"


def test_packets_keep_to_their_paths_and_sessions_can_share_their_ends(start):
    data = six_node(
        s1={"paths": [[1, 3, 4, 6], [1, 3, 5, 6]]}, s2={"from": 1, "to": 6, "path": [1, 2, 4, 6]}
    )
    run = start(data, "--algorithm", "fast", "--duration", "8s").finish()
    used = {
        (k["from"] + k["to"], name)
        for k in run.summary["network"]["links"]
        for name in k["sessions_bps"]
    }
    assert used - {("34", "s1"), ("46", "s1")} == {
        ("13", "s1"),
        ("35", "s1"),
        ("56", "s1"),
        ("12", "s2"),
        ("24", "s2"),
        ("46", "s2"),
    }
    assert delivered_mbps(run.summary) == pytest.approx([5, 5], rel=0.01)
    assert_passed(run.summary)
    assert load_result(run.out).summary["settled_slot"] is not None


def test_a_plugins_node_agents_run_in_band_and_the_lab_keeps_its_log(start, tmp_path):
    plugin = copy_of_local(tmp_path / "mine.py")
    plugin.write_text(plugin.read_text() + "print('a word from the plugin')")
    flags = ("--plugin", plugin, "--algorithm", "mine", "--param", "full=6")
    run = start("six-node", *flags, "--exchange", "in-band", "--duration", "12s").finish()
    backlog = check_named(run.summary, "backlog")
    assert_passed(run.summary)
    assert (backlog["status"], backlog["title"][-10:]) == ("pass", "(my lemma)")
    assert run.summary["messages"]["sent"] > 1000
    assert "the controller says: a word from the plugin" in (run.out / "lab.log").read_text()


def test_gigabit_links_are_not_scaled_down_and_the_result_says_how_it_was_made(start):
    flags = ("--algorithm", "fast", "--scale", "200", "--slot", "10ms", "--duration", "600ms")
    run = start("six-node", *flags, "--tolerance", "1%").finish()
    assert_passed(summary := run.summary)
    assert delivered_mbps(summary) == pytest.approx([1200, 1800], rel=0.01)
    assert (summary["clock"], summary["run"]["clock"], summary["scale"]) == (
        "virtual",
        "virtual",
        200,
    )
    assert summary["wall_s"] > 2
    assert summary["run"]["versions"]["kernel"] == Kernel.required().release
    assert check_named(summary, "timing")["status"] == "not claimed"
    assert "this should take about" in run.stderr
    assert "in virtual time" in (run.out / "report.html").read_text()


def test_a_sweep_runs_a_lab_on_each_core_and_a_seed_repeats_its_losses(tmp_path):
    data = six_node()
    data["links"] = [link | {"loss": "1%"} for link in data["links"]]
    (tmp_path / "net.json").write_text(json.dumps(data))
    sweep = [BPSDN, "sweep", "net.json", "--live", "--clock", "virtual", "--repeats", "2"]
    command = [*sweep, "--algorithm", "fast", "--duration", "8s", "--out", "s"]
    with psutil.Popen(command, cwd=tmp_path) as sweeping:

        def guests():
            return sum(
                "emulation.lab.virtual.launcher" in c.cmdline() for c in sweeping.children(True)
            )

        wait_for(lambda: guests() == min(2, usable_cores()))
    first, second = (load_result(path).summary for path in tmp_path.glob("s/runs/*"))
    assert sweeping.returncode == 0
    assert delivered_mbps(first) == pytest.approx(delivered_mbps(second), rel=0.001)
    lost = [[s["wire_lost_packets"] for s in run["sessions"].values()] for run in (first, second)]
    assert lost[0] == pytest.approx(lost[1], abs=2)
    assert min(lost[0]) > 50
