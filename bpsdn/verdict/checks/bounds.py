"""Holding a run to the bounds that its algorithm claims."""

from __future__ import annotations

import numpy as np

from bpsdn.verdict.checks.findings import Checks, held_to
from bpsdn.verdict.summary import BoundsSummary, Series
from controller.algorithms.interface import BOUNDED
from controller.algorithms.registry import BUILT_IN
from controller.theory.reference import References
from controller.units import Units
from emulation.records import LiveInfo, RunInfo
from emulation.trace import Trace
from topologies.utility import Floats

_CHANGES = "the paper assumes a network that does not change"


class BoundChecks:
    """The checks `utility_gap`, `backlog` and `virtual_queue`."""

    def __init__(
        self, run: RunInfo, trace: Trace, references: References, stored: Series, checks: Checks
    ) -> None:
        """`stored` is the result's series. It has the limits of a plugin that is not loaded."""
        self._run, self._trace, self._checks, phases = run, trace, checks, trace.phases
        problem = references.problem
        self._optima = [references.under(phase.conditions).optimum for phase in phases]
        self._unit_bytes = Units(run.slot_s, problem.scenario.unit_bps).unit_bytes
        by_phase = [references.limits(phase.conditions) for phase in phases]
        self.limits = {name: np.array([row[name] for row in by_phase]) for name in BOUNDED}
        """By what they limit, and then by phase, in units."""
        self._unknown = run.claims.bounds.keys() - references.own_limits.keys()
        for name in [name for name in self._unknown if f"bound_{name}" in stored]:
            self.limits[name][:] = stored[f"bound_{name}"]
            self._unknown.remove(name)
        # A backlog outlasts its phase, so each phase is held to the largest bound so far.
        bounds = np.maximum.accumulate(self.limits["backlog"]) * self._unit_bytes
        self._papers = "utility_gap" in run.claims.bounds
        if run.claims.bounds and not (self._papers or run.claims.of_earlier_release):
            # No flow control can stop what is already on a wire.
            held = [np.multiply(p.conditions.capacity_bps, p.conditions.delay_s) for p in phases]
            by_arc = problem.by_link(np.max(held, axis=0) / 8)[problem.arc_link]
            bounds += problem.inflow(np.zeros(problem.sessions), by_arc)
        peaks, span_slots = trace.queues.peaks, trace.queues.span_slots
        span_ends = (1 + np.arange(len(peaks))) * span_slots
        in_force = np.searchsorted([phase.slots.start for phase in phases], span_ends) - 1
        self.backlog_bound_bytes = bounds[-1]
        shares = (peaks / np.maximum(bounds[in_force], 1e-9)).max(axis=1, initial=0)
        self.peak_over_bound = float(shares.max(initial=0))
        self._first_peak_over_bound = float(shares[in_force == 0].max(initial=0))

    def check_utility_gap(self, gap: Floats) -> None:
        gaps, zeta = gap[self._trace.phases[0].slots], max(self.limits["utility_gap"][0], 1e-12)
        gaps = gaps[~np.isnan(gaps)]
        worst = float((gaps * np.arange(1, len(gaps) + 1)).max(initial=0) / zeta)
        detail = "the utility gap reached {} of ζ/t"
        self._check("utility_gap", "Utility gap within ζ/t", worst, detail)

    def check_backlog(self) -> None:
        title, detail = "Every backlog under its bound", "the worst backlog reached {} of its bound"
        share = self._first_peak_over_bound if self._papers else self.peak_over_bound
        self._check("backlog", title, share, detail, strict=self._papers)

    def check_virtual_queue(self, largest_bytes: Floats) -> None:
        """`largest_bytes` is by slot."""
        bound_bytes = max(self.limits["virtual_queue"][0] * self._unit_bytes, 1e-9)
        share = float(largest_bytes[self._trace.phases[0].slots].max() / bound_bytes)
        title = "Every virtual queue within its bound"
        self._check("virtual_queue", title, share, "the largest |Q| reached {} of its bound")

    def _check(self, name: str, title: str, share: float, detail: str, strict: bool = True) -> None:
        """A `strict` bound needs all the paper's assumptions. Any other needs the feedback."""
        claims, assumed = self._run.claims, not self._caveat()
        claimed = claims.holds(name) and (assumed if strict else self._run.settings.feedback)
        detail = detail.format(f"{share:.1%}" if share < 100 else f"{100 * share:.0e}%")
        finding = held_to(share, 1, detail, claimed)
        if not all(optimum.certified for optimum in self._optima):
            finding = held_to(None, 1, "the optimum could not be certified", claimed)
        elif name in self._unknown:
            finding = held_to(None, 1, "its bound is a plugin's; name that with --plugin", claimed)
        source = f" ({claims.bounds[name]})" if name in claims.bounds else ""
        if getattr(self._run, "pooled", False) and name not in claims.bounds:
            finding = held_to(None, 1, "the paper's bounds need a queue for each session", False)
        self._checks.add(name, title + source, 1, finding)

    def _caveat(self) -> str | None:
        """Which assumption of a proof is not met even in the first phase."""
        run = self._run
        if self._trace.phases[0].events:
            return _CHANGES
        applications = isinstance(run, LiveInfo) and (run.shaped or "none" in run.senders)
        if applications or np.isfinite(self._optima[0].environment.demand).any():
            return "the paper assumes senders that always have data"
        if run.settings.message_loss:
            return "the paper assumes that every message arrives"
        return None

    def summary(self) -> BoundsSummary:
        claims = self._run.claims
        note = _CHANGES if len(self._trace.phases) > 1 else self._caveat()
        if not claims.bounds:
            note = "the paper's bounds are proved for yu-neely only"
        elif "utility_gap" not in claims.bounds:
            note = "the paper's constants are those of yu-neely"
        claimed = bool(claims.bounds) and not claims.unproved
        return BoundsSummary(
            claimed=claimed,
            strict=claimed and note is None,
            note=claims.unproved or note,
            zeta=self.limits["utility_gap"][0],
            virtual_queue=self.limits["virtual_queue"][0],
        )

    def series(self) -> Series:
        """A plugin's limits are stored, so that its result can be judged again without it."""
        own = () if self._run.settings.algorithm in BUILT_IN else self._run.claims.bounds
        return {f"bound_{name}": self.limits[name] for name in own if name not in self._unknown}
