"""A demand that changes at regular times, as one pair's in a series of traffic matrices does."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class DemandSeries:
    """Each rate lasts `every_s`, from the run's start. The last one stays."""

    every_s: float
    rates_bps: tuple[float, ...]

    @property
    def end_s(self) -> float:
        return self.every_s * len(self.rates_bps)

    def at(self, time_s: float) -> float:
        return self.rates_bps[
            min(math.floor(time_s / self.every_s + 1e-6), len(self.rates_bps) - 1)
        ]

    def time_of(self, bits: float, start_s: float) -> float:
        """When it has offered this many bits since `start_s`. It is infinite if it never does."""
        last = len(self.rates_bps) - 1
        for step in range(int(min(start_s / self.every_s, last)), last):
            rate_bps, end_s = self.rates_bps[step], (step + 1) * self.every_s
            if bits < (offered := rate_bps * (end_s - start_s)):
                return start_s + bits / rate_bps
            bits, start_s = bits - offered, end_s
        return start_s + bits / self.rates_bps[last] if self.rates_bps[last] else math.inf

    def scaled(self, factor: float) -> DemandSeries:
        return replace(self, rates_bps=tuple(rate * factor for rate in self.rates_bps))
