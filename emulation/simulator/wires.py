"""Delay and loss in the model. Data is a fluid, so a wire loses exactly its share."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from controller.problem import Ints, Problem
from topologies.timeline import Conditions
from topologies.utility import Floats


class ModelWires:
    """Holds what is in flight from one slot to a later one."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._slot = problem, 0
        self._landing: dict[int, Floats] = defaultdict(lambda: np.zeros(problem.arcs))
        """By slot, and then by arc: what is in flight."""
        self._shares = {0: np.ones(problem.links)}
        """By link, the share of what it carries that lands this many slots later."""

    def tune(self, conditions: Conditions, slot_s: float) -> Floats:
        """A delay of 1.25 slots lands three quarters after one slot, and a quarter after two.

        Returns, by arc, what was in flight on the links that have gone down.
        """
        by_link = self._problem.by_link
        slots, kept = by_link(conditions.delay_s) / slot_s, 1 - by_link(conditions.loss)
        self._shares = {
            later: np.maximum(1 - np.abs(slots - later), 0) * kept
            for later in np.union1d([np.floor(slots), np.ceil(slots)], [0]).astype(int).tolist()
        }
        up, lost = by_link(conditions.up)[self._problem.arc_link], np.zeros(self._problem.arcs)
        for in_flight in self._landing.values():
            lost += in_flight * (up == 0)
            in_flight *= up
        return lost

    def next_slot(self) -> tuple[Ints, Floats]:
        """The arcs on which earlier slots' data lands in this one, and how much."""
        self._slot += 1
        landed = self._landing.pop(self._slot, np.zeros(0))
        return (arcs := np.flatnonzero(landed)), landed[arcs]

    def carry(self, arcs: Ints, carried: Floats) -> Floats:
        """The part of what these arcs carried that lands within this slot."""
        links = self._problem.arc_link[arcs]
        for later, share in self._shares.items():
            if later:
                self._landing[self._slot + later][arcs] += carried * share[links]
        return carried * self._shares[0][links]
