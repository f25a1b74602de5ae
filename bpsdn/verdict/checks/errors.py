"""How far each session's rate was from its due, in one phase."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from bpsdn.verdict.checks.findings import FEWEST_STEADY_SLOTS
from bpsdn.verdict.checks.progress import PARTS
from bpsdn.verdict.checks.window import Window
from bpsdn.verdict.trace.dues import FOLLOWING_SLOTS
from controller.problem import Ints
from topologies.utility import Floats

_STARTING_SLOTS = 50
"""Of a series, the intervals that begin this early, and in the first quarter, are not judged."""
_LIVE_MOMENT_SLOTS = 10
"""Packets come unevenly, so a swing is looked for in their means over this many slots."""
_MOST_JOSTLING = 0.1
"""How far bursts may swing a session whose optimum does not depend on them."""


class RateErrors:
    """By session: the `mean` error and the typical `swing`, as shares, and the `data` beyond the
    tolerance. A session is `short` unless it only got too much. `course` is its error from moment
    to moment, through the phase or, where it follows a series, through the intervals.
    """

    def __init__(self, window: Window) -> None:
        self._window, dues, length = window, window.dues, len(window.backlog)
        self._admitted = window.trace.admitted_bps[window.phase.slots] / window.units.unit_bps
        # Queues smear bursts, so those are counted as they enter, if nothing is dropped later.
        entering = (dues.bursty | dues.swayed) & window.run.claims.lossless
        entering &= ~(dues.bursty & (window.delivered > window.admitted + 1e-9))
        self._got = np.where(entering, self._admitted, self._sent())
        self._starts = starts = window.demands.starts[window.rows] - window.phase.slots.start
        steady = np.array([length - window.slots])
        errors, due = self._errors(steady)[0], self._sums(dues.least, steady)[0]
        latest = starts[starts <= length - FEWEST_STEADY_SLOTS].max(initial=0)
        judged = starts >= min(_STARTING_SLOTS, window.slots // 2, latest)
        self.mean, due = np.where(dues.following, self._following(judged), [np.abs(errors), due])
        self.short = dues.following | (errors < 0)
        self.data = (self.mean - window.tolerance) * np.where(due > 0, due, np.inf)
        self.course = self._course(starts[judged])
        typical = np.median(self.course[len(self.course) // 2 :], axis=0)
        self.jostling = self._jostling()
        allowed = np.where(dues.swayed, self.jostling, np.minimum(self.jostling, _MOST_JOSTLING))
        self.swing = np.where(dues.bursty, 0, typical - allowed)

    def _sent(self) -> Floats:
        """By slot: what was delivered, as it was before the wires delayed and thinned it."""
        window, wires = self._window, self._window.wires
        totals = np.nan_to_num(window.trace.delivered_bps).cumsum(axis=0).T / window.units.unit_bps
        lags = np.nan_to_num(wires.propagation_ms()) / 1e3 / window.run.slot_s
        edges = np.arange(window.phase.slots.start, window.phase.slots.stop + 1)
        so_far = [
            np.interp(edges + lag, range(len(total) + 1), [0, *total], right=np.nan)
            for lag, total in zip(lags, totals, strict=True)
        ]
        return np.diff(so_far).T / np.maximum(wires.survival, 1e-9)

    def _sums(self, rates: Floats | float, starts: Ints) -> Floats:
        return np.add.reduceat(np.where(np.isnan(self._got), 0.0, rates), starts)

    def _errors(self, starts: Ints, got: Floats | None = None) -> Floats:
        """By block of slots, the excess as a share of the optimum. Two frames are no error."""
        window, dues = self._window, self._window.dues
        excess, least = (
            self._sums(self._got if got is None else got, starts),
            self._sums(dues.least, starts),
        )
        excess -= np.clip(excess, least, self._sums(dues.most, starts))
        excess -= np.clip(excess, -2 * window.frame, 2 * window.frame)
        by_slot = excess * ~dues.bursty / np.maximum(self._sums(1.0, starts), 1)
        errors, interval = np.zeros_like(excess), np.searchsorted(self._starts, starts, "right") - 1
        for k, reference in enumerate(window.demands.references[window.rows]):
            if (own := interval == k).any():
                errors[own] = reference.errors(window.problem, by_slot[own] + reference.optimum.x)
        errors.clip(0, out=errors)
        errors[:, dues.bursty] = -excess[:, dues.bursty] / np.maximum(least[:, dues.bursty], 1e-9)
        return np.negative(errors, out=errors, where=~((excess > 0) & ~dues.tied))

    def _following(self, judged: Ints) -> tuple[Floats, Floats]:
        """The error over a series, and all that was due. Too much makes up for no shortfall."""
        window, lengths = self._window, self._window.demands.lengths[self._window.rows, None]
        optimal = window.dues.optimal[self._starts]
        slowest = window.problem.capacity.min()
        scale = np.where(optimal < 1e-4 * slowest, slowest, optimal) * lengths
        excess = (self._errors(self._starts) * scale)[judged]
        due = (optimal * lengths)[judged].sum(axis=0)
        due = np.where(due < 1e-4 * slowest * lengths[judged].sum(), scale[judged].sum(axis=0), due)
        lag = (np.diff(optimal, axis=0, prepend=0) * np.minimum(FOLLOWING_SLOTS, lengths))[judged]
        beyond = [
            np.maximum(sign * excess, 0).sum(axis=0)
            - np.minimum(np.maximum(-sign * lag, 0).sum(axis=0), due / 2)
            for sign in (-1, 1)
        ]
        return np.maximum(np.max(beyond, axis=0), 0) / due, due

    def _course(self, firsts: Ints) -> Floats:
        """The intervals of a series are laid over each other, by how far into them a moment is."""
        window, dues, length = self._window, self._window.dues, len(self._got)
        moment = max(min(_LIVE_MOMENT_SLOTS * window.live, length // PARTS), 1)
        spans = pairwise([*firsts, length])
        moments = [np.arange(first, max(end - moment, first) + 1, moment) for first, end in spans]
        errors = np.abs(self._errors(starts := np.concatenate(moments)))
        # Full links smooth what is delivered, but not what is admitted.
        centred = np.nan_to_num(self._admitted - window.admitted) + dues.optimal
        entering = np.abs(self._errors(starts, centred)) * ~(dues.swayed | dues.following)
        errors = np.fmax(errors, entering)
        errors[(self._sums(dues.least, starts) < 1e-9) & dues.bursty] = np.nan
        places = np.concatenate([np.arange(len(own)) / len(own) for own in moments])
        return np.where(dues.following, errors[np.argsort(places, kind="stable")], errors)

    def _jostling(self) -> Floats:
        """The swing that bursts can pass on to a session, at the nodes that it shares with them."""
        window, problem = self._window, self._window.problem
        deviation = np.nan_to_num(self._admitted[-window.slots :]).std(axis=0) * window.dues.bursty
        if problem.pooled:  # Its sessions have no routes of their own, so any two may meet.
            return deviation.sum() / np.maximum(window.admitted, 1e-9)
        visits, used = np.zeros((len(problem.scenario.nodes), problem.sessions)), window.arc_bps > 0
        for ends in (problem.link_tail, problem.link_head):
            visits[ends[problem.arc_link[used]], problem.arc_session[used]] = 1
        felt = np.where(
            window.dues.swayed, deviation.sum(), (visits.T * (visits @ deviation)).max(1)
        )
        return felt / np.maximum(window.admitted, 1e-9)
