"""An algorithm describes itself, and a plugin can do all that a built-in can."""

import csv
import json
import subprocess
from dataclasses import dataclass

import numpy as np
import pytest

import bpsdn
from controller.algorithms import registry
from controller.algorithms.rivals.shortest_path import ShortestPath
from tests.support import BPSDN, copy_of_local


@pytest.fixture(autouse=True)
def forget_plugins():
    known = dict(registry.ALGORITHMS)
    yield
    registry.ALGORITHMS.clear()
    registry.ALGORITHMS.update(known)


@pytest.fixture
def mine(tmp_path):
    return "--plugin", copy_of_local(tmp_path / "mine.py"), "--algorithm", "mine"


def backlog_check(summary):
    return next(check for check in summary["checks"] if check["name"] == "backlog")


def test_a_copy_of_local_decides_as_local_does_and_is_held_to_its_own_bound(cli, mine, tmp_path):
    def simulated(*flags):
        return json.loads(cli("simulate", "six-node", "--slots", 200, "--json", *flags).out)

    local, same = simulated("--algorithm", "local", "--out", "a"), simulated(*mine, "--out", "b")
    wider = simulated(*mine, "--param", "full=40", "--out", "c")
    assert (same["sessions"], same["queue"]) == (local["sessions"], local["queue"])
    assert wider["run"]["settings"]["params"]["full"] == 40
    assert backlog_check(wider)["title"].endswith("(my lemma)")
    assert backlog_check(wider)["measured"] < backlog_check(same)["measured"] / 3
    assert "mine, full = 40" in (tmp_path / "c/report.html").read_text()
    # Another process, which has not loaded the plugin, judges it alike.
    again = subprocess.run([BPSDN, "check", "c", "--json"], capture_output=True, check=True)
    assert json.loads(again.stdout)["checks"] == wider["checks"]


def test_a_shorthand_is_obeyed_whatever_a_plugins_default(cli):
    @bpsdn.register_algorithm
    class Modest(ShortestPath):
        name = "modest"

        @dataclass(frozen=True)
        class Params(ShortestPath.Params):
            v: float = 7.0

    for flags, v in (([], 7), (["--v", 500], 500)):
        done = cli("simulate", "six-node", "--algorithm", "modest", "--json", "--out", v, *flags)
        assert json.loads(done.out)["run"]["settings"]["params"]["v"] == v


def test_a_plugins_bound_can_fail_a_run_and_is_never_assumed(cli, tmp_path):
    @bpsdn.register_algorithm
    class Boastful(ShortestPath):
        name, proved_bounds = "boastful", {"backlog": bpsdn.Bound("a hope", lambda *_: 0.5)}

    result = bpsdn.simulate("six-node", bpsdn.Settings(algorithm="boastful"), slots=60, out="r")
    assert backlog_check(result.summary)["status"] == "fail"
    del registry.ALGORITHMS["boastful"], result.series["bound_backlog"]
    np.savez(tmp_path / "r/series.npz", **result.series)
    check = backlog_check(json.loads(cli("check", "r", "--json").out))
    assert (check["status"], "--plugin" in check["detail"]) == ("not judged", True)


def test_a_sweep_varies_each_choice_for_the_algorithms_that_have_it(cli, mine, tmp_path):
    flags = "--algorithm local,dpp --param full=4,8 --v 10 --message-loss 0,10% --slots 40"
    done = cli("sweep", "six-node", *mine, *flags.split(), "--jobs", 1, "--out", "s")
    with (tmp_path / "s/sweep.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["session"] == "s1"]
    assert done.status == 0
    assert [(r["algorithm"], r["full"], r["v"], r["message_loss"]) for r in rows] == [
        *(("mine", full, "", loss) for full in "48" for loss in ("0", "0.1")),
        *(("local", "", "", loss) for loss in ("0", "0.1")),
        ("dpp", "", "10", "0"),
    ]
    assert len({row["backlog_kb"] for row in rows if row["algorithm"] == "local"}) == 2


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate --algorithm dpp --param k=3", "dpp has no parameter 'k'; its parameters are v"),
        ("simulate --algorithm fast --param k=3", "it has none"),
        ("simulate --algorithm dpp --param v=many", "the parameter v cannot be 'many'"),
        ("simulate --algorithm dpp --param v=-1", "the parameter v cannot be '-1'"),
        ("simulate --algorithm dpp --param v=inf", "must be finite"),
        ("simulate --algorithm dpp --param v=3 --v 4", "v is given twice"),
        ("simulate --algorithm dpp --param v=3 --param v=4", "v is given twice"),
        ("simulate --param alpha", "is not NAME=VALUE"),
        ("simulate --algorithm dpp --alpha 2", "--alpha belongs to yu-neely, not to dpp"),
        ("simulate --algorithm fast --message-loss 5%", "belong to yu-neely, local and admm, not"),
        ("sweep --out s --algorithm dpp,local --param k=1,2", "theirs are exchanges, sharing, v"),
    ],
)
def test_a_bad_parameter_is_named(cli, command, message):
    done = cli(*command.split(), "six-node")
    assert (done.status, message in done.err) == (2, True), done.err


def test_a_flag_that_changes_nothing_is_pointed_out(cli):
    done = cli("simulate", "six-node", "--algorithm", "fast", "--v", 3, "--slots", 5)
    assert "--v belongs to dpp, heavy-ball and biased, not to fast" in done.err


def test_a_short_flag_and_its_parameter_are_one():
    short, long = (
        bpsdn.simulate("six-node", bpsdn.Settings(algorithm="dpp", **given), slots=50).summary
        for given in ({"v": 10}, {"params": {"v": np.int64(10)}})
    )
    assert short["sessions"] == long["sessions"]
    assert short["run"]["settings"] == long["run"]["settings"]


def test_parameters_keep_their_types_and_their_own_checks():
    seen = []

    @bpsdn.register_algorithm
    class Typed(ShortestPath):
        name = "typed"

        @dataclass(frozen=True)
        class Params:
            k: int
            on: bool = True
            metric = "hops"

            def __post_init__(self):
                if self.k > 9:
                    raise ValueError("k is a digit")

        def decide(self, observation):
            seen.append(self.params)
            return super().decide(observation)

    def simulate(**params):
        bpsdn.simulate("six-node", bpsdn.Settings(algorithm="typed", params=params), slots=1)

    simulate(k="4", on="false")
    assert seen == [Typed.Params(4, False)]
    for params, message in (({}, "needs --param k"), ({"k": 1.5}, "int"), ({"k": 10}, "digit")):
        with pytest.raises(bpsdn.InputError, match=message):
            simulate(**params)


def test_the_algorithms_are_listed(cli, mine):
    listed = json.loads(cli("algorithms", *mine[:2], "--json").out)
    own = {"full": {"type": "float", "default": 4, "help": ""}}
    assert listed["mine"]["params"] == own | listed["local"]["params"]
    assert listed["mine"]["claims"] == listed["local"]["claims"]
    assert listed["yu-neely"]["bounds"]["backlog"] == "Corollary 1"
    assert [name for name in registry.BUILT_IN if listed[name]["node_agents"]] == [
        "yu-neely",
        "local",
        "admm",
    ]
    assert "the weight of utility over backlog" in cli("algorithms").out


@pytest.mark.parametrize(
    ("algorithm", "slots"), [("local", 300), ("yu-neely", 1500), ("fast", 300)]
)
def test_a_slow_sender_leaves_the_rest_to_the_others_as_on_packets(algorithm, slots):
    """The idle link a–c lets the grants hold a cycle, which the model must not follow."""
    links = [{"from": "a", "to": far, "capacity": "5Mbit"} for far in "bc"]
    sessions = [{"from": "a", "to": "b", "demand": "0.3Mbit"}, {"from": "a", "to": "b"}]
    settings = bpsdn.Settings(algorithm=algorithm)
    summary = bpsdn.simulate({"links": links, "sessions": sessions}, settings, slots=slots).summary
    delivered = [session["delivered_bps"] for session in summary["sessions"].values()]
    assert delivered == pytest.approx([0.3e6, 4.7e6], rel=0.005)


def test_verbose_logs_each_step_and_keeps_json_clean(tmp_path):
    command = [BPSDN, "simulate", "six-node", "--slots", "5", "--json", "--out", tmp_path / "r"]
    done = subprocess.run([*command, "--verbose"], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["slots"] == 5
    assert "bpsdn.simulation: simulating 5 slots" in done.stderr
