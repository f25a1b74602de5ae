"""A simulated run: the model, recorded and judged like a live one."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from bpsdn.results.folder import Result, check_free, save, start_result
from bpsdn.verdict.checks import check
from bpsdn.verdict.evaluation import Summariser
from controller.dataplane.wiring import Clock
from controller.feedback.loop import SlotLoop
from controller.problem import Problem, total_by
from controller.settings import Settings
from controller.theory.reference import References
from emulation.lab.host import versions
from emulation.options import DEFAULT_SLOTS
from emulation.preparation import prepare, run_header, warn_of_late_events, warn_of_small_alpha
from emulation.simulator.model import run_model
from emulation.trace import Trace
from topologies.errors import InputError
from topologies.files.load import ScenarioSource
from topologies.scenario import DEFAULT_SLOT_S
from topologies.timeline import RunPhase, run_phases

_MOST_VALUES = 50_000_000
"""Slots times sessions."""


def simulate(
    scenario: ScenarioSource,
    settings: Settings | None = None,
    *,
    slots: int = DEFAULT_SLOTS,
    slot_s: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Result:
    """Run the paper's slotted model. With `out`, the result and its report are also stored."""
    scenario, settings = prepare(scenario, settings or Settings())
    if not 1 <= slots <= (most := _MOST_VALUES // len(scenario.sessions)):
        raise InputError(f"--slots must be from 1 to {most:,} for this scenario")
    if out is not None:
        check_free(Path(out), overwrite)
    problem = Problem.of(scenario)
    warn_of_small_alpha(problem, settings.alpha)
    clock = Clock(slot_s or scenario.slot_s or DEFAULT_SLOT_S, scenario.unit_bps)
    warn_of_late_events(scenario, slots * clock.slot_s)
    run = run_header("simulated", settings, clock.slot_s) | {"versions": versions(live=False)}
    phases = run_phases(scenario, clock.slot_s, slots)
    loop = SlotLoop(problem, settings)
    trace = _record(problem, loop, clock, phases)
    result = _judge(
        Summariser(run, scenario, References(problem, settings.alpha), phases, trace), loop
    )
    if out is None:
        return result

    from bpsdn.report.page import write_report

    start_result(Path(out), overwrite, run, scenario)
    result = save(result, Path(out))
    write_report([result])
    return result


def _record(problem: Problem, loop: SlotLoop, clock: Clock, phases: list[RunPhase]) -> Trace:
    slots = phases[-1].slots.stop
    trace = Trace.empty(
        slots, problem.sessions, problem.queues, problem.arcs, problem.links, len(phases)
    )
    y_total, virtual_peak = np.zeros((2, slots))
    model = run_model(problem, loop, clock.slot_s)
    for index, phase in enumerate(phases):
        carried = np.zeros(problem.arcs)
        for t, slot in zip(range(slots)[phase.slots], model, strict=False):
            backlog_bytes = slot.queues.physical * clock.unit_bytes
            trace.decided_bps[t] = slot.decision.x * clock.unit_bps
            trace.admitted_bps[t] = slot.admitted * clock.unit_bps
            trace.delivered_bps[t] = problem.delivery(slot.carried) * clock.unit_bps
            trace.backlog_bytes[t] = total_by(
                problem.queue_session, backlog_bytes, problem.sessions
            )
            trace.queues.add(t, backlog_bytes)
            y_total[t], virtual_peak[t] = slot.queues.y.sum(), np.abs(slot.queues.virtual).max()
            if t >= phase.steady.start:
                carried += slot.carried
        carried /= phase.steady.stop - phase.steady.start
        trace.arc_bps = carried * clock.unit_bps
        trace.link_load[index] = problem.link_load(carried) / problem.per_link(
            phase.conditions.capacity_bps
        )
    trace.extra["y_total_bytes"] = y_total * clock.unit_bytes
    trace.extra["largest_virtual_bytes"] = virtual_peak * clock.unit_bytes
    return trace


def _judge(common: Summariser, loop: SlotLoop) -> Result:
    """The theorems hold at every slot, so a simulation of any length can be held to them."""
    bound_bytes = max(common.references[0].bounds.virtual_queue * common.clock.unit_bytes, 1e-9)
    virtual = float(common.trace.extra["largest_virtual_bytes"].max()) / bound_bytes
    error = common.rate_error()
    checks = [
        *common.bound_checks(),
        check(
            "virtual_queue",
            "Every virtual queue within its bound (Theorem 2)",
            virtual if common.certified else None,
            1,
            f"the largest |Q| reached {virtual:.1%} of its bound",
            claimed=common.no_claim is None and common.caveat is None,
        ),
        common.capacity_check(1 + 1e-6),
        check(
            "rates",
            "Rates at the optimum by the end",
            error,
            0.02,
            f"the worst session was {error:.2%} from its optimum",
            claimed=False,
        ),
    ]
    messages = loop.exchange and {
        "messages": {"sent": loop.exchange.sent, "missed": loop.exchange.missed}
    }
    return common.result(checks, messages or {})
