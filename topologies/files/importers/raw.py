"""A network as a file gives it, before anything is merged, dropped or assumed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

Attributes = dict[str, str]
"""Keys are in lower case."""


@dataclass(frozen=True)
class RawEdge:
    tail: str
    head: str
    attributes: Attributes
    place: str


@dataclass
class RawNetwork:
    source: str
    name: str = ""
    directed: bool = False
    nodes: dict[str, Attributes] = field(default_factory=dict)
    """By id."""
    edges: list[RawEdge] = field(default_factory=list)
    demands: list[RawEdge] = field(default_factory=list)
    """With the attribute `value`."""
    endpoints: list[str] | None = None
    """The nodes that random sessions may start and end at, if not all."""
    notes: list[str] = field(default_factory=list)


def attributes_of(pairs: Iterable[tuple[Any, Any]]) -> Attributes:
    """Any values as text. A position becomes `x` and `y`, and blanks are left out."""
    found: Attributes = {}
    for key, value in pairs:
        name = str(key).strip().casefold()
        if name == "pos":
            parts = value.rstrip("!").split(",") if isinstance(value, str) else value
            found |= dict(
                zip("xy", map(str, parts if isinstance(parts, Iterable) else ()), strict=False)
            )
        elif value is not None and str(value).strip():
            found[name] = str(value).strip()
    return found
