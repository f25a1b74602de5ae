"""From a live run's records to its trace."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from controller.dataplane.wiring import Clock
from controller.problem import Problem, total_by
from emulation.lab.plan import Record
from emulation.trace import Trace, mean_of
from emulation.traffic.receiver import DELAY_BINS_PER_E
from topologies.files.document import from_python
from topologies.files.read_events import read_event
from topologies.scenario import Scenario
from topologies.timeline import RunPhase
from topologies.utility import Floats


def read_records(path: Path) -> Iterator[Record]:
    """A last line that a killed run left unfinished is passed over."""
    with path.open("rb") as file:
        yield from (json.loads(line) for line in file if line.endswith(b"\n"))


@dataclass
class Outline:
    """What a first pass over the records finds."""

    scenario: Scenario
    """With the events that were injected as it ran."""
    slots: int = 0
    once: dict[str, Record] = field(default_factory=dict)
    """The last record of each type that has no series: error, ledger, offered, stopping."""
    events: list[Record] = field(default_factory=list)
    notices: list[Record] = field(default_factory=list)

    @classmethod
    def of(cls, path: Path, scenario: Scenario, slot_s: float) -> Outline:
        outline = cls(scenario)
        for record in read_records(path):
            if record["type"] == "received":
                outline.slots = max(outline.slots, record["before_slot"] or 0)
            elif record["type"] in ("event", "notice"):
                (outline.events if record["type"] == "event" else outline.notices).append(record)
            elif record["type"] not in ("slot", "kernel"):
                outline.once[record["type"]] = record
        if "stopping" in outline.once:
            outline.slots = max(int(outline.once["stopping"]["time_s"] / slot_s + 1e-6), 0)
        injected = [r["event"] for r in outline.events if not r["scheduled"]]
        events = [
            *scenario.events,
            *(read_event(from_python(e, "event"), scenario) for e in injected),
        ]
        outline.scenario = replace(scenario, events=tuple(sorted(events, key=lambda e: e.at_s)))
        return outline


def delay_quantiles_ms(delays: Counter[int], *quantiles: float) -> list[float]:
    if not delays:
        return [np.nan] * len(quantiles)
    bins = sorted(delays)
    running = np.cumsum([delays[number] for number in bins])
    places = np.searchsorted(running, np.array(quantiles) * running[-1])
    return [_bin_ms(bins[place]) for place in places]


def _bin_ms(number: int) -> float:
    return float(np.exp(number / DELAY_BINS_PER_E)) / 1e3


class LiveTrace:
    """The second pass. It holds no more than a few numbers per slot and session."""

    def __init__(
        self, path: Path, problem: Problem, clock: Clock, phases: list[RunPhase], shaped: list[int]
    ) -> None:
        self._problem, self._clock, self._phases, self._shaped = problem, clock, phases, shaped
        self._slots, sessions = phases[-1].slots.stop, problem.sessions
        self.trace = Trace.empty(
            self._slots, sessions, problem.queues, problem.arcs, problem.links, len(phases)
        )
        self.trace.delivered_bps[:] = 0
        for name in (
            "work_ms",
            "read_ms",
            "late",
            "controller_backlog_bytes",
            "controller_rss_bytes",
        ):
            self.trace.extra[name] = np.full(self._slots, np.nan)
        for name in ("delay_p50_ms", "delay_p99_ms", "source_backlog_bytes"):
            self.trace.extra[name] = np.full((self._slots, sessions), np.nan)
        self.received_packets, self.reordered_packets = np.zeros((2, sessions), dtype=int)
        self.steady_delays: list[Counter[int]] = [Counter() for _ in range(sessions)]
        self.overflowed_packets = 0
        self.messages = np.zeros(2, dtype=int)
        self.unanswered = 0
        self.dropped_by_phase = np.zeros(len(phases), dtype=int)
        self.cpu_ticks: list[dict[str, int]] = []
        self._view_sums = np.zeros((2, problem.queues))
        self._view_counts = np.zeros((2, 1))
        self._last_slot: Record | None = None
        self._dropped = 0
        self._phase_of = np.repeat(
            np.arange(len(phases)), [p.slots.stop - p.slots.start for p in phases]
        )
        self._window_ends: list[list[Record]] = [[] for _ in phases]
        readers = {
            "slot": self._read_slot,
            "kernel": self._read_kernel,
            "received": self._read_received,
        }
        for record in read_records(path):
            if reader := readers.get(record["type"]):
                reader(record)
        self._finish()

    @property
    def view_error_bytes(self) -> float:
        """The most that the controller's mean backlog of any queue differs from the kernel's."""
        controller, kernel = self._view_sums / np.where(
            self._view_counts, self._view_counts, np.nan
        )
        return float(np.abs(controller - kernel).max())

    def mean_delay_ms(self) -> list[float]:
        return [
            sum(_bin_ms(number) * count for number, count in delays.items()) / delays.total()
            if delays
            else np.nan
            for delays in self.steady_delays
        ]

    def _note_view(self, who: int, slot: int, backlog: Floats) -> None:
        if slot >= self._phases[-1].steady.start:
            self._view_sums[who] += backlog
            self._view_counts[who] += 1

    def _read_slot(self, record: Record) -> None:
        slot, trace, last = record["slot"], self.trace, self._last_slot
        self._last_slot = record
        if last and slot <= self._slots:
            admitted = np.subtract(record["admitted_bytes"], last["admitted_bytes"], dtype=float)
            rate_bps = 8 * admitted / ((slot - last["slot"]) * self._clock.slot_s)
            trace.admitted_bps[last["slot"] : slot] = np.where(admitted < 0, np.nan, rate_bps)
        if slot >= self._slots:
            return
        trace.decided_bps[slot] = [np.inf if bps is None else bps for bps in record["decided_bps"]]
        for name in ("work_ms", "read_ms", "late"):
            trace.extra[name][slot] = record[name]
        trace.extra["controller_backlog_bytes"][slot] = sum(record["backlog_bytes"])
        trace.extra["controller_rss_bytes"][slot] = record["rss_bytes"]
        self._note_view(0, slot, np.array(record["backlog_bytes"]))
        self.unanswered += record["unheard"]
        if record["messages"]:
            restarted = not last or record["messages"][0] < last["messages"][0]
            self.messages += np.subtract(
                record["messages"], 0 if restarted or not last else last["messages"]
            )

    def _read_kernel(self, record: Record) -> None:
        problem, trace = self._problem, self.trace
        slot = int(record["time_s"] / self._clock.slot_s + 1e-6)
        if not (self._slots and slot >= 0):
            return
        self.cpu_ticks[1:] = [record["cpu_ticks"]]
        for phase, ends in zip(self._phases, self._window_ends, strict=True):
            if phase.steady.start <= slot <= phase.steady.stop:
                ends[1:] = [record]
        last = min(slot, self._slots - 1)
        self.dropped_by_phase[self._phase_of[last]] += record["dropped_packets"] - self._dropped
        self._dropped = record["dropped_packets"]
        backlog = np.array(record["backlog_bytes"], dtype=float)
        trace.queues.add(last, backlog)
        if slot < self._slots:
            trace.backlog_bytes[slot] = total_by(problem.queue_session, backlog, problem.sessions)
            trace.extra["source_backlog_bytes"][slot, self._shaped] = record["shaper_bytes"]
            self._note_view(1, slot, backlog)

    def _read_received(self, record: Record) -> None:
        trace = self.trace
        self.overflowed_packets += record["overflowed"]
        for slot, session, frame_bytes, packets, reordered, bins, counts in record["rows"]:
            self.received_packets[session] += packets
            self.reordered_packets[session] += reordered
            if slot >= self._slots:
                continue
            trace.delivered_bps[slot, session] += 8 * frame_bytes / self._clock.slot_s
            delays = Counter(dict(zip(bins, counts, strict=True)))
            median, tail = delay_quantiles_ms(delays, 0.5, 0.99)
            trace.extra["delay_p50_ms"][slot, session] = median
            trace.extra["delay_p99_ms"][slot, session] = tail
            if slot >= self._phases[-1].steady.start:
                self.steady_delays[session].update(delays)

    def _finish(self) -> None:
        problem, trace = self._problem, self.trace
        for index, (phase, ends) in enumerate(zip(self._phases, self._window_ends, strict=True)):
            if len(ends) < 2:
                continue
            first, last = ends
            per_s = 8 / max(last["time_s"] - first["time_s"], 1e-9)
            trace.arc_bps = np.subtract(last["arc_sent_bytes"], first["arc_sent_bytes"]) * per_s
            control_bps = (
                np.subtract(last["control_sent_bytes"], first["control_sent_bytes"]) * per_s
            )
            capacity_bps = problem.per_link(phase.conditions.capacity_bps) * self._clock.unit_bps
            trace.link_load[index] = (problem.link_load(trace.arc_bps) + control_bps) / capacity_bps

    def outages(self) -> Floats:
        """By slot, 1 from when the controller was killed on purpose until it decided again."""
        decided, away = ~np.isnan(self.trace.extra["late"]), np.zeros(self._slots)
        for phase in self._phases:
            if not phase.conditions.controller_running:
                back = np.flatnonzero(decided[phase.slots.stop :])
                away[phase.slots.start : phase.slots.stop + back.min(initial=self._slots)] = 1
        return away

    def carry_decisions_forward(self) -> None:
        """In a slot that the controller skipped, its last decision stays in force."""
        decided, away = self.trace.decided_bps, self.outages()
        for slot in np.flatnonzero(np.isnan(decided[:, 0]) & (away == 0)):
            decided[slot] = decided[slot - 1] if slot else 0

    def steady_mean(self, name: str) -> Floats:
        return mean_of(self.trace.extra[name][self._phases[-1].steady])
