"""Series of traffic matrices, in each form in which they are published."""

import gzip
import json
import random
from itertools import permutations, product
from pathlib import Path

import numpy as np
import pytest
import yaml

from bpsdn import load_scenario

NODES = ["b", "c", "a"]
"""Not in the order of their names."""
PAIRS = list(permutations(range(3), 2))


@pytest.fixture
def imported(cli):
    def run(*arguments):
        done = cli("import", *arguments)
        assert done.status == 0, done.err
        sessions = load_scenario(yaml.safe_load(done.out)).sessions
        return {(s.source, s.destination): s.series for s in sessions}, done.err

    links = [{"source": u, "target": v, "capacity": 100} for u, v in zip(NODES, "cab", strict=True)]
    Path("net.json").write_text(json.dumps({"nodes": [{"id": n} for n in NODES], "links": links}))
    return run


def write(name, lines):
    Path(name).write_text("".join(f"{line}\n" for line in lines))
    return name


def as_rows(rates, draw):
    separator = draw.choice([" ", "\t", ",", ";", "  "])
    lines = (separator.join(f"{bps:{draw.choice('ef')}}" for bps in m.ravel()) for m in rates)
    return write("m.hist", lines), "--matrix-unit", "bit"


def as_yates(rates, _):
    edges = "".join(f'{u} -> {v} [capacity="1Gbps"];' for u, v in permutations("abc", 2))
    write("net.dot", ["digraph topology {", edges, "}"])
    write("net.hosts", NODES)
    return [write("actual.txt", (" ".join(map(str, m.ravel())) for m in rates))]


def as_table(rates, draw):
    rows = [
        f"{NODES[v]};{NODES[u]};2004-03-01 00:{5 * t:02};{m[u, v] / 1e3:.4f}".replace(".", ",")
        for (t, m), (u, v) in product(enumerate(rates), PAIRS)
    ]
    draw.shuffle(rows)
    return [write("m.csv", ["Demands", "To;From;Time;Rate (kbit/s)", *rows])]


def as_sndlib(rates, _):
    """The files' names run against their times."""
    for t, m in enumerate(rates):
        demands = "".join(
            f'<demand id="{u}_{v}"><source>{NODES[u]}</source><target>{NODES[v]}</target>'
            f"<demandValue> {m[u, v] / 1e6} </demandValue></demand>"
            for u, v in PAIRS
            if m[u, v]
        )
        meta = f"<meta><time>20040301-00{5 * t:02}</time><unit>MBITPERSEC</unit></meta>"
        write(f"{9 - t}.xml", [f"<network>{meta}<demands>{demands}</demands></network>"])
    return sorted(Path().glob("*.xml"))


def as_repetita(rates, _):
    edges = [f"e{u}{v} {u} {v} 1 1000 1" for u, v in PAIRS]
    nodes = ["NODES 3", "label x y", *(f"{name} 0 0" for name in NODES)]
    write("net.graph", [*nodes, "EDGES 6", "label src dest weight bw delay", *edges])
    for t, m in enumerate(rates):
        rows = (f"d {u} {v} {m[u, v] / 1e3:.4f}" for u, v in PAIRS)
        write(f"net.{t:04}.demands", ["DEMANDS 6", "label src dest bw", *rows])
    return sorted(Path().glob("*.demands"))


NETWORK_OF = {as_yates: "net.dot", as_repetita: "net.graph"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", [as_rows, as_yates, as_table, as_sndlib, as_repetita])
def test_every_form_gives_the_same_series(imported, form, seed):
    rates = np.random.default_rng(seed).integers(1, 10**6, (4, 3, 3)) * 1.0
    rates[1, 0, 2] = 0
    files = form(rates, random.Random(seed))
    series, notes = imported(
        NETWORK_OF.get(form, "net.json"), "--every", "3s", "--matrices", *files
    )
    assert {pair: list(s.rates_bps) for pair, s in series.items()} == {
        (NODES[u], NODES[v]): pytest.approx(rates[:, u, v].tolist()) for u, v in PAIRS
    }
    assert {s.every_s for s in series.values()} == {3}
    assert "read the matrices in" in notes
    assert "source by source" in notes or "matched the matrices' nodes" in notes


def test_zhangs_files_give_the_measured_value_by_the_routers_names(imported):
    values = np.arange(720.0)
    Path("X01.gz").write_bytes(gzip.compress(" ".join(f"{v:.7e}" for v in values).encode()))
    series, _ = imported("sndlib/abilene", "--matrices", "X01.gz")
    assert series["ATLAng", "CHINng"].rates_bps == pytest.approx([5 * 14 * 800 / 300])
    assert len(series) == 132


def test_a_table_keeps_its_own_times_and_says_what_it_filled_in(imported):
    write("m.csv", ["0,a,b,1M", "0,b,a,2M", "5,a,b,3M", "15,b,a,4M"])
    series, notes = imported("net.json", "--matrices", "m.csv")
    assert (series["a", "b"].every_s, series["a", "b"].rates_bps) == (5, (1e6, 3e6, 3e6, 0))
    assert ("took 0 for the 2 times" in notes, "kept the last matrix" in notes) == (True, True)


ROW = "0 1 2 3 0 5 6 7 0"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([ROW, ROW[:-2]], "m.txt, line 2: 8 values"),
        ([ROW, "", ROW.replace("5", "-5")], "m.txt, line 3: value 6 is -5"),
        ([ROW.replace("5", "inf")], "m.txt, line 1: value 6 is inf"),
        ([ROW, ROW.replace("5", "x")], "m.txt, line 2: 'x' is not a number"),
        (["1 " * 16], "line 1: 16 values, which is a matrix of 4 nodes"),
        (["0,a,b,1", "0,a,z,1"], "m.txt, line 2: the network has no node 'z'"),
        (["0,a,b,1", "1,a,b"], "m.txt, line 2: a row needs"),
        (["0,a,b,1", "1,a,b,-1"], "m.txt, line 2: the rate is -1"),
        (["0,a,b,1", "0,a,b,2"], "line 2: line 1 already has a→b"),
        (["0,a,b,1", "2,a,b,1", "5,a,b,1"], "line 3: the times must be a whole number of steps"),
        (["0 0 0 0 0 0 0 0 0"], "no traffic"),
        ([], "m.txt: holds no"),
    ],
)
def test_a_fault_is_named_by_file_and_line(cli, imported, lines, message):
    done = cli("import", "net.json", "--matrices", write("m.txt", lines), "--matrix-unit", "bit")
    assert (done.status, message in done.err) == (2, True), done.err


def test_a_unit_or_an_order_is_never_guessed(cli, imported):
    write("m.txt", [ROW])
    assert "--matrix-unit" in cli("import", "net.json", "--matrices", "m.txt").err
    flags = "--matrices", "m.txt", "--matrix-unit", "byte/5min"
    assert "--hosts" in cli("import", write("net.csv", ["a,b,1", "b,c,1"]), *flags).err
    series, _ = imported("net.csv", *flags, "--hosts", write("order", "cba"))
    assert series["c", "a"].rates_bps == pytest.approx([2 * 8 / 300])


def test_top_keeps_the_largest_pairs_and_gives_their_share(imported):
    flags = "--matrices", write("m.txt", [ROW]), "--matrix-unit", "Mbit", "--top", 2
    series, notes = imported("net.json", *flags)
    assert (set(series), "54.2% of the traffic" in notes) == ({("a", "b"), ("a", "c")}, True)


def test_the_gravity_model_is_seeded_and_has_a_daily_cycle(imported):
    first, again, other = (imported("net.json", "--gravity", 48, "--seed", k)[0] for k in (1, 1, 2))
    assert first == again != other
    total = np.sum([s.rates_bps for s in first.values()], axis=0)
    assert total[16:24].mean() > 1.6 * np.roll(total, 8)[:8].mean()


@pytest.mark.parametrize(
    "flags", [["--top", 2], ["--every", "1s"], ["--gravity", 2, "--sessions", 2]]
)
def test_a_flag_that_cannot_be_obeyed_is_refused(cli, imported, flags):
    assert cli("import", "net.json", *flags).status == 2
