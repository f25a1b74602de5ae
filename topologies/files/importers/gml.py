"""GML. NetworkX's reader refuses most of the Topology Zoo, for its parallel edges and labels."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from topologies.errors import InputError
from topologies.files.importers.raw import Attributes, RawEdge, RawNetwork, Way, attributes_of
from topologies.files.importers.tokens import count_tokens
from topologies.files.text import MAX_DEPTH

_SKIP = r"(?:\s++|#.*+)*+"
_ENTRY = re.compile(
    rf'{_SKIP}(?:(\])|([^\W\d][\w.-]*+){_SKIP}(\[|"[^"]*+"|[^\s\[\]"]++)|((?s:.+))|\Z)'
)


class _Block(NamedTuple):
    key: str
    place: str
    pairs: list[tuple[str, str]]

    def attributes(self, *required: str) -> Attributes:
        found, keys = attributes_of(self.pairs), [key for key, _ in self.pairs]
        for key in required:
            if key not in found or keys.count(key) > 1:
                raise InputError(f"{self.place}: this {self.key} needs exactly one {key!r}")
        return found


def read_gml(text: str, source: str) -> RawNetwork:
    raw, graphs = RawNetwork(source), []
    for path, block in _blocks(text, source):
        if path == ["graph"]:
            graphs.append(block.attributes())
        elif path == ["graph", "node"]:
            attributes = block.attributes("id")
            raw.add_node(attributes["id"], attributes, block.place)
        elif path == ["graph", "edge"]:
            attributes = block.attributes("source", "target")
            raw.add_edge(
                RawEdge(attributes["source"], attributes["target"], attributes, block.place)
            )
    if len(graphs) != 1:
        raise InputError(f"{source}: holds {len(graphs)} `graph [ … ]` blocks, expected one")
    raw.describe(graphs[0])
    if graphs[0].get("directed", "").casefold() in ("1", "true"):
        raw.edges = [edge._replace(way=Way.ONE) for edge in raw.edges]
    return raw


def _blocks(text: str, source: str) -> Iterator[tuple[list[str], _Block]]:
    """Each block as it closes, with the keys that lead to it."""
    count_tokens(text, source, _ENTRY)
    stack, path, line, counted = [_Block("", source, [])], [], 1, 0

    def place(position: int) -> str:
        nonlocal line, counted
        line, counted = line + text.count("\n", counted, position), position
        return f"{source}, line {line}"

    for found in _ENTRY.finditer(text):
        closing, key, value, junk = found.groups()
        if value == "[":
            if len(stack) > MAX_DEPTH:
                raise InputError(
                    f"{place(found.end())}: nested deeper than the limit of {MAX_DEPTH}"
                )
            path.append(key.casefold())
            stack.append(_Block(path[-1], place(found.start(2)), []))
        elif value:
            stack[-1].pairs.append((key.casefold(), html.unescape(value.strip('"'))))
        elif closing and path:
            block = stack.pop()
            if path[-2:] == ["node", "graphics"]:
                stack[-1].pairs[:0] = [pair for pair in block.pairs if pair[0] in ("x", "y")]
            yield path, _with_position(block)
            path.pop()
        elif closing or junk:
            raise InputError(
                f"{place(found.start(found.lastindex or 0))}: expected a GML key and its value, "
                f"not {closing or junk[:20]!r}; is a quote left open?"
            )
    if path:
        raise InputError(f"{stack[-1].place}: the file ends too early; is a bracket left open?")


def _with_position(block: _Block) -> _Block:
    """NetworkX writes a pair of coordinates as the same key twice."""
    if both := [value for key, value in block.pairs if key == "pos"]:
        block.pairs.append(("pos", ",".join(both)))
    return block
