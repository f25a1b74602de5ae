"""GML. NetworkX's reader refuses most of the Topology Zoo, for its parallel edges and labels."""

from __future__ import annotations

import html
import re
from dataclasses import dataclass

from topologies.errors import InputError
from topologies.files.importers.raw import Attributes, RawEdge, RawNetwork, attributes_of
from topologies.files.importers.tokens import Tokens

_TOKEN = re.compile(r'(?P<skip>\s+|#.*)|"[^"]*"|[\[\]]|[^\s\[\]"]+')


@dataclass(frozen=True)
class _Entry:
    key: str
    value: str | list[_Entry]
    place: str

    def entries(self, key: str) -> list[_Entry]:
        return [] if isinstance(self.value, str) else [e for e in self.value if e.key == key]

    def attributes(self, *required: str) -> Attributes:
        entries = [] if isinstance(self.value, str) else self.value
        found = attributes_of((e.key, e.value) for e in entries if isinstance(e.value, str))
        for key in required:
            if key not in found or len(self.entries(key)) > 1:
                raise InputError(f"{self.place}: this {self.key} needs exactly one {key!r}")
        return found


def read_gml(text: str, source: str) -> RawNetwork:
    tokens = Tokens(text, source, _TOKEN)
    graphs = _Entry("file", _entries(tokens, 0), source).entries("graph")
    if len(graphs) != 1:
        raise InputError(f"{source}: holds {len(graphs)} `graph [ … ]` blocks, expected one")
    about = graphs[0].attributes()
    name = about.get("network") or about.get("name") or about.get("label", "")
    raw = RawNetwork(source, name, directed=about.get("directed") == "1")
    for node in graphs[0].entries("node"):
        attributes = node.attributes("id")
        if attributes["id"] in raw.nodes:
            raise InputError(f"{node.place}: the node id {attributes['id']} is repeated")
        drawn = next((graphics.attributes() for graphics in node.entries("graphics")), {})
        raw.nodes[attributes["id"]] = drawn | attributes
    for edge in graphs[0].entries("edge"):
        attributes = edge.attributes("source", "target")
        raw.edges.append(
            RawEdge(attributes["source"], attributes["target"], attributes, edge.place)
        )
    return raw


def _entries(tokens: Tokens, depth: int) -> list[_Entry]:
    tokens.check_depth(depth)
    entries = []
    while not tokens.accept("]") if depth else tokens.next:
        place, key = tokens.place, tokens.take()
        if not re.fullmatch(r"[^\W\d][\w.-]*", key):
            raise InputError(f"{place}: expected a GML key, not {key[:20]!r}")
        value = (
            _entries(tokens, depth + 1)
            if tokens.accept("[")
            else html.unescape(tokens.take().strip('"'))
        )
        entries.append(_Entry(key.casefold(), value, place))
    return entries
