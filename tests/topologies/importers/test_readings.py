"""Files that could be misread into a plausible scenario."""

import networkx as nx
import pytest

from bpsdn import from_networkx
from topologies.files.importers.labels import speed_in_text


def table(*capacities, header="from;to;capacity"):
    return "\n".join([header, *(f"n{k};n{k + 1};{text}" for k, text in enumerate(capacities))])


def speeds(done):
    assert done.status == 0, done.err
    return [bps / 1e6 for *_, bps in done.links]


@pytest.mark.parametrize(
    ("text", "flags", "mbps", "note"),
    [
        (table(64_000, 1_000_000), "", [0.064, 1], "in bit/s, since"),
        (table(10, 1_000_000), "", [10, 1e6], "in Mbit/s"),
        (table(64_000, 1_000_000), "--capacity-unit kbit", [64, 1000], "as --capacity-unit says"),
        (table(4, "2Gbit"), "--capacity-unit kbit", [0.004, 2000], ""),
        (table(4, 8, header="from;to;bwKbps"), "", [0.004, 0.008], "as the file declares"),
        (table(4, 8, header="from;to;Link speed in Gbit/s"), "--capacity-unit M", [4, 8], ""),
        (table("4;Gbps", "8;kbps", 3, header="from;to;bw;Unit"), "", [4000, 0.008, 3], "Mbit/s"),
        (table("4;Gbps", 3, header="from;to;bw;unit"), "", [4000, 3000], "as the file declares"),
        (table("0,5", "2.000", "1.234,5", "3 000"), "", [0.5, 2000, 1234.5, 3000], "2.000 as 2000"),
        (table("0.5", "2,000 kbit", "1.544"), "", [0.5, 2, 1.544], "2,000 as 2000"),
        (table("2,048", "0,5"), "", [2.048, 0.5], ""),
        (table("2,048"), "--decimal-mark comma", [2.048], ""),
        (table("1.500;2,5ms", header="from;to;bw;delay"), "", [1500], ""),
    ],
)
def test_units_and_the_decimal_mark_are_decided_once(imported, text, flags, mbps, note):
    done = imported("net.csv", text, *flags.split())
    assert (speeds(done), note in done.err) == (mbps, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("2,048"), "--decimal-mark"),
        (table("2,5", "0.5", "1.500"), "line 4: 1.500 may have"),
        (table("10MB/s"), "bytes or bits"),
        (table(1, header="from;to;capacity (MB/s)"), "not a unit of bit rate"),
        (table("1;furlongs", header="from;to;capacity;unit"), "'furlongs' is not a unit"),
        ("id,p,q,r\n1,a,b,c\n2,d,e,f\n", "needs the columns `from` and `to`"),
    ],
)
def test_what_cannot_be_told_is_refused(imported, text, message):
    done = imported("net.csv", text, "--header")
    assert (done.status, message in done.err) == (2, True), done.err


CLEAR = {
    "OC-192c": 9953.28,
    "2 x STM-16": 4976.64,
    "STM-4x2": 1244.16,
    "OC192/STM64": 9953.28,
    "45 Mbps DS-3": 45,
    "100-155 Mb/s": 100,
    "300M-1Gb/s": 300,
    "2,5 Gbps": 2500,
    "10 000 Mbit/s": 10_000,
    "9600 bit/s": 0.0096,
    "T3": 44.736,
    "40 km, .25 Gbit/s": 250,
    "40G × 2": 80_000,
    "4*10Gb/s": 40_000,
    "10GEx8": 80_000,
    "8*GbE": 8000,
    "10 GE": 10_000,
    "100GBASE-LR4": 100_000,
    "1000BASE-T": 1000,
    "155M": 155,
    "10G Ethernet": 10_000,
    "xe-0/0/1 (10Gbps)": 10_000,
}
UNCLEAR = [
    *(
        "Dark fibre",
        "e3",
        "t1",
        "E1/0",
        "T1-2",
        "ge-1/0/0",
        "GE0/1",
        "GE 0/1",
        "10GE1/0/1",
        "eth10G",
    ),
    *("100 m", "100m", "3 km", "4G backup", "10 MB/s", "1 GBps", "N*10Gbit/s", "45/155 Mbps"),
    *("1 Gbps or 100 Mbps", "1 Gbps + 2x STM-1", "OC-7", "2,048 Mbps", "0 Mbps", "5 ms", "TAT-14"),
]


@pytest.mark.parametrize("label", [*CLEAR, *UNCLEAR])
def test_a_label_gives_a_speed_only_if_it_states_one(label):
    assert speed_in_text(label) == (pytest.approx(CLEAR[label] * 1e6) if label in CLEAR else None)


@pytest.mark.parametrize(("other", "mbps"), [("E3", [2.048, 34.368]), ("E2", [10, 10])])
def test_e1_is_a_name_among_its_like(imported, other, mbps):
    assert (
        speeds(imported("n.dot", f"graph {{ a -- b [label=E1]; b -- c [label={other}] }}")) == mbps
    )


def both(**mbps):
    return mbps | {hop[::-1]: rate for hop, rate in mbps.items()}


SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  unit = KBITPERSEC
)
NODES (
  p ( 1 2 )  # the first
  q ( 3 4 )
  r ( 5 6 )
)
LINKS (
  1 ( p q ) 2000000.00 0 0 0 ( )
  2 ( q p ) 0.00 0 0 0 ( 500.00 1 900.00 2 )
  3 ( q r ) 4000 0 0 0 ( 7 1 )
)
DEMANDS (
  1 ( p r ) 1 3.0 UNLIMITED
  2 ( r q ) 1 1.0 4
)
ADMISSIBLE_PATHS (
  1 (
    P ( 1 3 )
  )
)
"""


@pytest.mark.parametrize(
    ("name", "text", "mbps"),
    [
        (
            "n.dot",
            "digraph { edge [bw=3, dir=none]; a -> b; b -> c [dir=back] }",
            both(ab=3) | {"cb": 3},
        ),
        ("n.dot", "graph { a -- b [bw=3, dir=forward]; b -- c [bw=2] }", both(bc=2) | {"ab": 3}),
        (
            "n.dot",
            "strict digraph { a -> b [bw=1]; a -> b [bw=5]; b -> a [bw=2] }",
            {"ab": 5, "ba": 2},
        ),
        ("n.dot", "strict graph { a -- b [bw=4]; edge [bw=9]; b -- a }", both(ab=4)),
        ("n.dot", 'graph { unit="kbit"; a -- b [bw=4]; b -- a [bw="1" + "0"] }', both(ab=0.014)),
        ("n.csv", "a,b,7\nb,a,3\nb,c,2\nc,d,2\nc,d,2", both(bc=2, cd=4) | {"ab": 7, "ba": 3}),
        ("n.csv", "x,y\na,b\nb,c", both(ab=10, bc=10)),
        ("n.csv", "u,v\nv,w", both(uv=10, vw=10)),
        ("n.csv", "a,b\nc,d", both(ab=10, cd=10)),
        ("n.csv", "src,a,3\na,dst,4", {"srca": 3, "asrc": 3, "adst": 4, "dsta": 4}),
        ("n.csv", "Nr,Von,Nach,Bandbreite [Gbit/s]\nL1,a,b,1\nL2,b,c,2", both(ab=1000, bc=2000)),
        ("n.csv", "Our sites\nEnd A,End Z,Traffic (Mbps)\na,b,1\nb,c,2", both(ab=10, bc=10)),
        (
            "n.csv",
            "# it's \"ours\n# from,to,bw (kbps)\na,b,1\n#a,c,5\n# b,d,5\nb,c,2",
            both(ab=0.001, bc=0.002),
        ),
        (
            "n.csv",
            "from,to,bw\n#,a,1\n#x,a,2\n#note\na,#,3",
            {"#xa": 2, "a#x": 2, "#a": 1, "a#": 3},
        ),
        ("n.txt", "a b 2,5\nb c 3", both(ab=2.5, bc=3)),
        ("n.txt", "a b {}\nb c {'bw': np.float64(3.0), 'x': [1]}", both(ab=3, bc=3)),
        ("n.csv", "a,b,{'bw': 2, 'z': 1}\nb,a,{'bw': 4}", {"ab": 2, "ba": 4}),
        ("n.txt", SNDLIB, both(qr=4) | {"pq": 2000, "qp": 0.5}),
    ],
)
def test_directions_repeats_headers_and_comments(imported, name, text, mbps):
    done = imported(name, text)
    assert done.status == 0, done.err
    assert done.mbps == pytest.approx(mbps)


def test_flags_settle_the_header_and_the_direction(imported):
    assert imported("n.csv", "x,y\na,b\nb,c", "--no-header", "--directed").mbps.keys() == {
        "xy",
        "ab",
        "bc",
    }
    assert imported("n.csv", "a,b\nb,c", "--header").mbps == both(bc=10)


def test_sndlibs_demands_and_coordinates_are_kept_and_its_paths_are_named(imported):
    done = imported("n.txt", SNDLIB)
    assert [(s.source, s.destination, s.weight) for s in done.scenario.sessions] == [
        ("p", "r", 1.5),
        ("r", "q", 0.5),
    ]
    assert (done.scenario.positions["q"], "admissible paths" in done.err) == ((3, 4), True)


@pytest.mark.parametrize(
    ("columns", "cells", "flags", "quality", "note"),
    [
        ("Latency (us);Loss %", "250;0,5", "", (0.00025, 0.005), "in us, as the file"),
        ("delay;loss", "4;2", "", (0.004, 0.02), "in ms, which is ASSUMED; --delay-unit"),
        ("delay;loss", "0,25;", "--delay-unit s", (0.25, 0), "as --delay-unit says"),
        ("delay;loss;owner", "low;200;us", "", (0, 0), "left out the delay of 1"),
        ("jitter;owner", "1ms;us", "", (0, 0), "left out the links' 'jitter', 'owner'"),
    ],
)
def test_delay_and_loss_are_kept_or_named(imported, columns, cells, flags, quality, note):
    done = imported("n.csv", table(f"1;{cells}", header=f"from;to;bw;{columns}"), *flags.split())
    [link] = done.scenario.links
    assert ((link.delay_s, link.loss), note in done.err) == (quality, True), done.err


def test_a_graphs_attributes_are_kept_or_named():
    graph = nx.MultiGraph(capacity_unit="Gbps", delay_unit="us")
    graph.add_nodes_from([("a", {"lat": 5, "lon": 6, "tier": 1}), ("b", {"pos": (1, 2)})])
    graph.add_edges_from(
        [("a", "b", {"capacity": c, "delay": d, "loss": "2%"}) for c, d in ((1, 400), (3, 800))]
    )
    with pytest.warns(UserWarning) as notes:
        scenario = from_networkx(graph)
    [link] = scenario.links
    assert (link.capacity_bps, link.delay_s, link.loss) == pytest.approx((4e9, 0.0007, 0.02))
    assert scenario.positions == {"a": (6, 5), "b": (1, 2)}
    assert "left out the nodes' 'tier'" in [str(note.message) for note in notes]


GRAPH = "NODES 3\nlabel x y\nw 0 0\nm 0 0\ne 0 0\n\n"
GRAPH += "EDGES 2\nlabel src dest weight bw delay\nl 0 1 1 500 20\nk 1 2 1 700 30\n"
DEMANDS = "DEMANDS 3\nlabel src dest bw\nd 0 2 30\nd 1 2 10\nd 2 0 99\n"


def test_repetitas_demands_find_their_graph_and_the_other_way_round(imported, tmp_path):
    alone = imported("net.graph", GRAPH)
    assert (alone.mbps, alone.scenario.positions) == ({"wm": 0.5, "me": 0.7}, {})
    runs = [
        imported("net.0003.demands", DEMANDS),
        imported("net.graph", GRAPH, "--demands", "net.0003.demands"),
    ]
    (tmp_path / "net.demands").write_text(DEMANDS)
    for done in (*runs, imported("net.graph", GRAPH)):
        assert [(s.source, s.weight) for s in done.scenario.sessions] == [("w", 1.5), ("m", 0.5)]
        assert "dropped 1 demand (e→w)" in done.err
    assert "--demands" in imported("other.demands", DEMANDS).err
    assert (
        "ends after 2 of these 3" in imported("cut.graph", GRAPH.replace("EDGES 2", "EDGES 3")).err
    )


def test_more_demands_than_a_scenario_can_list_are_all_kept(imported, monkeypatch):
    monkeypatch.setattr("topologies.scenario.MAX_SESSIONS", 1)
    done = imported("n.txt", SNDLIB)
    assert sorted(session.weight for session in done.scenario.sessions) == [0.5, 1.5]
    assert "wrote the demands to" in done.err


def test_rocketfuels_numbers_are_delays_or_weights_and_never_capacities(imported):
    text = "Ash,+XY1 Elm,+XY2 {}\nElm,+XY2 Ash,+XY1 {}\n"
    for name, numbers, delays in (
        ("weights", (2, 3), [0, 0]),
        ("latencies", (7, 8), [0.007, 0.008]),
        ("weights", (2, 3), [0.007, 0.008]),
    ):
        done = imported(f"{name}.intra", text.format(*numbers))
        assert done.links == [("Ash,+XY1", "Elm,+XY2", 1e7), ("Elm,+XY2", "Ash,+XY1", 1e7)]
        assert [link.delay_s for link in done.scenario.links] == delays
    assert "weights or its latencies" in imported("as1.txt", text.format(1, 1)).err


def test_a_packet_loss_is_a_share_in_shadows_graphs_and_is_not_guessed_elsewhere(imported):
    edge = 'edge [ source 0 target 1 latency "5 ms" packet_loss 0.03 ]'
    done = imported("n.gml", f"graph [ node [ id 0 ] node [ id 1 ] {edge} ]")
    assert done.scenario.links[0].loss == pytest.approx(0.03)
    assert "a share of 1 or" in imported("n.csv", "from,to,packet_loss\na,b,0.03").err
    assert imported("n.csv", "from,to,packet_loss\na,b,3").scenario.links[0].loss == 0.03


@pytest.mark.parametrize("peer", ["-", "--", "—", "?", "N/A", "(none)", "none", "NULL", "unknown"])
def test_a_placeholder_is_no_node(imported, peer):
    done = imported("n.csv", f"from,port,to\na,p0,{peer}\na,p1,b\nb,p0,{peer}\nb,p1,c")
    assert "no peer" in done.err
    assert done.status == 2 if peer.isalpha() else done.mbps == both(ab=10, bc=10)


def test_yatess_binary_prefixes_get_a_note(imported):
    assert "7.4%" in imported("n.dot", 'digraph { a -> b [capacity="1Gbps"] }').err
