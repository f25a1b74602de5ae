"""The check `delivery`: whether any session was starved, blocked or sent into a dead end."""

from __future__ import annotations

import numpy as np

from bpsdn.verdict.checks.findings import (
    NOT_JUDGED,
    PASS,
    Finding,
)
from bpsdn.verdict.checks.window import Miss, Window
from controller.problem import total_by
from topologies.utility import Floats

_LEAST_SHARE = 0.01
"""Less than this share of its optimum starves a session. Where the optimum is not claimed, it is
a share of the session's equal part of the slowest link, if that is less."""
_LEAST_PASSED_ON = 0.1
"""A session or a queue that passes on less than this share of what enters it is blocked."""
_LEAST_FRAMES = 20


def check_delivery(window: Window) -> Finding:
    """The measure is the most by which any session falls short, as a factor: 1 is the limit."""
    if finding := window.unjudgeable():
        return finding
    admitted = _early(window, window.trace.admitted_bps[window.phase.slots] / window.units.unit_bps)
    delivered, share = window.delivered, _fair_share(window)
    least, lossless = _LEAST_FRAMES * window.frame / window.slots + 1e-9, window.run.claims.lossless
    owed = _LEAST_SHARE * share * (share > least)
    passed_on = _LEAST_PASSED_ON * admitted * (admitted > least) * lossless
    counted = window.reference.environment.active * window.wires.survival
    starved, blocked = (
        counted * floor / np.maximum(delivered, 1e-3 * floor + 1e-300)
        for floor in (owed, passed_on)
    )
    if not (starved.any() or blocked.any()):
        return Finding(NOT_JUDGED, None, "too little is known to have been sent to judge delivery")
    shortfall, dead_ends = (
        np.maximum(starved, blocked),
        _dead_ends(window, least) if lossless else {},
    )
    shortfall[[*dead_ends]] = np.maximum(shortfall[[*dead_ends]], 1 / _LEAST_PASSED_ON)
    if shortfall.max() > 1 and window.slots < (crossing := 2 * len(window.problem.scenario.nodes)):
        return window.too_short(2 * crossing)
    entering, arriving = (
        np.nan_to_num(bps[window.phase.slots]) / window.units.unit_bps
        for bps in (window.trace.admitted_bps, window.trace.delivered_bps)
    )
    course, misses = np.maximum(np.maximum(entering, share) - arriving, 0), []
    for f in np.flatnonzero(shortfall > 1).tolist():
        what = f"was starved: it got {window.rate(delivered[f])}"
        if blocked[f] > 1:
            what = f"got only {window.rate(delivered[f])} of {window.rate(admitted[f])} admitted"
        detail = f"session {window.name(f)} {dead_ends.get(f, what)}"
        misses.append(Miss(f, shortfall[f], detail, course[:, f]))
    served = Finding(PASS, float(shortfall.max()), "every session that was owed service got it")
    return window.judge(misses, served)


def _early(window: Window, by_slot: Floats) -> Floats:
    """The mean over the window of what came in its first half. The rest may be on its way."""
    steady = np.nan_to_num(by_slot[-window.slots :].astype(float))
    return np.minimum(steady.mean(axis=0), steady[: window.slots // 2].mean(axis=0))


def _fair_share(window: Window) -> Floats:
    """By session. It is 0 for one to which an optimum may give nothing."""
    problem, optimum = window.problem, window.reference.optimum
    utilities = problem.weighted(optimum.environment.weight).utilities
    surplus = utilities.value(optimum.x) - utilities.value(0 * optimum.x)
    needed = optimum.certain | (optimum.tied & (surplus > 1.01 * optimum.cost * optimum.x))
    share = _early(window, window.dues.least) * needed
    if window.run.claims.optimal:
        return share
    slowest = optimum.capacity[optimum.capacity > 0].min()
    return np.minimum(share, slowest / problem.sessions)


def _dead_ends(window: Window, least: float) -> dict[int, str]:
    """By session: a queue that keeps what it is sent, though it could use a half-idle link."""
    problem, environment = window.problem, window.reference.environment
    carried = window.arc_bps / window.units.unit_bps
    loss = problem.by_link(window.phase.conditions.loss)[problem.arc_link]
    entered, left = problem.inflow(window.admitted, carried * (1 - loss)), problem.outflow(carried)
    idle = problem.link_load(carried) < environment.capacity / 2
    admitted = total_by(problem.leader, window.admitted, problem.sessions)
    notable = _LEAST_PASSED_ON * admitted + least + 1e-3 * problem.capacity.min()
    kept = (entered - left) * (
        (left < _LEAST_PASSED_ON * entered)
        & (entered > notable[problem.queue_session])
        & (problem.outflow(environment.usable & idle[problem.arc_link]) > 0)
    )
    return {
        int(problem.queue_session[queue]): f"is routed into a dead end: {window.rate(kept[queue])} "
        f"piles up at node {problem.scenario.nodes[problem.queue_node[queue]]!r}"
        for queue in sorted(np.flatnonzero(kept), key=kept.__getitem__)
    }
