"""What was offered in each interval of a run, and the optimum for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bpsdn.verdict.trace.flows import FlowLog
from controller.theory.reference import Reference, References
from emulation.trace import Trace
from topologies.timeline import Conditions, Interval
from topologies.utility import Floats


class Demands:
    """Its arrays have a row for each interval of the whole run, and a column for each session."""

    def __init__(self, trace: Trace, references: References, flows: FlowLog, slot_s: float) -> None:
        self._trace, self.under = trace, references.under
        self.scenario = scenario = references.problem.scenario
        self.flows, self._slot_s, self._sessions = flows, slot_s, scenario.sessions
        self.intervals = [
            replace(part, conditions=self._with_flows(part.conditions, part.slots))
            for parts in trace.intervals
            for part in parts
        ]
        self.references = [references.under(part.conditions) for part in self.intervals]
        self.starts = np.array([part.slots.start for part in self.intervals])
        self.lengths = np.array([part.length for part in self.intervals])
        self.optimal_bps = np.array([r.optimum.x for r in self.references]) * scenario.unit_bps
        self.offered_bps = self._offered_bps(self.intervals)
        """It is NaN for a sender that offers all it can. Of flows, it is what really came."""

    def _offered_bps(self, parts: Sequence[Interval]) -> Floats:
        offered_bps = np.array([part.conditions.demand_bps for part in parts], float)
        edges_s = np.array([*(p.slots.start for p in parts), parts[-1].slots.stop]) * self._slot_s
        seconds = np.maximum(np.diff(edges_s), 1e-9)
        for f, session in enumerate(self._sessions):
            if session.arrivals.off_s:
                on_s = [*map(session.arrivals.seconds_on, edges_s[:-1], edges_s[1:])]
                offered_bps[:, f] *= on_s / seconds
        offered_bps[~np.array([part.conditions.active for part in parts])] = 0
        return offered_bps

    def offered_bytes_from(self, slot: int) -> Floats:
        """By session, from this slot to the run's end."""
        row = int(np.searchsorted(self.starts, slot, "right")) - 1
        slots = slice(slot, self.intervals[row].slots.stop)
        cut = Interval(slots, self._with_flows(self.intervals[row].conditions, slots))
        parts = [cut, *self.intervals[row + 1 :]]
        return np.array([p.length for p in parts]) @ self._offered_bps(parts) * self._slot_s / 8

    def _with_flows(self, conditions: Conditions, slots: slice) -> Conditions:
        """With what came in these slots, in place of the flows' mean demands."""
        if not any(session.flows for session in self._sessions):
            return conditions
        start_s, end_s = slots.start * self._slot_s, slots.stop * self._slot_s
        came_bps = 8 * self.flows.frame_bytes(start_s, end_s) / max(end_s - start_s, 1e-9)
        sessions = zip(self._sessions, came_bps.tolist(), conditions.demand_bps, strict=True)
        return replace(conditions, demand_bps=tuple(a if s.flows else b for s, a, b in sessions))

    def rows_of(self, phase: int) -> slice:
        first = int(np.searchsorted(self.starts, self._trace.phases[phase].slots.start))
        return slice(first, first + len(self._trace.intervals[phase]))

    def mean_over(self, by_interval: Floats, slots: slice) -> Floats:
        rows = slice(*np.searchsorted(self.starts, [slots.start, slots.stop - 1], "right") - [1, 0])
        starts, stops = self.starts[rows], self.starts[rows] + self.lengths[rows]
        weights = np.minimum(stops, slots.stop) - np.maximum(starts, slots.start)
        return weights @ by_interval[rows] / max(weights.sum(), 1)

    def steady_reference(self, index: int) -> Reference:
        """Where demands change, it has the mean of the optimal rates over the steady window."""
        phase, rows = self._trace.phases[index], self.rows_of(index)
        if rows.stop - rows.start == 1:
            conditions = self.intervals[rows.start].conditions
            return self.under(self._with_flows(conditions, phase.steady))
        means = self.mean_over(self.optimal_bps, phase.steady)
        means /= [session.arrivals.share_on for session in self._sessions]
        return self.under(replace(phase.conditions, demand_bps=tuple(means.tolist())))
