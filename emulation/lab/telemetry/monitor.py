"""The present state of a live run, for the terminal view and for tests that wait on it."""

from __future__ import annotations

import numpy as np

from controller.problem import Problem, total_by
from emulation.reader import RecordReader, Slot
from emulation.records import KernelSample, Received, Record
from topologies.utility import Floats

_REMEMBERED_S = 120  # The longest window over which a rate can be asked for.


class Monitor:
    """One thread feeds it records while others read. Each attribute is replaced whole."""

    def __init__(self, problem: Problem, slot_s: float) -> None:
        self._reader = RecordReader(problem, slot_s)
        self.time_s, self.late_slots = 0.0, self._reader.late_slots
        self.decided_bps = np.zeros(problem.sessions)
        self.backlog_bytes = np.zeros(problem.queues)

    def take(self, record: Record) -> None:
        reader = self._reader
        match reader.take(record):
            case [Slot() as slot]:
                self.decided_bps = slot.decided_bps
            case [KernelSample() as sample]:
                self.time_s, self.backlog_bytes = sample.time_s, np.array(sample.backlog_bytes)
            case [Received()]:
                reader.forget_before(reader.counted_slots - round(_REMEMBERED_S / reader.slot_s))

    @property
    def notices(self) -> list[str]:
        return [f"{notice.time_s:.1f} s: {notice.message}" for notice in self._reader.notices]

    def delivered_bps(self, window_s: float) -> Floats:
        """By session, the mean over the last `window_s`. Time before the start counts as idle."""
        slots = max(round(min(window_s, _REMEMBERED_S) / self._reader.slot_s), 1)
        end = self._reader.counted_slots
        return self._reader.delivered_bps(range(end - slots, end)).mean(axis=0)

    def session_backlog_bytes(self) -> Floats:
        problem = self._reader.problem
        return total_by(problem.queue_session, self.backlog_bytes, problem.sessions)
