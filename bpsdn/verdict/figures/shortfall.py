"""What each phase left undelivered, and how soon it recovered (docs/reference/results.md)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpsdn.verdict.trace.demands import Demands
from controller.problem import Bools
from emulation.trace import Trace
from emulation.traffic.endpoint import FRAME_BYTES
from topologies.utility import Floats

_SATISFIED = 0.999  # Optima are certified to 0.1%, so this share of a demand may be all of it.
_NEAR = 0.95  # A session that gets this share of its due is near its optimum.
_STAY_SLOTS = 5  # Rates that are near only in a phase's last few slots may be so by chance.
_AVERAGED_SLOTS = 10  # Enough to bring a count's error of up to a frame well under half a frame.
_NOISE_FRAMES = 2  # A count can be a frame off at each end of a stretch of time.


@dataclass(frozen=True)
class Shortfall:
    """Of one phase. NaN is a figure that is not known, or a recovery that never came."""

    due_bytes: float
    undelivered_bytes: float
    recovery_s: float


class Shortfalls:
    """Its arrays are running totals of bytes, by session, at each edge between two slots."""

    def __init__(
        self, trace: Trace, demands: Demands, slot_s: float, live: bool, tcp: Sequence[int] = ()
    ) -> None:
        """The `tcp` sessions' senders offer only what they are let to, so no meter shows it."""
        self._trace, self._demands, self._slot_s, self._live = trace, demands, slot_s, live
        delivered = np.nan_to_num(trace.delivered_bps) * slot_s / 8
        self._arrived = _running(delivered)
        """With what is on a wire."""
        offered, flying = self._offered_by_slot(delivered, tcp), np.zeros_like(self._arrived)
        flying[1:] = trace.in_flight.bytes
        edges_s, flows = np.arange(trace.slots + 1) * slot_s, demands.flows
        self._has_flows = np.isin(np.arange(offered.shape[1]), flows.session)
        for f in np.flatnonzero(self._has_flows).tolist():
            could = flows.deliverable_bytes(f, edges_s)
            once = self._arrived[:, f]
            once = flows.received_once(f, edges_s, once) if live else once
            offered[:, f] = np.diff(could)
            self._arrived[:, f], flying[:, f] = np.minimum(once + flying[:, f], could), 0
        self._arrived += flying
        whole = [r.optimum.x >= _SATISFIED * r.environment.demand for r in demands.references]
        optimal = self._by_slot(demands.optimal_bps) * slot_s / 8
        self._offered = offered
        """By slot."""
        self._due = _running(np.where(np.repeat(whole, demands.lengths, axis=0), offered, optimal))

    def _by_slot(self, by_interval: Floats) -> Floats:
        return np.repeat(by_interval, self._demands.lengths, axis=0)

    def _offered_by_slot(self, delivered: Floats, tcp: Sequence[int]) -> Floats:
        """What reached the meter, or else the demand. It is infinite for a sender without one.

        Where nothing shows what a user's program wanted, it is taken to be what it got.
        """
        trace, per_bps = self._trace, self._slot_s / 8
        demand, metered = (
            self._by_slot(self._demands.offered_bps) * per_bps,
            trace.offered_bps.copy(),
        )
        metered[:, [*tcp]] = np.nan
        driven = np.repeat(trace.driven, [p.slots.stop - p.slots.start for p in trace.phases], 0)
        offered = np.where(
            np.isnan(metered), np.where(driven, demand, delivered), metered * per_bps
        )
        return np.where(driven & np.isnan(demand), np.inf, offered)

    def of_phase(self, index: int, survival: Floats) -> Shortfall:
        """`survival` is by session: the share of its data that the links' stated loss leaves."""
        slots, rows = self._trace.phases[index].slots, self._demands.rows_of(index)
        tied = np.any([r.optimum.tied for r in self._demands.references[rows]], axis=0)
        if np.isnan(self._arrived[slots.stop]).any() or slots.stop == slots.start:
            return Shortfall(np.nan, np.nan, np.nan)
        first = min(max(slots.start, self._trace.warm_up_slots), slots.stop)
        optimal = self._due[slots.stop] - self._due[first]
        due = np.minimum(optimal, self._offered[first : slots.stop].sum(axis=0))
        missed = self._behind(slots.stop) - self._behind(first) - (optimal - due)
        if self._live:  # Packets are lost whole, so the fractions are errors that must not add up.
            missed = np.where(self._has_flows, missed, FRAME_BYTES * np.rint(missed / FRAME_BYTES))
        undelivered = np.clip(_pooled(missed, tied), 0, _pooled(due, tied)).sum()
        recovery_s = self._recovery_slots(slots, survival, tied) * self._slot_s
        return Shortfall(float(due.sum()), float(np.rint(undelivered)), round(recovery_s, 9))

    def _behind(self, edge: int) -> Floats:
        """By session, what was due by then and had not arrived.

        On packets, that is off by up to a frame, as one happens to be under way or not. So the
        mean over the last few slots stands in, unless the count has since moved by more.
        """
        recent = slice(max(edge - _AVERAGED_SLOTS + 1, 0), edge + 1)
        behind = self._due[recent] - self._arrived[recent]
        now, mean = behind[-1], behind.mean(axis=0)
        return np.where(self._live & ~self._has_flows & (abs(now - mean) < FRAME_BYTES), mean, now)

    def _recovery_slots(self, slots: slice, survival: Floats, tied: Bools) -> float:
        """Until no stretch of time begins in which a session falls short by more than noise."""
        edges = slice(slots.start, slots.stop + 1)
        due = self._due[edges] - self._due[slots.start]
        offered = self._offered[slots].sum(axis=0)
        due *= survival * np.minimum(offered / np.maximum(due[-1], 1e-9), 1)
        due, arrived = _pooled(due, tied), _pooled(self._arrived[edges], tied)
        level = _NEAR * due - arrived
        rise = np.maximum.accumulate(level[::-1])[::-1] - level
        # On packets, a slot's data may also arrive in the next one.
        noise = _NOISE_FRAMES * FRAME_BYTES + due[-1] / (len(due) - 1) if self._live else 1
        short = rise > noise
        if not len(sessions := np.flatnonzero(short.any(axis=0))):
            return 0.0
        last = len(short) - 1 - short[::-1, sessions].argmax(axis=0)
        got, wanted = (total[-1, sessions] - total[last, sessions] for total in (arrived, due))
        # A shortfall that never ends is still within the noise for a while before the end.
        goes_on = level[-1, sessions] - level[(last + len(short)) // 2, sessions] > FRAME_BYTES
        never = (goes_on | (2 * got < wanted)).any() or last.max() + 1 + _STAY_SLOTS >= len(short)
        return np.nan if never else float(last.max() + 1)


def _running(by_slot: Floats) -> Floats:
    return np.vstack([np.zeros(by_slot.shape[1]), by_slot.cumsum(axis=0)])


def _pooled(values: Floats, tied: Bools) -> Floats:
    """Sessions that can trade rate at the optimum count as one."""
    together = values[..., tied].sum(axis=-1, keepdims=True)
    return np.concatenate([values[..., ~tied], together], axis=-1)
