"""From the records of `bpsdn controller`, which has only the switches' counters, to a trace."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from msgspec.structs import replace

from bpsdn.verdict.trace.measured import MeasuredTrace
from controller.problem import Bools, Problem
from controller.problem.environment import Environment
from controller.records import SlotReport
from controller.units import MAX_FRAME_BYTES
from emulation.records import (
    ControllerInfo,
    CpuTicks,
    Delivery,
    InForce,
    KernelSample,
    LiveInfo,
    Received,
    Record,
)
from topologies.timeline import RunPhase, slot_of
from topologies.utility import Floats

_FILLED, _MOSTLY = 0.95, 0.9
"""A sender always had data if it offered so much of its rate, for so much of the time."""


class CountedRecords:
    """Gives each slot's counters as the samples that a lab takes, for the whole stored scenario.

    A packet counts as delivered when it has left on its last link.
    """

    def __init__(self, records: Iterable[Record], problem: Problem) -> None:
        self._records, self._problem = records, problem

    def __iter__(self) -> Iterator[Record]:
        problem, last_slot, dropped = self._problem, 0, 0
        admitted, sent, control = map(np.zeros, (problem.sessions, problem.arcs, problem.links))
        for record in self._records:
            if isinstance(record, InForce):
                self._place(record.sessions)
            if not isinstance(record, SlotReport):
                yield record
                continue
            if not (counted := record.counted) or not hasattr(self, "_places"):
                raise ValueError(f"slot {record.slot} lacks its counters or its sessions")
            slots, last_slot = range(last_slot, record.slot), record.slot
            arc_bytes = self._spread("arcs", counted.arc_sent_bytes)
            admitted += self._spread("sessions", counted.admitted_bytes)
            sent, control = sent + arc_bytes, control + counted.control_sent_bytes
            dropped += counted.dropped_packets
            backlog = self._spread("queues", record.backlog_bytes).tolist()
            decided = [np.inf if bps is None else bps for bps in record.decided_bps]
            yield replace(
                record,
                decided_bps=self._spread("sessions", decided).tolist(),
                admitted_bytes=admitted.tolist(),
                backlog_bytes=backlog,
                offered_bytes=self._spread("sessions", counted.offered_bytes).tolist(),
            )
            totals = sent.tolist(), control.tolist(), dropped
            yield KernelSample(record.time_s, backlog, [], *totals, CpuTicks(0, 0, 0))
            delivered = [*enumerate((problem.delivery(arc_bytes) / max(len(slots), 1)).tolist())]
            rows = [
                Delivery(slot, f, size, 0, 0, [], []) for slot in slots for f, size in delivered
            ]
            yield Received(record.slot, rows, 0)

    def _place(self, sessions: list[int]) -> None:
        """Where the sessions in force, and their queues and arcs, are in the stored scenario."""
        problem, rank = self._problem, np.full(self._problem.sessions, -1)
        rank[sessions] = range(len(sessions))
        queues = np.argsort(rank[problem.queue_session], kind="stable")
        arcs = np.lexsort((rank[problem.arc_session], problem.arc_link))
        self._places = {
            "sessions": np.array(sessions),
            "queues": queues[rank[problem.queue_session[queues]] >= 0],
            "arcs": arcs[rank[problem.arc_session[arcs]] >= 0],
        }

    def _spread(self, kind: str, values: Iterable[float]) -> Floats:
        whole = np.zeros(getattr(self._problem, kind))
        whole[self._places[kind]] = values
        return whole


class CountedTrace(MeasuredTrace):
    """It finds out from the meters which senders always had data."""

    def __init__(self, run: ControllerInfo, records: Iterable[Record], problem: Problem) -> None:
        super().__init__(run, CountedRecords(records, problem), problem)
        self.host_load = None

    def _driven(self, run: LiveInfo) -> Bools:
        return np.array([self._had_data(phase) for phase in self.phases])

    def _had_data(self, phase: RunPhase) -> Bools:
        """By session. One that is not running is owed nothing, and so counts as well."""
        slot_s, steady = self._units.slot_s, phase.steady
        idle = ~Environment.of(self._problem, phase.conditions).active
        seconds = np.arange(0, phase.steady_slots, slot_of(1.0, slot_s))
        if not len(seconds):
            return idle
        offered, decided = (
            np.add.reduceat(bps[steady] * slot_s / 8, seconds)
            for bps in (np.nan_to_num(self.offered_bps), self.decided_bps)
        )
        filled = offered > np.maximum(_FILLED * decided, MAX_FRAME_BYTES)
        return idle | (filled.mean(axis=0) >= _MOSTLY)
