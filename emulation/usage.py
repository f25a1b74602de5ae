"""What the links carried in each span of a run, and how much traffic changed its route."""

from __future__ import annotations

import math

import numpy as np

from controller.problem import Problem
from controller.problem.splits import splits_of
from topologies.timeline import Interval
from topologies.utility import Floats

_SPAN_S = 1.0  # Under steady demand, churn is defined from one second to the next.
_MOST_SPANS = 2000  # A long run has longer spans, so that its series stay small.
_MOST_VALUES = 2_000_000  # Spans times links, which bounds the series of a large network.


class LinkUsage:
    """A span is an interval of changing demands, or about a second of steady ones.

    No span crosses an event or the warm-up's end. NaN marks one that was not recorded.
    """

    def __init__(
        self,
        problem: Problem,
        intervals: list[list[Interval]],
        slot_s: float,
        warm_up_slots: int = 0,
    ) -> None:
        self._problem, self._slot_s, slots = problem, slot_s, intervals[-1][-1].slots.stop
        most = max(min(_MOST_SPANS, _MOST_VALUES // problem.links), 1)
        length, starts, self._phase_of = max(_SPAN_S / slot_s, slots / most, 1), [], []
        for index, parts in enumerate(intervals):
            firsts = [part.slots.start for part in parts]
            if len(parts) == 1:
                count = max(math.floor(parts[0].length / length + 1e-6), 1)
                firsts = [firsts[0] + k * parts[0].length // count for k in range(count)]
            if firsts[0] < warm_up_slots < parts[-1].slots.stop:
                firsts = sorted({*firsts, warm_up_slots})
            starts += firsts
            self._phase_of += [index] * len(firsts)
        self.edges = np.array([*starts, slots])
        """The first slot of each span, and then the run's end."""
        self.first_span = int(np.searchsorted(self.edges, warm_up_slots))
        """The first one after the warm-up."""
        self.link_bps = np.full((len(starts), problem.links), np.nan)
        self.rerouted_bps, self.continued_bps = np.full((2, len(starts)), np.nan)
        """By span: the traffic that took another next hop than before, and all that could have."""
        self.phase_arc_bytes = np.zeros((len(intervals), problem.arcs))
        """After the warm-up."""
        self._last = np.zeros(problem.queues), np.zeros(problem.arcs)

    def add(self, span: int, arc_bps: Floats, other_bps: Floats | float = 0.0) -> None:
        """Spans come in order. `other_bps` is by link: the packets of no session."""
        problem, seconds = self._problem, np.diff(self.edges[span : span + 2]) * self._slot_s
        self.link_bps[span] = problem.link_load(arc_bps) + other_bps
        if span >= self.first_span:
            self.phase_arc_bytes[self._phase_of[span]] += arc_bps * seconds / 8
        leaving, split = problem.outflow(arc_bps), splits_of(problem, arc_bps)
        both = np.minimum(leaving, self._last[0])
        self.rerouted_bps[span] = both @ problem.outflow(np.abs(split - self._last[1])) / 2
        # A pooled problem's sources also pass on what others send, which is counted only once.
        continued = problem.delivery(both[problem.arc_tail] * split)
        continued = continued if problem.pooled else both[problem.source]
        self.continued_bps[span], self._last = continued.sum(), (leaving, split)

    def arrays(self) -> dict[str, Floats]:
        """By their names in series.npz."""
        return {
            "span_slot": self.edges[:-1] * 1.0,
            "span_link_bps": self.link_bps,
            "span_rerouted_bps": self.rerouted_bps,
            "span_continued_bps": self.continued_bps,
            "phase_arc_bytes": self.phase_arc_bytes,
        }
