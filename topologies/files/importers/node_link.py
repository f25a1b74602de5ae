"""NetworkX's node-link JSON, with demands as TopoHub writes them."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any

from topologies.errors import InputError
from topologies.files.importers.raw import RawEdge, RawNetwork, attributes_of
from topologies.files.text import MAX_DEPTH


def read_node_link(text: str, source: str) -> RawNetwork:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(mapping := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            line = 1 + text.count("\n", 0, max(text.find(json.dumps(keys[-1])), 0))
            key = next(key for key in keys if keys.count(key) > 1)
            raise InputError(
                f"{source}, line {line} or later: the key {key!r} is repeated; keep one"
            )
        return mapping

    depth = 0
    for mark in re.finditer(r'"(?:[^"\\]|\\.)*+"?|([\[{])|([\]}])', text):
        depth += bool(mark[1]) - bool(mark[2])
        if depth > MAX_DEPTH:
            line = 1 + text.count("\n", 0, mark.start())
            raise InputError(f"{source}, line {line}: nested deeper than the limit of {MAX_DEPTH}")
    try:
        data = json.loads(text, object_pairs_hook=unique, parse_int=str)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON: {error.msg}") from None
    return from_node_link(data, source)


def from_node_link(data: Any, source: str) -> RawNetwork:
    top = _fields(data, source, "nodes")
    about = _fields(top.get("graph") or {}, f"{source}, graph")
    directed = str(top.get("directed")).strip().casefold() in ("true", "1")
    raw = RawNetwork(source, str(about.get("name") or ""), directed)
    for place, node in _items(top["nodes"], f"{source}, nodes", "id"):
        if _id(node["id"]) in raw.nodes:
            raise InputError(f"{place}: the node id {node['id']!r} is repeated")
        raw.nodes[_id(node["id"])] = attributes_of(node.items())
    key = "links" if "links" in top else "edges"
    raw.edges = _edges(_fields(top, source, key)[key], f"{source}, {key}")
    demands = about.get("demands") or top.get("demands") or []
    if isinstance(demands, Mapping):
        place = f"{source}, demands"
        if not all(isinstance(row, Mapping) for row in demands.values()):
            raise InputError(f"{place}: expected {{source: {{target: size}}}}")
        demands = [
            {"source": u, "target": v, "value": x}
            for u, row in demands.items()
            for v, x in row.items()
        ]
    raw.demands = _edges(demands, f"{source}, demands")
    return raw


def _id(value: Any) -> str:
    """NetworkX writes a tuple as a list."""
    return ",".join(map(_id, value)) if isinstance(value, list | tuple) else str(value).strip()


def _edges(items: Any, place: str) -> list[RawEdge]:
    return [
        RawEdge(_id(edge["source"]), _id(edge["target"]), attributes_of(edge.items()), at)
        for at, edge in _items(items, place, "source", "target")
    ]


def _items(items: Any, place: str, *required: str) -> list[tuple[str, dict[str, Any]]]:
    if not isinstance(items, list):
        raise InputError(f"{place}: expected a list")
    return [
        (f"{place}[{i}]", _fields(item, f"{place}[{i}]", *required)) for i, item in enumerate(items)
    ]


def _fields(value: Any, place: str, *required: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{place}: expected an object, as in NetworkX's node-link format")
    fields = {str(key).strip().casefold(): item for key, item in value.items()}
    for key in required:
        if key not in fields:
            raise InputError(
                f"{place}: lacks the key {key!r}; it has {', '.join(map(repr, list(fields)[:8]))}"
            )
    return fields
