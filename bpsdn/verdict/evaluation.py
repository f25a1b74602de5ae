"""A trace held against the optimum and the bounds: what simulated and live runs share."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from itertools import compress

import numpy as np
from msgspec import UNSET, UnsetType

from bpsdn.verdict.checks.bounds import BoundChecks
from bpsdn.verdict.checks.delivery import check_delivery
from bpsdn.verdict.checks.findings import (
    FEWEST_STEADY_SLOTS,
    NOT_CLAIMED,
    NOT_JUDGED,
    Checks,
    Finding,
    held_to,
)
from bpsdn.verdict.checks.rates import check_rates
from bpsdn.verdict.checks.stability import GROWTH_LIMIT, check_stability
from bpsdn.verdict.checks.window import Window
from bpsdn.verdict.figures.completion import flow_figures
from bpsdn.verdict.figures.metrics import whole_run
from bpsdn.verdict.figures.shortfall import Shortfalls
from bpsdn.verdict.summary import (
    FORMAT,
    FlowsSummary,
    LinkSummary,
    MessageCounts,
    NetworkSummary,
    PhaseSession,
    PhaseSummary,
    QueuePeak,
    QueueSummary,
    Series,
    SessionSummary,
    Summary,
    UtilitySummary,
)
from bpsdn.verdict.trace.demands import Demands
from bpsdn.verdict.trace.flows import FlowLog
from controller.dataplane.queue_rates import BURST_SLOTS
from controller.forwarding.cycles import without_cycles
from controller.problem import total_by
from controller.theory.reference import References
from controller.units import MAX_FRAME_BYTES, Units
from emulation.records import ControllerInfo, LiveInfo, SimulationInfo
from emulation.trace import Trace, mean_of
from emulation.traffic.endpoint import FRAME_BYTES
from topologies.timeline import RunPhase, describe
from topologies.utility import Floats

_SETTLED = 0.01  # `settled_slot` is from when every decided rate stays this near its optimum.
_RECOVERED = 0.05  # A phase's `settle_s` is the time until every rate stays this near.
_LISTED_QUEUES = 24  # The summary lists only the worst, since a backbone has thousands.
_ADMISSION_ALLOWANCE = 0.01  # The share by which a real meter may admit less than was decided.


class Evaluation:
    """The checks and the figures that every run has."""

    def __init__(
        self,
        run: SimulationInfo | LiveInfo,
        trace: Trace,
        references: References,
        stored: Series | None,
        flows: FlowLog,
    ) -> None:
        self.run, self.trace, self.phases = run, trace, (phases := trace.phases)
        self.problem, self.scenario = references.problem, references.problem.scenario
        self.units = Units(run.slot_s, self.scenario.unit_bps)
        self.demands = Demands(trace, references, flows, run.slot_s)
        self.steady = phases[-1].steady
        self.delivered_bps = np.nan_to_num(mean_of(trace.delivered_bps[self.steady]))
        self.certified = all(reference.optimum.certified for reference in self.demands.references)
        last_phases = {
            session.name: index
            for index, phase in enumerate(phases)
            if phase.conditions.controller_running or phase is phases[-1]
            for session in compress(self.scenario.sessions, phase.conditions.active)
        }
        self.checks = Checks([round(p.slots.start * run.slot_s, 6) for p in phases], last_phases)
        self.bounds = BoundChecks(run, trace, references, stored or {}, self.checks)
        self.windows = [
            Window(run, trace, index, self.problem, self.demands, bounds)
            for index, bounds in enumerate(np.maximum.accumulate(self.bounds.limits["backlog"]))
        ]
        self.references = [window.reference for window in self.windows]
        live = isinstance(run, LiveInfo)
        tcp = [f for f, sender in enumerate(getattr(run, "senders", ())) if sender == "tcp"]
        of_phase = Shortfalls(trace, self.demands, run.slot_s, live, tcp).of_phase
        self._shortfalls = [of_phase(k, w.wires.survival) for k, w in enumerate(self.windows)]
        self._metrics, self._series = whole_run(
            self.problem, trace, self.demands, flows if live else None, self._shortfalls, run.slot_s
        )
        self._flows: FlowsSummary | UnsetType = UNSET
        if any(session.flows for session in self.scenario.sessions):
            self._flows, by_flow = flow_figures(flows, live, trace.warm_up_slots * run.slot_s)
            self._series |= by_flow
        self._peak_bytes = trace.queues.peaks.max(axis=0, initial=0).astype(float)

    @cached_property
    def decided(self) -> Floats:
        """In units. Without rate control, what was admitted stands in."""
        trace = self.trace
        return (
            np.where(np.isinf(trace.decided_bps), trace.admitted_bps, trace.decided_bps)
            / self.units.unit_bps
        )

    def utility_gap(self, allowance: float = 0.0, frames: float = 0.0) -> Floats:
        """Theorem 1's left side: the optimum less the mean utility since the interval began.

        In a live run it is the utility of the mean admitted rate. The theorem covers that too, and
        it does not count the noise of a single slot's packets as lost utility. Where admitted data
        can be dropped, it is the utility of the mean delivered rate.
        """
        trace, lossless = self.trace, self.run.claims.lossless
        gap, of_mean = np.full(trace.slots, np.nan), isinstance(self.run, LiveInfo) or not lossless
        measured = (trace.admitted_bps if lossless else trace.delivered_bps) / self.units.unit_bps
        for part, reference in zip(self.demands.intervals, self.demands.references, strict=True):
            x = (measured if of_mean else self.decided)[part.slots]
            known = ~np.isnan(x).any(axis=1)
            counts = np.arange(1, known.sum() + 1)
            if of_mean:
                total = x[known].cumsum(axis=0) + frames * MAX_FRAME_BYTES / self.units.unit_bytes
                utility = reference.utility(self.problem, (1 + allowance) * total / counts[:, None])
            else:
                utility = reference.utility(self.problem, x[known]).cumsum() / counts
            gap[part.slots][known] = reference.optimum.utility - utility
        return gap

    def _settled_slot(self, index: int, tolerance: float) -> int | None:
        """None if the rates never settle, or if their optimum moves with changing demands."""
        slots, reference = self.phases[index].slots, self.references[index]
        if self.windows[index].changing:
            return None
        errors = reference.errors(self.problem, self.decided[slots]).max(axis=1, initial=0)
        first = int(np.flatnonzero(~(errors <= tolerance)).max(initial=-1)) + 1
        return slots.start + first if first < len(errors) else None

    def check_service(self, has_links: bool = True) -> None:
        """Delivery is judged only if what the links carried is known, as that shows dead ends."""
        tolerance = self.windows[0].tolerance
        title = f"Delivered rates within {100 * tolerance:g}% of the optimum"
        self.checks.add_by_phase("rates", title, tolerance, [*map(check_rates, self.windows)])
        if has_links:
            findings = [*map(check_delivery, self.windows)]
            if all(finding.status == NOT_CLAIMED for finding in findings):
                detail = f"nothing was judged: {findings[-1].detail}"
                findings[-1] = Finding(NOT_JUDGED, None, detail)
            self.checks.add_by_phase("delivery", "No session starved or blocked", 1, findings)
        findings = [*map(check_stability, self.windows)]
        self.checks.add_by_phase(
            "stability", "No backlog that keeps growing", GROWTH_LIMIT, findings
        )

    def check_capacity(self, burst_bytes: Callable[[RunPhase], Floats | float]) -> None:
        """`burst_bytes` is by link: what it may take in a window besides its rate, if over 1%."""
        findings, hops = [], list(self.scenario.hops)
        for phase, loads, window in zip(
            self.phases, self.trace.link_load, self.windows, strict=True
        ):
            capacity = self.problem.per_link(phase.conditions.capacity_bps) * self.units.unit_bytes
            limits = 1 + np.maximum(
                burst_bytes(phase) / capacity / max(phase.steady_slots, 1), 0.01
            )
            link = int(np.nan_to_num(np.where(loads > limits, 1e3 * loads, loads)).argmax())
            load, name = float(loads[link]), "→".join(hops[link])
            detail = f"the fullest link, {name}, had {load:.2%} of its capacity"
            judged = phase.steady_slots >= FEWEST_STEADY_SLOTS and math.isfinite(load)
            findings.append(held_to(load, limits[link], detail) if judged else window.too_short())
        self.checks.add_by_phase("capacity", "No link above its capacity", limits[link], findings)

    def check_packet_limits(self) -> None:
        """The capacities and the bounds, with the room that packets need."""
        self.check_capacity(self._burst_bytes)
        self.bounds.check_utility_gap(self.utility_gap(_ADMISSION_ALLOWANCE, frames=2))
        self.bounds.check_backlog()

    def _burst_bytes(self, phase: RunPhase) -> Floats:
        """A link's bucket may be full when the window opens, and empty when it closes."""
        capacity = self.problem.per_link(phase.conditions.capacity_bps)
        return np.maximum(BURST_SLOTS * capacity * self.units.unit_bytes, 3 * MAX_FRAME_BYTES)

    def summary(self) -> Summary:
        last, unit_bps, trace = self.references[-1], self.units.unit_bps, self.trace
        outcome, reason = self.checks.verdict()
        delivered = float(last.utility(self.problem, self.delivered_bps / unit_bps))
        return Summary(
            format=FORMAT,
            kind="live" if isinstance(self.run, LiveInfo) else "simulated",
            scenario=self.scenario.name,
            algorithm=self.run.settings.algorithm,
            unit_bps=unit_bps,
            slot_s=self.units.slot_s,
            slots=trace.slots,
            verdict=outcome,
            reason=reason,
            partial=False,
            sessions=self._sessions(),
            settled_slot=self._settled_slot(-1, _SETTLED),
            utility=UtilitySummary(last.optimum.utility, delivered, self.certified),
            queue=QueueSummary(
                self.bounds.peak_over_bound,
                float(mean_of(trace.backlog_bytes[self.steady].sum(axis=1))),
                [self._queue(queue) for queue in self._worst_queues],
            ),
            bounds=self.bounds.summary(),
            checks=self.checks.all,
            phases=[self._phase(index) for index in range(len(self.phases))],
            network=self._network(),
            run=self.run,
            messages=MessageCounts(*trace.messages) if trace.messages else UNSET,
            metrics=self._metrics,
            flows=self._flows,
        )

    def series(self) -> Series:
        trace = self.trace
        return (
            {
                "decided_bps": trace.decided_bps,
                "admitted_bps": trace.admitted_bps,
                "delivered_bps": trace.delivered_bps,
                "backlog_bytes": trace.backlog_bytes,
                "utility_gap": self.utility_gap(),
                "worst_queue_bytes": trace.queues.peaks[:, self._worst_queues].astype(float),
                "worst_queue_slot": np.arange(len(trace.queues.peaks))
                * float(trace.queues.span_slots),
                "queue_peak_bytes": trace.queues.peaks,
                "queue_node": self.problem.queue_node * 1.0,
                "queue_session": self.problem.queue_session * 1.0,
            }
            | self.bounds.series()
            | self._series
        )

    @cached_property
    def _worst_queues(self) -> list[int]:
        order = np.argsort(-self._peak_bytes / self.bounds.backlog_bound_bytes, kind="stable")
        return sorted(order[:_LISTED_QUEUES].tolist())

    def _queue(self, queue: int) -> QueuePeak:
        node = self.scenario.nodes[self.problem.queue_node[queue]]
        session = self.scenario.sessions[self.problem.queue_session[queue]].name
        return QueuePeak(
            node, session, self._peak_bytes[queue], self.bounds.backlog_bound_bytes[queue]
        )

    def _sessions(self) -> dict[str, SessionSummary]:
        trace, steady, delivered = self.trace, self.steady, self.delivered_bps
        decided, admitted = mean_of(trace.decided_bps[steady]), mean_of(trace.admitted_bps[steady])
        optimal = self.references[-1].optimum.x * self.units.unit_bps
        wires = self.windows[-1].wires
        on_wires = wires.propagation_ms(), wires.serialisation_ms(FRAME_BYTES)
        problem, carried = self.problem, trace.arc_bps[-1] / self.units.unit_bps
        circling = (carried - without_cycles(problem, carried)) * self.units.unit_bps
        looped = total_by(problem.arc_session, circling, problem.sessions)
        shaped = self.run.shaped if isinstance(self.run, LiveInfo) else self.scenario.tcp_sessions
        unrecorded = isinstance(self.run, ControllerInfo)  # Each reload can change what is shaped.
        # Little's law. A live run replaces these with what its receivers measured.
        queueing = (
            8e3 * mean_of(trace.backlog_bytes[steady]) / np.where(delivered, delivered, np.nan)
        )
        return {
            session.name: SessionSummary(
                session.source,
                session.destination,
                optimal[f],
                decided[f],
                admitted[f],
                delivered[f],
                delay_mean_ms=queueing[f] + on_wires[0][f] + on_wires[1][f],
                certain=self.references[-1].optimum.certain[f],
                expected_bps=optimal[f] * wires.survival[f],
                delay_propagation_ms=on_wires[0][f],
                delay_serialisation_ms=on_wires[1][f],
                delay_queueing_ms=queueing[f],
                looped_bps=looped[f],
                paced=self.run.claims.paced and (None if unrecorded else f not in shaped),
            )
            for f, session in enumerate(self.scenario.sessions)
        }

    def _phase(self, index: int) -> PhaseSummary:
        phase, reference, slot_s = self.phases[index], self.references[index], self.units.slot_s
        recovered = self._settled_slot(index, _RECOVERED)
        optimal = reference.optimum.x * self.units.unit_bps
        delivered = mean_of(self.trace.delivered_bps[phase.steady])
        expected = optimal * self.windows[index].wires.survival
        paused = np.array(phase.conditions.active) & ~self.problem.connected(
            reference.environment.usable
        )
        outcome, reason = self.checks.phase_verdict(index)
        return PhaseSummary(
            start_s=phase.slots.start * slot_s,
            end_s=phase.slots.stop * slot_s,
            events=[describe(event) for event in phase.events],
            settled_slot=self._settled_slot(index, _SETTLED),
            settle_s=None if recovered is None else (recovered - phase.slots.start) * slot_s,
            zeta=self.bounds.limits["utility_gap"][index],
            verdict=outcome,
            reason=reason,
            undelivered_bytes=self._shortfalls[index].undelivered_bytes,
            recovery_s=self._shortfalls[index].recovery_s,
            disconnected=bool(paused.any()),
            sessions={
                session.name: PhaseSession(optimal[f], delivered[f], paused[f], expected[f])
                for f, session in enumerate(self.scenario.sessions)
            },
        )

    def _network(self) -> NetworkSummary:
        problem, scenario = self.problem, self.scenario
        capacity_bps = self.references[-1].environment.capacity * self.units.unit_bps
        conditions = self.phases[-1].conditions
        delay_s, loss = problem.by_link(conditions.delay_s), problem.by_link(conditions.loss)
        load = np.nan_to_num(self.trace.link_load[-1])
        links = [
            LinkSummary(
                tail, head, capacity_bps[link], load[link], {}, 1e3 * delay_s[link], loss[link]
            )
            for link, (tail, head) in enumerate(scenario.hops)
        ]
        keys = problem.arc_link * problem.sessions + problem.arc_session
        pairs, pair = np.unique(keys, return_inverse=True)
        pair_bps = total_by(pair, self.trace.arc_bps[-1], len(pairs))
        for index in np.flatnonzero(pair_bps > 1e-3 * capacity_bps[pairs // problem.sessions]):
            link, session = divmod(int(pairs[index]), problem.sessions)
            links[link].sessions_bps[scenario.sessions[session].name] = pair_bps[index]
        return NetworkSummary(list(scenario.nodes), dict(scenario.positions), links)
