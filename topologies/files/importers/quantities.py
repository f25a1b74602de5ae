"""Each edge's capacity, delay and loss. What a bare number means is decided once for the file."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

from topologies.errors import InputError
from topologies.files.importers.labels import serial_names, speed_in_text
from topologies.files.importers.numbers import DecimalMark, is_bare
from topologies.files.importers.raw import (
    CAPACITY_UNIT_KEYS,
    Choices,
    RawEdge,
    RawNetwork,
    Unit,
    plain_key,
    some,
)
from topologies.units import parse_delay, parse_loss, parse_number, parse_rate

ALIASES = {
    "capacity": ("linkspeedraw", "capacity", "bandwidth", "bw", "speed", "rate", "cap"),
    "delay": ("delay", "latency", "propagationdelay", "propdelay"),
    "loss": ("loss", "packetloss"),
    "capacity unit": CAPACITY_UNIT_KEYS,
    "delay unit": ("delayunit", "latencyunit"),
}
"""Each in order of precedence."""

_TEXT_KEYS = ("linklabel", "linktype", "label", "linknote")
_STRUCTURAL_KEYS = {"id", "key", "source", "target", "linkspeed", "linkspeedunits"}
_UNIT_WORDS = (
    r"[kmgt]?(?:bps|bits?(?:/s(?:ec)?)?|b/s)|[kmgt]b|%|percent|pct"
    r"|(?:[mnµμu]|milli|micro|nano)?s(?:ec(?:ond)?s?)?"
)
_NAMES = "|".join((*ALIASES["capacity"], *ALIASES["delay"], *ALIASES["loss"]))
_HEADING = re.compile(rf"(|{_NAMES}|.*?[\s_(\[-])[\s_(\[]*({_UNIT_WORDS})[)\]]?", re.I | re.S)
_FEWEST_BPS, _MOST_MBPS = 1e3, 1e6


class Quantities(NamedTuple):
    """What one edge states. None stands for what it leaves out."""

    capacity_bps: float | None
    delay_s: float | None
    loss: float | None


@lru_cache(1024)
def heading(key: str) -> tuple[str, str | None]:
    """A column's or an attribute's name in its plainest form, and the unit that it gives."""
    found = _HEADING.fullmatch(key := key.strip()[:100])
    name, unit = found.groups() if found else (key, None)
    return re.sub(r"^(link|edge)(?!speed|label|type|note)(?=.)|in$", "", plain_key(name)), unit


@lru_cache(1024)
def role_of(key: str) -> tuple[str, int] | None:
    """The quantity that this key holds, and its precedence among others that do."""
    name = heading(key)[0]
    return next(((role, keys.index(name)) for role, keys in ALIASES.items() if name in keys), None)


def rate_unit(text: str) -> float:
    """Bit/s in one of these, such as `kbit`, `Gbps` or SNDlib's `MBITPERSEC`."""
    try:
        return parse_rate("1 " + (re.sub(r"(?i)persec(ond)?$", "/s", text.strip()) or "?"))
    except InputError:
        raise InputError(f"{text[:40]!r} is not a unit of bit rate, like kbit or Gbit/s") from None


class _Stated(NamedTuple):
    key: str
    text: str
    unit: str | None


def read_quantities(raw: RawNetwork, edges: list[RawEdge], choices: Choices) -> list[Quantities]:
    """Adds to `raw.notes` all that it decides, and all that it leaves out."""
    stated = [_stated(edge) for edge in edges]
    numbers = {s[role].text: None for s in stated for role in _Reader.ROLES if role in s}
    reader = _Reader(raw, choices, DecimalMark(numbers, choices.decimal_mark, raw.notes))
    capacities = reader.capacities(edges, [s.get("capacity") for s in stated])
    delays = reader.delays([s.get("delay") for s in stated])
    losses = reader.losses([s.get("loss") for s in stated])
    used = {found.key for s in stated for found in s.values()} | _STRUCTURAL_KEYS | reader.used_keys
    if left := sorted({key for edge in edges for key in edge.attributes} - used):
        raw.notes.append(f"left out the links' {', '.join(repr(key[:40]) for key in left[:20])}")
    return list(map(Quantities, capacities, delays, losses))


def _stated(edge: RawEdge) -> dict[str, _Stated]:
    ranked = sorted((rank, key) for key in edge.attributes if (rank := role_of(key)))
    found: dict[str, _Stated] = {}
    for (role, _), key in ranked:
        unit = "bit/s" if key == "linkspeedraw" else heading(key)[1]
        found.setdefault(role, _Stated(key, edge.attributes[key], unit))
    for role in ("capacity", "delay"):
        if role in found and (unit_cell := found.get(f"{role} unit")):
            found[role] = found[role]._replace(unit=unit_cell.text)
    return found


def _is_shadows(raw: RawNetwork) -> bool:
    """Shadow's graphs have a latency on each edge, and a bandwidth on none."""
    timed = all("latency" in e.attributes and "capacity" not in _stated(e) for e in raw.edges)
    hosts = any({"host_bandwidth_up", "bandwidthup"} & node.keys() for node in raw.nodes.values())
    return hosts or (timed and all(raw.nodes.values()))


class _Reader:
    ROLES = ("capacity", "delay", "loss")

    def __init__(self, raw: RawNetwork, choices: Choices, mark: DecimalMark) -> None:
        self._raw, self._choices, self._plain = raw, choices, cache(mark.plain)
        self.used_keys: set[str] = set()

    def capacities(self, edges: list[RawEdge], stated: list[_Stated | None]) -> list[float | None]:
        if self._choices.capacity_bps:
            return [self._choices.capacity_bps] * len(edges)
        flag, given = "--capacity-unit", self._choices.capacity_unit
        unit_of = self._units(
            "capacities", stated, flag, given, self._raw.capacity_unit, self._guess
        )
        self._names = serial_names({edge.attributes.get("label", "") for edge in edges})
        self._labels: dict[str, float | None] = {}
        declared, found = cache(self._declared), []
        for edge, own in zip(edges, stated, strict=True):
            try:
                bps = declared(own.text, unit_of(own)) if own else self._labelled(edge)
                if bps is not None and bps <= 0:
                    link = f"{edge.tail}–{edge.head}"
                    raise InputError(f"the link {link} must have a positive capacity, not {bps:g}")
            except InputError as error:
                advice = "mend it, or set all links with --capacity"
                raise InputError(f"{edge.place}: {error}; {advice}") from None
            found.append(bps)
        for what, read in (("read the speed from", True), ("found no clear speed in", False)):
            if labels := [repr(text) for text, bps in self._labels.items() if bool(bps) == read]:
                self._raw.notes.append(f"{what} {some(labels, 'label')}")
        return found

    def delays(self, stated: list[_Stated | None]) -> list[float | None]:
        flag, given = "--delay-unit", self._choices.delay_unit
        assumed = Unit("ms", "which is ASSUMED")
        unit_of = self._units(
            "delays", stated, flag, given, self._raw.delay_unit, lambda _: assumed
        )
        return self._optional(
            "delay", stated, lambda own: parse_delay(self._plain(own.text) + (unit_of(own) or ""))
        )

    def losses(self, stated: list[_Stated | None]) -> list[float | None]:
        bare = [own for own in stated if own and is_bare(own.text) and not own.unit]
        shares = {own for own in bare if heading(own.key)[0] == "packetloss"}
        largest = max((float(self._plain(own.text)) for own in shares), default=0)
        if not 0 < largest <= 1:
            shares.clear()
        elif _is_shadows(self._raw):
            self._raw.notes.append("read bare packet losses as shares of 1, as Shadow does")
        else:
            raise InputError(
                f"{self._raw.source}: a packet loss of {largest:g} may be a share of 1 or a "
                "percentage; give percentages, and call them `loss` or write % after them"
            )
        if set(bare) - shares:
            self._raw.notes.append("read bare losses as percentages, as Mininet does")

        def loss(own: _Stated) -> float:
            return parse_loss(self._plain(own.text)) * (100 if own in shares else 1)

        return self._optional("loss", stated, loss)

    def _optional(
        self, what: str, stated: list[_Stated | None], parse: Callable[[_Stated], float]
    ) -> list[float | None]:
        values: dict[_Stated | None, float] = {}
        faults = []
        for own in dict.fromkeys(filter(None, stated)):
            try:
                values[own] = parse(own)
            except InputError as error:
                faults.append(error)
        if faults:
            count = sum(own is not None and own not in values for own in stated)
            self._raw.notes.append(f"left out the {what} of {count} of the edges: {faults[0]}")
        return [values.get(own) for own in stated]

    def _units(
        self,
        what: str,
        stated: list[_Stated | None],
        flag: str,
        given: str | None,
        usual: Unit | None,
        guess: Callable[[list[str]], Unit],
    ) -> Callable[[_Stated], str | None]:
        """The unit of each bare number. Where edges have units that differ, they keep them."""
        bare = [own for own in dict.fromkeys(stated) if own and is_bare(own.text)]
        own_units = {own.unit for own in bare if own.unit}
        if len(own_units) == 1:
            usual = Unit(own_units.pop(), "as the file declares")
        unit = Unit(given, f"as {flag} says") if given else usual
        if rest := [own.text for own in bare if not (own_units and own.unit)]:
            unit = unit or guess(rest)
            change = f"; {flag} changes that" * (not given)
            self._raw.notes.append(f"read bare {what} in {unit.text}, {unit.why}{change}")
        elif given:
            self._raw.notes.append(f"{flag} changed nothing, since no {what} lack a unit")
        units = {own: (own_units and own.unit) or (unit and unit.text) for own in bare}
        return lambda own: units.get(own) or None

    def _guess(self, texts: list[str]) -> Unit:
        numbers = []
        for text in texts:
            try:
                numbers.append(parse_number(self._plain(text)))
            except InputError:
                continue  # The edge's own reading says where.
        if numbers and min(numbers) >= _FEWEST_BPS and max(numbers) >= _MOST_MBPS:
            return Unit("bit/s", "since they are so large")
        return Unit("Mbit/s", "as is usual")

    def _declared(self, text: str, unit: str | None) -> float:
        if unit:
            return parse_rate(self._plain(text), rate_unit(unit))
        try:
            return parse_rate(self._plain(text))
        except InputError:
            if not (bps := self._labels.setdefault(text, speed_in_text(text))):
                raise
            return bps

    def _labelled(self, edge: RawEdge) -> float | None:
        attributes = edge.attributes
        texts = {key: attributes[key] for key in _TEXT_KEYS if key in attributes}
        if {"linkspeed", "linkspeedunits"} <= attributes.keys():
            texts = {"linkspeed": attributes["linkspeed"] + attributes["linkspeedunits"]} | texts
        for key, text in texts.items():
            if text not in self._labels:
                self._labels[text] = None if text in self._names else speed_in_text(text)
            if bps := self._labels[text]:
                self.used_keys.add(key)
                return bps
        return None
