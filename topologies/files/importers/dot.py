"""Graphviz's DOT. pydot takes time exponential in the nesting, and ignores default attributes."""

from __future__ import annotations

import re
from itertools import pairwise, product

from topologies.files.importers.raw import Attributes, RawEdge, RawNetwork, attributes_of
from topologies.files.importers.tokens import Tokens
from topologies.files.reader import MAX_LINKS

_TOKEN = re.compile(
    r'(?P<skip>\s+|//.*|#.*|/\*(?s:.*?)\*/)|"(?:[^"\\]|\\(?s:.))*+"|<(?:[^<>]|<[^<>]*+>)*+>'
    r"|--|->|[{}\[\];,=:]|-?[\w.]+"
)
_PUNCTUATION = {"--", "->", *"{}[];,=:"}


def read_dot(text: str, source: str) -> RawNetwork:
    tokens = Tokens(text, source, _TOKEN)
    tokens.accept("strict")
    raw = RawNetwork(source, directed=tokens.next.casefold() == "digraph")
    if not tokens.accept("graph", "digraph"):
        raise tokens.error("a DOT file starts with `graph` or `digraph`")
    reader = _Reader(tokens, raw)
    raw.name = "" if tokens.next == "{" else reader.identifier()
    reader.block({}, 1)
    if tokens.next:
        raise tokens.error("there is more after the graph's closing brace")
    return raw


class _Reader:
    def __init__(self, tokens: Tokens, raw: RawNetwork) -> None:
        self._tokens, self._raw = tokens, raw

    def identifier(self) -> str:
        if self._tokens.next in _PUNCTUATION:
            raise self._tokens.error(f"expected a name, not {self._tokens.next!r}")
        token = self._tokens.take()
        if token[0] not in '"<':
            return token
        return re.sub(r"\\[nlr]", " ", token[1:-1].replace("\\\n", "").replace('\\"', '"'))

    def block(self, edge_defaults: Attributes, depth: int) -> list[str]:
        """Reads `{ … }`, and returns the nodes in it."""
        tokens, nodes = self._tokens, dict[str, None]()
        tokens.check_depth(depth)
        if not tokens.accept("{"):
            raise tokens.error(f"expected '{{', not {tokens.next!r}")
        while not tokens.accept("}"):
            if tokens.accept("edge"):
                edge_defaults = edge_defaults | self._attributes()
            elif tokens.accept("node", "graph"):
                self._attributes()
            elif not tokens.accept(";", ","):
                nodes |= dict.fromkeys(self._statement(edge_defaults, depth))
        return list(nodes)

    def _statement(self, edge_defaults: Attributes, depth: int) -> list[str]:
        tokens, raw, place = self._tokens, self._raw, self._tokens.place
        groups = [self._operand(edge_defaults, depth)]
        if tokens.accept("="):
            self.identifier()
            return []
        while tokens.accept("->" if raw.directed else "--"):
            groups.append(self._operand(edge_defaults, depth))
        if tokens.next in ("--", "->"):
            raise tokens.error("a `graph` joins nodes with --, and a `digraph` with ->")
        attributes, nodes = self._attributes(), [node for group in groups for node in group]
        for node in nodes:
            own = {k: v for k, v in attributes.items() if len(groups) == 1 and v != "\\N"}
            raw.nodes.setdefault(node, {}).update(own)
        for tails, heads in pairwise(groups):
            if len(raw.edges) + len(tails) * len(heads) > 4 * MAX_LINKS:
                raise tokens.error(f"more edges than the limit of {4 * MAX_LINKS:,}")
            raw.edges += [
                RawEdge(u, v, edge_defaults | attributes, place) for u, v in product(tails, heads)
            ]
        return nodes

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
