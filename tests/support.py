"""Scenarios and shortcuts that several test files use."""

import random
import re
import statistics
import sys
from itertools import islice
from pathlib import Path

import networkx as nx
import numpy as np

from bpsdn import load_scenario
from controller.feedback.loop import SlotLoop
from controller.problem import Problem
from controller.problem.topology import State, Topology
from controller.settings import Settings
from emulation.simulator.model import run_model
from topologies.files.writer import scenario_data

ROOT = Path(__file__).parent.parent
BPSDN = str(Path(sys.executable).with_name("bpsdn"))
UTILITIES = [
    "log",
    "log1p",
    "linear",
    {"fair": 2},
    {"fair": 0.5},
    {"capped": 3},
    {"points": [[1, 1], [4, 2], [9, 2.2]]},
]


def six_node(*events, **session_changes):
    """The scenario's data, with these events, and with changes to sessions by name."""
    data = scenario_data(load_scenario("six-node")) | {"events": list(events)}
    data["sessions"] = [
        session | session_changes.get(session["name"], {}) for session in data["sessions"]
    ]
    return data


def two_routes(quick_ms, slow_ms, **session):
    """One session from a to d, over two routes of 10 Mbit/s with these one-way delays."""
    hops = ("ab", quick_ms), ("bd", quick_ms), ("ac", slow_ms), ("cd", slow_ms)
    links = [{"from": u, "to": v, "capacity": 10, "delay": f"{ms / 2}ms"} for (u, v), ms in hops]
    return {"links": links, "sessions": [{"from": "a", "to": "d"} | session]}


def random_problem(seed, utilities=UTILITIES):
    """A small network with mixed capacities, utilities and routing restrictions."""
    generator = random.Random(seed)
    nodes, directed = generator.randint(4, 8), generator.random() < 0.5
    graph = nx.cycle_graph(nodes, create_using=nx.DiGraph if directed else nx.Graph)
    graph.add_edges_from(generator.sample(range(nodes), 2) for _ in range(nodes))
    sessions = []
    for _ in range(generator.randint(1, 4)):
        source, destination = generator.sample(range(nodes), 2)
        session = {
            "from": source,
            "to": destination,
            "utility": generator.choice(utilities),
            "weight": round(generator.uniform(0.5, 2), 2),
        }
        paths = list(islice(nx.shortest_simple_paths(graph, source, destination), 3))
        allow = [hop for path in paths for hop in nx.utils.pairwise(path)]
        sessions.append(session | generator.choice([{}, {}, {"paths": paths}, {"allow": allow}]))
    links = [{"from": u, "to": v, "capacity": generator.randint(2, 12)} for u, v in graph.edges]
    return Problem.of(load_scenario({"directed": directed, "links": links, "sessions": sessions}))


def eventful_scenario(seed, seconds):
    """A small network with unequal links, every utility, demands, and events of every kind."""
    draw = random.Random(seed)
    nodes = draw.randint(3, 8)
    graph = nx.Graph((node, draw.randrange(node)) for node in range(1, nodes))
    graph.add_edges_from(draw.sample(range(nodes), 2) for _ in range(draw.randint(0, nodes)))
    wide = draw.random() < 0.5

    def rate():
        return round(10 ** draw.uniform(0, 1.75), 2) if wide else draw.choice([1, 2, 5, 10])

    capacity = {edge: rate() for edge in graph.edges}
    sessions = [
        dict(zip(("from", "to"), draw.sample(range(nodes), 2), strict=True))
        | {"name": f"s{f}", "utility": draw.choice(UTILITIES), "weight": draw.choice([0.5, 1, 3])}
        | draw.choice([{}, {}, {"demand": 0.4 * rate()}])
        for f in range(draw.randint(1, 4))
    ]
    events, links = [], draw.sample(list(capacity), len(capacity))
    for link, session in zip(links[: draw.randint(0, 3)], sessions * 3, strict=False):
        changes = [
            {"link": link, "down": True},
            {"link": link, "capacity": capacity[link] * draw.choice([0.3, 0.6, 2])},
            {"link": link, "capacity": capacity[link] * draw.uniform(0.3, 1), "silent": True},
            {"link": link, "delay": "30ms", "loss": "1%"},
            {"session": session["name"], "demand": 0.4 * rate()},
        ] + [{"session": session["name"], "stop": True}] * (not events)
        events.append({"at": round(draw.uniform(0.01, 0.7) * seconds, 1)} | draw.choice(changes))
    listed = [{"from": u, "to": v, "capacity": bps} for (u, v), bps in capacity.items()]
    return {"links": listed, "sessions": sessions, "events": events}


def changeable_scenario(seed, seconds):
    """An eventful scenario with long links, and senders with series, pauses or flows."""
    draw, data = random.Random(f"traffic {seed}"), eventful_scenario(seed, seconds)
    typical = statistics.median(link["capacity"] for link in data["links"])

    def rate():
        return round(typical * draw.uniform(0.05, 0.6), 2)

    for link in data["links"]:
        link["delay"] = f"{draw.choice([0, 0, 5, 40, 250, 600]) * (seed % 3 > 0)}ms"
    for session in data["sessions"][1:]:
        every = draw.choice([2, 5, 10])
        series = [draw.choice([0, rate(), rate(), rate()]) for _ in range(int(seconds / every) + 1)]
        pauses = {"on": f"{draw.choice([0.5, 1, 4])}s", "off": f"{draw.choice([0.5, 3])}s"}
        senders = [
            {},
            {"demand": {"every": f"{every}s", "rates": [rate(), *series]}},
            {"demand": rate(), "arrivals": pauses},
            {"demand": rate() * draw.choice([0.01, 1]), "arrivals": "poisson"},
            {"flows": {"load": rate() / 2, "sizes": [[5000, 0], [draw.choice([2e4, 5e5]), 1]]}},
        ]
        if sender := draw.choice(senders):
            session.pop("demand", None)
            session |= sender
    flows = {session["name"] for session in data["sessions"] if "flows" in session}
    data["events"] = [e for e in data["events"] if not ("demand" in e and e["session"] in flows)]
    return data


def model_slots(problem, count, exchange=None, **settings):
    return islice(run_model(problem, SlotLoop(problem, Settings(**settings), exchange), 0.1), count)


def topology_with(problem, link_up):
    initial = Topology.initial(problem)
    return initial.found(State.DOWN * ~link_up, np.array(initial.delay_s))


def copy_of_local(path):
    """Writes a plugin that is `local` under the name `mine`, with one parameter of its own."""
    folder = ROOT / "controller/algorithms/local"
    parts = ("start", "steps", "news", "links", "flow_control", "commodities", "agent", "algorithm")
    text = "".join((folder / f"{part}.py").read_text() for part in parts)
    text = re.sub(
        r"from (__future__|controller.algorithms.local\S*) import (\([^)]*\)|.*)", "", text
    )
    for old, new in {
        "_: object": "params",
        "return _FULL_SLOTS": "return params.full",
        "> _FULL_SLOTS": "> self._config.params.full",
        '"flow control"': '"my lemma"',
        "class Local(": "@register_algorithm\nclass Mine(",
        'name = "local"': 'name = "mine"',
        "    class Params:\n": "    class Params:\n        full: float = 4.0\n",
    }.items():
        assert old in text
        text = text.replace(old, new)
    path.write_text(
        f"from __future__ import annotations\nfrom bpsdn import register_algorithm\n{text}"
    )
    return path


def ring(*events, demand=4):
    """From s to d by four nodes or by five, over links of 10 Mbit/s and 1 ms."""
    routes = ["s", "a1", "a2", "a3", "a4", "d"], ["s", "b1", "b2", "b3", "b4", "b5", "d"]
    hops = (hop for route in routes for hop in nx.utils.pairwise(route))
    links = [{"from": u, "to": v, "capacity": 10, "delay": "1ms"} for u, v in hops]
    session = {"from": "s", "to": "d"} | ({"demand": demand} if demand else {})
    return {"links": links, "sessions": [session], "events": list(events)}
