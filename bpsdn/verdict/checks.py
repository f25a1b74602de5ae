"""Checks, and the verdict that they add up to."""

from __future__ import annotations

from bpsdn.verdict.summary import Check

PASS, FAIL, INCONCLUSIVE = "pass", "fail", "inconclusive"
NOT_CLAIMED = "not claimed"
"""The figure is given, but this algorithm or this kind of run promises nothing about it."""
NOT_JUDGED = "not judged"
"""It is promised, but the run cannot tell."""


def check(
    name: str,
    title: str,
    measured: float | None,
    limit: float,
    detail: str,
    claimed: bool = True,
    strictly: bool = False,
) -> Check:
    """Passes if `measured` is at most `limit` (or under it, `strictly`). None is not judged."""
    if not claimed:
        status = NOT_CLAIMED
    elif measured is None:
        status = NOT_JUDGED
    else:
        status = PASS if (measured < limit if strictly else measured <= limit) else FAIL
    return Check(name, title, measured, limit, status, detail)


def verdict(checks: list[Check]) -> tuple[str, str]:
    """The verdict and its reason."""
    for status, outcome in ((FAIL, FAIL), (NOT_JUDGED, INCONCLUSIVE)):
        if found := [c for c in checks if c.status == status]:
            return outcome, "; ".join(dict.fromkeys(c.detail for c in found))
    return PASS, "every check that applies passed"
