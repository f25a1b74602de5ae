"""A link's speed, from whichever attribute has it."""

from __future__ import annotations

import re

from topologies.errors import InputError
from topologies.files.importers.raw import Attributes
from topologies.units import parse_number, parse_rate

CAPACITY_KEYS = ("capacity", "bandwidth", "bw", "speed", "rate", "cap")

_TEXT_KEYS = ("linklabel", "linktype", "label", "linknote")
_LARGEST_BARE_MBPS = 1e6
_CARRIERS = {
    r"\bOC[- ]?(\d+)": 51.84e6,
    r"\bSTM[- ]?(\d+)": 155.52e6,
    r"\b(\d+(?:\.\d+)?) ?(?:GE|GbE|GigE)\b": 1e9,
    r"\b(?:GE|GbE|GigE|Gigabit Ethernet)\b": 1e9,
    r"\b(?:Fast Ethernet|FDDI)\b": 100e6,
    r"\b(?:T|DS)-?1\b": 1.544e6,
    r"\b(?:T|DS)-?3\b": 44.736e6,
    r"\bE-?1\b": 2.048e6,
    r"\bE-?3\b": 34.368e6,
}
_RATE = re.compile(
    r"(\d+(?:[.,]\d+)?)(?: ?- ?[\d.,]+)? ?([kmgt])(?:bits?(?:/s)?|bps|b/s|b)?\b", re.I
)
_BUNDLE = re.compile(r"\b(\d+) ?[x×*] ?", re.I)


def link_speed(attributes: Attributes) -> tuple[float, str | None] | None:
    """In bit/s, and how it was read if that took an assumption. None if no attribute says."""
    if "linkspeedraw" in attributes:
        return parse_number(attributes["linkspeedraw"]), None
    for key in CAPACITY_KEYS:
        if key in attributes:
            return _declared(attributes[key], attributes.get("unit"))
    if {"linkspeed", "linkspeedunits"} <= attributes.keys():
        attributes = attributes | {
            "linklabel": attributes["linkspeed"] + attributes["linkspeedunits"]
        }
    for key in _TEXT_KEYS:
        if key in attributes and (bps := speed_in_text(attributes[key])):
            return bps, f"read the speed from the text {attributes[key]!r}"
    return None


def _declared(text: str, unit: str | None) -> tuple[float, str | None]:
    if not re.fullmatch(r"[-+\d.,eE]+", text):
        try:
            return parse_rate(text), None
        except InputError:
            if "B" not in text and (bps := speed_in_text(text)):
                return bps, f"read the speed from the text {text!r}"
            raise
    if unit:
        return parse_rate(f"{text} {unit}"), None
    if parse_number(text) >= _LARGEST_BARE_MBPS:
        return parse_number(text), "read a bare number of a million or more as bit/s"
    return parse_rate(text), "read a bare number as Mbit/s"


def speed_in_text(text: str) -> float | None:
    """From words like `OC-192c`, `2 x 10 Gbps` or `100-155 Mb/s`. A range gives its lower end."""
    bundle = _BUNDLE.search(text := text[:200])
    count, text = (int(bundle[1]), text[bundle.end() :]) if bundle else (1, text)
    if rate := _RATE.search(text):
        return count * parse_rate(rate[1] + rate[2])
    for pattern, bps in _CARRIERS.items():
        if found := re.search(pattern, text, re.I):
            return count * bps * (float(found[1]) if found.groups() else 1)
    return None
