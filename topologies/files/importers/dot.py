"""Graphviz's DOT. pydot takes time exponential in the nesting, and ignores default attributes."""

from __future__ import annotations

import re
from itertools import pairwise, product

from topologies.errors import InputError
from topologies.files.document import check_values
from topologies.files.importers.raw import (
    Attributes,
    RawEdge,
    RawNetwork,
    Way,
    attributes_of,
    check_edges,
)
from topologies.files.importers.tokens import Tokens
from topologies.scenario import Hop

_TOKEN = re.compile(
    r"(?:\s++|//.*+|#.*+|/\*(?s:.*?)\*/)*+"
    r'(?:("(?:[^"\\]++|\\(?s:.))*+"|<(?:[^<>]++|<[^<>]*+>)*+>|--|->|[{}\[\];,=:+]|-?[\w.]++)'
    r"|((?s:.+))|\Z)"
)
_PUNCTUATION = {"--", "->", *"{}[];,=:+"}
_DIRECTIONS = ("forward", "back", "both", "none")


def read_dot(text: str, source: str) -> RawNetwork:
    check_edges(text.count(" -- ") + text.count(" -> "), source)
    tokens = Tokens(text, source, _TOKEN)
    strict, directed = tokens.accept("strict"), tokens.next.casefold() == "digraph"
    if not tokens.accept("graph", "digraph"):
        raise tokens.error("a DOT file starts with `graph` or `digraph`")
    raw = RawNetwork(source)
    reader = _Reader(tokens, raw, strict, directed)
    name = "" if tokens.next == "{" else reader.identifier()
    reader.block({}, 1)
    if tokens.next:
        raise tokens.error("there is more after the graph's closing brace")
    raw.describe(reader.about)
    raw.name = name
    raw.edges = [turned for edge in raw.edges for turned in _directions(edge, directed)]
    if any(re.fullmatch(r"\d+[kMG]bps", edge.attributes.get("capacity", "")) for edge in raw.edges):
        raw.notes.append(
            "read 1Gbps as 10⁹ bit/s; Yates reads it as 2³⁰, so utilisations here are 7.4% above "
            "its own (4.9% for Mbps, and 2.4% for kbps)"
        )
    if reader.repeats:
        raw.notes.append(f"read {reader.repeats} repeated edges as the same ones, as `strict` says")
    return raw


def _directions(edge: RawEdge, directed: bool) -> list[RawEdge]:
    given = edge.attributes.pop("dir", "forward" if directed else "none").casefold()
    if given not in _DIRECTIONS:
        raise InputError(
            f"{edge.place}: `dir` is one of {', '.join(_DIRECTIONS)}, not {given[:20]!r}"
        )
    forward = edge._replace(way=Way.ONE)
    back = forward._replace(tail=edge.head, head=edge.tail)
    both = [forward, back] if directed else [edge]
    return {"forward": [forward], "back": [back]}.get(given, both)


class _Reader:
    def __init__(self, tokens: Tokens, raw: RawNetwork, strict: bool, directed: bool) -> None:
        self._tokens, self._raw, self._strict, self._directed = tokens, raw, strict, directed
        self._known: dict[Hop, Attributes] = {}
        self._copied = self.repeats = 0
        self.about: Attributes = {}

    def identifier(self) -> str:
        if self._tokens.next in _PUNCTUATION:
            raise self._tokens.error(f"expected a name, not {self._tokens.next!r}")
        token = self._tokens.take()
        if token[0] not in '"<':
            return token
        parts = [token]
        while self._tokens.accept("+"):
            parts.append(self._tokens.take())
        text = "".join(part[1:-1] for part in parts)
        return re.sub(r"\\[nlr]", " ", text.replace("\\\n", "").replace('\\"', '"'))

    def block(self, edge_defaults: Attributes, depth: int) -> list[str]:
        """Reads `{ … }`, and returns the nodes in it."""
        tokens, nodes = self._tokens, dict[str, None]()
        tokens.check_depth(depth)
        if not tokens.accept("{"):
            raise tokens.error(f"expected '{{', not {tokens.next!r}")
        while not tokens.accept("}"):
            if tokens.accept("edge"):
                edge_defaults = self._copy(edge_defaults | self._attributes())
            elif tokens.accept("graph"):
                self.about.update(self._attributes())
            elif tokens.accept("node"):
                self._attributes()
            elif not tokens.accept(";", ","):
                nodes |= dict.fromkeys(self._statement(edge_defaults, depth))
        return list(nodes)

    def _statement(self, edge_defaults: Attributes, depth: int) -> list[str]:
        tokens, place = self._tokens, self._tokens.place
        groups = [self._operand(edge_defaults, depth)]
        if tokens.accept("="):
            self.about.update(attributes_of([("".join(groups[0]), self.identifier())]))
            return []
        while tokens.accept("->" if self._directed else "--"):
            groups.append(self._operand(edge_defaults, depth))
        if tokens.next in ("--", "->"):
            raise tokens.error("a `graph` joins nodes with --, and a `digraph` with ->")
        attributes, nodes = self._attributes(), [node for group in groups for node in group]
        own = {key: v for key, v in attributes.items() if len(groups) == 1 and v != "\\N"}
        for node in nodes:
            self._raw.mention(node, place).update(self._copy(own))
        for tails, heads in pairwise(groups):
            for hop in product(tails, heads):
                self._add_edge(hop, edge_defaults, self._copy(attributes), place)
        return nodes

    def _add_edge(self, hop: Hop, defaults: Attributes, own: Attributes, place: str) -> None:
        key = hop if self._directed else (min(hop), max(hop))
        if self._strict and key in self._known:
            self._known[key].update(own)
            self.repeats += 1
        else:
            self._known[key] = self._copy(defaults) | own
            self._raw.add_edge(RawEdge(*hop, self._known[key], place))

    def _copy(self, attributes: Attributes) -> Attributes:
        """A short statement can give many attributes to many edges, so they are counted."""
        self._copied += len(attributes) or 1
        check_values(self._copied, self._raw.source)
        return attributes

    def _operand(self, edge_defaults: Attributes, depth: int) -> list[str]:
        tokens = self._tokens
        if tokens.accept("subgraph") and tokens.next != "{":
            self.identifier()
        if tokens.next == "{":
            return self.block(edge_defaults, depth + 1)
        node = self.identifier()
        while tokens.accept(":"):  # A port or a compass point.
            self.identifier()
        return [node]

    def _attributes(self) -> Attributes:
        tokens, pairs = self._tokens, []
        while tokens.accept("["):
            while not tokens.accept("]"):
                key = self.identifier()
                if not tokens.accept("="):
                    raise tokens.error(
                        f"{key!r} has no value; put quotes round a value with spaces or commas"
                    )
                pairs.append((key, self.identifier()))
                tokens.accept(",", ";")
        return attributes_of(pairs)
