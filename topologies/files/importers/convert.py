"""From a raw network to a scenario, with a note for all that was merged, dropped or assumed."""

from __future__ import annotations

import random
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import networkx as nx

from topologies.errors import InputError, suggestion
from topologies.files.document import from_python
from topologies.files.importers.raw import Attributes, RawEdge, RawNetwork
from topologies.files.importers.speeds import link_speed
from topologies.files.reader import MAX_LINKS, MAX_SESSIONS, read_scenario
from topologies.files.text import clean_name
from topologies.files.writer import scenario_data
from topologies.scenario import Hop, Scenario
from topologies.units import format_rate, parse_number

ASSUMED_CAPACITY_BPS = 10e6
DEFAULT_SESSIONS = 10

Sessions = int | Sequence[Mapping[str, Any]] | None
"""How many to draw, or the sessions themselves, or None for the file's demands."""


def to_scenario(
    raw: RawNetwork, capacity_bps: float | None, sessions: Sessions, seed: int
) -> Scenario:
    """Adds its notes to `raw.notes`."""
    if len(raw.edges) > 4 * MAX_LINKS:
        raise InputError(
            f"{raw.source}: {len(raw.edges):,} edges is past the limit of {4 * MAX_LINKS:,}"
        )
    names = _names(raw)
    links = _links(raw, names, capacity_bps)
    graph = nx.DiGraph(list(links)) if raw.directed else nx.Graph(list(links))
    if lonely := [name for name in names.values() if name not in graph]:
        raw.notes.append(f"dropped {_some(lonely, 'node')} with no link")
    if (parts := nx.number_connected_components(graph.to_undirected())) > 1:
        raw.notes.append(f"the network has {parts} separate parts; each session stays within one")
    if sessions is None and raw.demands:
        sessions = _demanded(raw, names, graph) or None
    if sessions is None or isinstance(sessions, int | float | Integral):
        ends = [names[node] for node in raw.endpoints or names if names[node] in graph]
        sessions = _drawn(raw, graph, ends, sessions, seed)
    data = {
        "directed": raw.directed,
        "nodes": [
            {"name": name} | _position(raw.nodes[node])
            for node, name in names.items()
            if name in graph
        ],
        "links": [
            {"from": u, "to": v, "capacity": format_rate(bps)} for (u, v), bps in links.items()
        ],
        "sessions": list(sessions),
    }
    return read_scenario(
        from_python(data, raw.source), " ".join(raw.name.split())[:100] or "imported"
    )


def with_drawn_sessions(scenario: Scenario, count: int, seed: int) -> Scenario:
    """The same network with random sessions in place of its own."""
    graph = nx.DiGraph(list(scenario.hops))
    sessions = _drawn(RawNetwork(scenario.name), graph, list(graph), count, seed)
    data = scenario_data(scenario) | {"sessions": sessions}
    return read_scenario(from_python(data, scenario.name), scenario.name)


def _some(items: Sequence[str], noun: str) -> str:
    listed = ", ".join(items[:3]) + (", …" if len(items) > 3 else "")
    return f"{len(items)} {noun}{'s' * (len(items) != 1)} ({listed})"


def _names(raw: RawNetwork) -> dict[str, str]:
    """Each node's label, with its id added where labels are shared."""
    try:
        labels = {
            node: clean_name(a.get("label") or a.get("name") or node)
            for node, a in raw.nodes.items()
        }
    except InputError as error:
        raise InputError(f"{raw.source}: {error}") from None
    uses = Counter(labels.values())
    if shared := [repr(label) for label, count in uses.items() if count > 1]:
        raw.notes.append(f"added the node's id to {_some(shared, 'shared label')}")
    if hyperedges := sum(a.get("hyperedge") == "1" for a in raw.nodes.values()):
        raw.notes.append(
            f"kept {hyperedges} hyperedge nodes, which stand for junctions, as switches"
        )
    return {
        node: clean_name(f"{label} #{node}") if uses[label] > 1 else label
        for node, label in labels.items()
    }


def _ends(edge: RawEdge, names: Mapping[str, str]) -> Hop:
    for node in (edge.tail, edge.head):
        if node not in names:
            raise InputError(f"{edge.place}: unknown node {node!r}; {suggestion(node, names)}")
    return names[edge.tail], names[edge.head]


def _links(
    raw: RawNetwork, names: Mapping[str, str], capacity_bps: float | None
) -> dict[Hop, float]:
    speeds: dict[Hop, list[float | None]] = {}
    loops, readings = [], Counter[str]()
    for edge in raw.edges:
        tail, head = _ends(edge, names)
        if tail == head:
            loops.append(tail)
            continue
        try:
            bps, reading = (None if capacity_bps else link_speed(edge.attributes)) or (None, None)
            if bps is not None and bps <= 0:
                raise InputError(
                    f"the link {tail}–{head} must have a positive capacity, not {bps:g}"
                )
        except InputError as error:
            raise InputError(
                f"{edge.place}: {error}; mend it, or set all links with --capacity"
            ) from None
        readings.update([reading] if reading else [])
        hop = (head, tail) if not raw.directed and (head, tail) in speeds else (tail, head)
        speeds.setdefault(hop, []).append(bps)
    if not speeds:
        raise InputError(f"{raw.source}: holds no link between two nodes")
    raw.notes += [f"{reading}, for {count} of the links" for reading, count in readings.items()]
    if loops:
        raw.notes.append(f"dropped {_some(loops, 'self-loop')}")
    if parallel := [f"{u}–{v}" for (u, v), found in speeds.items() if len(found) > 1]:
        how = "one link" if capacity_bps else "one link with their total capacity"
        raw.notes.append(f"merged {_some(parallel, 'set')} of parallel edges, each into {how}")
    if capacity_bps:
        return dict.fromkeys(speeds, capacity_bps)
    known = [bps for found in speeds.values() for bps in found if bps]
    assumed_bps = statistics.median_low(known) if known else ASSUMED_CAPACITY_BPS
    if unknown := [f"{u}–{v}" for (u, v), found in speeds.items() for bps in found if not bps]:
        why = ", the median of the others," if known else ""
        raw.notes.append(
            f"ASSUMED a capacity of {format_rate(assumed_bps)}/s{why} for {_some(unknown, 'edge')} "
            "with no speed in the file; --capacity sets all links"
        )
    return {hop: sum(bps or assumed_bps for bps in found) for hop, found in speeds.items()}


def _position(attributes: Attributes) -> dict[str, list[float]]:
    for keys in (("longitude", "latitude"), ("x", "y")):
        try:
            return {"position": [parse_number(attributes[key]) for key in keys]}
        except (KeyError, InputError):
            continue
    return {}


def _demanded(raw: RawNetwork, names: Mapping[str, str], graph: nx.Graph) -> list[dict[str, Any]]:
    volumes: dict[Hop, float] = {}
    reach: dict[str, set[str]] = {}
    dropped, unsized = [], []
    for demand in raw.demands:
        source, destination = _ends(demand, names)
        if "value" not in demand.attributes:
            unsized.append(f"{source}→{destination}")
        try:
            value = parse_number(demand.attributes.get("value", "1"))
        except InputError as error:
            raise InputError(f"{demand.place}: {error}") from None
        if source not in reach:
            reach[source] = nx.descendants(graph, source) if source in graph else set()
        if value > 0 and destination in reach[source]:
            volumes[source, destination] = volumes.get((source, destination), 0) + value
        else:
            dropped.append(f"{source}→{destination}")
    if unsized:
        raw.notes.append(f"ASSUMED a size of 1 for {_some(unsized, 'demand')} with none")
    if dropped:
        raw.notes.append(f"dropped {_some(dropped, 'demand')} of size 0 or with no route")
    if not volumes:
        return []
    raw.notes.append(
        f"made {len(volumes)} sessions of the file's demands, each with a weight in proportion to "
        "its size; --sessions draws others instead"
    )
    mean = statistics.fmean(volumes.values())
    return [
        {"from": u, "to": v, "weight": f"{value / mean:.6g}"} for (u, v), value in volumes.items()
    ]


def _drawn(
    raw: RawNetwork, graph: nx.Graph, ends: list[str], count: int | None, seed: int
) -> list[dict[str, Any]]:
    """Distinct connected pairs, uniformly. Nodes of one strong component reach the same ones."""
    parts = nx.condensation(graph.to_directed())
    part_of, reach = parts.graph["mapping"], {}
    for part in {part_of[node] for node in ends}:
        onward = nx.descendants(parts, part) | {part}
        reach[part] = [node for node in ends if part_of[node] in onward]
    choices = [len(reach[part_of[node]]) - 1 for node in ends]
    if count is None:
        count = min(DEFAULT_SESSIONS, sum(choices))
        raw.notes.append(
            f"drew {count} sessions with seed {seed}; --sessions and --seed change them"
        )
    most = min(sum(choices), MAX_SESSIONS)
    if not (isinstance(count, Integral) and 1 <= count <= most):
        raise InputError(f"{raw.source}: --sessions must be from 1 to {most:,} for this network")
    generator, pairs = random.Random(seed), dict[Hop, None]()
    while len(pairs) < count:
        for source in generator.choices(ends, choices, k=count - len(pairs)):
            while (destination := generator.choice(reach[part_of[source]])) == source:
                pass
            pairs[source, destination] = None
    return [{"from": source, "to": destination} for source, destination in pairs]
