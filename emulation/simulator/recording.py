"""A run of the model, as the same kind of trace that a lab's records give."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from controller.algorithms.registry import algorithm_class
from controller.feedback.loop import SlotLoop
from controller.problem import Problem, total_by
from controller.settings import Settings
from controller.units import Units
from emulation.simulator.model import run_model
from emulation.simulator.pooling import Mixture
from emulation.trace import Trace, span_slots
from topologies.timeline import run_phases
from topologies.utility import Floats


class SimulatedTrace(Trace):
    """A trace that also has the queue models Y and Q."""

    def __init__(self, problem: Problem, units: Units, slots: int, warm_up_s: float = 0.0) -> None:
        phases = run_phases(problem.scenario, units.slot_s, slots)
        super().__init__(problem, phases, units.slot_s, warm_up_s)
        self.dropped_bytes = np.zeros(len(phases))
        self._problem, self._units = problem, units
        self.y_total_bytes, self.largest_virtual_bytes = np.zeros((2, slots))
        self.frame_slots = span_slots(slots, problem.arcs)
        starts = [phase.slots.start for phase in self.phases]
        self.frame_edges = np.union1d(np.arange(0, slots, self.frame_slots), [*starts, slots])
        """The first slot of each frame of a playback, and then the run's end."""
        self.frame_arc_bps, self.frame_backlog_bytes = (
            np.zeros((len(self.frame_edges) - 1, width), dtype=np.float32)
            for width in (problem.arcs, problem.queues)
        )
        """The means over each frame."""
        self.has_links = True
        """False for a stored trace that lacks what the links carried in each phase."""

    def arrays(self) -> dict[str, Floats]:
        """All that a verdict and a playback need, by its name in series.npz."""
        names = ("decided_bps", "offered_bps", "admitted_bps", "delivered_bps", "backlog_bytes")
        return {name: getattr(self, name) for name in names} | {
            "handed_bytes": np.array(self.handed or (np.nan, np.nan)),
            "message_counts": np.array(self.messages or (np.nan,) * 4, dtype=float),
            "in_flight_bytes": self.in_flight.bytes,
            "phase_dropped_bytes": self.dropped_bytes,
            "y_total_bytes": self.y_total_bytes,
            "largest_virtual_bytes": self.largest_virtual_bytes,
            "phase_arc_bps": self.arc_bps,
            "phase_link_load": self.link_load,
            "frame_arc_bps": self.frame_arc_bps,
            "frame_backlog_bytes": self.frame_backlog_bytes,
            "queue_peak_bytes": self.queues.peaks,
        }

    def restore(self, stored: Mapping[str, Floats]) -> None:
        self.in_flight.bytes[:] = self.dropped_bytes[:] = np.nan  # Earlier releases lack them.
        for name, array in (self.arrays() | self.usage.arrays()).items():
            if name in stored:
                array[:] = stored[name].reshape(array.shape)
        if np.isfinite(stored.get("message_counts", np.nan)).all():
            self.messages = tuple(map(int, stored["message_counts"]))
        if "handed_bytes" in stored:
            self.handed = tuple(stored["handed_bytes"].tolist())
        self._work_out_link_loads()

    def record(self, settings: Settings) -> None:
        problem, units, edges = self._problem, self._units, self.usage.edges.tolist()
        shaped = problem.scenario.tcp_sessions * algorithm_class(settings.algorithm).lossless
        loop, span, in_span = (
            SlotLoop(problem, settings, shaped=shaped, slot_s=units.slot_s),
            0,
            np.zeros(problem.arcs),
        )
        loop.last_slot, lengths = self.slots - 1, np.diff(self.frame_edges)
        frame_of = np.repeat(np.arange(len(lengths)), lengths)
        model, in_warm_up = run_model(problem, loop, units.slot_s), (0.0, 0.0)
        mixture = Mixture(problem)
        for index, phase in enumerate(self.phases):
            carried = np.zeros(problem.arcs)
            loss = problem.by_link(phase.conditions.loss)[problem.arc_link]
            for t, slot in zip(range(self.slots)[phase.slots], model, strict=False):
                backlog = slot.queues.physical * units.unit_bytes
                self.decided_bps[t] = slot.decision.x * units.unit_bps
                self.offered_bps[t] = slot.offered * units.unit_bps
                self.admitted_bps[t] = slot.admitted * units.unit_bps
                self.queues.add(t, backlog)
                self.in_flight.add(t, slot.carried * units.unit_bytes)
                on_wires = self.in_flight.bytes[t] / units.unit_bytes
                delivered, queued, on_wires = mixture.by_session(slot, loss, on_wires)
                self.delivered_bps[t] = delivered * units.unit_bps
                self.backlog_bytes[t] = queued * units.unit_bytes
                self.in_flight.bytes[t] = on_wires * units.unit_bytes
                self.dropped_bytes[index] += slot.queues.dropped.sum() * units.unit_bytes
                if t == self.warm_up_slots:  # The loop has counted the slots before this one.
                    in_warm_up = loop.handed, loop.handed_on_grants
                self.y_total_bytes[t] = slot.queues.y.sum() * units.unit_bytes
                self.largest_virtual_bytes[t] = np.abs(slot.queues.virtual).max() * units.unit_bytes
                row = frame_of[t]
                self.frame_arc_bps[row] += slot.carried * (units.unit_bps / lengths[row])
                self.frame_backlog_bytes[row] += backlog / lengths[row]
                in_span += slot.carried
                if t + 1 == edges[span + 1]:
                    self.usage.add(span, in_span * units.unit_bps / (t + 1 - edges[span]))
                    span, in_span = span + 1, 0 * in_span
                if t >= phase.steady.start:
                    carried += slot.carried
            self.arc_bps[index] = carried / phase.steady_slots * units.unit_bps
        self._work_out_link_loads()
        handed = np.subtract((loop.handed, loop.handed_on_grants), in_warm_up)
        self.handed = tuple((handed * units.unit_bytes).tolist())
        if loop.exchange:
            self.messages = loop.exchange.counts

    def approximate_frames(self, last_arc_bps: Floats) -> None:
        """For a release that stored the last slot of even spans, and only the queues' peaks."""
        problem, edges = self._problem, self.frame_edges
        starts = [phase.slots.start for phase in self.phases]
        for row, (first, end) in enumerate(pairwise(edges.tolist())):
            sampled = end % self.frame_slots == 0 or end == self.slots
            steady = self.arc_bps[bisect(starts, first) - 1]
            self.frame_arc_bps[row] = last_arc_bps[first // self.frame_slots] if sampled else steady
            peaks = self.queues.peaks[first // self.queues.span_slots]
            totals = np.maximum(total_by(problem.queue_session, peaks, problem.sessions), 1e-9)
            shares = self.backlog_bytes[first:end].mean(axis=0) / totals
            self.frame_backlog_bytes[row] = peaks * shares[problem.queue_session]

    def _work_out_link_loads(self) -> None:
        for load, phase, arc_bps in zip(self.link_load, self.phases, self.arc_bps, strict=True):
            capacity_bps = self._problem.by_link(phase.conditions.capacity_bps)
            load[:] = self._problem.link_load(arc_bps) / capacity_bps
