"""A random network, written in each format with that format's own freedoms."""

import csv
import io
import json
import tempfile
from pathlib import Path

import networkx as nx

UNITS = {"bit": 1, "kbit": 1e3, "Mbit": 1e6, "Gbit": 1e9}


def random_network(draw):
    """Capacities are in bit/s and delays in µs."""
    names = draw.sample(
        ["Zürich", "no", "東京", "a.b", "n-1", "x_2", "R7", "src", "n#3", "Ørn"], draw.randint(3, 8)
    )
    graph = nx.cycle_graph(names)
    graph.add_edges_from(draw.sample(names, 2) for _ in range(4))
    for data in graph.edges.values():
        data.update(bps=draw.choice([512e3, 1544e3, 2.5e6, 1e7, 1.5e9]), us=draw.randint(1, 9000))
    return graph


def _with_units(graph, draw):
    unit, copy = draw.choice([*UNITS]), nx.Graph()
    for u, v, data in graph.edges(data=True):
        copy.add_edge(u, v, capacity=data["bps"] / UNITS[unit], delay=f"{data['us']}us")
    if draw.random() < 0.5:
        copy.graph["capacity_unit"] = unit
    else:
        for data in copy.edges.values():
            data["capacity"] = f"{data['capacity']} {unit}/s"
    return copy


def graphml(graph, draw):
    return "\n".join(nx.generate_graphml(_with_units(graph, draw)))


def gml(graph, draw):
    return "\n".join(nx.generate_gml(_with_units(graph, draw)))


def node_link(graph, draw):
    data = nx.node_link_data(_with_units(graph, draw), edges=draw.choice(["links", "edges"]))
    return json.dumps(data, ensure_ascii=draw.random() < 0.5, indent=draw.choice([None, 1]))


def edgelist(graph, draw):
    copy = _with_units(graph, draw)
    nx.set_edge_attributes(copy, copy.graph.get("capacity_unit", ""), "unit")
    with tempfile.TemporaryDirectory() as folder:
        nx.write_edgelist(copy, path := Path(folder, "list"), delimiter=draw.choice(" ,\t"))
        return path.read_text("utf-8")


def dot(graph, draw):
    kind, mark = draw.choice([("graph", "--"), ("strict graph", "--"), ("digraph", "->")])
    copy = _with_units(graph, draw)
    lines = [f"{key}={value}" for key, value in copy.graph.items()]
    for u, v, data in copy.edges(data=True):
        pairs = [f'{key}="{value}"' for key, value in (data | {"dir": "both"}).items()]
        lines += [f'"{u}" {mark} "{v}" [{draw.choice(",; ").join(pairs)}]'] * (
            1 + ("strict" in kind)
        )
    return f"{kind} {{\n" + draw.choice([";", "\n", " // a note\n"]).join(lines) + "\n}"


def table(graph, draw):
    unit, mark, text = draw.choice([*UNITS]), draw.choice(".,"), io.StringIO()
    writer = csv.writer(text, delimiter=draw.choice(",;\t|"), lineterminator="\n")
    ends = draw.choice([["from", "to"], ["Source", "Target"], ["Site A", "Site B"]])
    writer.writerow([*ends, f"Capacity ({unit}/s)", "delay_ms"])
    for u, v, data in graph.edges(data=True):
        numbers = (
            f"{data['bps'] / UNITS[unit]:,.6f}".rstrip("0").rstrip("."),
            f"{data['us'] / 1e3:.4f}",
        )
        numbers = [n.translate(str.maketrans(".,", ",.") if mark == "," else {}) for n in numbers]
        writer.writerows([[u, v, *numbers], [v, u, *numbers]][: draw.randint(1, 2)])
    return text.getvalue()


def _sndlib_parts(graph, draw):
    name, unit = draw.choice([("BITSPERSEC", 1), ("MBITPERSEC", 1e6), ("GBITPERSEC", 1e9)])
    links = [(u, v, data["bps"] / unit) for u, v, data in graph.edges(data=True)]
    return name, links + [(v, u, rate) for u, v, rate in links] * draw.randint(0, 1)


def sndlib_text(graph, draw):
    unit, links = _sndlib_parts(graph, draw)
    lines = ["?SNDlib native format; type: network; version: 1.0", "META (", f"unit = {unit}", ")"]
    lines += ["NODES (", *(f"  {node} ( 1 {k} )" for k, node in enumerate(graph)), ")", "LINKS ("]
    for k, (u, v, rate) in enumerate(links):
        lines.append(
            f"  L{k} ( {u} {v} ) "
            + draw.choice([f"{rate:f} 0 0 0 ( )", f"0.0 0 0 0 ( {rate:f} 1 )"])
        )
    return "\n".join([*lines, ")"])


def sndlib_xml(graph, draw):
    unit, links = _sndlib_parts(graph, draw)
    nodes = "".join(f'<node id="{node}"/>' for node in graph)
    links = "\n".join(
        f"<link><source>{u}</source><target>{v}</target><preInstalledModule><capacity>{rate}"
        "</capacity></preInstalledModule></link>"
        for u, v, rate in links
    )
    return f"<network><meta><unit>{unit}</unit></meta><nodes>{nodes}</nodes>{links}</network>"


def repetita(graph, draw):
    index, both = {node: k for k, node in enumerate(graph)}, graph.to_directed()
    lines = [f"NODES {len(graph)}", "label x y", *(f"{node} 0.0 0.0" for node in graph), ""]
    lines += [f"EDGES {len(both.edges)}", "label src dest weight bw delay"]
    lines += [
        f"e {index[u]} {index[v]} 1 {d['bps'] / 1e3:.0f} {d['us']}"
        for u, v, d in both.edges(data=True)
    ]
    return "\n".join(lines).replace(" ", draw.choice([" ", "\t"]))


def rocketfuel(graph, _):
    return "\n".join(f"{u} {v} {d['us'] / 1e3}" for u, v, d in graph.to_directed().edges(data=True))


WRITERS = {
    "net.graphml": graphml,
    "net.gml": gml,
    "net.json": node_link,
    "net.edgelist": edgelist,
    "net.dot": dot,
    "net.csv": table,
    "net.txt": sndlib_text,
    "net.xml": sndlib_xml,
    "net.graph": repetita,
    "latencies.intra": rocketfuel,
}
