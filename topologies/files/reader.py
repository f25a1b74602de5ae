"""From a document to a checked scenario."""

import statistics
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from topologies.files.demand_arrays import read_demands
from topologies.files.document import Value
from topologies.files.reach import Reach
from topologies.files.read_events import read_events
from topologies.files.read_match import overlap, read_match
from topologies.files.read_parts import (
    read_hop,
    read_node,
    read_quality,
    read_switches,
    read_utility,
)
from topologies.files.read_traffic import with_traffic
from topologies.scenario import FORMAT, MAX_SESSIONS, Cable, Match, Scenario, Session, most_sessions
from topologies.units import parse_duration, parse_number

MAX_LINKS = 20_000
MAX_NODES = 40_000
LONGEST_LISTS = {"links": MAX_LINKS, "sessions": MAX_SESSIONS, "nodes": MAX_NODES}
_MOST_RANGES = 100

_OPTIONAL = ("name", "format", "directed", "unit", "slot", "nodes", "events", "switches")
_SESSION_OPTIONAL = (
    *("name", "utility", "weight", "allow", "path", "paths"),
    *("start", "stop", "demand", "arrivals", "flows", "match"),
)


def read_scenario(document: Value, default_name: str, folder: Path = Path()) -> Scenario:
    """The files that it names are looked for in `folder`."""
    fields = document.fields("the scenario", ("links",), ("sessions", "demands", *_OPTIONAL))
    if "demands" not in fields:
        document.fields("the scenario", ("links", "sessions"), _OPTIONAL)
    if "format" in fields and fields["format"].integer("format", 1, 10**6) > FORMAT:
        raise fields["format"].error(f"this version reads format {FORMAT}; upgrade bpsdn")
    scenario = _read_network(fields, default_name)
    if "sessions" in fields:
        scenario = _read_sessions(fields["sessions"], scenario, folder)
    if "demands" in fields:
        more = read_demands(fields["demands"], scenario, folder)
        for name in {s.name for s in scenario.sessions}.intersection(s.name for s in more):
            raise fields["demands"].error(f"two sessions are called {name!r}")
        scenario = replace(scenario, sessions=(*scenario.sessions, *more))
    if "switches" in fields:
        scenario = replace(scenario, switches=read_switches(fields["switches"], scenario))
    if "events" in fields:
        scenario = replace(scenario, events=read_events(fields["events"], scenario))
    return scenario


def _read_network(fields: dict[str, Value], default_name: str) -> Scenario:
    directed = "directed" in fields and fields["directed"].flag()
    declared = _read_nodes(fields["nodes"]) if "nodes" in fields else {}
    links: dict[tuple[str, ...], Cable] = {}
    for item in _bounded(fields["links"], "links", MAX_LINKS):
        link = item.fields("a link", ("from", "to", "capacity"), ("delay", "loss"))
        tail, head = (
            read_node(link[end], declared) if declared else link[end].name()
            for end in ("from", "to")
        )
        if tail == head:
            raise item.error(f"the link joins node {tail!r} to itself")
        key = (tail, head) if directed else tuple(sorted((tail, head)))
        if key in links:
            raise item.error(
                f"a second link between {tail!r} and {head!r}; list one with their total capacity"
                + ("" if directed else ", or set `directed: true`")
            )
        delay_s, loss = read_quality(link)
        capacity_bps = link["capacity"].positive("a capacity")
        links[key] = Cable(tail, head, capacity_bps, delay_s or 0.0, loss or 0.0)
    ends = dict.fromkeys(end for link in links.values() for end in (link.tail, link.head))
    median_bps = statistics.median(link.capacity_bps for link in links.values())
    return Scenario(
        name=fields["name"].name() if "name" in fields else default_name,
        nodes=tuple(declared or ends),
        links=tuple(links.values()),
        sessions=(),
        unit_bps=fields["unit"].positive("the unit") if "unit" in fields else median_bps,
        directed=directed,
        slot_s=fields["slot"].positive("the slot", parse_duration) if "slot" in fields else None,
        positions={node: position for node, position in declared.items() if position},
    )


def _bounded(value: Value, what: str, limit: int) -> list[Value]:
    items = value.items(what)
    if not 1 <= len(items) <= limit:
        raise value.error(f"this scenario takes from 1 to {limit:,} {what}, not {len(items):,}")
    return items


def _read_nodes(value: Value) -> dict[str, tuple[float, float] | None]:
    nodes: dict[str, tuple[float, float] | None] = {}
    for item in _bounded(value, "nodes", MAX_NODES):
        plain = isinstance(item.content, str)
        fields = {"name": item} if plain else item.fields("a node", ("name",), ("position",))
        name = fields["name"].name()
        if name in nodes:
            raise item.error(f"the node {name!r} is listed twice")
        nodes[name] = None
        if "position" in fields:
            x, y = fields["position"].items("a position", 2)
            nodes[name] = (x.number(), y.number())
    return nodes


def _read_sessions(value: Value, network: Scenario, folder: Path) -> Scenario:
    nodes, reach = dict.fromkeys(network.nodes), Reach(network.hops, network.nodes)
    items = _bounded(value, "sessions", most_sessions(len(network.hops)))
    sessions: dict[str, Session] = {}
    for number, item in enumerate(items, 1):
        session = _read_session(item, f"s{number}", network, nodes, reach, folder)
        if session.name in sessions:
            raise item.error(f"two sessions are called {session.name!r}")
        sessions[session.name] = session
    scenario = replace(network, sessions=tuple(sessions.values()))
    _refuse_shared_packets(items, scenario)
    return scenario


def _refuse_shared_packets(items: list[Value], scenario: Scenario) -> None:
    """Of two matches of one rank, a switch could give a packet that fits both to either."""
    rivals: dict[tuple[object, ...], list[tuple[str, Match]]] = {}
    for item, session, match in zip(items, scenario.sessions, scenario.matches, strict=True):
        exact = (None if isinstance(p, range) else p for p in (match.port, match.source_port))
        earlier = rivals.setdefault((session.source, session.destination, match.rank, *exact), [])
        if owner := next((name for name, other in earlier if overlap(match, other)), None):
            raise item.error(
                f"sessions {owner!r} and {session.name!r} match the same packets; "
                "give them different ports"
            )
        if len(earlier) == _MOST_RANGES:
            raise item.error(f"at most {_MOST_RANGES} sessions between two hosts can have ranges")
        earlier.append((session.name, match))


def _read_session(
    item: Value,
    default_name: str,
    network: Scenario,
    nodes: Collection[str],
    reach: Reach,
    folder: Path,
) -> Session:
    fields = item.fields("a session", ("from", "to"), _SESSION_OPTIONAL)
    session = Session(
        name=fields["name"].name() if "name" in fields else default_name,
        source=read_node(fields["from"], nodes),
        destination=read_node(fields["to"], nodes),
        weight=fields["weight"].positive("a weight", parse_number) if "weight" in fields else 1.0,
        start_s=fields["start"].time() if "start" in fields else 0.0,
        stop_s=fields["stop"].time() if "stop" in fields else None,
        match=read_match(fields["match"]) if "match" in fields else None,
    )
    if session.source == session.destination:
        raise item.error(f"session {session.name!r} starts and ends at {session.source!r}")
    if session.stop_s is not None and session.stop_s <= session.start_s:
        raise fields["stop"].error(f"session {session.name!r} must stop after it starts")
    session = with_traffic(session, fields, folder)
    if "utility" in fields:
        session = replace(session, utility=read_utility(fields["utility"], network.unit_bps))
    if len(fields.keys() & {"allow", "path", "paths"}) > 1:
        raise item.error("give a session only one of `allow`, `path` and `paths`")
    if "allow" in fields:
        allow = tuple(read_hop(hop, network) for hop in fields["allow"].items("allow"))
        session, reach = replace(session, allow=allow), Reach(allow, [session.destination])
    elif "path" in fields or "paths" in fields:
        listed = [fields["path"]] if "path" in fields else _bounded(fields["paths"], "paths", 1000)
        paths = dict.fromkeys(_read_path(path, session, network, nodes) for path in listed)
        session = replace(session, paths=tuple(paths))
    ends = (session.source, session.destination)
    if not reach.connects(*ends):
        raise item.error(
            f"session {session.name!r} has no route from {ends[0]!r} to {ends[1]!r}"
            + (" over the links in `allow`" if "allow" in fields else "")
        )
    return session


def _read_path(
    value: Value, session: Session, network: Scenario, nodes: Collection[str]
) -> tuple[str, ...]:
    path = tuple(read_node(node, nodes) for node in value.items("a path"))
    what = f"the path {'→'.join(path)} of session {session.name!r}"
    if path[:1] + path[-1:] != (session.source, session.destination):
        raise value.error(f"{what} must lead from {session.source!r} to {session.destination!r}")
    if len(set(path)) < len(path):
        raise value.error(f"{what} visits a node twice")
    for tail, head in pairwise(path):
        if (tail, head) not in network.hops:
            raise value.error(f"{what} is not in the network: there is no link {tail}→{head}")
    return path
