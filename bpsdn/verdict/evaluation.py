"""A trace held against the optimum and the bounds: what simulated and live runs share."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from msgspec import UNSET

from bpsdn.verdict.checks import check, verdict
from bpsdn.verdict.summary import (
    FORMAT,
    BoundsSummary,
    Check,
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
from controller.algorithms.equations import node_alpha, smallest_alpha
from controller.dataplane.wiring import Clock
from controller.problem import total_by
from controller.theory.reference import References
from emulation.records import LiveInfo, SimulationInfo
from emulation.trace import Trace, mean_of
from topologies.timeline import describe
from topologies.utility import Floats

_SETTLED, _RECOVERED = 0.01, 0.05
_LISTED_QUEUES = 24


class Evaluation:
    def __init__(
        self, run: SimulationInfo | LiveInfo, trace: Trace, references: References
    ) -> None:
        self.run, self.trace, self.phases = run, trace, (phases := trace.phases)
        self.problem, self.scenario = references.problem, references.problem.scenario
        self.clock = Clock(run.slot_s, self.scenario.unit_bps)
        self.references = [references.under(phase.conditions) for phase in phases]
        self.steady = phases[-1].steady
        self.delivered_bps = np.nan_to_num(mean_of(trace.delivered_bps[self.steady]))
        bounds = np.max([reference.bounds.physical_queue for reference in self.references], axis=0)
        self.bound_bytes = bounds * self.clock.unit_bytes
        self.peak_bytes = trace.queues.peaks.max(axis=0, initial=0).astype(float)
        self.peak_over_bound = float((self.peak_bytes / np.maximum(self.bound_bytes, 1e-9)).max())
        self.certified = all(reference.optimum.certified for reference in self.references)

    @cached_property
    def no_claim(self) -> str | None:
        """Why the paper's bounds are not claimed, if they are not."""
        if self.run.settings.algorithm != "yu-neely":
            return "the paper's bounds are proved for yu-neely only"
        if (node_alpha(self.problem, self.run.settings.alpha) < smallest_alpha(self.problem)).any():
            return "the paper's bounds need α ≥ (d + 1)/2 at every node"
        return None

    @cached_property
    def caveat(self) -> str | None:
        """Why bounds that are claimed are not strictly proved for this run."""
        if len(self.phases) > 1 or self.phases[0].events:
            return "the paper assumes a network that does not change"
        shaped = isinstance(self.run, LiveInfo) and self.run.shaped
        if shaped or np.isfinite(self.references[0].environment.demand).any():
            return "the paper assumes senders that always have data"
        if self.run.settings.message_loss:
            return "the paper assumes that every message arrives"
        return None

    @cached_property
    def decided(self) -> Floats:
        """In units. Without rate control, what was admitted stands in."""
        trace = self.trace
        return (
            np.where(np.isinf(trace.decided_bps), trace.admitted_bps, trace.decided_bps)
            / self.clock.unit_bps
        )

    @cached_property
    def utility_gap(self) -> Floats:
        """Theorem 1's left side: the optimum less the mean utility since the phase began."""
        gap = np.full(len(self.decided), np.nan)
        for phase, reference in zip(self.phases, self.references, strict=True):
            slots = phase.slots.start + np.flatnonzero(
                ~np.isnan(self.decided[phase.slots]).any(axis=1)
            )
            utility = [reference.utility(self.problem, x) for x in self.decided[slots]]
            gap[slots] = reference.optimum.utility - np.cumsum(utility) / np.arange(
                1, len(slots) + 1
            )
        return gap

    def _settled_slot(self, index: int, tolerance: float) -> int | None:
        slots, reference = self.phases[index].slots, self.references[index]
        errors = reference.rate_errors(self.problem, self.decided[slots]).max(axis=1, initial=0)
        first = int(np.flatnonzero(~(errors <= tolerance)).max(initial=-1)) + 1
        return slots.start + first if first < len(errors) else None

    def rate_error(self) -> float:
        return self.references[-1].error(self.problem, self.delivered_bps / self.clock.unit_bps)

    def bound_checks(self) -> list[Check]:
        """Theorem 1 and Corollary 1."""
        first, claimed = self.phases[0].slots, self.no_claim is None
        gaps = self.utility_gap[first][~np.isnan(self.utility_gap[first])]
        zeta = max(self.references[0].bounds.zeta, 1e-12)
        worst = float((gaps * np.arange(1, len(gaps) + 1)).max(initial=0)) / zeta
        unsure = "the optimum could not be certified"
        return [
            check(
                "utility_gap",
                "Utility gap within ζ/t (Theorem 1)",
                worst if self.certified else None,
                1,
                f"the utility gap reached {worst:.1%} of ζ/t" if self.certified else unsure,
                claimed and self.caveat is None,
            ),
            check(
                "backlog",
                "Every backlog under its bound (Corollary 1)",
                self.peak_over_bound if self.certified else None,
                1,
                f"the worst backlog reached {self.peak_over_bound:.1%} of its bound"
                if self.certified
                else unsure,
                claimed,
            ),
        ]

    def capacity_check(self, limit: float, judged: bool = True) -> Check:
        load = float(self.trace.link_load[-1].max())
        detail = f"the fullest link carried {load:.2%} of its capacity"
        return check(
            "capacity", "No link above its capacity", load if judged else None, limit, detail
        )

    def summary(self, checks: list[Check]) -> Summary:
        last, unit_bps, trace = self.references[-1], self.clock.unit_bps, self.trace
        outcome, reason = verdict(checks)
        delivered = last.utility(self.problem, self.delivered_bps / unit_bps)
        return Summary(
            format=FORMAT,
            kind="live" if isinstance(self.run, LiveInfo) else "simulated",
            scenario=self.scenario.name,
            algorithm=self.run.settings.algorithm,
            unit_bps=unit_bps,
            slot_s=self.clock.slot_s,
            slots=trace.slots,
            verdict=outcome,
            reason=reason,
            partial=False,
            sessions=self._sessions(),
            settled_slot=self._settled_slot(-1, _SETTLED),
            utility=UtilitySummary(last.optimum.utility, delivered, self.certified),
            queue=QueueSummary(
                self.peak_over_bound,
                float(mean_of(trace.backlog_bytes[self.steady].sum(axis=1))),
                [self._queue(queue) for queue in self._worst_queues],
            ),
            bounds=BoundsSummary(
                claimed=self.no_claim is None,
                strict=self.no_claim is None and self.caveat is None,
                note=self.no_claim or self.caveat,
                zeta=self.references[0].bounds.zeta,
                virtual_queue=self.references[0].bounds.virtual_queue,
            ),
            checks=checks,
            phases=[self._phase(index) for index in range(len(self.phases))],
            network=self._network(),
            run=self.run,
            messages=MessageCounts(*trace.messages) if trace.messages else UNSET,
        )

    def series(self) -> Series:
        trace = self.trace
        return {
            "decided_bps": trace.decided_bps,
            "admitted_bps": trace.admitted_bps,
            "delivered_bps": trace.delivered_bps,
            "backlog_bytes": trace.backlog_bytes,
            "utility_gap": self.utility_gap,
            "worst_queue_bytes": trace.queues.peaks[:, self._worst_queues].astype(float),
            "worst_queue_slot": np.arange(len(trace.queues.peaks)) * float(trace.queues.span_slots),
        }

    @cached_property
    def _worst_queues(self) -> list[int]:
        order = np.argsort(-self.peak_bytes / np.maximum(self.bound_bytes, 1e-9), kind="stable")
        return sorted(order[:_LISTED_QUEUES].tolist())

    def _queue(self, queue: int) -> QueuePeak:
        node = self.scenario.nodes[self.problem.queue_node[queue]]
        session = self.scenario.sessions[self.problem.queue_session[queue]].name
        return QueuePeak(node, session, self.peak_bytes[queue], self.bound_bytes[queue])

    def _sessions(self) -> dict[str, SessionSummary]:
        trace, steady, delivered = self.trace, self.steady, self.delivered_bps
        decided, admitted = mean_of(trace.decided_bps[steady]), mean_of(trace.admitted_bps[steady])
        optimal = self.references[-1].optimum.x * self.clock.unit_bps
        # Little's law. A live run replaces this with what its receivers measured.
        delay_ms = (
            8e3 * mean_of(trace.backlog_bytes[steady]) / np.where(delivered, delivered, np.nan)
        )
        columns = optimal, decided, admitted, delivered, delay_ms
        return {
            session.name: SessionSummary(session.source, session.destination, *figures)
            for session, *figures in zip(self.scenario.sessions, *columns, strict=True)
        }

    def _phase(self, index: int) -> PhaseSummary:
        phase, reference, slot_s = self.phases[index], self.references[index], self.clock.slot_s
        recovered = self._settled_slot(index, _RECOVERED)
        optimal = reference.optimum.x * self.clock.unit_bps
        delivered = mean_of(self.trace.delivered_bps[phase.steady])
        paused = np.array(phase.conditions.active) & ~reference.environment.active
        return PhaseSummary(
            start_s=phase.slots.start * slot_s,
            end_s=phase.slots.stop * slot_s,
            events=[describe(event) for event in phase.events],
            settled_slot=self._settled_slot(index, _SETTLED),
            settle_s=None if recovered is None else (recovered - phase.slots.start) * slot_s,
            zeta=reference.bounds.zeta,
            sessions={
                session.name: PhaseSession(optimal[f], delivered[f], paused[f])
                for f, session in enumerate(self.scenario.sessions)
            },
        )

    def _network(self) -> NetworkSummary:
        problem, scenario = self.problem, self.scenario
        capacity_bps = self.references[-1].environment.capacity * self.clock.unit_bps
        links = [
            LinkSummary(tail, head, capacity_bps[link], self.trace.link_load[-1, link], {})
            for link, (tail, head) in enumerate(scenario.hops)
        ]
        keys = problem.arc_link * problem.sessions + problem.arc_session
        pairs, pair = np.unique(keys, return_inverse=True)
        pair_bps = total_by(pair, self.trace.arc_bps, len(pairs))
        for index in np.flatnonzero(pair_bps > 1e-3 * capacity_bps[pairs // problem.sessions]):
            link, session = divmod(int(pairs[index]), problem.sessions)
            links[link].sessions_bps[scenario.sessions[session].name] = pair_bps[index]
        return NetworkSummary(list(scenario.nodes), dict(scenario.positions), links)
