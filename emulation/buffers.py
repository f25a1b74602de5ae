"""The link buffers of algorithms that leave it to full buffers to drop the excess."""

from __future__ import annotations

import numpy as np

from controller.problem import Problem
from controller.units import MAX_FRAME_BYTES
from topologies.utility import Floats

PLAIN_BUFFER_BYTES = 1_250_000
"""Linux's usual thousand frames."""
_LEAST_BYTES = 2 * MAX_FRAME_BYTES


def link_buffer_bytes(problem: Problem, buffer_s: float | None) -> Floats:
    """By link, what each session may have waiting for it. Events do not change that."""
    if buffer_s is None:
        return np.full(problem.links, float(PLAIN_BUFFER_BYTES))
    return np.maximum(problem.capacity * problem.scenario.unit_bps * buffer_s / 8, _LEAST_BYTES)
