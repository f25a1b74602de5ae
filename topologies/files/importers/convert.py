"""From a raw network to a scenario, with a note for all that was merged, dropped or assumed."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from topologies.errors import InputError
from topologies.files.document import from_python
from topologies.files.importers.links import read_links
from topologies.files.importers.raw import Attributes, Choices, RawNetwork, some
from topologies.files.importers.sessions import demanded, drawn
from topologies.files.reader import read_scenario
from topologies.files.text import clean_name
from topologies.files.writer import link_data, scenario_data
from topologies.scenario import Scenario, Session
from topologies.units import format_rate, parse_number

_AXES = (("longitude", "latitude"), *((east, "lat") for east in ("lon", "lng", "long")), ("x", "y"))
_KEPT_KEYS = {"id", "label", "name", *(key for axes in _AXES for key in axes)}


def to_scenario(raw: RawNetwork, choices: Choices) -> Scenario:
    """Adds its notes to `raw.notes`."""
    names = node_names(raw)
    links = read_links(raw, names, choices)
    import networkx as nx  # A controller loads scenarios, and has no other use for it.

    graph = nx.Graph([(link.tail, link.head) for link in links.all])
    hops = [(link.tail, link.head) for link in links.all]
    hops += [] if links.directed else [(head, tail) for tail, head in hops]
    if lonely := [name for name in names.values() if name not in graph]:
        raw.notes.append(f"dropped {some(lonely, 'node')} with no link")
    if (parts := nx.number_connected_components(graph)) > 1:
        raw.notes.append(f"the network has {parts} separate parts; each session stays within one")
    nodes = _nodes(raw, {node: name for node, name in names.items() if name in graph})
    sessions = choices.sessions
    own = demanded(raw, names, hops, choices) if sessions is None and raw.demands else []
    sessions = [{"from": own[0][0], "to": own[0][1]}] if own else sessions
    if sessions is None or isinstance(sessions, Real):
        ends = [names[node] for node in raw.endpoints or names if names[node] in graph]
        sessions = drawn(raw, hops, ends, sessions, choices.seed)  # type: ignore[arg-type]
    data = {
        "directed": links.directed,
        "nodes": nodes,
        "links": [link_data(link) for link in links.all],
        "sessions": list(sessions),
    } | ({"unit": format_rate(links.unit_bps)} if links.unit_bps else {})
    title = "".join(filter(str.isprintable, " ".join(raw.name.split())))[:100].strip()
    scenario = read_scenario(from_python(data, raw.source), title or "imported")
    # There may be more than a document can list.
    many = (Session(f"s{k}", u, v, weight=weight) for k, (u, v, weight) in enumerate(own, 1))
    return replace(scenario, sessions=tuple(many)) if own else scenario


def with_drawn_sessions(scenario: Scenario, count: int, seed: int) -> Scenario:
    """The same network with random sessions in place of its own."""
    ends = list(dict.fromkeys(node for hop in scenario.hops for node in hop))
    sessions = drawn(RawNetwork(scenario.name), scenario.hops, ends, count, seed)
    data = scenario_data(scenario) | {"sessions": sessions}
    return read_scenario(from_python(data, scenario.name), scenario.name)


def node_names(raw: RawNetwork) -> dict[str, str]:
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
        raw.notes.append(f"added the node's id to {some(shared, 'shared label')}")
    alike: dict[str, list[str]] = {}
    for label in uses:
        alike.setdefault(_skeleton(label), []).append(repr(label))
    if groups := [" and ".join(group) for key, group in alike.items() if key and group[1:]]:
        raw.notes.append(
            "kept apart names that differ only in case, width, accents or punctuation, which may "
            f"be meant as one node: {'; '.join(groups[:10])}{'; …' * bool(groups[10:])}"
        )
    if hyperedges := sum(a.get("hyperedge") == "1" for a in raw.nodes.values()):
        raw.notes.append(
            f"kept {hyperedges} hyperedge nodes, which stand for junctions, as switches"
        )
    return {
        node: clean_name(f"{label} #{node}") if uses[label] > 1 else label
        for node, label in labels.items()
    }


def _skeleton(name: str) -> str:
    """Its letters and numbers alone. Numbers stay apart, since 1.10 is not 11.0."""
    plain = unicodedata.normalize("NFKD", name).casefold()
    return re.sub(r"(?<=\d)([\W_])[\W_]*(?=\d)|[\W_]", lambda mark: "." * bool(mark[1]), plain)


def _nodes(raw: RawNetwork, names: Mapping[str, str]) -> list[dict[str, Any]]:
    positions = {name: _position(raw.nodes[node]) for node, name in names.items()}
    if len(set(positions.values())) == 1:  # Some formats write zeros for want of coordinates.
        positions = dict.fromkeys(positions)
    elif unplaced := [name for name, position in positions.items() if not position]:
        raw.notes.append(f"found no coordinates for {some(unplaced, 'node')}")
    if left := sorted({key for node in names for key in raw.nodes[node]} - _KEPT_KEYS):
        raw.notes.append(f"left out the nodes' {', '.join(repr(key[:40]) for key in left[:20])}")
    return [{"name": name} | ({"position": xy} if xy else {}) for name, xy in positions.items()]


def _position(attributes: Attributes) -> tuple[float, ...] | None:
    for axes in _AXES:
        try:
            return tuple(parse_number(attributes[key].replace(",", ".")) for key in axes)
        except (KeyError, InputError):
            continue
    return None
