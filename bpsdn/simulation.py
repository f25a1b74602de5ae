"""A simulated run: the model, recorded and judged like a live one."""

from __future__ import annotations

import logging
import os
from dataclasses import replace
from numbers import Integral
from pathlib import Path

from bpsdn.results.drafts import drafting
from bpsdn.results.folder import Result, claimed, own_files, save, start_result
from bpsdn.verdict.judge_simulation import judge_simulation
from bpsdn.verdict.trace.references import references_for
from controller.problem import Problem
from controller.settings import Settings
from controller.theory.reference import Optima
from controller.units import Units
from emulation.options import DEFAULT_SLOTS
from emulation.preparation import (
    announce_claims,
    check_positive,
    check_timing,
    check_warm_up,
    now,
    prepare,
    problem_for,
)
from emulation.provenance import versions
from emulation.records import SimulationInfo
from emulation.simulator.recording import SimulatedTrace
from topologies.errors import InputError
from topologies.files.load import ScenarioSource
from topologies.scenario import DEFAULT_SLOT_S
from topologies.timeline import slot_of

_log = logging.getLogger(__name__)

_MOST_VALUES = 50_000_000
"""Slots times sessions."""
_POOLED_SLOTS = 100
"""In place of the usual length, which would take many gigabytes with so many sessions."""


def simulate(
    scenario: ScenarioSource,
    settings: Settings | None = None,
    *,
    slots: int | None = None,
    slot_s: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = True,
    optima: Optima | None = None,
) -> Result:
    """Run the paper's slotted model. With `out`, the result and its report are also stored.

    Without `slots`, it lasts as long as the scenario's series of demands, or else for 1,000 slots,
    or 100 if sessions are pooled. `report=False` stores all but the report.
    Simulations of one scenario that are given the same `optima` solve for them only once.
    """
    scenario, settings = prepare(scenario, settings or Settings())
    check_positive(slot=slot_s)
    units = Units(float(slot_s or scenario.slot_s or DEFAULT_SLOT_S), scenario.unit_bps)
    problem, most = problem_for(scenario, settings), _MOST_VALUES // len(scenario.sessions)
    if slots is None:
        usual = min(_POOLED_SLOTS if problem.pooled else DEFAULT_SLOTS, most)
        slots = slot_of(scenario.series_end_s or 0, units.slot_s) or usual
    if not (isinstance(slots, Integral) and 1 <= slots <= most):
        raise InputError(f"--slots must be from 1 to {most:,} for this scenario")
    check_warm_up(settings, slots * units.slot_s, units.slot_s)
    check_timing(scenario, slots * units.slot_s, units.slot_s)
    run = SimulationInfo(
        started=now(),
        slot_s=units.slot_s,
        settings=settings,
        claims=announce_claims(problem, settings),
        versions=versions(settings.plugins),
        pooled=problem.pooled,
    )
    if out is None:
        return _judged(run, problem, units, slots, optima)
    folder = Path(out)
    with claimed(folder, overwrite), drafting(folder, own_files(folder)) as draft:
        result = _judged(run, problem, units, slots, optima)
        start_result(draft, False, run, scenario)
        saved = save(result, draft)
        if report:
            from bpsdn.report.page import write_report

            write_report([saved])
    return replace(result, folder=folder)


def _judged(
    run: SimulationInfo, problem: Problem, units: Units, slots: int, optima: Optima | None
) -> Result:
    trace = SimulatedTrace(problem, units, slots, run.settings.warm_up_s)
    _log.info("simulating %d slots of %d queues and %d arcs", slots, problem.queues, problem.arcs)
    trace.record(run.settings)
    return Result.of(*judge_simulation(run, trace, references_for(problem, run, optima)))
