"""A link's speed from the words that label it, where they clearly state one."""

from __future__ import annotations

import re
from collections.abc import Collection

from topologies.errors import InputError
from topologies.units import parse_rate

_NUMBER = r"(?:\d{1,3}(?: \d{3})+|\d+(?:[.,]\d+)*|\.\d+)(?:e\+?\d+)?"
_START = r"(?<![\w.,])(?<!\d/)"
_END = r"(?![\w]|[-/:.]\d| \d+/\d)"
"""What goes on like this is the name of a port."""
_RANGE = rf"{_START}({_NUMBER})(?: ?[-–] ?{_NUMBER})? ?"
_RATE = re.compile(
    rf"{_RANGE}((?i:[kmgt])?)"
    r"(?: ?(?i:bits?(?:/s(?:ec)?|ps)?)| ?b(?:ps|/s)|(?<=[kKMGTmg])b)(?![\w/])"
)
_ETHERNET = re.compile(rf"{_RANGE}(G)(?:i?g?E|bE|BASE-\w+|Base-\w+){_END}")
_SHORT = re.compile(
    rf"^{_RANGE}([kKMGTg])$|(?!\b[345]G){_RANGE}([MG])(?=-\d| (?i:ethernet|fib[re]+|link|wave))"
)
"""A prefix alone may be metres or a mobile network's generation."""
_CARRIERS = {
    r"(?i:OC)[- ]?(1|3|9|12|18|24|36|48|96|192|768)c?": 51.84e6,
    r"(?i:STM)[- ]?(1|4|16|64|256)c?": 155.52e6,
    r"(10|100|1000)(?i:BASE)-?[A-Z]+": 1e6,
    r"(?<!\d )(?:GE|GbE|GigE|(?i:gigabit ethernet))": 1e9,
    r"(?i:fast ethernet)|FDDI": 100e6,
    r"(?:T|DS)-?1": 1.544e6,
    r"(?:T|DS)-?3": 44.736e6,
    r"E-?1": 2.048e6,
    r"E-?3": 34.368e6,
}
_CARRIER_PATTERNS = {re.compile(rf"(?<![\w.])(?:{p}){_END}"): bps for p, bps in _CARRIERS.items()}
_BUNDLE = re.compile(r"(?<![\w.-])(\d+) ?[x×*] ?(?=[\w.])|(?<=\w) ?[x×*] ?(\d+)(?![\w.]| ?[kMG])")
_UNCLEAR = re.compile(r"\+ ?\d|\d/\d+ ?[kMG]|\b[Nn] ?[x×*]|\d ?[kKMGT]B\b")
"""A sum, a choice, an unknown number of links, or what may be bytes."""
_SERIAL = re.compile(r"([ET])-?\d+")


def speed_in_text(text: str) -> float | None:
    """From words like `OC-192c`, `2 x 10 Gbps` or `100-155 Mb/s`. A range gives its lower end."""
    text = " ".join(text[:200].split())
    bundles = [int(first or last) for first, last in _BUNDLE.findall(text)]
    if len(bundles) > 1 or _UNCLEAR.search(text):
        return None
    text = _BUNDLE.sub(" ", text).strip()
    stated = [found for pattern in (_SHORT, _RATE, _ETHERNET) for found in pattern.finditer(text)]
    try:
        rates = [parse_rate("".join(filter(None, m.groups())).replace(" ", ""), 1) for m in stated]
    except InputError:
        return None
    if re.fullmatch(rf"{_NUMBER} ?[kMG] ?[-–] ?{_NUMBER} ?\S+", text):
        rates = rates[:1]
    count = bundles[0] if bundles else 1
    speeds = [count * rate for rate in rates] + [
        count * bps * int(found[1] if found.lastindex else 1)
        for pattern, bps in _CARRIER_PATTERNS.items()
        for found in pattern.finditer(text)
    ]
    return speeds[0] if speeds and 0 < max(speeds) < 1.05 * min(speeds) else None


def serial_names(labels: Collection[str]) -> set[str]:
    """E1 and T3 are speeds, but not in a file that also has an E2 or a T4."""
    found = [match for label in labels if (match := _SERIAL.fullmatch(label))]
    letters = {match[1] for match in found if not speed_in_text(match[0])}
    return {match[0] for match in found if match[1] in letters}
