"""Findings in each phase, the checks that they make up, and the verdict of those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bpsdn.verdict.summary import Check

PASS, FAIL, INCONCLUSIVE = "pass", "fail", "inconclusive"
NOT_CLAIMED = "not claimed"
"""The figure is given, but this algorithm or this kind of run promises nothing about it."""
NOT_JUDGED = "not judged"
"""It is promised, but the run cannot tell."""

FEWEST_STEADY_SLOTS = 20
_MOST_NAMED = 6


@dataclass(frozen=True)
class Finding:
    """The outcome of one check in one phase."""

    status: str
    measured: float | None
    detail: str
    doubted: tuple[str, ...] = ()
    """The sessions that were not judged, unless that is all of them."""


def held_to(measured: float | None, limit: float, detail: str, claimed: bool = True) -> Finding:
    """Passes if `measured` is at most `limit`. None is not judged."""
    if not claimed:
        return Finding(NOT_CLAIMED, measured, detail)
    if measured is None:
        return Finding(NOT_JUDGED, None, detail)
    return Finding(PASS if measured <= limit else FAIL, measured, detail)


class Checks:
    """All the checks of a run, by name and by phase."""

    def __init__(self, phase_starts_s: Sequence[float], last_phases: Mapping[str, int]) -> None:
        """`last_phases` is by session: the last phase in which it runs."""
        self.all: list[Check] = []
        self._starts_s, self._last_phases = phase_starts_s, last_phases
        self._by_phase: list[list[Finding]] = [[] for _ in phase_starts_s]
        self._unjudged: dict[str, None] = {}

    def add(self, name: str, title: str, limit: float, finding: Finding) -> None:
        self.all.append(Check(name, title, finding.measured, limit, finding.status, finding.detail))

    def add_by_phase(self, name: str, title: str, limit: float, findings: list[Finding]) -> None:
        """It fails if any phase does. To pass, each session must be judged in its last phase."""
        for earlier, finding in zip(self._by_phase, findings, strict=True):
            earlier.append(finding)
        unjudged = {
            session: k
            for session, k in self._last_phases.items()
            if findings[k].status == NOT_JUDGED and session in (findings[k].doubted or [session])
        }
        self._unjudged |= dict.fromkeys(unjudged)
        statuses = [finding.status for finding in findings]
        claimed = [NOT_CLAIMED, *(status for status in statuses if status != NOT_CLAIMED)]
        status = FAIL if FAIL in statuses else NOT_JUDGED if unjudged else claimed[-1]
        phases = sorted(unjudged.values()) if status != FAIL and unjudged else range(len(findings))
        alike = (k for k in reversed(phases) if statuses[k] == status)
        shown = max(alike, key=lambda k: np.nan_to_num(findings[k].measured or 0))
        finding, when = findings[shown], f" (in the phase from {self._starts_s[shown]:g} s)"
        detail = finding.detail + when * (len(findings) > 1)
        self.add(name, title, limit, Finding(finding.status, finding.measured, detail))

    def blame_phase(self, index: int, finding: Finding) -> None:
        """For a check of the whole run, whose failure can be traced to a phase."""
        self._by_phase[index].append(finding)

    def phase_verdict(self, index: int) -> tuple[str, str]:
        findings = self._by_phase[index]
        for status in (FAIL, NOT_JUDGED):
            if details := [f.detail for f in findings if f.status == status]:
                return status, details[0]
        if any(finding.status == PASS for finding in findings):
            return PASS, "every check that applies passed"
        return NOT_JUDGED, "no check applies to it"

    def verdict(self) -> tuple[str, str]:
        """The verdict and its reason."""
        if failures := [check.detail for check in self.all if check.status == FAIL]:
            return FAIL, "; ".join(dict.fromkeys("; ".join(failures).split("; ")))
        if doubts := [check for check in self.all if check.status == NOT_JUDGED]:
            # The rates need the longest run, so their advice covers the others'.
            reason = min(doubts, key=lambda check: check.name != "rates").detail
            sessions = [repr(name) for name in self._unjudged]
            return INCONCLUSIVE, reason + _not_judged("session", "", sessions)
        phases = [
            f"{start_s:g} s"
            for index, start_s in enumerate(self._starts_s)
            if self.phase_verdict(index)[0] == NOT_JUDGED
        ]
        return PASS, "every check that applies passed" + _not_judged("phase", "from ", phases)


def _not_judged(noun: str, link: str, names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    listed = f"{noun}{'s' * (len(names) > 1)} {link}{', '.join(names[:_MOST_NAMED])}{more}"
    return f"; not judged: the {listed}" if names else ""
