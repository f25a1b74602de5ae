"""What the readers of matrices share: the network's nodes, the unit, and their result."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from topologies.errors import InputError
from topologies.files.importers.convert import node_names
from topologies.files.importers.numbers import DecimalMark, is_bare
from topologies.files.importers.quantities import rate_unit
from topologies.files.importers.raw import RawNetwork, Unit
from topologies.scenario import Hop
from topologies.units import BYTES, SECONDS, bytes_in, parse_duration, parse_rate
from topologies.utility import Floats

MISSING = re.compile(r"[-–—]*|nan?|#?n/a|null|none", re.I)
"""How spreadsheets, databases and pandas write that nothing was measured."""
_MOST_NODES = 2500
"""The pairs of more would take gigabytes before `--top` could choose among them."""
_PER = "|".join(filter(None, SECONDS))
RATE_UNIT = re.compile(
    rf"(?<![^\W_])(?<!\d )(?:(?:[kmgt]?(?:bits?|b)|{BYTES})(?:ps|(?:/|[ _]per[ _])\d* ?(?:{_PER}))"
    rf"|[kmgt]bits?|(?=\w\w){BYTES})(?![^\W_])",
    re.I,
)


@dataclass(frozen=True)
class Matrices:
    """Demands over time."""

    pairs: list[Hop]
    rates_bps: Floats
    """Time by pair."""
    every_s: float | None = None
    """The time between two matrices, if the file's times are meant to be kept."""


@dataclass(frozen=True, kw_only=True)
class MatrixChoices:
    """What the user has settled. None leaves it to the files."""

    unit: str | None = None
    hosts: Path | None = None
    encoding: str | None = None
    decimal_mark: str | None = None
    time_format: str | None = None


def all_pairs(nodes: list[str]) -> list[Hop]:
    """Row by row."""
    if len(nodes) > _MOST_NODES:
        raise InputError(f"a matrix can have {_MOST_NODES:,} nodes, and this has {len(nodes):,}")
    return list(product(nodes, nodes))


def matrix_unit(text: str) -> float:
    """Bit/s in one of these: a bit rate such as `kbit`, or bytes in a time, such as `byte/5min`."""
    amount, _, per = re.sub(r"(?i)[ _]per[ _]|p(?=s$)", "/", text.strip()).partition("/")
    per = per.strip() or "s"
    if not (seconds := parse_duration(per if per[0].isdigit() else f"1{per}")):
        raise InputError(f"{text!r} is not a unit")
    return (8 * size if (size := bytes_in(amount.strip())) else rate_unit(amount)) / seconds


def unit_in(titles: str) -> Unit | None:
    """The one unit that the text above some numbers names. `10 Gbit/s` is a speed, and no unit."""
    units = {found[0] for found in RATE_UNIT.finditer(titles)}
    return Unit(units.pop(), "as the file declares") if len(units) == 1 else None


class Context:
    """The network that the matrices are for. Notes go to it, each only once."""

    def __init__(self, network: RawNetwork, choices: MatrixChoices) -> None:
        self.network, self.choices, self.names = network, choices, node_names(network)
        self._ids = {name: node for node, name in self.names.items()}
        self.known = self._ids.keys() | self.names.keys()
        self._units: dict[Unit | None, float] = {}

    def note(self, text: str) -> None:
        if text not in self.network.notes:
            self.network.notes.append(text)

    def unit_bps(self, declared: Unit | None, source: str, bps: float | None = None) -> float:
        """The flag's unit, or else the file's. `bps` is for one that has no name."""
        if self.choices.unit:
            instead = f", in place of {declared.text}" if declared else ""
            declared, bps = Unit(self.choices.unit, f"as --matrix-unit says{instead}"), None
        elif declared and bytes_in(declared.text):
            raise InputError(
                f"{source}: its numbers are in {declared.text}, but in how long a time? Say so "
                f"with --matrix-unit, such as {declared.text}/s or {declared.text}/5min"
            )
        if not declared:
            raise InputError(
                f"{source}: nothing says what unit its numbers have; give one with --matrix-unit, "
                "such as bit, Mbit or byte/5min"
            )
        self.note(f"read the matrices in {declared.text}, {declared.why}")
        try:
            return bps or matrix_unit(declared.text)
        except InputError:
            raise InputError(
                f"{source}: {declared.text!r} is not a unit of traffic; give one with "
                "--matrix-unit, such as bit, Mbit or byte/5min"
            ) from None

    def rate_bps(self, text: str, mark: DecimalMark, unit: Unit | None, place: str) -> float:
        """One cell's demand, or NaN if it says that there is no measurement."""
        if MISSING.fullmatch(text):
            return math.nan
        if is_bare(text) and text.strip("0.,") and unit not in self._units:
            self._units[unit] = self.unit_bps(unit, place)
        try:
            if (bps := parse_rate(mark.plain(text), self._units.get(unit, 1))) < 0:
                raise InputError(f"the rate is {text}; a demand is 0 or more")
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        return bps

    def matched(self, places: dict[str, str], by_id: bool = False) -> dict[str, str]:
        """The node that each name in a file means. `places` says where each first stands."""
        ways = [("name", {name: name for name in self._ids}), ("id", self.names)]
        for way, nodes in reversed(ways) if by_id else ways:
            if places.keys() <= nodes.keys():
                self.note(f"matched the matrices' nodes to the network's by their {way}")
                return {name: nodes[name] for name in places}
        name = next((name for name in places if name not in self.known), None)
        if name is None:
            raise InputError(f"{min(places.values())}: the file mixes the nodes' names and ids")
        listed = ", ".join(map(repr, [*self._ids][:4]))
        raise InputError(f"{places[name]}: the network has no node {name!r}; it has {listed}, …")


def from_entries(
    count: int, entries: list[tuple[int, Hop, float]], every_s: float | None = None
) -> Matrices:
    """Each entry is a matrix's number, a pair and its rate. A pair without one is 0 there."""
    column = {pair: k for k, pair in enumerate(dict.fromkeys(pair for _, pair, _ in entries))}
    rates_bps = np.zeros((count, len(column)))
    for number, pair, bps in entries:
        rates_bps[number, column[pair]] += bps
    return Matrices([*column], rates_bps, every_s)
