"""How much of each session's data is on the wires."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from controller.problem import Problem, total_by
from topologies.timeline import RunPhase
from topologies.utility import Floats


class InFlight:
    """A wire holds what was sent on it within its delay, and nothing while it is down."""

    def __init__(
        self, problem: Problem, phases: list[RunPhase], slot_s: float, frame_bytes: float = 0.0
    ) -> None:
        """`frame_bytes` is given where a wire also takes time to serialise each frame."""
        self._problem, self._delay_slots = problem, []
        for phase in phases:
            now = phase.conditions
            delay_s = np.add(now.delay_s, 8 * frame_bytes / np.array(now.capacity_bps)) * now.up
            by_link = problem.by_link(delay_s) / slot_s
            self._delay_slots += [by_link] * (phase.slots.stop - phase.slots.start)
        longest = max(
            (self._delay_slots[p.slots.start].max() for p in phases if p.steady_slots), default=0
        )
        self._sent = deque[Floats](maxlen=math.ceil(longest))
        shape = phases[-1].slots.stop, problem.sessions
        kind = np.float32 if problem.pooled else float
        self.bytes: Floats = np.zeros(shape, kind)
        """By slot and session, at the slot's end."""

    def add(self, slot: int, arc_bytes: Floats) -> None:
        """Slots come in order, each with what it sent on each arc."""
        problem = self._problem
        self._sent.appendleft(arc_bytes)
        for age, sent in enumerate(self._sent):
            held = sent * np.clip(self._delay_slots[slot] - age, 0, 1)[problem.arc_link]
            self.bytes[slot] += total_by(problem.arc_session, held, problem.sessions)
