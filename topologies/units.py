"""Numbers, rates and durations as people write them."""

import math
import re

from topologies.errors import InputError

_QUANTITY = re.compile(r"([-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?)\s*(.*)", re.I | re.S)
_RATE_UNIT = re.compile(r"([kmgt]?)\s*(bits?(?:/s|/sec|ps)?|bps|b/s|b)?", re.I)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
SECONDS = {"": 1.0} | {
    prefix + word: factor
    for prefixes, factor in ((" ", 1.0), ("m milli", 1e-3), ("u µ μ micro", 1e-6), ("n nano", 1e-9))
    for prefix in prefixes.split(" ")
    for word in ("s", "sec", "secs", "second", "seconds")
}
SECONDS |= dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
SECONDS |= dict.fromkeys(("h", "hour", "hours"), 3600.0) | {"day": 86400.0, "days": 86400.0}
BYTES = r"(?i:([kmgt]|kilo|mega|giga|tera)?(i)?(?:bytes?|octets?|(?-i:B)))"
_LONGEST_DELAY_S = 10


def parse_number(text: str) -> float:
    """A finite number with a decimal point or a decimal comma."""
    digits = text.strip()
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", digits):
        raise InputError(
            f"{text!r} is ambiguous: write {digits.replace(',', '')} or {digits.replace(',', '.')}"
        )
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", digits):
        digits = digits.replace(",", "")
    try:
        number = float(digits.replace(",", "."))
    except ValueError:
        raise InputError(f"{text!r} is not a number") from None
    if not math.isfinite(number):
        raise InputError(f"{text!r} is not a finite number")
    return number


def parse_rate(text: str, bare_bps: float = 1e6) -> float:
    """A rate in bit/s from `10M`, `10 Mbps` or `1e7 bit/s`. A bare number counts `bare_bps`."""
    quantity = _QUANTITY.fullmatch(text.strip())
    unit = _RATE_UNIT.fullmatch(quantity[2]) if quantity else None
    if not quantity or not unit:
        raise InputError(f"{text!r} is not a rate: write it like 5Mbit, 500 kbit/s or 1G")
    if unit[2] in ("B", "B/s", "Bps"):
        raise InputError(f"{text!r} could mean bytes or bits: write it in bits, like 8Mbit")
    factor = _PREFIXES[unit[1].lower()] if quantity[2] else bare_bps
    return _finite(parse_number(quantity[1]) * factor, text)


def bytes_in(unit: str) -> float | None:
    """In one of these, such as `byte`, `KB` or `MiB`. None if it is not a unit of bytes."""
    if not (found := re.fullmatch(BYTES, unit)):
        return None
    return (1024 if found[2] else 1000) ** " kmgt".index((found[1] or " ")[0].lower())


def parse_duration(text: str) -> float:
    """Seconds from `100ms`, `45s` or `5min`. A bare number is seconds."""
    quantity = _QUANTITY.fullmatch(text.strip())
    unit = quantity[2].lower() if quantity else None
    if not quantity or unit not in SECONDS:
        raise InputError(f"{text!r} is not a duration: write it like 100ms, 45s or 5min")
    return _finite(parse_number(quantity[1]) * SECONDS[unit], text)


def parse_delay(text: str) -> float:
    """Seconds. It needs a unit, since Mininet reads a bare number as µs and most files mean ms."""
    seconds = parse_duration(text)
    if seconds and not text.strip()[-1].isalpha():
        raise InputError(f"the delay {text!r} needs a unit: write it like {text.strip()}ms")
    if not 0 <= seconds <= _LONGEST_DELAY_S:
        raise InputError(f"a delay must be from 0 to {_LONGEST_DELAY_S} s, not {text.strip()}")
    return abs(seconds)


def parse_loss(text: str) -> float:
    """A share from `1%`, or from `1`: as in Mininet, a bare number is a percentage."""
    percent = parse_number(text.strip().removesuffix("%"))
    if not 0 <= percent <= 100:
        raise InputError(f"a loss must be from 0 to 100%, not {text.strip()}")
    return _finite(abs(percent) / 100, text)


def format_loss(share: float) -> str:
    return f"{100 * share:.12g}%"


def _finite(number: float, text: str) -> float:
    """`number` without the binary dust that multiplying by a prefix leaves."""
    if not math.isfinite(number):
        raise InputError(f"{text!r} is too large")
    return float(f"{number:.15g}")


def format_rate(rate_bps: float, digits: int = 15) -> str:
    """The inverse of `parse_rate`."""
    for prefix, factor in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if rate_bps >= factor:
            return f"{float(f'{rate_bps / factor:.{digits}g}'):.15g}{prefix}bit"
    return f"{rate_bps:.{digits}g}bit"


def format_duration(seconds: float) -> str:
    """The inverse of `parse_duration`."""
    return f"{seconds * 1e3:.12g}ms" if 0 < seconds < 1 else f"{seconds:.12g}s"


def parse_share(text: str) -> float:
    """A fraction from `0.1` or `10%`."""
    text = text.strip()
    return parse_number(text[:-1]) / 100 if text.endswith("%") else parse_number(text)
