"""Advice on how long to run, from the model. No verdict depends on it, and it costs little."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

import numpy as np

from bpsdn.verdict.checks.findings import FEWEST_STEADY_SLOTS
from controller.algorithms.registry import BUILT_IN
from controller.feedback.loop import SlotLoop
from controller.problem import Problem
from controller.theory.reference import Reference
from emulation.records import LiveInfo
from emulation.simulator.model import run_model
from topologies.timeline import RunPhase

_MOST_WORK, _WORK_PER_SLOT = 1e7, 3000
"""The model runs for this much work, about a second. A slot takes its arcs and the other."""


def slots_needed(
    problem: Problem, run: LiveInfo, phase: RunPhase, reference: Reference
) -> float | None:
    """A length that the last phase needs to settle well, if it has less. None if nobody can say.

    It is infinite if the model has passed the run's end, and has not settled when its work is up.
    """
    start, planned = phase.slots.start, phase.slots.stop - phase.slots.start
    most = int(_MOST_WORK / (problem.arcs + _WORK_PER_SLOT))
    # A plugin's code, even a variant's, may hang, and this process has to watch the lab.
    if not (run.claims.optimal and run.settings.algorithm in BUILT_IN and start + planned <= most):
        return None
    if any(phase.conditions.follows_series):
        return None
    settings = replace(run.settings, exchange="memory", message_loss=0.0, feedback=True)
    slots = run_model(problem, SlotLoop(problem, settings), run.slot_s, until_s=phase.start_s)
    totals, lossy = [np.zeros(problem.sessions)], any(phase.conditions.loss)

    def miss(length: int) -> float:
        for slot in islice(slots, max(start + length + 1 - len(totals), 0)):
            totals.append(totals[-1] + (slot.admitted if lossy else slot.delivered))
        sent = totals[start + length] - totals[start + length // 2]
        return float(reference.errors(problem, sent / (length - length // 2)).max())

    if phase.steady_slots >= FEWEST_STEADY_SLOTS and miss(planned) <= run.tolerance:
        return None
    length = max(planned, 2 * FEWEST_STEADY_SLOTS)
    while start + length <= most:
        if miss(length) <= run.tolerance / 3:
            return length
        length += length // 10
    return np.inf
