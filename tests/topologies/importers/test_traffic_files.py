"""Seeded files of traffic, as people and programs write them. Each is read rightly, or refused."""

import json
import pickle
import random
from datetime import UTC, datetime, timedelta, timezone
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
import yaml

from bpsdn import InputError, load_scenario
from tests.topologies.importers.test_matrices import write
from tests.topologies.test_traffic import one_link
from topologies.files.importers.files import read_network
from topologies.files.importers.matrices.common import MatrixChoices
from topologies.files.importers.matrices.files import read_matrices


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(*files, nodes="bca", **choices):
    """The step, and each busy pair's rates in Mbit/s."""
    Path("n.json").write_text(json.dumps({"nodes": [{"id": n} for n in nodes], "links": []}))
    network = read_network(Path("n.json"))
    found = read_matrices([*map(Path, files)], network, MatrixChoices(**choices))
    columns = zip(found.pairs, (found.rates_bps.T / 1e6).round(9).tolist(), strict=True)
    return found.every_s, {u + v: rates for (u, v), rates in columns if any(rates)}


def table(times, heading="time", name="m.csv", pair="a,b", first=1):
    rows = (f'"{time}",{pair},{rate}' for rate, time in enumerate(times, first))
    return write(name, [f"{heading},from,to,rate (Mbit/s)", *rows])


PATTERNS = [
    *("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M:%S UTC", "%Y-%m-%d %H:%M CET"),
    *("%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d.%m.%Y %H:%M", "%a, %d %b %Y %H:%M:%S GMT"),
    *("%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%dT%H%M", "%d-%b-%Y %H:%M"),
]
TIMES = {pattern: lambda t, pattern=pattern: t.strftime(pattern) for pattern in PATTERNS} | {
    "s": lambda t: t.timestamp(),
    "ms": lambda t: int(t.timestamp()) * 10**3,
    "ns": lambda t: int(t.timestamp()) * 10**9,
    "zones": lambda t: t.astimezone(timezone(timedelta(hours=t.minute % 3))).isoformat(),
}


@pytest.mark.parametrize("form", TIMES)
def test_dates_in_any_form_and_any_split_into_files_give_the_same_series(form):
    for draw in map(random.Random, range(5)):
        start = datetime(draw.randint(2001, 2029), draw.randint(1, 12), 28, 23, 40, tzinfo=UTC)
        step_s, files = 60 * draw.choice([1, 5, 15, 60]), [[], []]
        rates = {pair: draw.sample(range(1, 99), 6) for pair in ("ab", "ca")}
        for (u, v), k in ((pair, k) for pair in rates for k in range(6)):
            time = TIMES[form](start + timedelta(seconds=k * step_s))
            draw.choice(files).append(f"{time};{u};{v};{rates[u + v][k]}")
        names = [
            write(f"{k}.csv", ["time;from;to;Mbps", *draw.sample(rows, len(rows))])
            for k, rows in enumerate(files)
        ]
        assert read(*names) == (step_s, rates)


@pytest.mark.parametrize(
    ("heading", "times", "form", "step_s"),
    [
        ("time (min)", [0, 5, 10], None, 300),
        ("Time in hours", [1, 2, 3], None, 3600),
        ("t_ms", [0, 500, 1000], None, 0.5),
        ("seconds", [0, 5, 10], None, 5),
        ("time (mm:ss)", ["00:50", "00:55", "01:00"], None, 5),
        ("time (UTC)", ["11:55 AM", "12:00 PM", "12:05 PM"], None, 300),
        ("time", [45000.5, 45000.5034722222, 45000.5069444444], "day", 300),
        ("time", ["01/02/2024", "02/02/2024", "03/02/2024"], "%d/%m/%Y", 86400),
        ("time", [f"01/02/2024 9:{minute}" for minute in (10, 15, 20)], None, 300),
        (
            "date",
            ["2024-03-30T00:00+01", "2024-03-31T00:00+01", "2024-04-01T00:00+02"],
            None,
            86400,
        ),
    ],
)
def test_times_have_the_unit_that_is_stated(heading, times, form, step_s):
    assert read(table(times, heading), time_format=form) == (step_s, {"ab": [1, 2, 3]})


@pytest.mark.parametrize(
    ("heading", "times", "cause"),
    [
        ("time", ["23:30", "23:45", "00:00"], "midnight"),
        ("time", ["00:15", "00:00", "23:45"], "midnight"),
        ("time", ["01/02/2024", "02/02/2024"], "the day or the month"),
        ("time", ["13/02/2024", "02/14/2024"], "not all written alike"),
        ("time", [45000.5, 45000.75], "--time-format"),
        ("time", ["0955", "1000"], "--time-format"),
        ("time", [2024020109, 2024020110], "--time-format"),
        ("time (weeks)", [1, 2], "not a unit of time"),
        ("time", ["2024-10-27 02:00", "2024-10-27 02:30", "2024-10-27 02:00"], "clocks went back"),
        ("time", ["2024-10-27 02:00 CEST", "2024-10-27 02:00 CET"], "not a time"),
        ("time", ["2024-01-01 10:00", "2024-01-01 10:05+01:00"], "time zone"),
        ("time", ["2024-01-01", "now"], "not a time"),
    ],
)
def test_times_that_would_be_a_guess_are_refused(heading, times, cause):
    with pytest.raises(InputError, match=rf"m.csv, line \d.*{cause}"):
        read(table(times, heading))


@pytest.mark.parametrize("seed", range(10))
def test_polls_that_are_a_little_apart_make_one_matrix(seed):
    draw, pairs = random.Random(seed), ["a,b", "b,c", "c,a"]
    rows = [
        f"{300 * k + 3 * late + draw.randint(0, 2)},{pair},{k + 1}M"
        for k in range(8)
        for late, pair in enumerate(pairs)
    ]
    assert read(write("m.csv", rows)) == (300, {pair[::2]: [*range(1, 9)] for pair in pairs})


def test_polls_that_are_far_apart_are_refused():
    with pytest.raises(InputError, match="whole number of steps"):
        read(write("m.csv", ["0,a,b,1M", "100,b,a,1M", "300,a,b,1M", "400,b,a,1M"]))


def test_tables_whose_times_start_again_follow_one_another():
    files = table([0, 5], name="1.csv"), table([0, 5], name="2.csv", first=3)
    assert read(*files) == (5, {"ab": [1, 2, 3, 4]})


@pytest.mark.parametrize("blank", ["NaN", "", "#N/A", "null", "-"])
def test_a_rate_with_no_value_is_a_missing_row(blank):
    rows = ["0,a,b,1M", "0,b,a,1M", f"5,a,b,{blank}", "5,b,a,2M", f"10,b,a,{blank}", "15,a,b,4M"]
    assert read(write("m.csv", rows)) == (5, {"ab": [1, 0, 0, 4], "ba": [1, 2, 2, 0]})
    assert read(write("m.txt", [f"0,1,{blank},0,0,0,0,0,0"]), unit="M") == (None, {"bc": [1]})


@pytest.mark.parametrize(
    "lines",
    [
        ["time,from,to,traffic (MB/s)", "0,a,b,1"],
        ["time,from,to,bytes_per_second", "0,a,b,1e6"],
        ["time,from,to,volume [MB/5min]", "0,a,b,300"],
        ["time,from,to,rate (KiB/s)", "0,a,b,976.5625"],
        ["time,from,to,rate,unit", "0,a,b,8000,kbit/s"],
        ["time,from,to,rate", "s,,,kbps", "0,a,b,8000"],
        ["# time to from rate_kbps", "0 b a 8000"],
        ["Traffic in Gbit/s on our 10 Mbps links", "src_node,dst_node,demand", "a,b,0.008"],
        ["date,time,from,to,Mbit/s", "2024-01-01,10:00,a,b,8"],
        ["# unit: kbit/s", "0 0 0 0 0 0 8000 0 0"],
        ["time,b->c (kbps),a->b (kbps)", "0,0,8000"],
        ["time,b->c (Mbps),a->b (kbps)", "0,0,8000"],
        ["kbps", "b_c,a_b", "0,8000"],
        ["to\\from (Mbps),a,b", "a,0,0", "b,8,0"],
    ],
)
def test_rates_have_the_unit_that_is_stated(lines):
    assert read(write("m.csv", lines)) == (None, {"ab": [8]})


@pytest.mark.parametrize("heading", ["bytes", "traffic (MB)", "rate (packets/s)", "load (%)"])
def test_a_unit_that_is_no_rate_is_refused(heading):
    with pytest.raises(InputError, match="--matrix-unit"):
        read(write("m.csv", [f"time,from,to,{heading}", "0,a,b,1"]))


@pytest.mark.parametrize("layout", ["labelled", "no corner", "header", "bare", "row", "npy"])
def test_a_square_matrix_goes_to_the_right_nodes(layout):
    for draw in map(random.Random, range(24)):
        nodes = draw.sample(draw.choice(["0123456", "abcdefg"])[: (n := draw.randint(2, 7))], n)
        rates = {u + v: draw.randint(1, 99) for u, v in permutations(nodes, 2)}
        tails = heads = sorted(nodes) if "0" in nodes else nodes
        if layout in ("labelled", "no corner", "header"):
            tails = heads = draw.sample(nodes, n)
        if layout == "labelled":
            tails = draw.sample(nodes, n)
        rows = [[rates.get(u + v, 0) for v in heads] for u in tails]
        np.save("m.npy", draw.choice([rows, [rows], np.ravel(rows), np.asfortranarray(rows)]))
        named = [[tail, *row] for tail, row in zip(tails, rows, strict=True)]
        cells = {
            "labelled": [[draw.choice(["", "from/to"]), *heads], *named],
            "no corner": [heads, *named],
            "header": [heads, *rows],
            "row": [np.ravel(rows)],
        }.get(layout, rows)
        mark = draw.choice(",;\t")
        name = write("m.csv", (mark.join(map(str, row)) for row in cells))
        found = read("m.npy" if layout == "npy" else name, nodes=nodes, unit="Mbit")
        assert found == (None, {pair: [rate] for pair, rate in rates.items()}), cells


def test_an_order_by_number_that_differs_from_the_list_of_names_is_refused():
    with pytest.raises(InputError, match="--hosts"):
        read(write("m.txt", ["0 1 0 0 0 0 0 0 0"]), nodes=["r1", "r3", "r2"], unit="Mbit")


def test_a_header_in_another_case_is_not_passed_over():
    with pytest.raises(InputError, match="line 1: the network has no node"):
        read(write("m.csv", ["A,B,C", "0,1,2", "3,0,4", "5,6,0"]), unit="Mbit")


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


@pytest.mark.parametrize("name", ["m.pkl", "m.dat", "m.npy"])
def test_a_pickle_is_never_loaded(name):
    np.save("m.npy", np.array([Touch()]))
    for other in ("m.pkl", "m.dat"):
        Path(other).write_bytes(pickle.dumps(Touch()))
    with pytest.raises(InputError, match=r"pickle.*numpy.save"):
        read(name)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.conf", 'r[0]="A"\nq[0]="A"'), ("a.yml", "name: x\nlinks: y"), ("a.xml", "<tm/>")],
)
def test_another_layout_gets_the_list_of_formats(name, text):
    for attempt in (read, lambda name: read_network(Path(name))):
        with pytest.raises(InputError, match="one of these formats"):
            attempt(write(name, [text]))


@pytest.mark.parametrize(
    "text",
    [
        "time (s),from,to,Mbps\n0,a,b,1\n5,a,b,2\n5,b,c,3\n",
        "date,from,to,rate\n2024-01-01 10:00,a,b,1M\n2024-01-01 10:05,a,b,2M\n",
        "Mbps,a,b\na,0,1\nb,2,0\n",
        "t,a-b,b-a\n10:00,1M,2M\n10:05,3M,4M\n",
    ],
)
def test_a_mangled_file_is_read_or_gets_an_error_that_names_it(text):
    draw, refused = random.Random(0), 0
    for _ in range(200):
        at, junk = draw.randrange(len(text)), draw.choice([*',\n"#-:. 0e', "", "1e999", "nan"])
        try:
            read(write("m.csv", [text[:at] + junk + text[at + draw.randrange(9) :]]))
        except InputError as error:
            refused += 1
            assert "m.csv" in str(error)
    assert refused > 50


def sizes_in(*lines):
    flows = {"load": 1, "sizes": write("cdf.csv", lines)}
    return load_scenario(one_link(flows=flows)).sessions[0].flows.sizes


@pytest.mark.parametrize(
    ("heading", "size_bytes"),
    [
        *(("size (KB)", 1e3), ("size_kb", 1e3), ("sizeMB", 1e6), ("Size [KiB]", 1024)),
        *(("# kilobytes", 1e3), ("size (kbit)", 125), ("bytes", 1), ("size", 1)),
    ],
)
def test_flow_sizes_have_the_unit_of_their_heading(heading, size_bytes):
    right = ((8 * size_bytes, 0), (80 * size_bytes, 1))
    for mark in ",;\t ":
        rows = ("Mean 3 GB", f"{heading},cdf", "8,0", "80,1")
        assert sizes_in(*(row.replace(",", mark) for row in rows)) == right
    assert sizes_in(f"cdf,size {heading}", "0,8", "1,80") == right


def test_flow_sizes_may_follow_their_mean_and_must_be_bytes():
    with pytest.warns(UserWarning, match="3000, which is taken to be the mean"):
        assert sizes_in("3000", "1kB 0", "5000 1") == ((1000, 0), (5000, 1))
    for unit in ("packets", "Kb"):
        with pytest.raises(InputError, match="no clear number of bytes"):
            sizes_in(f"size ({unit}),cdf", "1,0", "5,1")


@pytest.mark.parametrize("size", ["NaN", "", "#DIV/0!", "about 5"])
def test_a_faulty_first_size_is_not_taken_for_a_title(size):
    with pytest.raises(InputError, match="line 2"):
        sizes_in("size,cdf", f"{size},0", "50,0.5", "90,1")


def test_the_flag_gives_the_form_of_the_times(cli):
    flags = "--matrices", table([0, 2]), "--time-format", "min"
    done = cli("import", write("net.csv", ["a,b,5"]), *flags)
    assert yaml.safe_load(done.out)["sessions"][0]["demand"]["every"] == "120s"
