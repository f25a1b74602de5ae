"""The check `stability`: whether any session's backlog keeps growing."""

from __future__ import annotations

import numpy as np

from bpsdn.verdict.checks.findings import NOT_CLAIMED, PASS, Finding
from bpsdn.verdict.checks.progress import PARTS, block_means
from bpsdn.verdict.checks.window import Miss, Window

GROWTH_LIMIT = 0.005
"""The share of a session's admitted rate that may stay behind."""

_CHANCE_SLOTS, _CHANCE_FRAMES = 2, 20
_LEVELLING, _SLOWED = 0.1, 0.75
"""Up to the first share may stay behind while a backlog levels off, which it does if each quarter
of the phase adds less than the second share of what the one before it added."""


def check_stability(window: Window) -> Finding:
    """The measure is the largest share of a session's admitted rate that stayed behind."""
    if not window.run.claims.lossless:
        return Finding(NOT_CLAIMED, None, "its queues fill, and then drop packets")
    if finding := window.unjudgeable():
        return finding
    parts = np.nan_to_num(block_means(window.backlog, PARTS))
    first, second, third, last = block_means(parts, 4)
    # A backlog that only swings comes back down, to below where it has been.
    rise = parts[-PARTS // 4 :].min(axis=0) - parts[PARTS // 4 : PARTS // 2].max(axis=0)
    # A backlog follows a demand that changes, by a slot's data at each hop, or by one burst.
    scenario, follows = window.problem.scenario, window.dues.following | window.dues.swayed
    bursts = [s.arrivals for s in scenario.sessions]
    burst_s = np.array([a.on_s * bool(a.off_s) / a.share_on for a in bursts])
    slots = _CHANCE_SLOTS + len(scenario.nodes) * follows + burst_s / window.run.slot_s
    peak = window.demands.optimal_bps[window.rows].max(axis=0) / window.units.unit_bps
    grows = rise > slots * np.maximum(window.admitted, peak) + _CHANCE_FRAMES * window.frame + 1e-9
    growth = np.maximum(last - third, 0) / (window.slots / 2) * grows
    share = growth / np.maximum(window.admitted, 1e-9) * window.reference.environment.active
    slowed = (last - third < _SLOWED * (third - second)) & (third - second < second - first)
    share *= ~(slowed & (share <= _LEVELLING))
    found = Finding(PASS, float(share.max()), "no backlog kept growing")
    entering = block_means(window.trace.admitted_bps[window.phase.slots], PARTS)
    entering = np.fmax(entering / window.units.unit_bps, window.admitted / 2 + 1e-9)
    course = np.abs(np.diff(parts, axis=0, prepend=0)) / entering
    misses = (
        Miss(
            f,
            share[f],
            f"the backlog of session {window.name(f)} grew at {window.rate(growth[f])}",
            course[:, f],
            doubt="" if window.driven[f] else "its sender is yours, and may have sped up",
        )
        for f in np.flatnonzero(share > GROWTH_LIMIT).tolist()
    )
    return window.judge(misses, found)
