"""The part of a summary that simulated and live runs share."""

from __future__ import annotations

from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from bpsdn.results.folder import FORMAT, Result, plain
from bpsdn.verdict.checks import Check, check, verdict
from controller.algorithms.equations import node_alpha, smallest_alpha
from controller.dataplane.wiring import Clock
from controller.problem import total_by
from controller.theory.reference import References
from emulation.trace import Trace, mean_of
from topologies.scenario import Scenario
from topologies.timeline import RunPhase, describe
from topologies.utility import Floats

Data = dict[str, Any]

_SETTLED, _RECOVERED = 0.01, 0.05
_LISTED_QUEUES = 24


class Summariser:
    """`run` is the contents of run.json."""

    def __init__(
        self,
        run: Data,
        scenario: Scenario,
        references: References,
        phases: list[RunPhase],
        trace: Trace,
    ) -> None:
        self.run, self.scenario, self.phases, self.trace = run, scenario, phases, trace
        self.problem = references.problem
        self.clock = Clock(run["slot_s"], scenario.unit_bps)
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
        if self.run["settings"]["algorithm"] != "yu-neely":
            return "the paper's bounds are proved for yu-neely only"
        if (
            node_alpha(self.problem, self.run["settings"]["alpha"]) < smallest_alpha(self.problem)
        ).any():
            return "the paper's bounds need α ≥ (d + 1)/2 at every node"
        return None

    @cached_property
    def caveat(self) -> str | None:
        """Why bounds that are claimed are not strictly proved for this run."""
        if len(self.phases) > 1 or self.phases[0].events:
            return "the paper assumes a network that does not change"
        if np.isfinite(self.references[0].environment.demand).any() or self.run.get("shaped"):
            return "the paper assumes senders that always have data"
        if self.run["settings"]["message_loss"]:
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

    def result(self, checks: list[Check], extra: Data) -> Result:
        """`extra` is merged into the summary, at any depth."""
        outcome, reason = verdict(checks)
        last, unit_bps, trace = self.references[-1], self.clock.unit_bps, self.trace
        summary = {
            "format": FORMAT,
            "kind": self.run["kind"],
            "scenario": self.scenario.name,
            "algorithm": self.run["settings"]["algorithm"],
            "unit_bps": unit_bps,
            "slot_s": self.clock.slot_s,
            "slots": len(trace.decided_bps),
            "verdict": outcome,
            "reason": reason,
            "partial": False,
            "sessions": self._sessions(),
            "settled_slot": self._settled_slot(-1, _SETTLED),
            "utility": {
                "optimal": last.optimum.utility,
                "delivered": last.utility(self.problem, self.delivered_bps / unit_bps),
                "certified": self.certified,
            },
            "queue": {
                "peak_over_bound": self.peak_over_bound,
                "mean_total_bytes": mean_of(trace.backlog_bytes[self.steady].sum(axis=1)),
                "worst": [self._queue(queue) for queue in self._worst_queues],
            },
            "bounds": {
                "claimed": self.no_claim is None,
                "strict": self.no_claim is None and self.caveat is None,
                "note": self.no_claim or self.caveat,
                "zeta": self.references[0].bounds.zeta,
                "virtual_queue": self.references[0].bounds.virtual_queue,
            },
            "checks": [asdict(c) for c in checks],
            "phases": [self._phase(index) for index in range(len(self.phases))],
            "network": self._network(),
            "run": self.run,
        }
        series = {
            "decided_bps": trace.decided_bps,
            "admitted_bps": trace.admitted_bps,
            "delivered_bps": trace.delivered_bps,
            "backlog_bytes": trace.backlog_bytes,
            "utility_gap": self.utility_gap,
            "worst_queue_bytes": trace.queues.peaks[:, self._worst_queues].astype(float),
            "worst_queue_slot": np.arange(len(trace.queues.peaks)) * float(trace.queues.span_slots),
        }
        return Result(plain(_merged(summary, extra)), series | trace.extra)

    @cached_property
    def _worst_queues(self) -> list[int]:
        order = np.argsort(-self.peak_bytes / np.maximum(self.bound_bytes, 1e-9), kind="stable")
        return sorted(order[:_LISTED_QUEUES].tolist())

    def _queue(self, queue: int) -> Data:
        return {
            "node": self.scenario.nodes[self.problem.queue_node[queue]],
            "session": self.scenario.sessions[self.problem.queue_session[queue]].name,
            "peak_bytes": self.peak_bytes[queue],
            "bound_bytes": self.bound_bytes[queue],
        }

    def by_session(self, **columns: Any) -> Data:
        return {
            session.name: {key: values[index] for key, values in columns.items()}
            for index, session in enumerate(self.scenario.sessions)
        }

    def _sessions(self) -> Data:
        trace, steady, sessions = self.trace, self.steady, self.scenario.sessions
        backlog_bits = 8 * mean_of(trace.backlog_bytes[steady])
        return self.by_session(
            source=[session.source for session in sessions],
            destination=[session.destination for session in sessions],
            optimal_bps=self.references[-1].optimum.x * self.clock.unit_bps,
            decided_bps=mean_of(trace.decided_bps[steady]),
            admitted_bps=mean_of(trace.admitted_bps[steady]),
            delivered_bps=self.delivered_bps,
            # Little's law. A live run replaces this with what its receivers measured.
            delay_mean_ms=1e3
            * backlog_bits
            / np.where(self.delivered_bps > 0, self.delivered_bps, np.nan),
        )

    def _phase(self, index: int) -> Data:
        phase, reference, slot_s = self.phases[index], self.references[index], self.clock.slot_s
        recovered = self._settled_slot(index, _RECOVERED)
        return {
            "start_s": phase.slots.start * slot_s,
            "end_s": phase.slots.stop * slot_s,
            "events": [describe(event) for event in phase.events],
            "settled_slot": self._settled_slot(index, _SETTLED),
            "settle_s": None if recovered is None else (recovered - phase.slots.start) * slot_s,
            "zeta": reference.bounds.zeta,
            "sessions": self.by_session(
                optimal_bps=reference.optimum.x * self.clock.unit_bps,
                delivered_bps=mean_of(self.trace.delivered_bps[phase.steady]),
                paused=np.array(phase.conditions.active) & ~reference.environment.active,
            ),
        }

    def _network(self) -> Data:
        problem, scenario, arc_bps = self.problem, self.scenario, self.trace.arc_bps
        capacity_bps = self.references[-1].environment.capacity * self.clock.unit_bps
        links: list[Data] = [
            {"from": tail, "to": head, "capacity_bps": capacity, "load": load, "sessions_bps": {}}
            for (tail, head), capacity, load in zip(
                scenario.hops, capacity_bps, self.trace.link_load[-1], strict=True
            )
        ]
        pairs, pair = np.unique(
            problem.arc_link * problem.sessions + problem.arc_session, return_inverse=True
        )
        pair_bps = total_by(pair, arc_bps, len(pairs))
        for index in np.flatnonzero(pair_bps > 1e-3 * capacity_bps[pairs // problem.sessions]):
            link, session = divmod(int(pairs[index]), problem.sessions)
            links[link]["sessions_bps"][scenario.sessions[session].name] = pair_bps[index]
        return {"nodes": scenario.nodes, "positions": dict(scenario.positions), "links": links}


def _merged(base: Any, extra: Any) -> Any:
    if isinstance(base, dict) and isinstance(extra, dict):
        return base | {key: _merged(base.get(key), value) for key, value in extra.items()}
    if isinstance(base, list) and isinstance(extra, list):
        return [_merged(*pair) for pair in zip(base, extra, strict=True)]
    return extra
