"""A run's series, simulated or live, in bit/s and bytes. NaN marks what was not recorded."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from topologies.utility import Floats

_MOST_POINTS, _MOST_VALUES = 450, 2_000_000


class QueuePeaks:
    """Every queue's peak in each of a bounded number of spans, however long the run is."""

    def __init__(self, slots: int, queues: int) -> None:
        points = min(max(_MOST_VALUES // queues, 20), _MOST_POINTS)
        self.span_slots = max(math.ceil(slots / points), 1)
        self.peaks = np.zeros((math.ceil(slots / self.span_slots), queues), dtype=np.float32)

    def add(self, slot: int, backlog_bytes: Floats) -> None:
        row = self.peaks[slot // self.span_slots]
        np.maximum(row, backlog_bytes, out=row)


@dataclass
class Trace:
    decided_bps: Floats
    """Slots by sessions, like the next three. Infinite where admission is unlimited."""
    admitted_bps: Floats
    delivered_bps: Floats
    backlog_bytes: Floats
    queues: QueuePeaks
    arc_bps: Floats
    """By arc, the mean over the run's steady window."""
    link_load: Floats
    """Phases by links: the mean over each phase's steady window, as a share of capacity."""
    extra: dict[str, Floats] = field(default_factory=dict)
    """Series by slot that only one kind of run has."""

    @classmethod
    def empty(
        cls, slots: int, sessions: int, queues: int, arcs: int, links: int, phases: int
    ) -> Trace:
        decided, admitted, delivered, backlog = np.full((4, slots, sessions), np.nan)
        watch = QueuePeaks(slots, queues)
        return cls(
            decided, admitted, delivered, backlog, watch, np.zeros(arcs), np.zeros((phases, links))
        )


def mean_of(values: Floats) -> Floats:
    """The mean down the first axis of what was recorded; NaN where nothing was."""
    recorded = (~np.isnan(values)).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(recorded, recorded, np.nan)
