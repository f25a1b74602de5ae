"""What each session was due in each slot of a phase, given what the senders really offered."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bpsdn.verdict.trace.demands import Demands
from controller.problem import Bools
from controller.theory.optimum import Optimum
from emulation.trace import Trace
from emulation.traffic.endpoint import FRAME_BYTES
from topologies.scenario import Session
from topologies.timeline import Conditions
from topologies.utility import Floats

FOLLOWING_SLOTS = 5
"""After a change of its optimum, a session may stay at the old rate for this long."""

_SAME_RATE = 2e-3
"""Optima are certified to 0.1%, so two that differ by less than this share may be the same."""


class Dues:
    """Its rates are in units, with a row for each slot of the phase and a column for each session.

    Where all senders are even, each session is due exactly its optimum. A bursty one is due what
    it offers, up to its optimum when all bursts coincide. A session that shares a bottleneck with
    bursts is due that optimum during a burst, and otherwise its optimum for the mean demands.
    """

    def __init__(self, trace: Trace, demands: Demands, index: int, slot_s: float) -> None:
        self._demands, self._slot_s, self._phase = demands, slot_s, (phase := trace.phases[index])
        uneven = [session.uneven for session in demands.scenario.sessions]
        self.bursty: Bools = (uneven | ~trace.driven[index]) & phase.conditions.active
        """By session: its sender pauses, sends at random, or is not ours."""
        parts, lengths = demands.intervals[rows := demands.rows_of(index)], demands.lengths[rows]
        optima = [self._optima(part.conditions) for part in parts]
        rates = np.array([[optimum.x for optimum in three] for three in optima]).swapaxes(0, 1)
        shape = lengths.sum(), len(uneven)
        mean, peak, calm = (
            np.repeat(own, lengths, axis=0) if len(own) > 1 else np.broadcast_to(own, shape)
            for own in rates
        )
        self.swayed: Bools = (np.ptp(rates, axis=0) > _SAME_RATE * rates.max(axis=0)).any(axis=0)
        """By session: its optimum depends on the bursts."""
        moves = np.ptp(rates, axis=1) > _SAME_RATE * rates.max(axis=1)
        self.following: Bools = moves.any(axis=0) & ~self.bursty
        """By session: a series moves its optimum within the phase."""
        self.tied: Bools = np.any([o.tied for three in optima for o in three], axis=0)
        self.certified = all(optimum.certified for three in optima for optimum in three)

        offered = self._offered(trace, peak)
        late = offered[-phase.steady_slots :]
        pausing = np.array([bool(s.arrivals.off_s) for s in demands.scenario.sessions])
        self.unknown = {
            int(f): why
            for why, sessions in (
                ("the records do not say what its sender offered", np.isnan(late).all(axis=0)),
                ("its sender paused for the whole window", pausing & (late < 1e-9).all(axis=0)),
            )
            for f in np.flatnonzero(sessions & self.bursty & mean.any(axis=0))
        }
        """The sessions whose dues cannot be told, each with the reason."""
        self.optimal = self.least = self.most = mean
        if not self.bursty.any():
            return
        busy = (~(offered[:, self.bursty] < 1e-9)).sum(axis=1)
        lately = (
            np.convolve([*busy, 0], np.ones(FOLLOWING_SLOTS + 1))[: len(busy)].reshape(-1, 1) > 0
        )
        steady = np.minimum(np.where(lately, np.minimum(mean, peak), mean), calm)
        self.least = np.where(self.bursty, np.minimum(np.nan_to_num(offered), peak), steady)
        self.most = np.where(self.bursty, np.inf, np.max([mean, peak, calm], axis=0))

    def _optima(self, conditions: Conditions) -> list[Optimum]:
        """For the mean demands, for all bursts at once, and for none."""
        demands, sessions = self._demands, self._demands.scenario.sessions
        senders = zip(sessions, conditions.demand_bps, self.bursty, strict=True)
        peaks = tuple(self._peak_bps(s, bps) if bursty else bps for s, bps, bursty in senders)
        resting = tuple((conditions.active & ~self.bursty).tolist())
        variants = replace(conditions, demand_bps=peaks), replace(conditions, active=resting)
        return [demands.under(variant).optimum for variant in (conditions, *variants)]

    def _peak_bps(self, session: Session, demand_bps: float | None) -> float | None:
        """The demand whose mean is this sender's rate in a busy slot."""
        if session.flows or demand_bps is None:
            return None
        deviation_bps = np.sqrt(demand_bps * 8 * FRAME_BYTES / self._slot_s)
        peak_bps = demand_bps + 3 * deviation_bps * session.arrivals.poisson
        return float(peak_bps / session.arrivals.share_on)

    def _offered(self, trace: Trace, peak: Floats) -> Floats:
        """Flows can wait, so they offer what a link of their `peak` rate would have sent on.

        Each half of the phase starts with nothing waiting, since it may have been sent sooner.
        """
        scenario, slots = self._demands.scenario, self._phase.slots
        offered = trace.offered_bps[slots] / scenario.unit_bps
        edges_s = np.arange(slots.start, slots.stop + 1) * self._slot_s
        middle = len(offered) - self._phase.steady_slots
        for f in (f for f, session in enumerate(scenario.sessions) if session.flows):
            came = self._demands.flows.frame_bytes_by_slot(f, edges_s)
            came *= 8 / self._slot_s / scenario.unit_bps
            for half in (slice(middle), slice(middle, None)):
                offered[half, f] = _served(came[half], peak[half, f])
            offered[-FOLLOWING_SLOTS:, f] = 0
        return offered


def _served(came: Floats, rate: Floats) -> Floats:
    """By slot, what leaves a queue with these arrivals and this rate (Lindley's recursion)."""
    level = np.cumsum(came - rate)
    waiting = level - np.minimum(np.minimum.accumulate(level), 0)
    return np.maximum(came - np.diff(waiting, prepend=0), 0)
