"""The check `rates`: whether each session got what it was due, and kept it."""

from __future__ import annotations

import numpy as np

from bpsdn.verdict.checks.errors import RateErrors
from bpsdn.verdict.checks.findings import NOT_CLAIMED, NOT_JUDGED, PASS, Finding
from bpsdn.verdict.checks.window import Miss, Window

_LIVE_SWING = 2.5
"""Times the tolerance: how far a rate on packets may typically be off, from moment to moment."""
_MOST_TO_FOLLOW = 0.3
"""Of a session's due: the most that an algorithm may lose in reacting to each burst."""


def check_rates(window: Window) -> Finding:
    if not window.slots:
        return window.too_short()
    dues, errors = window.dues, RateErrors(window)
    worst = int(errors.mean.argmax())
    found = Finding(PASS, float(errors.mean[worst]), _off(window, worst, errors.mean[worst]))
    if not window.run.claims.optimal:
        return Finding(NOT_CLAIMED, found.measured, found.detail)
    if not dues.certified:
        return Finding(NOT_JUDGED, None, "the optimum could not be certified")
    misses, swing_limit = [], window.tolerance * (_LIVE_SWING if window.live else 1)
    short = (errors.mean > window.tolerance) & errors.short
    for f in np.flatnonzero(window.running).tolist():
        error, swing, course = errors.mean[f], errors.swing[f], errors.course[:, f]
        doubt = "its optimum under bursts is not unique" * bool(dues.tied[f] & dues.swayed[f])
        doubt = doubt if window.driven[f] else "its sender is yours, and may send in short bursts"
        span = window.demands.lengths[window.rows].max() if dues.following[f] else None
        if why := dues.unknown.get(f):
            misses.append(Miss(f, 0, f"session {window.name(f)} ran", course, doubt=why))
            continue
        if error > window.tolerance:
            surplus = "others are still short of theirs" * bool(short.any() and not short[f])
            if error < min(errors.jostling[f], _MOST_TO_FOLLOW):
                doubt = "following the bursts on its way can cost that much"
            detail = _off(window, f, error)
            misses.append(Miss(f, error, detail, course, errors.data[f], doubt or surplus, span))
        if swing > max(swing_limit, 2 * error):
            detail = f"session {window.name(f)} kept swinging, and was typically {swing:.2%} off"
            misses.append(Miss(f, swing, detail, course, doubt=doubt, interval=span))
    return window.unjudgeable() or window.judge(misses, found)


def _off(window: Window, f: int, error: float) -> str:
    dues = window.dues
    target = "what it was due" if dues.swayed[f] | dues.following[f] else "its optimum"
    target = "the optimal utility" if dues.tied[f] else target
    return f"session {window.name(f)} was {error:.2%} from {target}"
