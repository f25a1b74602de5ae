"""The networks that need no file."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib.resources import files
from itertools import pairwise, product

from topologies.errors import InputError
from topologies.files.document import from_python, parse_document
from topologies.files.importers.convert import to_scenario
from topologies.files.importers.node_link import from_node_link
from topologies.files.importers.raw import Choices, RawNetwork
from topologies.files.importers.sessions import DEFAULT_SESSIONS
from topologies.files.reader import read_scenario
from topologies.scenario import Hop, Scenario

CAPACITY_BPS = 5e6
BACKBONES = {"abilene": "topozoo/Abilene", "geant": "topozoo/Geant2012"}

_COLLECTIONS = ("topozoo", "sndlib")
_LARGEST_SIZE = 40


@dataclass(frozen=True)
class _Layout:
    positions: dict[str, tuple[float, float]]
    links: Iterable[Hop]
    sessions: Iterable[Hop]


def _line(count: int) -> _Layout:
    nodes = [str(n + 1) for n in range(count)]
    sessions = [(nodes[0], nodes[-1]), (nodes[-1], nodes[0])]
    return _Layout({node: (x, 0) for x, node in enumerate(nodes)}, list(pairwise(nodes)), sessions)


def _parking_lot(hops: int) -> _Layout:
    line = _line(hops + 1)
    return _Layout(line.positions, line.links, [("1", str(hops + 1)), *line.links])


def _grid(rows: int, columns: int = 0) -> _Layout:
    columns = columns or rows
    name = {(r, c): f"r{r + 1}c{c + 1}" for r, c in product(range(rows), range(columns))}
    links = [
        (name[r, c], name[to]) for r, c in name for to in ((r, c + 1), (r + 1, c)) if to in name
    ]
    last_row, last_column = rows - 1, columns - 1
    diagonals = [
        (name[0, 0], name[last_row, last_column]),
        (name[0, last_column], name[last_row, 0]),
    ]
    across = [(name[r, 0], name[r, last_column]) for r in range(rows)]
    return _Layout({n: (c, -r) for (r, c), n in name.items()}, links, diagonals + across)


def _fat_tree(k: int) -> _Layout:
    if k % 2:
        raise InputError(f"a fat tree needs an even number of ports, not {k}")
    half = k // 2
    positions: dict[str, tuple[float, float]] = {
        f"c{i + 1}": (2 * i + 0.5, 2) for i in range(half**2)
    }
    links = []
    for pod, i in product(range(k), range(half)):
        number = pod * half + i + 1
        positions |= {f"a{number}": (number - 1, 1), f"e{number}": (number - 1, 0)}
        links += [(f"a{number}", f"c{i * half + j + 1}") for j in range(half)]
        links += [(f"a{number}", f"e{pod * half + j + 1}") for j in range(half)]
    edges = k * half
    return _Layout(
        positions, links, [(f"e{n + 1}", f"e{(n + edges // 2) % edges + 1}") for n in range(edges)]
    )


_FAMILIES: dict[str, tuple[Callable[..., _Layout], str, str]] = {
    "line": (_line, "4", "N nodes in a row, with one session each way"),
    "parking-lot": (_parking_lot, "3", "one session over N links, against one on each link"),
    "grid": (_grid, "3x3", "ROWSxCOLUMNS, with sessions along the rows and the diagonals"),
    "fat-tree": (_fat_tree, "4", "of N-port switches, with a session from each edge switch"),
}


def descriptions() -> dict[str, str]:
    drawn = f"with {DEFAULT_SESSIONS} random sessions"
    return {
        "six-node": "the paper's experiment, reconstructed",
        **{name: f"{text}; {name} is {name}:{size}" for name, (_, size, text) in _FAMILIES.items()},
        "abilene": f"the Abilene backbone, {drawn}",
        "geant": f"the GÉANT backbone of 2012, {drawn}",
    }


def topohub_names() -> list[str]:
    data = files("topohub") / "data"
    return sorted(
        f"{group}/{entry.name.removesuffix('.json')}"
        for group in _COLLECTIONS
        for entry in (data / group).iterdir()
        if entry.name.endswith(".json")
    )


def backbone(name: str) -> RawNetwork | None:
    """One of TopoHub's real networks. It records no speeds."""
    wanted = BACKBONES.get(name.casefold(), name).casefold()
    if "/" not in wanted or not (
        key := next((k for k in topohub_names() if k.casefold() == wanted), None)
    ):
        return None

    import topohub

    raw = from_node_link(topohub.get(key), name)
    raw.name = name
    return raw


def builtin_scenario(name: str) -> Scenario | None:
    if name == "six-node":
        text = (files(__package__) / "six-node.yaml").read_text("utf-8")
        return read_scenario(parse_document(text, name), name)
    if raw := backbone(name):
        return to_scenario(raw, Choices(capacity_bps=CAPACITY_BPS))
    family, _, size = name.partition(":")
    if family not in _FAMILIES:
        return None
    build, default, _ = _FAMILIES[family]
    size = size or default
    well_formed = re.fullmatch(r"\d{1,3}(x\d{1,3})?" if "x" in default else r"\d{1,3}", size)
    if not (well_formed and all(2 <= int(n) <= _LARGEST_SIZE for n in size.split("x"))):
        raise InputError(
            f"{name!r}: write the size like {family}:{default}, from 2 to {_LARGEST_SIZE}"
        )
    layout = build(*map(int, size.split("x")))
    data = {
        "nodes": [{"name": node, "position": xy} for node, xy in layout.positions.items()],
        "links": [{"from": u, "to": v, "capacity": CAPACITY_BPS / 1e6} for u, v in layout.links],
        "sessions": [{"from": u, "to": v} for u, v in layout.sessions],
    }
    return read_scenario(from_python(data, name), name)
