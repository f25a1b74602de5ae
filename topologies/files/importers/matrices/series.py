"""From demands that each have a time to matrices at regular steps."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from topologies.errors import InputError
from topologies.files.document import check_values
from topologies.files.importers.matrices.common import Context, Matrices, from_entries
from topologies.files.importers.matrices.times import CLOCK, DAY_S, LONGEST_RUN_S, read_times
from topologies.files.importers.raw import some
from topologies.scenario import Hop
from topologies.units import format_duration

_JITTER = 0.1
"""The share of a step by which a poll may be early or late."""


class Reading(NamedTuple):
    """One demand as a file gives it. Its time is empty if it has none, and its rate may be NaN."""

    time: str
    time_unit: str
    pair: Hop
    rate_bps: float
    source: str
    place: str


def to_series(readings: list[Reading], context: Context) -> list[Matrices]:
    """One series, or one for each file if their times are not dates and start again."""
    times_s, files = _seconds(readings, context), defaultdict[str, list[Reading]](list)
    keys = {(time_s, r.pair, r.source) for time_s, r in zip(times_s, readings, strict=True)}
    if max(times_s) < LONGEST_RUN_S and len({key[:2] for key in keys}) < len(keys):
        for reading in readings:
            files[reading.source].append(reading)
        context.note("put the tables one after another, since their times start again")
        return [part for own in files.values() for part in to_series(own, context)]
    nodes = context.matched({name: r.place for r in reversed(readings) for name in r.pair})
    number, every_s = _numbered(readings, times_s, context)
    found: dict[tuple[int, Hop], Reading] = {}
    for time_s, reading in zip(times_s, readings, strict=True):
        if math.isnan(reading.rate_bps):
            continue
        other = found.setdefault((number[time_s], reading.pair), reading)
        overlap = other.source != reading.source and other.rate_bps == reading.rate_bps
        if other is not reading and not overlap:
            clocks = "; if the clocks went back, give each time its offset, such as +01:00"
            raise InputError(
                f"{reading.place}: {other.place.removeprefix(f'{reading.source}, ')} already has "
                f"{'→'.join(reading.pair)} at this time{clocks * (':' in reading.time)}"
            )
    if blank := [r.place for r in readings if math.isnan(r.rate_bps)]:
        context.note(f"read {some(blank, 'rate')} with no value as missing")
    filled = sorted({step for step, _ in found}) or [0]
    entries = [
        (k - filled[0], (nodes[u], nodes[v]), r.rate_bps) for (k, (u, v)), r in found.items()
    ]
    matrices = from_entries(filled[-1] - filled[0] + 1, entries, every_s)
    if absent := len(filled) * len(matrices.pairs) - len(entries):
        context.note(f"took 0 for the {absent:,} times that a pair has no row")
    gaps = np.setdiff1d(np.arange(filled[0], filled[-1]), filled) - filled[0]
    for gap in gaps:
        matrices.rates_bps[gap] = matrices.rates_bps[gap - 1]
    if len(gaps) and every_s:
        times = (format_duration(gap * every_s) for gap in gaps)
        context.note(f"kept the last matrix through {some(times, 'time')} with no row at all")
    return [matrices]


def _seconds(readings: list[Reading], context: Context) -> list[float]:
    seconds: dict[tuple[str, str], float] = {}
    for unit in {reading.time_unit for reading in readings if reading.time}:
        places: dict[str, str] = {}
        for reading in (reading for reading in readings if reading.time_unit == unit):
            places.setdefault(reading.time, reading.place)
        for time, time_s in zip(places, read_times(places, unit, context), strict=True):
            seconds[time, unit] = time_s
    return [seconds.get((reading.time, reading.time_unit), 0) for reading in readings]


def _numbered(
    readings: list[Reading], times_s: list[float], context: Context
) -> tuple[dict[float, int], float | None]:
    """Each time's place on a regular grid, and the grid's step, which each pair's own rows show."""
    distinct_s, own_s = np.unique(times_s), defaultdict[Hop, list[float]](list)
    if len(distinct_s) == 1:
        return {times_s[0]: 0}, None
    for reading, time_s in zip(readings, times_s, strict=True):
        own_s[reading.pair].append(time_s)
    steps_s, place = (
        np.diff(distinct_s),
        {t: r.place for t, r in zip(times_s, readings, strict=True)},
    )
    if CLOCK.fullmatch(readings[0].time):
        falls = any(np.diff(own).min(initial=0) < -DAY_S / 2 for own in own_s.values())
        if falls or (len(steps_s) > 1 and steps_s.max() > DAY_S / 2 > steps_s.min()):
            raise InputError(f"{place[distinct_s[0]]}: the times seem to pass midnight; add dates")
    repeated = [np.diff(np.unique(own)) for own in own_s.values() if len({*own}) > 1]
    single_s = np.concatenate(repeated) if 2 * len(repeated) >= len(own_s) else steps_s
    single_s = single_s[single_s < single_s.min() * (1 + 2 * _JITTER)]
    every_s = float(f"{np.median(single_s):.6g}")
    if abs((whole_s := 60 * round(every_s / 60)) - every_s) <= np.ptp(single_s):
        every_s = whole_s
    steps = steps_s / every_s
    for time_s in distinct_s[1:][np.abs(steps - steps.round()) > _JITTER]:
        raise InputError(
            f"{place[time_s]}: the times must be a whole number of steps apart, and a pair's rows "
            f"are {format_duration(every_s)} apart; give the rows of one poll the same time, and "
            "a pair that is idle a row with 0"
        )
    if not np.allclose(steps, steps.round(), rtol=0, atol=1e-4):
        context.note(f"moved each time to the nearest step of {format_duration(every_s)}")
    check_values(int(steps.sum()), readings[0].source)
    numbers = [0, *steps.round().cumsum().astype(int).tolist()]
    return dict(zip(distinct_s.tolist(), numbers, strict=True)), every_s
