"""What `--exchange in-band` takes from the model's links, as it does from a lab's."""

from __future__ import annotations

import numpy as np

from controller.feedback.loop import SlotLoop
from controller.network import headroom_for
from controller.problem import Problem, total_by
from controller.units import Units
from topologies.utility import Floats


class InBand:
    """Where messages pass in memory, it takes nothing."""

    def __init__(self, problem: Problem, loop: SlotLoop, slot_s: float) -> None:
        algorithm, self._problem = loop.algorithm, problem
        self._exchange = loop.exchange if algorithm.settings.exchange == "in-band" else None
        self._unit_bytes = Units(slot_s, problem.scenario.unit_bps).unit_bytes
        self._counted = np.zeros(problem.links)
        unpaced = algorithm.lossless and not algorithm.paced
        self.headroom = headroom_for(problem, loop.shaped, unpaced) * bool(self._exchange)

    def overhead(self) -> Floats:
        """By link, the last slot's messages. The two ways of a cable share them evenly."""
        problem, cable = self._problem, self._problem.link_cable
        if not self._exchange:
            return np.zeros(problem.links)
        total = np.zeros(problem.links) + self._exchange.link_bytes
        sent, self._counted = total - self._counted, total
        return total_by(cable, sent, cable.max() + 1)[cable] / 2 / self._unit_bytes
