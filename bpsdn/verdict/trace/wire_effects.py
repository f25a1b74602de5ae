"""What the wires alone do to each session, given the routes that it really took."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from controller.problem import Problem, total_by
from controller.problem.splits import Walk, splits_of
from topologies.timeline import Conditions
from topologies.utility import Floats


class WireEffects:
    """It follows a packet that leaves each queue by each arc as often as real ones did."""

    def __init__(self, problem: Problem, conditions: Conditions, arc_bps: Floats) -> None:
        self._problem, self._conditions = problem, conditions
        split, loss = (
            splits_of(problem, arc_bps),
            problem.by_link(conditions.loss)[problem.arc_link],
        )
        self._kept = split * (1 - loss)
        self._walk = Walk(problem, self._kept)
        self.survival = 1 - self._walk.collected(problem.outflow(split * loss))[problem.source]
        """By session, like the rest."""
        self.lost_bps = total_by(problem.arc_session, arc_bps * loss, problem.sessions)

    def propagation_ms(self) -> Floats:
        return 1e3 * self._mean(self._problem.by_link(self._conditions.delay_s))

    def hops(self) -> Floats:
        return self._mean(np.ones(self._problem.links))

    def serialisation_ms(self, frame_bytes: Floats | float) -> Floats:
        return (
            8e3 * frame_bytes * self._mean(1 / self._problem.by_link(self._conditions.capacity_bps))
        )

    @cached_property
    def _arrives(self) -> Floats:
        return self._walk.arrives()

    def _mean(self, by_link: Floats) -> Floats:
        """The sum over the links that a delivered packet has crossed. It is NaN if none was."""
        problem, arrives = self._problem, self._arrives
        useful = self._kept * arrives[problem.arc_head] * by_link[problem.arc_link]
        total, delivered = self._walk.collected(problem.outflow(useful)), arrives[problem.source]
        return total[problem.source] / np.where(delivered > 0, delivered, np.nan)
