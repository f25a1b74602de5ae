"""Each session's part of what the queues of a pooled problem hold and deliver."""

from __future__ import annotations

import numpy as np

from controller.problem import NEGLIGIBLE_RATE, Problem, total_by
from controller.problem.splits import Walk
from emulation.simulator.model import Slot
from topologies.utility import Floats


class Mixture:
    """A session's new data is lost, is held in a growing queue or flows on, as its routes imply.

    Within a commodity, what is held is taken to be well mixed, and so is what flows. So a
    commodity's totals are exact, and each session's rate is exact while the flows are steady.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._backlog = problem, np.zeros(problem.queues)
        self._held, self._flowing = np.zeros((2, problem.sessions))

    def by_session(self, slot: Slot, loss: Floats, on_wires: Floats) -> tuple[Floats, ...]:
        """Once a slot: what was delivered, what is queued, and what is on wires.

        `loss` is by arc, and `on_wires` by leader.
        """
        problem, backlog = self._problem, slot.queues.physical
        queued = total_by(problem.queue_session, backlog, problem.sessions)
        if not problem.pooled:
            return slot.delivered, queued, on_wires
        growth, self._backlog = backlog - self._backlog, backlog
        lost = problem.outflow(slot.queues.excess + slot.carried * loss)
        passed, stays = slot.carried * (1 - loss), np.array([lost, np.maximum(growth, 0)])
        chance = np.zeros((2, problem.sessions))
        if stays.max() > NEGLIGIBLE_RATE:
            leaving = problem.outflow(passed) + stays.sum(axis=0) + 1e-300
            walk = Walk(problem, passed / leaving[problem.arc_tail])
            chance = walk.collected((stays / leaving).T)[problem.source].T
        released = total_by(problem.queue_session, np.maximum(-growth, 0), problem.sessions)
        freed = self._shared(released, self._held)
        self._held = self._shared(queued, self._held - freed + slot.admitted * chance[1])
        flowing = self._flowing + freed + slot.admitted * (1 - chance.sum(axis=0))
        self._flowing = self._shared(on_wires, flowing)
        return self._shared(slot.delivered, flowing), self._held, self._flowing

    def _shared(self, by_leader: Floats, weight: Floats) -> Floats:
        leader, weight = self._problem.leader, np.maximum(weight, 1e-100)
        return by_leader[leader] * (weight / total_by(leader, weight, len(leader))[leader])
