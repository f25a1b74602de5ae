"""A run's series, simulated or live, in bit/s and bytes. NaN marks what was not recorded."""

from __future__ import annotations

import math

import numpy as np

from controller.problem import Problem
from emulation.in_flight import InFlight
from emulation.usage import LinkUsage
from topologies.timeline import RunPhase, intervals, slot_of
from topologies.utility import Floats

_MOST_POINTS = 450  # Rows of one series: about as many as a figure can show.
_MOST_VALUES = 2_000_000  # In one series, so that a large network's takes a few megabytes.


def span_slots(slots: int, width: int) -> int:
    """How many slots share a row of this width, so that a long run's rows stay few."""
    return max(math.ceil(slots / min(max(_MOST_VALUES // width, 20), _MOST_POINTS)), 1)


class QueuePeaks:
    """Every queue's peak in each of a bounded number of spans, however long the run is."""

    def __init__(self, slots: int, queues: int) -> None:
        self.span_slots = span_slots(slots, queues)
        self.peaks = np.zeros((math.ceil(slots / self.span_slots), queues), dtype=np.float32)

    def add(self, slot: int, backlog_bytes: Floats) -> None:
        row = self.peaks[slot // self.span_slots]
        np.maximum(row, backlog_bytes, out=row)


class Trace:
    """The rates and backlogs of each slot, and the loads of each phase."""

    def __init__(
        self, problem: Problem, phases: list[RunPhase], slot_s: float, warm_up_s: float = 0.0
    ) -> None:
        self.phases, self.slots = phases, phases[-1].slots.stop
        self.intervals = intervals(problem.scenario, phases, slot_s)
        """By phase."""
        self.warm_up_slots = min(slot_of(warm_up_s, slot_s), self.slots)
        self.usage = LinkUsage(problem, self.intervals, slot_s, self.warm_up_slots)
        self.in_flight = InFlight(problem, phases, slot_s)
        shape, kind = (self.slots, problem.sessions), np.float32 if problem.pooled else float
        by_session: Floats = np.full((4, *shape), np.nan, kind)
        self.decided_bps, self.admitted_bps, self.delivered_bps, self.backlog_bytes = by_session
        """Slots by sessions. A decided rate is infinite where admission is unlimited."""
        self.offered_bps = np.full_like(self.decided_bps, np.nan)
        """What reached each meter. It is infinite for a model's sender that offers all it can."""
        self.queues = QueuePeaks(self.slots, problem.queues)
        self.arc_bps = np.zeros((len(phases), problem.arcs))
        """The mean over each phase's steady window."""
        self.link_load = np.full((len(phases), problem.links), np.nan)
        """By phase and link, what it carried in the steady window, as a share of its capacity."""
        self.driven = np.full((len(phases), problem.sessions), True)
        """By phase and session: whether its sender is known to have offered what it should."""
        self.disturbed = np.zeros(self.slots, dtype=bool)
        """By slot: a failure has struck, or the controller is away, and it has not yet reacted."""
        self.stalled = np.zeros(self.slots)
        """By slot: how much later than usual its work ended, as a share of a slot."""
        self.messages: tuple[int, ...] | None = None
        """The node agents' messages, as a slot's report counts them."""
        self.handed: tuple[float, ...] | None = None
        """The bytes handed to links after the warm-up, and the part on the algorithm's grants."""


def mean_of(values: Floats) -> Floats:
    """The mean down the first axis of what was recorded; NaN where nothing was."""
    recorded = (~np.isnan(values)).sum(axis=0)
    return np.nansum(values, axis=0, dtype=float) / np.where(recorded, recorded, np.nan)
