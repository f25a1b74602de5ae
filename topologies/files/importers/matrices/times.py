"""What a table's times mean. Their form is decided once, from all of them."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np

from topologies.errors import InputError
from topologies.files.importers.matrices.common import Context
from topologies.files.importers.numbers import is_bare
from topologies.units import SECONDS, parse_duration

DAY_S = 86400
CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])m)?", re.I)
LONGEST_RUN_S = 1e7
"""A larger time is a date, and does not count from the start of a measurement."""
_UNIX_S = (6e8, 2**31)
"""From 1989 to 2038."""
_SERIAL_DAYS = (30_000, 60_000)
"""From 1982 to 2064, as spreadsheets count."""
_DURATION = re.compile(rf"[-+]?\d*[.,]?\d+(e[-+]?\d\d?)? ?({'|'.join(SECONDS)})", re.I)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])(\d\d){0,3}")
_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)(?!\d)")
_ASK = "say what the times are with --time-format, such as s, ms, day or '%d/%m/%Y %H:%M'"

Places = dict[str, str]
"""Each time as it is written, and where it first stands."""


def read_times(places: Places, heading: str, context: Context) -> list[float]:
    """In seconds. `heading` is what the times' heading says after its first word."""
    form = context.choices.time_format
    if form and "%" in form:
        return _dates(places, [{"format": form}])
    if form and form not in SECONDS:
        raise InputError(f"--time-format {form!r} is neither a unit nor a pattern; {_ASK}")
    if all(map(_DURATION.fullmatch, places)):
        words = re.findall(r"[^\W_]+", heading.casefold())
        unit = form or next((word for word in words if word in SECONDS), None)
        bare = {text: place for text, place in places.items() if is_bare(text)}
        if bare and not unit and all(map(_COMPACT.fullmatch, places)) and len(min(places)) != 10:
            return _dates(places, [{"format": "%Y%m%d%H%M%S"[: len(min(places)) - 2]}])
        if bare and not unit and {*words} - {"utc", "unix", "epoch", "stamp"}:
            raise InputError(f"{min(bare.values())}: {heading!r} is not a unit of time; {_ASK}")
        if bare:
            context.note(f"read the times in {(unit := unit or _unit_of(bare))}")
        return [parse_duration(f"{text}{unit}" if text in bare else text) for text in places]
    if form:
        context.note("--time-format changed nothing, since the times are not bare numbers")
    if all(map(CLOCK.fullmatch, places)):
        return [_clock_s(text) / (60 if heading == "mm:ss" else 1) for text in places]
    return _dates(places, _orders(places))


def _unit_of(places: Places) -> str:
    """Bare numbers are seconds, unless their size shows them to be dates."""
    numbers, (text, place) = np.unique([*map(float, places)]), next(iter(places.items()))
    if not all(map(_COMPACT.fullmatch, places)):
        for unit in ("s", "ms", "us", "ns"):
            if _UNIX_S[0] < numbers[0] * SECONDS[unit] <= numbers[-1] * SECONDS[unit] < _UNIX_S[1]:
                return unit
    serial = _SERIAL_DAYS[0] < numbers[0] < _SERIAL_DAYS[1] and any(np.diff(numbers) <= 1)
    clock = all(re.fullmatch(r"[0-2]\d([0-5]\d){1,2}", text) for text in places)
    if serial or numbers[-1] > LONGEST_RUN_S or (clock and min(places)[0] == "0"):
        raise InputError(
            f"{place}: {text} may count seconds, or be a date or a time of day; {_ASK}"
        )
    return "s"


def _clock_s(text: str) -> float:
    [(hours, minutes, seconds, half)] = CLOCK.findall(text)
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    return 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", ".") or 0)


def _orders(places: Places) -> list[dict[str, Any]]:
    """The orders of day, month and year that fit every date, as options for pandas."""
    dates = [found.groups() for text in places if (found := _DAY_AND_MONTH.search(text))]
    orders: list[dict[str, Any]] = []
    if all(int(first) <= 12 and mark != "." for first, mark, _, _ in dates):
        orders.append({})
    if len(dates) == len(places) and all(int(second) <= 12 for _, _, second, _ in dates):
        orders.append({"dayfirst": True})
        orders += [{"yearfirst": True}] * all(d[1] == "-" and len(d[3]) == 2 for d in dates)
    if not orders:
        raise InputError(f"{min(places.values())}: the dates are not all written alike; {_ASK}")
    return [{"format": "mixed"} | order for order in orders]


def _dates(places: Places, ways: list[dict[str, Any]]) -> list[float]:
    """Several ways to read them are no matter if all put the times equally far apart."""
    first, *others = (_dates_s(places, way) for way in ways)
    for other in others:
        for (text, place), shift_s in zip(places.items(), np.subtract(first, other), strict=True):
            if abs(shift_s - (first[0] - other[0])) > 1:
                raise InputError(f"{place}: in {text!r}, the day or the month may be first; {_ASK}")
    return first


def _dates_s(places: Places, way: dict[str, Any]) -> list[float]:
    import pandas as pd  # It is slow to load, and most imports have no dates.

    # pandas knows no zone such as CET. One that all times share changes no step between them.
    zones = {"".join(re.findall(r" [A-Z]{2,4}T$", text)) for text in places}
    zone, moments = zones.pop() if len(zones) == 1 and way["format"] == "mixed" else "", []
    for text, place in places.items():
        try:
            with warnings.catch_warnings(action="error"):
                moment = pd.to_datetime(
                    re.sub("(UTC|GMT)(?=[-+])", "", text.removesuffix(zone)), **way
                )
            dated = way["format"] != "mixed" or re.search(r"\d{4}|\d[-/.]\w+[-/.]\d", text)
            moments.append((moment.timestamp(), moment.utcoffset()))
        except (ValueError, OverflowError, Warning):
            dated = False
        if not dated:
            raise InputError(
                f"{place}: {text!r} is not a time like the others: write seconds, 5min, 14:05 or "
                f"2004-03-01 14:05+01:00, or {_ASK}"
            )
        if (moments[0][1] is None) != (moments[-1][1] is None):
            raise InputError(f"{place}: only some of the times have a time zone; give all one")
    # A day on which the clocks change is still one step of a daily series.
    local_s = [time_s + (offset.total_seconds() if offset else 0) for time_s, offset in moments]
    daily = len({time_s % DAY_S for time_s in local_s}) == 1 and len({*local_s}) == len(local_s)
    return local_s if daily else [time_s for time_s, _ in moments]
