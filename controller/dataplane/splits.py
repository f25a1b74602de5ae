"""Sharing each queue's tickets among its arcs, so that its bytes are split as its grants are."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from controller.dataplane.debt import Debt
from controller.dataplane.wiring import TICKETS, Tickets, Wiring
from controller.forwarding.forwarder import Forwarding
from controller.problem import Ints
from controller.units import MAX_FRAME_BYTES, Units
from topologies.utility import Floats

BYPASS = -1

_DEBT_SLOTS = 3
"""Of a queue's traffic: the most that an arc is owed. Repaying more would overload its link."""
_REPAID_SHARE = 0.5
"""Of what an arc is owed, in each slot. More would overshoot, since a change takes effect late."""
_FRAMES_PER_STEP = 2
"""A finer split would gain nothing, and each ticket in use costs the switch a cached flow."""
_KEPT_STEPS = 0.75
"""A split that is off by less than this is left as it is."""


@dataclass(frozen=True)
class Split:
    """How each queue's packets are shared among its next hops in one slot."""

    tickets: Ints
    """By arc. A queue's add up to TICKETS, or to 0 if it must keep its packets."""
    entry: Ints
    """By queue: the bits of a ticket that its packets get on entering the node buffer, or BYPASS
    if they need not enter it."""
    owners: Mapping[int, list[int]] = field(default_factory=dict)
    """For each queue that keeps its connections whole, each ticket's arc. In the others,
    the arcs own one range after another."""
    backups: Mapping[int, int] = field(default_factory=dict)
    """For each arc that has one, the arc that the switch takes while its link is down."""


def handed_over(owners: list[int] | None, wanted: Counter[int]) -> list[int]:
    """Each ticket's arc. As few as possible change hands, since each takes connections with it.

    The last ticket begins on the arc with the most, and is the last that its arc gives up.
    """
    if owners is None:
        return sorted(wanted.elements(), key=lambda arc: (wanted[arc], arc))
    spare, takers = Counter(owners) - wanted, (wanted - Counter(owners)).elements()
    changed = []
    for arc in owners:
        spare[arc] -= 1
        changed.append(next(takers) if spare[arc] >= 0 else arc)
    return changed


class Splitter:
    """Corrects each slot's split by what the arcs really got in the earlier ones."""

    def __init__(self, wiring: Wiring, units: Units) -> None:
        self._problem = problem = wiring.problem
        self._corrects, self._units = wiring.tickets is not Tickets.ECMP, units
        self._by_queue = np.argsort(problem.arc_tail, kind="stable")
        self._has_choice = np.bincount(problem.arc_tail, minlength=problem.queues) > 1
        self._share, self._owed = np.zeros(problem.arcs), Debt(problem.arcs)
        tcp = np.isin(problem.queue_session, [*wiring.shaped, *problem.scenario.tcp_sessions])
        self._whole = tcp & (wiring.tickets is Tickets.MARKED)
        """By queue: it may carry TCP, so a young connection keeps to one next hop."""
        self._steps = np.ones(problem.queues, dtype=np.intp)
        self._tickets = np.zeros(problem.arcs, dtype=np.intp)
        self._owners: dict[int, list[int]] = {}

    def split(self, forwarding: Forwarding, enqueued_bytes: Floats) -> Split:
        """`enqueued_bytes` is what each arc got in the last slot."""
        routes, paced = forwarding.routes, forwarding.held
        problem, tail, used = self._problem, self._problem.arc_tail, routes > 0
        passed, total = problem.outflow(enqueued_bytes), problem.outflow(routes)
        volume = np.maximum(np.maximum(total * self._units.unit_bytes, passed), MAX_FRAME_BYTES)
        # Whole connections never split evenly, and making up for that would only move them.
        # Rounding to tickets is made up for, since it can overload a link for good.
        whole, splits = self._whole, problem.outflow(used) > 1
        got = np.where(whole[tail], self._tickets / TICKETS * passed[tail], enqueued_bytes)
        limit = _DEBT_SLOTS * volume[tail] * self._corrects
        self._owed.add(self._share * passed[tail] - got, used & splits[tail], limit)
        self._share = forwarding.shares

        claim = np.maximum(self._share + _REPAID_SHARE * self._owed.bytes / volume[tail], 1e-9)
        claim = claim * used / np.maximum(problem.outflow(claim * used), 1e-12)[tail]
        steps_before = self._steps.copy()
        self._choose_steps(volume)
        self._steps[whole] = TICKETS
        kept = np.minimum(_KEPT_STEPS / self._steps, 0.5)
        off = np.abs(claim - self._tickets / TICKETS) >= kept[tail]
        stale = problem.outflow(off | (self._tickets > 0) & ~used) > 0
        stale |= (problem.outflow(self._tickets) == 0) | (self._steps != steps_before)
        self._tickets = np.where(stale[tail], self._apportion(claim), self._tickets)

        # Packets wait long in a paced buffer, so they need tickets before the queue splits.
        marked = np.where(whole, problem.outflow(self._tickets > 0) > 1, splits) | (
            paced & self._has_choice & self._corrects
        )
        bits = (TICKETS - TICKETS // self._steps) * marked
        bypass = ~paced & (total > 0) & (bits == 0) & (problem.outflow(self._tickets > 0) == 1)
        wanted: dict[int, Counter[int]] = {}
        for arc in np.flatnonzero(self._tickets * (whole * bits)[tail]).tolist():
            wanted.setdefault(int(tail[arc]), Counter())[arc] = self._tickets[arc]
        self._owners = {q: handed_over(self._owners.get(q), counts) for q, counts in wanted.items()}
        return Split(self._tickets, np.where(bypass, BYPASS, bits), self._owners)

    def _choose_steps(self, volume_bytes: Floats) -> None:
        """By queue: in how many equal steps its tickets are shared out."""
        wanted = np.clip(volume_bytes / MAX_FRAME_BYTES / _FRAMES_PER_STEP, 1, TICKETS)
        kept = (wanted > 0.6 * self._steps) & (wanted < 2 * self._steps)
        steps = np.where(kept, self._steps, 2 ** np.log2(wanted).astype(np.intp))
        self._steps[:] = steps if self._corrects else TICKETS

    def _apportion(self, claim: Floats) -> Ints:
        """Each queue's claims add up to 1 or 0, so one running sum gives all queues' cuts."""
        arcs, tickets = self._by_queue, np.zeros(self._problem.arcs, dtype=np.intp)
        steps = self._steps[self._problem.arc_tail[arcs]]
        cuts = np.round(claim[arcs].cumsum() * steps).astype(np.intp) * (TICKETS // steps)
        tickets[arcs] = np.diff(cuts, prepend=0)
        return tickets
