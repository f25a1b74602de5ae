"""The one reader of records. The verdict, the page, the monitor and Prometheus all use it.

`RecordReader` reads a lab's records. `CounterReader` gives the same series from those of
`bpsdn controller`, which has only the switches' counters.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import NamedTuple, TypeVar, cast

import numpy as np
from msgspec.structs import replace

from controller.problem import Bools, Problem
from controller.records import Notice, SlotReport
from emulation.host_load import LateSlots
from emulation.records import (
    ControllerInfo,
    CpuTicks,
    InForce,
    KernelSample,
    LiveInfo,
    Received,
    Record,
)
from topologies.utility import Floats

R = TypeVar("R", bound=Record)
N = TypeVar("N", int, float)


class Slot(NamedTuple):
    """A slot's report, with arrays by session. Its bytes are totals that outlast a restart."""

    report: SlotReport
    decided_bps: Floats
    """It is infinite where admission is unlimited."""
    offered_bytes: Floats
    """It is NaN in the records of a release that did not count them."""
    admitted_bytes: Floats
    meter_reset: Bools
    """The meter has begun again from 0, so some of what it admitted may be uncounted."""


class RecordReader:
    """It takes records in their order, and holds the latest of each series."""

    def __init__(
        self, problem: Problem, slot_s: float, kept: int | None = 1, end_slot: float = math.inf
    ) -> None:
        """It holds `kept` samples and slots. Reports from `end_slot` on add only to the meters."""
        self.problem, self.slot_s, self._end_slot = problem, slot_s, end_slot
        self.samples = deque[KernelSample](maxlen=kept)
        self.slots = deque[Slot](maxlen=kept or 1)
        self.delivered_bytes = defaultdict[int, Floats](lambda: np.zeros(problem.sessions))
        """By slot and session, from `first_slot` on."""
        self.first_slot = self.counted_slots = 0
        """The deliveries of all slots before `counted_slots` have been reported in full."""
        self.late_slots, self.unanswered = LateSlots(slot_s), 0
        self.messages: tuple[int, ...] | None = None
        self.handed: tuple[float, ...] | None = None
        self.notices: list[Notice] = []
        self._latest: dict[type, Record] = {}

    def latest(self, kind: type[R]) -> R | None:
        return cast(R | None, self._latest.get(kind))

    def read(self, records: Iterable[Record]) -> Iterator[Record | Slot]:
        for record in records:
            yield from self.take(record)

    def take(self, record: Record) -> list[Record | Slot]:
        """Returns what it has read: the record itself, or a `Slot` in place of a report."""
        if getattr(record, "slot", -1) < self._end_slot:
            self.late_slots.take(record)
        match record:
            case SlotReport():
                self._take_report(record)
            case KernelSample():
                self.samples.append(record)
            case Received():
                for row in (row for row in record.rows if row.slot >= self.first_slot):
                    self.delivered_bytes[row.slot][row.session] += row.frame_bytes
                self.counted_slots = max(self.counted_slots, record.before_slot or 0)
            case Notice():
                self.notices.append(record)
        self._latest[type(record)] = record
        return [self.slots[-1] if isinstance(record, SlotReport) else record]

    def _take_report(self, report: SlotReport) -> None:
        last, meters = self.latest(SlotReport), np.array(report.admitted_bytes, dtype=float)
        rise = meters - (last.admitted_bytes if last else 0)
        offered = np.full_like(meters, report.offered_bytes or np.nan)
        admitted = np.where(rise < 0, meters, rise)
        if last:
            offered += self.slots[-1].offered_bytes
            admitted += self.slots[-1].admitted_bytes
        self.slots.append(Slot(report, _rates(report), offered, admitted, rise < 0))
        if report.slot < self._end_slot:
            self.unanswered += report.unanswered
            self.messages = _total(self.messages, last.messages if last else None, report.messages)
            before = last.handed_bytes if last else None
            self.handed = _total(self.handed, before, report.handed_bytes)

    def delivered_bps(self, slots: range) -> Floats:
        """Slots by sessions. Nothing was delivered in a slot that is not held."""
        idle = np.zeros(self.problem.sessions)
        rows = [self.delivered_bytes.get(slot, idle) for slot in slots]
        return 8 * np.reshape(rows, (len(slots), len(idle))) / self.slot_s

    def forget_before(self, slot: int) -> None:
        """Drop earlier deliveries, so that a run of any length takes little memory."""
        self.first_slot = max(self.first_slot, slot)
        while (oldest := next(iter(self.delivered_bytes), slot)) < slot:
            del self.delivered_bytes[oldest]


class CounterReader(RecordReader):
    """It makes a lab's sample of each report, for all the sessions that were ever in force.

    A packet counts as delivered when it has left on its last link.
    """

    def take(self, record: Record) -> list[Record | Slot]:
        if isinstance(record, InForce):
            self._place(record.sessions)
        if not isinstance(record, SlotReport):
            return super().take(record)
        if not (counted := record.counted) or not self.latest(InForce):
            raise ValueError(f"slot {record.slot} lacks its counters or its sessions")
        last, sample = self.latest(SlotReport), self.latest(KernelSample)
        arc_bytes = self._spread("arcs", counted.arc_sent_bytes)
        slots = range(last.slot if last else record.slot, record.slot)
        for slot in range(max(slots.start, self.first_slot), slots.stop):
            self.delivered_bytes[slot] = self.problem.delivery(arc_bytes) / len(slots)
        self.counted_slots = record.slot
        admitted = self._spread("sessions", counted.admitted_bytes)
        report = replace(
            record,
            decided_bps=self._spread("sessions", _rates(record)).tolist(),
            admitted_bytes=(admitted + (last.admitted_bytes if last else 0)).tolist(),
            backlog_bytes=self._spread("queues", record.backlog_bytes).tolist(),
            offered_bytes=self._spread("sessions", counted.offered_bytes).tolist(),
        )
        sent = arc_bytes + (sample.arc_sent_bytes if sample else 0)
        control = np.add(counted.control_sent_bytes, sample.control_sent_bytes if sample else 0)
        dropped = counted.dropped_packets + (sample.dropped_packets if sample else 0)
        totals = sent.tolist(), control.tolist(), dropped, CpuTicks(0, 0, 0)
        read = super().take(report)
        if not last:  # What was handed to links before the first slot belongs to earlier parts.
            self.handed = None
        return read + super().take(KernelSample(record.time_s, report.backlog_bytes, [], *totals))

    def _place(self, sessions: list[int]) -> None:
        """Find where the sessions in force, and their queues and arcs, are in the problem."""
        problem, rank = self.problem, np.full(self.problem.sessions, -1)
        rank[sessions] = range(len(sessions))
        queues = np.argsort(rank[problem.queue_session], kind="stable")
        arcs = np.lexsort((rank[problem.arc_session], problem.arc_link))
        self._places = {
            "sessions": np.array(sessions),
            "queues": queues[rank[problem.queue_session[queues]] >= 0],
            "arcs": arcs[rank[problem.arc_session[arcs]] >= 0],
        }

    def _spread(self, kind: str, values: Iterable[float]) -> Floats:
        whole = np.zeros(getattr(self.problem, kind))
        whole[self._places[kind]] = values
        return whole


def reader_class(run: LiveInfo) -> type[RecordReader]:
    return CounterReader if isinstance(run, ControllerInfo) else RecordReader


def sent_bps(first: KernelSample, last: KernelSample, least_s: float = 1e-9) -> list[Floats]:
    """The mean rates between two samples: by arc, and by link for the packets of no session."""
    per_s = 8 / max(last.time_s - first.time_s, least_s)
    return [
        np.subtract(last.arc_sent_bytes, first.arc_sent_bytes) * per_s,
        np.subtract(last.control_sent_bytes, first.control_sent_bytes) * per_s,
    ]


def _rates(report: SlotReport) -> Floats:
    return np.array([np.inf if bps is None else bps for bps in report.decided_bps], dtype=float)


def _total(
    total: tuple[N, ...] | None, before: tuple[N, ...] | None, now: tuple[N, ...] | None
) -> tuple[N, ...] | None:
    """With the rise of some counters, which a restarted controller counts from 0 again."""
    if not now:
        return total
    before = before if before and before <= now else None
    # An earlier release, whose records a controller may go on with, had fewer counters.
    counters = zip(total or repeat(0), now, before or repeat(0), strict=False)
    return tuple(so_far + latest - earlier for so_far, latest, earlier in counters)
