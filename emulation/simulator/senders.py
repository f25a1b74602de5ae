"""What the senders offer in each slot of the model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from controller.problem import Problem
from controller.units import Units
from emulation.traffic.endpoint import FRAME_BYTES
from topologies.traffic.arrivals import EVEN
from topologies.traffic.flows import frame_bytes_of
from topologies.utility import Floats


class ModelSenders:
    """Follows each session's pattern of arrivals. A flow is a fluid that waits at its source."""

    def __init__(self, problem: Problem, slot_s: float, seed: int) -> None:
        sessions = list(enumerate(problem.scenario.sessions))
        self._uneven = {f: session.arrivals for f, session in sessions if session.arrivals != EVEN}
        self._slot_s, self._random = slot_s, np.random.default_rng(seed)
        self._unit_bytes = Units(slot_s, problem.scenario.unit_bps).unit_bytes
        self._flows = {f: s.flows.arrivals(seed, s.name) for f, s in sessions if s.flows}
        self._next = {f: next(flows) for f, flows in self._flows.items()}
        self.waiting = np.zeros(problem.sessions)

    def offered(self, mean: Floats, active: Sequence[bool], slot: int) -> Floats:
        """By session, in units, given its mean demand."""
        offered, slot_s, frame = mean.copy(), self._slot_s, FRAME_BYTES / self._unit_bytes
        for f, arrivals in self._uneven.items():
            on = arrivals.seconds_on(slot * slot_s, (slot + 1) * slot_s) / slot_s
            offered[f] *= on / arrivals.share_on
            if arrivals.poisson:
                offered[f] = frame * self._random.poisson(min(offered[f] / frame, 1e18))
        for f, flows in self._flows.items():
            while self._next[f][0] < (slot + 1) * slot_s:
                self.waiting[f] += active[f] * frame_bytes_of(self._next[f][1]) / self._unit_bytes
                self._next[f] = next(flows)
            offered[f] = self.waiting[f]
        return offered

    def settle(self, admitted: Floats, dropped: Floats) -> None:
        """Flows send again what the network drops."""
        flows = [*self._flows]
        self.waiting[flows] = np.maximum(self.waiting + dropped - admitted, 0)[flows]
