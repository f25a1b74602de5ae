"""The figures of papers on traffic engineering. docs/reference/results.md defines each."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from bpsdn.verdict.figures.shortfall import Shortfall
from bpsdn.verdict.summary import Metrics, Series
from bpsdn.verdict.trace.demands import Demands
from bpsdn.verdict.trace.flows import FlowLog
from bpsdn.verdict.trace.wire_effects import WireEffects
from controller.problem import Problem, total_by
from controller.problem.routes import Router
from controller.theory.optimum import Optimum
from emulation.load import least_utilisation
from emulation.trace import Trace
from emulation.traffic.endpoint import FRAME_BYTES
from topologies.utility import Floats

_LEAST_MLU = WeakKeyDictionary[Optimum, float]()
"""Under each optimum's conditions, so that runs which share their optima share this too."""


def whole_run(
    problem: Problem,
    trace: Trace,
    demands: Demands,
    flows: FlowLog | None,
    shortfalls: list[Shortfall],
    slot_s: float,
) -> tuple[Metrics, Series]:
    """The delay is by Little's law. A live run, which alone has `flows`, measures its own later."""
    usage, first = trace.usage, trace.warm_up_slots
    lengths = np.clip(demands.starts + demands.lengths - first, 0, demands.lengths)
    counted = lengths > 0
    delivered = np.nansum(trace.delivered_bps[first:], axis=0) * slot_s / 8
    offered = demands.offered_bytes_from(first)
    served = np.minimum(delivered, offered)
    if flows and len(flows.session):  # What TCP delivered twice satisfies nothing.
        got, asked = (
            total_by(flows.session, b * (flows.start_s >= first * slot_s), problem.sessions)
            for b in (flows.received_bytes, flows.size_bytes)
        )
        served = np.where(asked > 0, offered * got / np.maximum(asked, 1), served)
    wanting = offered > 0
    shares = served[wanting] / offered[wanting]
    if np.isnan(offered).any():
        shares = delivered[wanting | np.isnan(offered)]
    capacity_bps = np.array([problem.by_link(p.conditions.capacity_bps) for p in trace.phases])
    phase_of = np.searchsorted([p.slots.start for p in trace.phases], usage.edges[:-1], "right") - 1
    loads = usage.link_bps / capacity_bps[phase_of]
    firsts = np.searchsorted(usage.edges[:-1], demands.starts)
    by_span = loads * np.diff(usage.edges)[:, None]
    mlu = np.add.reduceat(by_span, firsts).max(axis=1) / np.maximum(demands.lengths, 1)
    by_span[: usage.first_span] = 0
    warm_mlu = np.add.reduceat(by_span, firsts).max(axis=1) / np.where(counted, lengths, np.nan)
    changes = slice(usage.first_span + 1, None)  # Each is a change from the span before.
    least = _least_mlu(problem, demands)
    on_wires_ms, stretch = _routes(problem, trace)
    waited_ms = 1e3 * _ratio(np.nansum(trace.backlog_bytes[first:]) * slot_s, delivered.sum())
    handed_bytes, granted_bytes = trace.handed or (0, 0)
    metrics = Metrics(
        satisfied_demand=_ratio(served[wanting].sum(), offered[wanting].sum()),
        mlu_mean=_mean(warm_mlu, lengths),
        mlu_peak=float(np.fmax.reduce(warm_mlu)),
        mlu_least_mean=_mean(least, lengths),
        delay_mean_ms=waited_ms + on_wires_ms,
        stretch=stretch,
        churn=_ratio(
            np.nansum(usage.rerouted_bps[changes]), np.nansum(usage.continued_bps[changes])
        ),
        fairness=_ratio(shares.sum() ** 2, len(shares) * shares @ shares),
        intervals=len(mlu),
        on_grants=_ratio(granted_bytes, handed_bytes),
        undelivered_share=_ratio(
            sum(s.undelivered_bytes for s in shortfalls), sum(s.due_bytes for s in shortfalls)
        ),
    )
    return metrics, usage.arrays() | {
        "span_link_load": loads,
        "interval_slot": demands.starts * 1.0,
        "interval_offered_bps": demands.offered_bps,
        "interval_optimal_bps": demands.optimal_bps,
        "interval_mlu": mlu,
        "interval_mlu_least": least,
    }


def _least_mlu(problem: Problem, demands: Demands) -> Floats:
    optima = [reference.optimum for reference in demands.references]
    if not all(optimum in _LEAST_MLU for optimum in optima):
        _LEAST_MLU.update(zip(optima, least_utilisation(problem, demands.intervals), strict=True))
    return np.array([_LEAST_MLU[optimum] for optimum in optima])


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else np.nan


def _mean(values: Floats, weights: Floats) -> float:
    known = ~np.isnan(values) & (weights > 0)
    return _ratio((values[known] * weights[known]).sum(), weights[known].sum())


def _routes(problem: Problem, trace: Trace) -> tuple[float, float]:
    """A delivered byte's mean time on wires in ms, and its route's length over the shortest."""
    totals, least_of = np.zeros(4), dict[tuple[object, ...], Floats]()
    for phase, arc_bytes in zip(trace.phases, trace.usage.phase_arc_bytes, strict=True):
        now, wires = phase.conditions, WireEffects(problem, phase.conditions, arc_bytes)
        by_delay = problem.scenario.longest_delay_s > 0 or any(now.delay_s)
        if (key := (now.up, now.delay_s)) not in least_of:
            lengths = 1e3 * problem.by_link(now.delay_s) if by_delay else np.ones(problem.links)
            router = Router(problem, problem.usable_arcs(problem.by_link(now.up) > 0))
            least_of[key] = router.to_destination(lengths)[0][problem.source]
        propagation = wires.propagation_ms()
        on_wires = propagation + wires.serialisation_ms(FRAME_BYTES)
        rows = np.array(
            [0 * on_wires + 1, on_wires, propagation if by_delay else wires.hops(), least_of[key]]
        )
        known = np.isfinite(rows).all(axis=0)
        delivered = problem.delivery(arc_bytes)
        if problem.pooled:
            slots = slice(max(phase.slots.start, trace.warm_up_slots), phase.slots.stop)
            delivered = trace.delivered_bps[slots].sum(axis=0)
        totals += rows[:, known] @ delivered[known]
    return _ratio(totals[1], totals[0]), _ratio(totals[2], totals[3] * (totals[3] > 1e-100))
