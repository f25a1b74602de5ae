"""Scenarios from Python objects: a NetworkX graph, or a Mininet `Topo`."""

from __future__ import annotations

import warnings
from typing import Any

import networkx as nx

from topologies.errors import InputError
from topologies.files.importers.convert import Sessions, to_scenario
from topologies.files.importers.node_link import from_node_link
from topologies.files.importers.raw import RawEdge, RawNetwork, attributes_of
from topologies.scenario import Scenario
from topologies.units import parse_rate


def from_networkx(
    graph: Any, *, capacity: str | float | None = None, sessions: Sessions = None, seed: int = 0
) -> Scenario:
    """Reads the graph as `bpsdn import` reads a file. Its notes become warnings.

    `sessions` is a number to draw, or a list of sessions as a scenario file has them.
    """
    return _convert(
        from_node_link(nx.node_link_data(graph, edges="edges"), "graph"), capacity, sessions, seed
    )


def from_mininet(
    topo: Any, *, capacity: str | float | None = None, sessions: Sessions = None, seed: int = 0
) -> Scenario:
    """Like `from_networkx`, with `bw` as the capacity and sessions between hosts.

    A host on one link without `bw` is merged into its switch, since every node has a host anyway.
    """
    links = topo.links(sort=True, withInfo=True)
    merged = {}
    for host in topo.hosts():
        attached = [(v if u == host else u, info) for u, v, info in links if host in (u, v)]
        if len(attached) == 1 and not attached[0][1].get("bw") and topo.isSwitch(attached[0][0]):
            merged[host] = attached[0][0]
    raw = RawNetwork("topo", type(topo).__name__)
    raw.nodes = {node: {} for node in topo.nodes() if node not in merged}
    raw.edges = [
        RawEdge(
            u, v, attributes_of([("bw", info.get("bw")), ("unit", "Mbit")]), f"the link {u}–{v}"
        )
        for u, v, info in links
        if u not in merged and v not in merged
    ]
    raw.endpoints = list(dict.fromkeys(merged.get(host, host) for host in topo.hosts()))
    if merged:
        raw.notes.append(f"merged {len(merged)} hosts into their switches")
    if not (sessions is None or isinstance(sessions, int)):
        sessions = [
            {
                key: merged.get(value, value) if key in ("from", "to") else value
                for key, value in session.items()
            }
            for session in sessions
        ]
    return _convert(raw, capacity, sessions, seed)


def _convert(
    raw: RawNetwork, capacity: str | float | None, sessions: Sessions, seed: int
) -> Scenario:
    capacity_bps = None if capacity is None else parse_rate(str(capacity))
    if capacity_bps is not None and capacity_bps <= 0:
        raise InputError(f"the capacity must be positive, not {capacity}")
    scenario = to_scenario(raw, capacity_bps, sessions, seed)
    for note in raw.notes:
        warnings.warn(note, stacklevel=3)
    return scenario
