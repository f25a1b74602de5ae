import json

import networkx as nx
import pytest

from bpsdn import InputError, from_networkx
from tests.support import ROOT
from topologies.files.builtin import backbone, topohub_names
from topologies.files.importers.convert import to_scenario
from topologies.files.importers.raw import Choices

SAMPLES = sorted((ROOT / "tests/data").glob("net.*"))
LINKS = [("São Paulo", "no", 10e6), ("no", "a<b", 2.5e6)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.suffix)
def test_every_format_gives_the_same_network(imported, sample, encoding):
    content = sample.read_text("utf-8").replace("\n", "\r\n").encode(encoding)
    assert imported(sample.name, content).links == LINKS
    assert imported("without-a-suffix", content).links == LINKS


@pytest.mark.parametrize("sample", [s for s in SAMPLES if s.suffix in (".json", ".xml")])
def test_demands_become_weighted_sessions(imported, sample):
    sessions = imported(sample.name, sample.read_bytes()).scenario.sessions
    assert [(s.source, s.destination, s.weight) for s in sessions] == [
        ("São Paulo", "a<b", 1.5),
        ("a<b", "no", 0.5),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "Our backbone, 2024\n\nSource;Target;Capacity\nSão Paulo;no;10\nno;a<b;2,5\n;;\n",
        "sep=;\nTO;FROM;Bandwidth (kbit/s);owner\nno;São Paulo;10000;x\na<b;no;2500;y\n",
        'São Paulo, no, 1e7 bit/s\nno, a<b, "2,5"\n',
        "from\tto\tcapacity_gbps\nSão Paulo\tno\t0.01\nno\ta<b\t0.0025\n",
    ],
)
def test_spreadsheets(imported, text):
    assert imported("net.csv", text).links == LINKS


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "a.csv",
            "from,to,capacty\na,b,1",
            "line 1: unknown column 'capacty'; did you mean 'capacity'",
        ),
        ("a.csv", "from,to,bw,capacity\na,b,1,2", "repeats the capacity column"),
        ("a.csv", "from,to,capacity\na,b,2,5", "line 2: 4 cells where 3 were expected"),
        ("a.csv", "from,to,capacity\na,b,0", "line 2: the link a–b must have a positive capacity"),
        ("a.csv", "", "holds no link"),
        (
            "a.gml",
            "graph [ node [ id 1 ]\nedge [ source 1 target 2 ] ]",
            "line 2: unknown node '2'",
        ),
        ("a.gml", "graph [" + " a [" * 1000, "nested deeper"),
        ("a.dot", "graph {" + "{" * 1000, "nested deeper"),
        ("a.dot", "graph {\na -> b }", "line 2: a `graph` joins nodes with --"),
        ("a.json", "[" * 100_000, "nested deeper"),
        ("a.json", '{"nodes": [], "nodes": []}', "'nodes' is repeated"),
        ("a.xml", "<a>" * 1000, "past the limit"),
        (
            "a.xml",
            '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>',
            "entities",
        ),
    ],
)
def test_bad_files_are_refused_with_the_cause(imported, name, text, message):
    done = imported(name, text)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_the_zoos_quirks_are_reported(imported):
    nodes = "".join(f'node [ id {i} label "{label}" ]\n' for i, label in enumerate("AABCDE"))
    edges = [
        (0, 1, 'LinkLabel "OC-3"'),
        (1, 0, 'LinkLabel "OC-3"'),
        (1, 1, ""),
        (1, 2, ""),
        (3, 4, 'LinkLabel "1GE"'),
    ]
    text = (
        f"graph [ {nodes}"
        + "".join(f"edge [ source {u} target {v} {a} ]\n" for u, v, a in edges)
        + "]"
    )
    done = imported("zoo.gml", text, "--sessions", 8)
    assert done.links == [("A #0", "A #1", 311.04e6), ("A #1", "B", 155.52e6), ("C", "D", 1e9)]
    for note in (
        "shared label",
        "self-loop",
        "parallel",
        "ASSUMED",
        "with no link",
        "2 separate parts",
    ):
        assert note in done.err
    assert len({(s.source, s.destination) for s in done.scenario.sessions}) == 8
    assert "from 1 to 8" in imported("zoo.gml", text, "--sessions", 9).err
    assert {bps for *_, bps in imported("zoo.gml", text, "--capacity", "3M").links} == {3e6}


def test_sessions_follow_the_seed(cli):
    first, again, other = (
        cli("import", "abilene", "--sessions", 5, "--seed", k).out for k in (1, 1, 2)
    )
    assert first == again != other


def test_every_real_network_in_topohub_imports():
    names = topohub_names()
    assert len(names) > 200
    for name in names:
        assert to_scenario(backbone(name), Choices()).sessions, name


def test_from_networkx():
    with pytest.warns(UserWarning, match="ASSUMED"):
        scenario = from_networkx(nx.grid_2d_graph(2, 2), sessions=3)
    assert (scenario.nodes, len(scenario.sessions)) == (("0,0", "0,1", "1,0", "1,1"), 3)


def test_a_name_is_the_same_however_its_accents_are_stored(imported):
    text = SAMPLES[-1].read_text("utf-8").replace("ã", "a\u0303", 1)
    assert imported("net.xml", text).links == LINKS


@pytest.mark.parametrize(
    ("name", "declared", "saved"),
    [
        *(("Zürich", code, code) for code in ("ISO-8859-1", "windows-1252", "UTF-16", "UTF-32")),
        ("東京", "Shift_JIS", "shift_jis"),
        ("Zürich", "UTF-16", "utf-8"),
        ("Zürich", "UTF-8", "utf-16-le"),
        ("Zürich", "UTF-8", "utf-32-be"),
        ("Zürich", "ISO-8859-1", "utf-16"),
    ],
)
def test_xml_is_read_as_it_declares_unless_it_was_saved_as_unicode(imported, name, declared, saved):
    graph = f'<node id="{name}"/><node id="b"/><edge source="{name}" target="b"/>'
    text = f'<?xml version="1.0" encoding="{declared}"?><graphml><graph>{graph}</graph></graphml>'
    assert imported("net.graphml", text.encode(saved)).scenario.nodes == (name, "b")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["東京", "Москва", "一宮"])
def test_a_file_may_begin_in_any_script(imported, name, encoding):
    assert imported("net.csv", f"{name},b,5\n".encode(encoding)).scenario.nodes == (name, "b")


def test_a_demand_without_a_size_is_reported(imported):
    pair = [{"source": "a", "target": "b"}]
    text = json.dumps({"nodes": [{"id": "a"}, {"id": "b"}], "links": pair, "demands": pair})
    assert "ASSUMED a size of 1 for 1 demand (a→b)" in imported("net.json", text).err


@pytest.mark.parametrize("sessions", [0, -1, 1.5, 99])
def test_a_number_of_sessions_that_cannot_be_drawn_is_refused(sessions):
    with pytest.raises(InputError, match="--sessions must be from 1 to 12"):
        from_networkx(nx.cycle_graph(4), capacity=5, sessions=sessions)
