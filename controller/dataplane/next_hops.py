"""One next hop per queue and slot, chosen so that the long-run split is μ's.

A select group hashes flows, and so can never split a single one.
"""

from __future__ import annotations

import numpy as np

from controller.dataplane.wiring import MAX_FRAME_BYTES, NEGLIGIBLE_RATE, Clock
from controller.problem import Ints, Problem
from topologies.utility import Floats

_DEBT_SLOTS = 3


class NextHopChooser:
    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem = problem
        self._clock = clock
        self._share = np.zeros(problem.arcs)
        self._owed_bytes = np.zeros(problem.arcs)

    def choose(self, mu: Floats, enqueued_bytes: Floats, default: Ints) -> Ints:
        """By queue, the arc that is owed the most; `default` where μ is all 0."""
        problem, tail = self._problem, self._problem.arc_tail
        owed = (
            self._owed_bytes + self._share * problem.outflow(enqueued_bytes)[tail] - enqueued_bytes
        )
        used = mu > NEGLIGIBLE_RATE
        total = problem.outflow(mu)[tail]
        limit = _DEBT_SLOTS * total * self._clock.unit_bytes + 4 * MAX_FRAME_BYTES
        self._owed_bytes = np.clip(owed, -limit, limit) * used
        self._share = mu / np.maximum(total, NEGLIGIBLE_RATE)

        arcs = np.flatnonzero(used)
        claim = self._owed_bytes[arcs] + mu[arcs] * self._clock.unit_bytes
        arcs = arcs[np.argsort(-claim, kind="stable")]
        queues, first = np.unique(tail[arcs], return_index=True)
        next_hop = default.copy()
        next_hop[queues] = arcs[first]
        return next_hop
