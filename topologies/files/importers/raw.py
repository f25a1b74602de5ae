"""A network as a file gives it, before anything is merged, dropped or assumed."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from topologies.errors import InputError
from topologies.files.reader import MAX_LINKS, MAX_NODES

MAX_EDGES = 4 * MAX_LINKS
MAX_DEMANDS = 250_000

Attributes = dict[str, str]
"""Keys are in lower case."""


class UnknownFormat(InputError):
    """A file that is in none of the formats, rather than a faulty one of them."""


class Way(Enum):
    """The directions in which an edge goes."""

    BOTH = auto()
    ONE = auto()
    LISTED = auto()
    """The format does not say. It goes one way if the file lists the other way too."""


class RawEdge(NamedTuple):
    """One edge, and its place in the file."""

    tail: str
    head: str
    attributes: Attributes
    place: str
    way: Way = Way.BOTH


class Unit(NamedTuple):
    """The unit of a file's bare numbers, and the reason for assuming it."""

    text: str
    why: str


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What the user has settled. None leaves it to the file."""

    capacity_bps: float | None = None
    capacity_unit: str | None = None
    delay_unit: str | None = None
    decimal_mark: str | None = None
    directed: bool = False
    sessions: Any = None
    """How many to draw, or the sessions themselves."""
    seed: int = 0


class EdgeCount:
    """Refuses a file as soon as it is past a limit, before the rest of it is read."""

    def __init__(self) -> None:
        self._edges, self._pairs = 0, set[tuple[str, str]]()

    def add(self, tail: str, head: str, place: str) -> None:
        self._edges += 1
        if tail != head:
            self._pairs.add((min(tail, head), max(tail, head)))
        check_edges(self._edges, place)
        if len(self._pairs) > MAX_LINKS:
            raise InputError(f"{place}: past the limit of {MAX_LINKS:,} links")


@dataclass
class RawNetwork:
    """What every reader of a format returns."""

    source: str
    name: str = ""
    nodes: dict[str, Attributes] = field(default_factory=dict)
    """By id."""
    edges: list[RawEdge] = field(default_factory=list)
    demands: list[RawEdge] = field(default_factory=list)
    """With the attribute `value`."""
    demand_unit: Unit | None = None
    time: str | None = None
    """When the demands were measured, if the file says."""
    endpoints: list[str] | None = None
    """The nodes that random sessions may start and end at, if not all."""
    capacity_unit: Unit | None = None
    """Bare capacities and delays have these units, if the file or its format gives any."""
    delay_unit: Unit | None = None
    unshaped: bool = False
    """Whether an edge with no speed is one with no limit."""
    notes: list[str] = field(default_factory=list)
    _count: EdgeCount = field(default_factory=EdgeCount)

    def add_node(self, node: str, attributes: Attributes, place: str) -> None:
        if node in self.nodes:
            raise InputError(f"{place}: the node id {node!r} is repeated")
        self.mention(node, place).update(attributes)

    def mention(self, node: str, place: str) -> Attributes:
        check_nodes(len(self.nodes) + (node not in self.nodes), place)
        return self.nodes.setdefault(node, {})

    def add_edge(self, edge: RawEdge) -> None:
        self._count.add(edge.tail, edge.head, edge.place)
        self.edges.append(edge)

    def add_link(self, edge: RawEdge) -> None:
        """For a format whose edges alone name its nodes."""
        self.add_edge(edge)
        self.mention(edge.tail, edge.place)
        self.mention(edge.head, edge.place)

    def add_demand(self, demand: RawEdge) -> None:
        if len(self.demands) == MAX_DEMANDS:
            raise InputError(f"{demand.place}: past the limit of {MAX_DEMANDS:,} demands")
        self.demands.append(demand)

    def describe(self, about: Attributes) -> None:
        """Take what the attributes of the whole graph say."""
        self.name = about.get("network") or about.get("name") or about.get("label") or self.name
        plain = {plain_key(key): value for key, value in about.items()}
        if unit := next((plain[key] for key in CAPACITY_UNIT_KEYS if key in plain), None):
            self.capacity_unit = Unit(unit, "as the file declares")
        if unit := plain.get("delayunit"):
            self.delay_unit = Unit(unit, "as the file declares")


CAPACITY_UNIT_KEYS = ("capacityunit", "bandwidthunit", "bwunit", "speedunit", "unit", "units")


def plain_key(key: str) -> str:
    return "".join(filter(str.isalnum, key.casefold()))


def check_edges(count: int, place: str) -> None:
    if count > MAX_EDGES:
        raise InputError(f"{place}: past the limit of {MAX_EDGES:,} edges")


def check_nodes(count: int, place: str) -> None:
    if count > MAX_NODES:
        raise InputError(f"{place}: past the limit of {MAX_NODES:,} nodes")


def some(items: Iterable[str], noun: str) -> str:
    """For a note: how many there are, and the first few."""
    found = list(items)
    listed = ", ".join(item[:60] for item in found[:3]) + (", …" if len(found) > 3 else "")
    return f"{len(found)} {noun}{'s' * (len(found) != 1)} ({listed})"


def attributes_of(pairs: Iterable[tuple[Any, Any]]) -> Attributes:
    """Any values as text. A position becomes `x` and `y`, and blanks are left out."""
    found: Attributes = {}
    for key, value in pairs:
        name = str(key).strip().casefold()
        if name in ("pos", "position"):
            parts = re.findall(r"[^][(),;!\s]+", value) if isinstance(value, str) else value
            if isinstance(value, Mapping):
                found |= attributes_of(value.items())
            elif isinstance(parts, Iterable):
                found |= zip("xy", map(str, parts), strict=False)
        elif value is not None and str(value).strip():
            found[name] = str(value).strip()
    return found
