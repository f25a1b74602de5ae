"""When packets vanished, from the counters that are read in every slot.

A place is a queue, or after the queues a session's receiving host. What has vanished there is what
came in, less what went out and what waits.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from controller.problem import Problem
from emulation.reader import Slot
from emulation.records import KernelSample
from emulation.simulator.model import flood_rate
from topologies.utility import Floats

# In any one sample, the packets inside a switch seem to have vanished, so several are consulted.
_BEFORE = 6  # Samples before a moment.
_AFTER = 3  # Samples from that moment on.


class MissingBytes:
    """It keeps only the samples near the moments that it will be asked about."""

    def __init__(
        self, problem: Problem, sample_times_s: list[float], moments_s: Iterable[float]
    ) -> None:
        self._problem, self._times_s = problem, np.array(sample_times_s)
        nearest = np.searchsorted(self._times_s, list(moments_s))
        self._wanted = {k for n in nearest.tolist() for k in range(n - _BEFORE, n + _AFTER)}
        self._kept: dict[int, tuple[Floats, Floats]] = {}
        self._samples = 0
        self.flood_bytes_per_s = flood_rate(problem) * problem.scenario.unit_bps / 8
        """By session: more than its sender can get into the network."""
        self._report_times_s, self._admitted = [-1.0], [np.zeros(problem.sessions)]

    def take_slot(self, slot: Slot) -> None:
        self._report_times_s.append(slot.report.time_s)
        self._admitted.append(slot.admitted_bytes)

    def take_sample(self, sample: KernelSample) -> None:
        if self._samples in self._wanted:
            problem, sent = self._problem, np.array(sample.arc_sent_bytes)
            backlog = np.array(sample.backlog_bytes)
            kept = problem.net_injection(np.zeros(problem.sessions), sent) - backlog
            self._kept[self._samples] = np.append(kept, problem.delivery(sent)), backlog
        self._samples += 1

    def take_deliveries(self, slot_bytes: Floats, slot_s: float) -> None:
        self._received = np.vstack([np.zeros(self._problem.sessions), slot_bytes.cumsum(axis=0)])
        self._slot_s = slot_s

    def at_least(self, time_s: float) -> Floats:
        """By place, bytes that had surely vanished before this time."""
        end = int(np.searchsorted(self._times_s, time_s))
        samples = [self._vanished(k, most=False) for k in range(max(end - _BEFORE, 0), end)]
        nothing = np.zeros(self._problem.queues + self._problem.sessions)
        return np.min(samples, axis=0) if samples else nothing

    def at_most(self, time_s: float) -> Floats:
        """By place, the most bytes that can have vanished by this time, or by the last sample."""
        first = min(int(np.searchsorted(self._times_s, time_s)), self._samples - 1)
        samples = range(first, self._samples)[:_AFTER]
        return np.max([self._vanished(k, most=True) for k in samples], axis=0)

    def backlog_before(self, time_s: float) -> Floats:
        """By place, in bytes."""
        last = int(np.searchsorted(self._times_s, time_s)) - 1
        backlog = self._kept[last][1] if last >= 0 else np.zeros(self._problem.queues)
        return np.append(backlog, np.zeros(self._problem.sessions))

    def _vanished(self, sample: int, most: bool) -> Floats:
        """Meters and receivers are read at other moments, so take the reading on the safe side."""
        problem, time_s = self._problem, self._times_s[sample]
        vanished = self._kept[sample][0].copy()
        report = int(np.searchsorted(self._report_times_s, time_s)) + (1 if most else -1)
        report = min(report, len(self._admitted) - 1)
        unread_s = most * max(time_s - self._report_times_s[report], 0)
        vanished[problem.source] += self._admitted[report] + self.flood_bytes_per_s * unread_s
        slot = max(int(time_s / self._slot_s), 0) + (not most)
        vanished[problem.queues :] -= self._received[min(slot, len(self._received) - 1)]
        return vanished
