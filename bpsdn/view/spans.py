"""A run as means over short spans of slots, none of which crosses an event."""

from __future__ import annotations

import math
from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from emulation.reader import RecordReader, sent_bps
from emulation.records import EventApplied, Record
from emulation.simulator.recording import SimulatedTrace
from topologies.files.read_events import event_of
from topologies.scenario import Event
from topologies.timeline import Conditions, schedule, slot_of
from topologies.utility import Floats

_STEP_S = 0.25  # From one frame of a live run to the next.
_WINDOW_S = 1.0  # Packets make the rates of a shorter time jump about.
_MOST_SPANS = 15_000  # A browser holds them all, so a longer run takes longer steps.


@dataclass(frozen=True, kw_only=True)
class Span:
    """The means that one frame shows."""

    shown_from: int
    """The slot from which it is shown."""
    slots: range
    """Those that the means are over. On packets they reach back into earlier spans."""
    conditions: Conditions
    events: tuple[Event, ...]
    """Those since the last span."""
    delivered_bps: Floats
    arc_bps: Floats
    backlog_bytes: Floats
    """By queue."""


def simulated_spans(trace: SimulatedTrace) -> Iterator[Span]:
    starting = {phase.slots.start: phase for phase in trace.phases}
    phase = trace.phases[0]
    for row, (first, end) in enumerate(pairwise(trace.frame_edges.tolist())):
        phase = starting.get(first, phase)
        yield Span(
            shown_from=first,
            slots=range(first, end),
            conditions=phase.conditions,
            events=phase.events if first in starting else (),
            delivered_bps=trace.delivered_bps[first:end].mean(axis=0),
            arc_bps=trace.frame_arc_bps[row].astype(float),
            backlog_bytes=trace.frame_backlog_bytes[row].astype(float),
        )


class LiveSpans:
    """Takes a live run's records as they come, and gives each span once all of it is counted."""

    def __init__(self, reader: RecordReader, duration_s: float) -> None:
        """The reader must keep its samples, which are dropped here once they have been shown."""
        self._reader, self._samples = reader, reader.samples
        self._scenario, self._slot_s = reader.problem.scenario, reader.slot_s
        self._step = slot_of(max(_STEP_S, duration_s / _MOST_SPANS), self._slot_s)
        self._window = max(slot_of(_WINDOW_S, self._slot_s), self._step)
        self._pending, self._applied = schedule(self._scenario), list[Event]()
        self._conditions = Conditions.initial(self._scenario)
        self._next = 0
        """The first slot that has not been shown."""

    def take(self, record: Record) -> Iterator[Span]:
        self._reader.take(record)
        if isinstance(record, EventApplied) and not record.scheduled:
            insort(self._pending, event_of(record.event, self._scenario), key=lambda e: e.at_s)
        while self._samples and (end := self._end()) <= self._known_slots():
            yield self._span(end)

    def _known_slots(self) -> float:
        """How many have both their deliveries counted, and a sample at their end."""
        return min(self._reader.counted_slots, self._samples[-1].time_s / self._slot_s + 0.01)

    def _end(self) -> int:
        """Of the next span. A slot in the middle of which an event falls belongs to none."""
        while self._pending:
            at = self._pending[0].at_s / self._slot_s
            if (before := math.floor(at + 1e-6)) > self._next:
                return min(before, self._next + self._step)
            self._applied.append(event := self._pending.pop(0))
            self._conditions = self._conditions.after(event, self._scenario)
            self._next = max(self._next, slot_of(event.at_s, self._slot_s))
            self._reader.forget_before(self._next)  # No mean reaches back across an event.
        return self._next + self._step

    def _span(self, end: int) -> Span:
        self._reader.forget_before(end - self._window)
        first = self._reader.first_slot
        while len(self._samples) > 2 and self._samples[0].time_s < (first - 0.01) * self._slot_s:
            self._samples.popleft()
        within = sum(sample.time_s < (end + 0.5) * self._slot_s for sample in self._samples)
        start, *later = [*self._samples][: max(within, 2)]
        stop = (later := later or [start])[-1]
        span = Span(
            shown_from=self._next,
            slots=range(first, end),
            conditions=self._conditions,
            events=tuple(self._applied),
            delivered_bps=self._reader.delivered_bps(range(first, end)).mean(axis=0),
            arc_bps=sent_bps(start, stop, least_s=self._slot_s / 2)[0],
            backlog_bytes=np.mean([sample.backlog_bytes for sample in later], axis=0),
        )
        self._next, self._applied = end, []
        return span
