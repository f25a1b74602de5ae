"""From a live run's records to its trace."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from bpsdn.verdict.trace.missing import MissingBytes
from bpsdn.verdict.trace.outline import Outline
from controller.problem import Bools, Problem, total_by
from controller.units import Units
from emulation.host_load import HostLoad
from emulation.in_flight import InFlight
from emulation.reader import Slot, reader_class, sent_bps
from emulation.records import (
    DELAY_BINS_PER_E,
    FlowEnd,
    FlowReport,
    FlowStart,
    KernelSample,
    LiveInfo,
    Received,
    Record,
)
from emulation.trace import Trace
from emulation.traffic.endpoint import FRAME_BYTES
from topologies.utility import Floats

_CONTROLLER, _KERNEL = range(2)  # The two views of the backlogs.


def delay_quantiles_ms(delays: Counter[int], *quantiles: float) -> list[float]:
    if not delays:
        return [np.nan] * len(quantiles)
    bins = sorted(delays)
    running = np.cumsum([delays[number] for number in bins])
    places = np.searchsorted(running, np.array(quantiles) * running[-1])
    return [_bin_ms(bins[place]) for place in places]


def mean_delay_ms(delays: Counter[int]) -> float:
    total_ms = sum(_bin_ms(number) * count for number, count in delays.items())
    return total_ms / delays.total() if delays else np.nan


def _bin_ms(number: int) -> float:
    return float(np.exp(number / DELAY_BINS_PER_E)) / 1e3


class MeasuredTrace(Trace):
    """It reads the records twice, and holds only a few numbers for each slot and session."""

    def __init__(self, run: LiveInfo, records: Iterable[Record], problem: Problem) -> None:
        late_s = run.settings.plan_time_s + run.control_delay_s
        self.outline = Outline(records, reader_class(run)(problem, run.slot_s), late_s)
        super().__init__(problem, phases := self.outline.phases, run.slot_s, run.settings.warm_up_s)
        self.in_flight = InFlight(problem, phases, run.slot_s, FRAME_BYTES * (run.wire != "none"))
        self._flown_slots = 0
        self._problem, self._shaped = problem, run.shaped
        self._units = Units(run.slot_s, problem.scenario.unit_bps)
        self.work_ms, self.read_ms, self.late, self._done_s = np.full((4, self.slots), np.nan)
        self.controller_backlog_bytes, self.controller_rss_bytes = np.full((2, self.slots), np.nan)
        by_session = np.full((3, self.slots, problem.sessions), np.nan)
        self.delay_p50_ms, self.delay_p99_ms, self.source_backlog_bytes = by_session
        self.received_packets, self.reordered_packets = np.zeros((2, problem.sessions), dtype=int)
        self.retransmitted_packets: Counter[int] = Counter()
        self.steady_delays: list[Counter[int]] = [Counter() for _ in range(problem.sessions)]
        self.delays: Counter[int] = Counter()
        """Of all sessions, after the warm-up."""
        self.flow_starts: list[FlowStart] = []
        self.flow_ends: list[FlowEnd] = []
        self._span = 0
        self._span_start: KernelSample | None = None
        self.overflowed_packets = self.low_ttl_packets = 0
        self._end_samples: list[KernelSample] = []
        """The first and the last."""
        self.delivered_packets = np.zeros((self.slots, problem.sessions))
        self._view_sums = np.zeros((len(phases), 2, problem.queues))
        self._view_counts = np.zeros((len(phases), 2, 1))
        self.missing = MissingBytes(problem, self.outline.sample_times_s, self._moments_s())
        self._phase_of = np.repeat(
            range(len(phases)), [p.slots.stop - p.slots.start for p in phases]
        )
        self._window_ends: list[list[KernelSample]] = [[] for _ in phases]
        reader = reader_class(run)(problem, run.slot_s, kept=2, end_slot=self.slots)
        in_warm_up: tuple[float, ...] = 0.0, 0.0
        for record in reader.read(records):
            match record:
                case Slot():
                    self._read_meters(reader.slots[0], record)
                    self._read_slot(record)
                    self.missing.take_slot(record)
                    if self.warm_up_slots and record.report.slot <= self.warm_up_slots:
                        in_warm_up = reader.handed or in_warm_up
                case KernelSample():
                    self._read_sample(record)
                    self.missing.take_sample(record)
                case Received():
                    self._read_received(record)
                case FlowReport():
                    self.flow_starts += record.starts
                    self.flow_ends += record.ends
        self.delivered_bps[:] = reader.delivered_bps(range(self.slots))
        self.messages = reader.messages
        self.handed = reader.handed and tuple(np.subtract(reader.handed, in_warm_up).tolist())
        if flown := self._flown_slots:  # The last sample may come before the last slot's end.
            self.in_flight.bytes[flown:] = self.in_flight.bytes[flown - 1]
        self.late_slots, self.unanswered = reader.late_slots, reader.unanswered
        self.late_slots.reach(self.slots)
        self.driven &= np.array(run.senders) != "none"
        self.offered_bps[:, run.shaped] = np.nan  # TCP offers only what it has been let to send.
        self.host_load = HostLoad.between(*ends) if len(ends := self._end_samples) == 2 else None
        self._work_out_link_loads()
        self.missing.take_deliveries(self.delivered_bps * run.slot_s / 8, run.slot_s)
        self.controller_away = self._controller_outages()
        """By slot: from when the controller was killed on purpose until it decided again."""
        self.disturbed, times_s = self.controller_away.copy(), np.arange(self.slots) * run.slot_s
        if len(taken := (self._done_s - times_s)[~np.isnan(self.late)]):
            beyond = (self._done_s - times_s - 2 * np.median(taken)) / run.slot_s
            self.stalled = np.clip(np.nan_to_num(beyond, nan=1.0), 0, 1)
        for outage in self.outline.outages:
            self.disturbed |= (outage.event.at_s <= times_s) & (times_s < outage.end_s)
        # In a slot that the controller skipped, its last decision stays in force.
        for slot in np.flatnonzero(np.isnan(self.decided_bps[:, 0]) & ~self.controller_away):
            self.decided_bps[slot] = self.decided_bps[slot - 1] if slot else 0

    @property
    def view_error_bytes(self) -> Floats:
        """By phase, the most that the controller's mean of any backlog is off the kernel's."""
        means = self._view_sums / np.where(self._view_counts, self._view_counts, np.nan)
        return np.abs(means[:, _CONTROLLER] - means[:, _KERNEL]).max(axis=1)

    def overflow_spans_s(self) -> Iterator[tuple[int, float, float]]:
        """Each phase in which a buffer dropped packets, from before its first drop to its last."""
        times_s, slot_s = np.array(self.outline.drop_times_s), self._units.slot_s
        starts_s = [phase.slots.start * slot_s for phase in self.phases[1:]]
        phase_of = np.searchsorted(starts_s, times_s)
        for index in np.unique(phase_of).tolist():
            first_s, last_s = times_s[phase_of == index][[0, -1]]
            yield index, first_s, last_s

    def _moments_s(self) -> Iterator[float]:
        """Those that the ledger asks `missing` about."""
        yield from (phase.slots.stop * self._units.slot_s for phase in self.phases)
        for outage in self.outline.outages:
            yield from (outage.event.at_s, outage.end_s)
        for _, *span_s in self.overflow_spans_s():
            yield from span_s

    def _note_view(self, who: int, slot: int, backlog: Floats) -> None:
        if slot >= self.phases[index := self._phase_of[slot]].steady.start:
            self._view_sums[index, who] += backlog
            self._view_counts[index, who] += 1

    def _read_meters(self, last: Slot, now: Slot) -> None:
        """The slots between two reports share what the meters counted."""
        if (first := last.report.slot) < (end := now.report.slot) <= self.slots:
            per_s = np.where(now.meter_reset, np.nan, 8 / ((end - first) * self._units.slot_s))
            self.admitted_bps[first:end] = (now.admitted_bytes - last.admitted_bytes) * per_s
            self.offered_bps[first:end] = (now.offered_bytes - last.offered_bytes) * per_s

    def _read_slot(self, now: Slot) -> None:
        if (slot := (report := now.report).slot) >= self.slots:
            return
        self.decided_bps[slot] = now.decided_bps
        self.work_ms[slot], self.read_ms[slot] = report.work_ms, report.read_ms
        self._done_s[slot] = report.time_s + (report.work_ms - report.read_ms) / 1e3
        self.late[slot], self.controller_rss_bytes[slot] = report.late, report.rss_bytes
        self.controller_backlog_bytes[slot] = sum(report.backlog_bytes)
        self._note_view(_CONTROLLER, slot, np.array(report.backlog_bytes))

    def _read_sample(self, sample: KernelSample) -> None:
        problem, slot = self._problem, int(sample.time_s / self._units.slot_s + 1e-6)
        if not (self.slots and slot >= 0):
            return
        if self._end_samples:
            self._fill_wires(self._end_samples[-1], sample)
        self._end_samples[1:] = [sample]
        self._close_spans(sample, slot)
        for phase, ends in zip(self.phases, self._window_ends, strict=True):
            if phase.steady.start <= slot <= phase.steady.stop:
                ends[1:] = [sample]
        last, backlog = min(slot, self.slots - 1), np.array(sample.backlog_bytes)
        self.queues.add(last, backlog)
        if slot < self.slots:
            self.backlog_bytes[slot] = total_by(problem.queue_session, backlog, problem.sessions)
            self.source_backlog_bytes[slot, self._shaped] = sample.shaper_bytes
            self._note_view(_KERNEL, slot, backlog)

    def _fill_wires(self, last: KernelSample, sample: KernelSample) -> None:
        """The rates between two samples stand for the slots that end nearest to the second."""
        slot_s = self._units.slot_s
        while self._flown_slots < min(round(sample.time_s / slot_s), self.slots):
            self.in_flight.add(self._flown_slots, sent_bps(last, sample)[0] * slot_s / 8)
            self._flown_slots += 1

    def _close_spans(self, sample: KernelSample, slot: int) -> None:
        """A span runs from the first sample in it to the first after it."""
        first, edges = self._span_start or sample, self.usage.edges
        self._span_start = first
        while first is not sample and self._span + 1 < len(edges) and slot >= edges[self._span + 1]:
            self.usage.add(self._span, *sent_bps(first, sample))
            self._span, self._span_start = self._span + 1, sample

    def _read_received(self, record: Received) -> None:
        self.overflowed_packets += record.overflowed
        self.low_ttl_packets += record.low_ttl
        self.retransmitted_packets.update(record.retransmitted)
        for row in record.rows:
            self.received_packets[row.session] += row.packets
            self.reordered_packets[row.session] += row.reordered
            if row.slot >= self.slots:
                continue
            cell = row.slot, row.session
            self.delivered_packets[cell] += row.packets
            delays = Counter(dict(zip(row.delay_bins, row.delay_counts, strict=True)))
            self.delay_p50_ms[cell], self.delay_p99_ms[cell] = delay_quantiles_ms(delays, 0.5, 0.99)
            if row.slot >= self.warm_up_slots:
                self.delays.update(delays)
            if row.slot >= self.phases[-1].steady.start:
                self.steady_delays[row.session].update(delays)

    def _work_out_link_loads(self) -> None:
        problem = self._problem
        for index, (phase, ends) in enumerate(zip(self.phases, self._window_ends, strict=True)):
            if len(ends) < 2:
                continue
            self.arc_bps[index], control_bps = sent_bps(ends[0], ends[1])
            capacity_bps = problem.per_link(phase.conditions.capacity_bps) * self._units.unit_bps
            self.link_load[index] = (
                problem.link_load(self.arc_bps[index]) + control_bps
            ) / capacity_bps

    def _controller_outages(self) -> Bools:
        decided, away = ~np.isnan(self.late), np.zeros(self.slots, dtype=bool)
        for phase in self.phases:
            if not phase.conditions.controller_running:
                back = np.flatnonzero(decided[phase.slots.stop :])
                away[phase.slots.start : phase.slots.stop + back.min(initial=self.slots)] = True
        return away
