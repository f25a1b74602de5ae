"""What a first pass over a live run's records finds: its length, its events and its end."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from controller.records import Failure, SlotReport
from emulation.reader import RecordReader, Slot
from emulation.records import (
    Elapsed,
    EventApplied,
    FinalCounts,
    Interrupted,
    KernelSample,
    Offered,
    Overloaded,
    Record,
    Stopping,
    WireCounts,
)
from topologies.files.read_events import event_of
from topologies.scenario import Event, LinkState, SwitchRestart
from topologies.timeline import run_phases

_REACTION_SLOTS = 3
"""Whole slots in which a controller must hear of a failure and stop sending into it."""


@dataclass
class Outage:
    """A link that went down or a switch that restarted, until the controller had reacted."""

    event: LinkState | SwitchRestart
    end_s: float = float("inf")
    slots_since: int = 0


class Outline:
    """A live run's phases, outages and final counts."""

    def __init__(self, records: Iterable[Record], reader: RecordReader, late_s: float) -> None:
        """A reaction takes effect `late_s` after the slot in which it was decided."""
        self._late_s = late_s
        scenario, slot_s = reader.problem.scenario, reader.slot_s
        self.outages: list[Outage] = []
        self.sample_times_s: list[float] = []
        self.drop_times_s: list[float] = []
        """The samples that were the first to show a buffer's drops."""
        self.dropped_packets = 0
        injected: list[Event] = []
        for record in reader.read(records):
            match record:
                case KernelSample():
                    self.sample_times_s.append(record.time_s)
                    if record.dropped_packets > self.dropped_packets:
                        self.dropped_packets = record.dropped_packets
                        self.drop_times_s.append(record.time_s)
                case Slot():
                    self._note_reaction(record.report)
                case EventApplied():
                    event = event_of(record.event, scenario)
                    injected += [] if record.scheduled else [event]
                    self._note_event(event, slot_s)
        self.notices, self.interrupted = reader.notices, bool(reader.latest(Interrupted))
        self.counts, self.wires = reader.latest(FinalCounts), reader.latest(WireCounts)
        self.failure = failure.message if (failure := reader.latest(Failure)) else None
        self.overload = overload.message if (overload := reader.latest(Overloaded)) else None
        self.offered = dict(offered.packets) if (offered := reader.latest(Offered)) else {}
        self.wall_s = elapsed.wall_s if (elapsed := reader.latest(Elapsed)) else None
        events = tuple(sorted([*scenario.events, *injected], key=lambda event: event.at_s))
        stop = reader.latest(Stopping)
        slots = max(int(stop.time_s / slot_s + 1e-6), 0) if stop else reader.counted_slots
        self.phases = run_phases(replace(scenario, events=events), slot_s, slots)

    def _note_event(self, event: Event, slot_s: float) -> None:
        if isinstance(event, SwitchRestart) or (isinstance(event, LinkState) and not event.up):
            self.outages.append(Outage(event))
        elif isinstance(event, LinkState):  # A link that is back loses no more, reaction or none.
            now_s = max([event.at_s, *self.sample_times_s[-1:]]) + _REACTION_SLOTS * slot_s
            for outage in self.outages:
                if getattr(outage.event, "link", None) == event.link:
                    outage.end_s = min(outage.end_s, now_s)

    def _note_reaction(self, report: SlotReport) -> None:
        for outage in self.outages:
            if outage.slots_since <= _REACTION_SLOTS and report.time_s > outage.event.at_s:
                outage.slots_since += not report.unanswered
                if outage.slots_since > _REACTION_SLOTS:
                    outage.end_s = min(outage.end_s, report.time_s + self._late_s)
