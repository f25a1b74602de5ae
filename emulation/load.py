"""How much of a network its demands need, and scaling them to a chosen load."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.problem import Problem
from controller.problem.environment import Environment
from controller.theory.utilisation import utilisation_program
from emulation.preparation import check_positive
from topologies.errors import InputError
from topologies.scenario import DEFAULT_SLOT_S, Scenario
from topologies.timeline import Interval, intervals, run_phases, slot_of
from topologies.utility import Floats


def least_utilisation(problem: Problem, parts: Sequence[Interval]) -> Floats:
    """By interval, the least load on the fullest link with which all its demands can be routed."""
    under = utilisation_program(problem)
    return np.array([under(Environment.of(problem, part.conditions)) for part in parts])


def at_load(scenario: Scenario, load: float) -> tuple[Scenario, float]:
    """With all demands multiplied so that the mean least utilisation is `load`, and that factor.

    The mean is over the series of demands, with every session running and before any event.
    """
    check_positive(load=load)
    for session in (session for session in scenario.sessions if session.demand_bps is None):
        raise InputError(f"--load scales demands, and session {session.name!r} has none")
    steps_s = [session.series.every_s for session in scenario.sessions if session.series]
    slot_s = min(steps_s, default=DEFAULT_SLOT_S)
    always = tuple(replace(session, start_s=0.0, stop_s=None) for session in scenario.sessions)
    calm = replace(scenario, sessions=always, events=())
    slots = slot_of(scenario.series_end_s or slot_s, slot_s)
    [parts] = intervals(calm, run_phases(calm, slot_s, slots), slot_s)
    least = least_utilisation(Problem.compact(calm), parts)
    if not 0 < (mean := float(np.average(least, weights=[p.length for p in parts]))) < math.inf:
        raise InputError("--load scales demands, and these are all 0")
    return scenario.with_demands_scaled(load / mean), load / mean
