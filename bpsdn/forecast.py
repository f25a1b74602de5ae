"""Whether a run is long enough to judge, by what the algorithm itself needs on an ideal network."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from bpsdn.verdict.live import FEWEST_STEADY_SLOTS
from controller.feedback.loop import SlotLoop
from controller.problem import Problem
from controller.settings import Settings
from controller.theory.reference import Reference
from emulation.simulator.model import run_model
from topologies.timeline import RunPhase

_THINKING_S = 5.0
_BUDGET_PER_SLOT_S = 0.002


def slots_needed(
    problem: Problem,
    settings: Settings,
    slot_s: float,
    last: RunPhase,
    reference: Reference,
    tolerance: float,
) -> int | None:
    """None if the run is long enough. Otherwise, a length at which the model is well in tolerance.

    A model that does not get there in the time allowed excuses nothing: the run is judged.
    """
    start, slots = last.slots.start, last.slots.stop
    shortest = start + 2 * FEWEST_STEADY_SLOTS
    loop = SlotLoop(problem, replace(settings, exchange="memory", message_loss=0.0, feedback=True))
    totals, deadline = [np.zeros(problem.sessions)], time.process_time() + _THINKING_S
    trial = max(slots, shortest)
    for slot in run_model(problem, loop, slot_s, _BUDGET_PER_SLOT_S):
        totals.append(totals[-1] + problem.delivery(slot.carried))
        if len(totals) > trial:
            middle = (start + trial) // 2
            error = reference.error(problem, (totals[trial] - totals[middle]) / (trial - middle))
            if error <= (tolerance if trial == slots else tolerance / 3):
                return None if trial == slots else trial
            trial += max((trial - start) // 10, 1)
        if time.process_time() > deadline:
            break
    return shortest if slots < shortest else None
