"""TCP connections that arrive at random, and the published distributions of their sizes."""

from __future__ import annotations

import random
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import fmean
from typing import TypeVar

import numpy as np

from topologies.traffic.series import DemandSeries
from topologies.utility import Floats

Amount = TypeVar("Amount", float, Floats)
Sizes = tuple[tuple[float, float], ...]
"""Bytes, and the share of flows that are no larger. Straight lines join the points."""

CONGESTION_CONTROLS = ("cubic", "bbr")
SEGMENT_BYTES, SEGMENT_HEADER_BYTES = 1448, 66
"""A full TCP segment's payload, and its Ethernet, IPv4 and TCP headers with timestamps."""
FRAMING = 1 + SEGMENT_HEADER_BYTES / SEGMENT_BYTES
"""Bytes of frames for each byte of payload."""
FIRST_ARRIVAL_S = 0.1
"""No flow comes sooner, since the meters open in the first slot."""


def _points(sizes: list[float], percents: list[float]) -> Sizes:
    return tuple((size, percent / 100) for size, percent in zip(sizes, percents, strict=True))


DISTRIBUTIONS: dict[str, Sizes] = {
    # Alizadeh and others, "Data Center TCP" (SIGCOMM 2010), as HKUST's TrafficGenerator has it.
    "web-search": _points(
        [0, 1e4, 2e4, 3e4, 5e4, 8e4, 2e5, 1e6, 2e6, 5e6, 1e7, 3e7],
        [0, 15, 20, 30, 40, 53, 60, 70, 80, 90, 97, 100],
    ),
    # Greenberg and others, "VL2" (SIGCOMM 2009), from the same source.
    "data-mining": _points(
        [0, 180, 216, 560, 900, 1100, 1870, 3160, 1e4, 4e5, 3.16e6, 1e8, 1e9],
        [0, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98, 100],
    ),
    # Roy and others, "Inside the Social Network's (Datacenter) Network" (SIGCOMM 2015), as the
    # authors of HPCC give it.
    "hadoop": _points(
        [
            *(0, 100, 200, 300, 350, 400, 500, 600, 700, 1000, 2000, 7000),
            *(3e4, 5e4, 8e4, 1.2e5, 3e5, 1e6, 2e6, 1e7),
        ],
        [0, 1, 2, 5, 15, 20, 30, 40, 50, 60, 67, 70, 72, 82, 87, 90, 95, 97.5, 99, 100],
    ),
}


@dataclass(frozen=True)
class Flows:
    """Connections with Poisson arrivals, whose payloads add up to `load_bps` on average."""

    load_bps: float
    sizes: Sizes
    congestion: str = CONGESTION_CONTROLS[0]
    series: DemandSeries | None = None
    """The load over time, if it changes. `load_bps` is then its mean."""

    @classmethod
    def of(cls, load: DemandSeries | float, sizes: Sizes) -> Flows:
        if isinstance(load, DemandSeries):
            return cls(fmean(load.rates_bps), sizes, series=load)
        return cls(load, sizes)

    def scaled(self, factor: float) -> Flows:
        series = self.series and self.series.scaled(factor)
        return replace(self, load_bps=self.load_bps * factor, series=series)

    @property
    def mean_bytes(self) -> float:
        spans = ((a + b) / 2 * (q - p) for (a, p), (b, q) in pairwise(self.sizes))
        return max(self.sizes[0][0] * self.sizes[0][1] + sum(spans), 1)

    @property
    def per_s(self) -> float:
        return self.load_bps / 8 / self.mean_bytes

    @property
    def demand_bps(self) -> float:
        """The load in whole frames, as every other rate is counted."""
        return self.load_bps * FRAMING

    def arrivals(self, seed: int, session: str) -> Iterator[tuple[float, int]]:
        """Each flow's start and its bytes, without end."""
        generator, start_s = random.Random(f"{seed} {session}"), FIRST_ARRIVAL_S
        (sizes, shares), per_s = np.transpose(self.sizes), self.per_s
        while True:
            gap_s = generator.expovariate(per_s)
            if self.series:  # The gap shrinks where the load is above its mean.
                start_s = self.series.time_of(gap_s * self.load_bps, start_s)
            else:
                start_s += gap_s
            yield start_s, max(round(np.interp(generator.random(), shares, sizes)), 1)


def frame_bytes_of(payload_bytes: Amount) -> Amount:
    return payload_bytes + SEGMENT_HEADER_BYTES * -(-payload_bytes // SEGMENT_BYTES)
