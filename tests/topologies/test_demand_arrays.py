"""Scenarios whose sessions are in a file of arrays."""

import json
import pickle
import subprocess
from pathlib import Path

import numpy as np
import pytest

import bpsdn
from tests.support import BPSDN
from topologies.errors import InputError

NETWORK = """
nodes: [a, b, c]
directed: true
links: [{from: a, to: b, capacity: 10}, {from: b, to: c, capacity: 10}]
"""
ARRAYS = {"from": [0, 1], "to": [2, 2], "rates_bps": [2e6, np.inf]}


def loaded(folder, keys="", rest="", **changes):
    np.savez(folder / "d.npz", **{k: v for k, v in (ARRAYS | changes).items() if v is not None})
    (folder / "n.yaml").write_text(f"{NETWORK}demands: {{file: d.npz{keys}}}\n{rest}")
    return bpsdn.load_scenario(folder / "n.yaml")


def test_its_sessions_follow_those_that_are_listed_and_events_can_name_them(tmp_path):
    rest = "sessions: [{from: a, to: b}]\nevents: [{at: 1s, session: b→c, weight: 2}]"
    sessions = loaded(tmp_path, ", utility: linear", rest, weight=[3, 1]).sessions
    assert [(s.name, s.utility.name, s.weight, s.demand_bps) for s in sessions] == [
        ("s1", "log", 1, None),
        ("a→c", "linear", 3, 2e6),
        ("b→c", "linear", 1, None),
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"to": [2, 3]}, "index 1 has a node that"),
        ({"to": [-1, 2]}, "index 0 has a node that"),
        ({"to": [0, 2]}, "same node"),
        ({"to": [2, 0]}, "no route from 'b' to 'a'"),
        ({"to": [2.0, 2.0]}, "a whole number for each of the 2"),
        ({"to": None}, "it needs from, to and rates_bps"),
        ({"rate": [1, 1]}, "it needs from, to and rates_bps"),
        ({"rates_bps": [1, np.nan]}, "negative or not a number"),
        ({"rates_bps": [1, 0]}, "a rate of 0"),
        ({"rates_bps": [1, 2, 3]}, "a number for each of the 2"),
        ({"rates_bps": [[1, 2], [3, 4]]}, "`every` says how long"),
        ({"weight": [1, 0]}, "weight above 0"),
        ({"name": ["x", "x"]}, "the same name"),
        ({"name": np.array([{}, {}])}, "not a whole file"),
        ({"from": np.zeros(1_300_000, "u1")}, "takes from 1 to 1,250,000"),
    ],
)
def test_bad_arrays_are_refused_with_their_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, **changes)


def test_a_damaged_file_is_refused_or_gives_the_same_sessions(tmp_path):
    whole, file, draw = loaded(tmp_path), tmp_path / "d.npz", np.random.default_rng(0)
    good, refused = file.read_bytes(), 0
    flips = [good[:k] + bytes([draw.integers(256)]) + good[k + 1 :] for k in range(len(good))]
    for data in (b"", good[:-30], pickle.dumps(ARRAYS), *flips):
        file.write_bytes(data)
        try:
            assert bpsdn.load_scenario(tmp_path / "n.yaml") == whole
        except InputError:
            refused += 1
    assert refused > len(good) / 2


def test_all_pairs_are_imported_solved_simulated_and_checked(cli, tmp_path):
    """Every pair of a ring of 150 nodes. Each node sends to the 75th over either half."""
    Path("ring.csv").write_text("".join(f"{k},{(k + 1) % 150},1Gbit\n" for k in range(150)))
    np.save("m.npy", 1 - np.eye(150))
    (scenario := tmp_path / "elsewhere/ring.yaml").parent.mkdir()
    flags = "ring.csv --matrices m.npy --matrix-unit Mbit --utility linear"
    with scenario.open("w") as file:
        subprocess.run([BPSDN, "import", *flags.split()], stdout=file, check=True)
    scenario = scenario.parent.rename(tmp_path / "moved") / scenario.name

    # A link carries 1 + 2 + … + 44 = 990 for the pairs up to 44 hops apart, and 10 for the next.
    answer = json.loads(cli("solve", scenario, "--json").out)
    assert answer["total_bps"] == pytest.approx(300 * (44 + 10 / 45) * 1e6, rel=1e-3)
    assert (answer["certified"], len(answer["sessions"])) == (True, 150 * 149)
    assert max(sum(link["rate_bps_to"].values()) for link in answer["links"]) < 1.000001e9

    refusal = cli("simulate", scenario)
    assert (refusal.status, "local, fast" in refusal.err) == (2, True)
    assert "a queue for each session" in cli("controller", scenario).err
    done = cli(
        "simulate",
        scenario,
        *["--algorithm", "fast", "--load", "0.5", "--slots", "44", "--out", "r"],
    )
    assert (done.status, len(done.out.splitlines()) < 50) == (0, True)
    again = json.loads(cli("check", "r", "--json").out)
    assert again["verdict"] == "pass"
    # With all demands, a link carries 1 + 2 + … + 74 + 75/2 = 2,812.5 of them.
    assert again["sessions"]["0→44"]["delivered_bps"] == pytest.approx(5e8 / 2812.5, rel=2e-3)
    assert Path("r/report.html").stat().st_size < 500_000
