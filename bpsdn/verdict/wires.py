"""What the wires alone do to each session, given the routes that it really took."""

from __future__ import annotations

import numpy as np

from controller.problem import Problem, total_by
from topologies.timeline import Conditions
from topologies.utility import Floats


class WireEffects:
    def __init__(self, problem: Problem, conditions: Conditions, arc_bps: Floats) -> None:
        self._problem, self._conditions, self._arc_bps = problem, conditions, arc_bps
        loss = problem.by_link(conditions.loss)
        self.lost_bps = self._total(arc_bps * loss[problem.arc_link])
        """By session, like the rest."""
        arriving = arc_bps * (1 - loss[problem.arc_link])
        sent_bps = self.lost_bps + problem.delivery(arriving)
        self.survival = 1 - self.lost_bps / np.where(sent_bps > 0, sent_bps, np.inf)
        self._weights = self._share_of_deliveries(loss)

    def propagation_ms(self) -> Floats:
        return 1e3 * self._mean(self._problem.by_link(self._conditions.delay_s))

    def serialisation_ms(self, frame_bytes: Floats | float) -> Floats:
        return (
            8e3 * frame_bytes * self._mean(1 / self._problem.by_link(self._conditions.capacity_bps))
        )

    def _share_of_deliveries(self, loss: Floats) -> Floats:
        """By arc: how often a delivered packet of its session has crossed it, on average."""
        problem, kept = self._problem, 1 - loss[self._problem.arc_link]
        leaving = problem.outflow(self._arc_bps)
        split = self._arc_bps / np.where(leaving > 0, leaving, np.inf)[problem.arc_tail]
        arrives = np.ones(problem.queues + problem.sessions)
        for _ in problem.scenario.nodes if loss.any() else ():
            arrives[: problem.queues] = problem.outflow(split * kept * arrives[problem.arc_head])
        useful = self._arc_bps * kept * arrives[problem.arc_head]
        delivered = problem.delivery(useful)
        return useful / np.where(delivered > 0, delivered, np.nan)[problem.arc_session]

    def _mean(self, by_link: Floats) -> Floats:
        return self._total(self._weights * by_link[self._problem.arc_link])

    def _total(self, by_arc: Floats) -> Floats:
        return total_by(self._problem.arc_session, by_arc, self._problem.sessions)
