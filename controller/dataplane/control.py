"""One slot on a real network: counters in, meters, next hops and queue rates out."""

from __future__ import annotations

import time
from collections import deque
from dataclasses import dataclass

import numpy as np

from controller.algorithms.interface import Decision
from controller.dataplane.admission import CLOSED, OPEN, Admission, MeterRate
from controller.dataplane.backlog import BacklogTracker, Counters, Traffic
from controller.dataplane.cycles import leading_home, without_cycles
from controller.dataplane.fallback import Fallback, plan_fallback
from controller.dataplane.next_hops import NextHopChooser
from controller.dataplane.queue_rates import QueueRates, RatePlanner
from controller.dataplane.unsent_grants import UnsentGrants
from controller.dataplane.wire_backlog import WireBacklog
from controller.dataplane.wiring import Clock, Wiring
from controller.feedback.loop import Measurement, SlotLoop
from controller.problem import Bools, Ints
from controller.problem.routes import NO_ARC, Router
from topologies.utility import Floats

SHAPED_HEADROOM = 0.03
"""Capacity left free where TCP runs. It keeps link queues empty, so paths do not reorder."""
UNPACED_HEADROOM = 0.005
"""Without any, a full link never makes up for a burst, and its queue stands."""

_CATCH_UP_S = 1.0
_BELIEVED_SLOTS = 10
_BUSY_SHARE, _IDLE_SLOTS = 0.9, 40
"""So many, because links also send too little while their queues first fill."""
_OVERHEAD_SMOOTHING = 0.1


@dataclass(frozen=True)
class SlotPlan:
    decision: Decision
    meters: list[MeterRate]
    next_hop: Ints
    """By queue: the arc to send on, or NO_ARC to keep the packets in the node buffer."""
    rates: QueueRates


class DataPlaneControl:
    def __init__(self, wiring: Wiring, clock: Clock, loop: SlotLoop) -> None:
        problem = wiring.problem
        self._wiring, self._clock, self._loop = wiring, clock, loop
        self.backlog = BacklogTracker(wiring)
        self._admission = Admission(problem.sessions, clock)
        self._unsent = UnsentGrants(problem, clock)
        self._next_hops = NextHopChooser(problem, clock)
        self._planner = RatePlanner(wiring, clock)
        self._wires = WireBacklog(problem)
        self._surpluses: deque[Floats] = deque(maxlen=_IDLE_SLOTS)
        self._overhead = np.zeros(problem.links)
        self._shaped = np.isin(np.arange(problem.sessions), wiring.shaped)
        self._paced = loop.algorithm.paced and not self._shaped.any()
        drains = loop.algorithm.lossless and not loop.algorithm.paced
        self._headroom = SHAPED_HEADROOM if self._shaped.any() else UNPACED_HEADROOM * drains
        self._usable = np.empty(0, dtype=bool)
        self._route()
        nothing = Decision(np.zeros(problem.sessions), np.zeros(problem.arcs))
        self.last = SlotPlan(
            nothing,
            [CLOSED] * problem.sessions,
            self._shortest,
            self._planner.idle(unpaced=not self._paced),
        )

    def catch_up(self, link_up: Bools) -> None:
        """For a network that is already running: start from the optimum, not from nothing."""
        self._loop.catch_up(link_up, time.monotonic() + _CATCH_UP_S)
        self.backlog.distrust(counts_lost=False)

    def begin(self, counters: Counters, link_up: Bools) -> None:
        """Take the first reading. Counters that are not 0 give the backlog that is there.

        They also hold every packet that a failure ever took, so a large backlog is not believed.
        """
        problem = self._wiring.problem
        nowhere = np.full_like(self.last.next_hop, NO_ARC)
        self.backlog.update(
            counters, nowhere, link_up, np.ones(len(self._wiring.nodes), dtype=bool)
        )
        slot_bytes = problem.outgoing_capacity(problem.capacity) * self._clock.unit_bytes
        self.backlog.write_off(self.backlog.backlog_bytes > _BELIEVED_SLOTS * slot_bytes)
        self.backlog.forgive(slot_bytes)

    def step(
        self,
        counters: Counters,
        link_up: Bools,
        answered: Bools,
        slots: float,
        time_budget_s: float,
    ) -> SlotPlan:
        """`slots` is the measured time since the last reading. `answered` is by node."""
        wiring, loop = self._wiring, self._loop
        traffic = self.backlog.update(counters, self.last.next_hop, link_up, answered)
        unspent = answered[wiring.source_node] & (counters.refused_packets == 0)
        measurement = self._measure(traffic, link_up, slots, unspent)
        if wiring.wired:
            sent = wiring.problem.link_load(traffic.sent[wiring.link_queues])
            sent += traffic.sent[wiring.control_queue_of_link]
            self._wires.update(sent, traffic.received, slots * self._clock.slot_s, loop.told)
        decision = loop.step(measurement, time_budget_s)
        self._route()
        if not loop.algorithm.keeps_cycles:
            decision = Decision(decision.x, without_cycles(wiring.problem, decision.mu))
        mu = decision.mu
        if self._paced:
            waiting = self.backlog.buffer_bytes * answered[wiring.problem.queue_node]
            released = traffic.sent[wiring.node_buffers]
            mu = mu + loop.usable * self._unsent.settle(
                self.last.decision.mu, slots, released, waiting
            )
        self.backlog.write_off(self._seen_empty(traffic, slots))
        next_hop = self._next_hops.choose(mu, traffic.enqueued, self._shortest)
        if not loop.algorithm.keeps_cycles:
            next_hop = leading_home(wiring.problem, next_hop, self._shortest)
        meters = [
            (OPEN if x > 0 else CLOSED) if shaped else meter
            for meter, x, shaped in zip(
                self._admission.meters(decision.x), decision.x, self._shaped, strict=True
            )
        ]
        rates = self._planner.plan(
            Decision(decision.x, mu),
            loop.told_capacity * self._wires.pace,
            (next_hop != NO_ARC) & (not self._paced),
            self.backlog.arc_backlog_bytes,
        )
        self.last = SlotPlan(decision, meters, next_hop, rates)
        return self.last

    def _seen_empty(self, traffic: Traffic, slots: float) -> Bools:
        """By queue: what its counters leave in its node buffer is not there.

        After a takeover that may wait in a link queue instead, unless none of those has used its
        guarantee for a while. After a failure, it is safer not to wait and see.
        """
        guaranteed = self.last.decision.mu * slots * self._clock.unit_bytes
        self._surpluses.append(traffic.sent[self._wiring.link_queues] - _BUSY_SHARE * guaranteed)
        busy = self._wiring.problem.outflow(np.sum(self._surpluses, axis=0) > 0) > 0
        idle = ~busy & (len(self._surpluses) == _IDLE_SLOTS)
        buffer_empty = self._unsent.starved if self._paced else self.last.next_hop != NO_ARC
        return buffer_empty & (idle | self.backlog.has_failed)

    def fallback(self) -> Fallback:
        loop = self._loop
        active = loop.started & loop.connected
        mu = self.last.decision.mu
        return plan_fallback(self._wiring.problem, self._router, mu, loop.capacity, active)

    def _measure(
        self, traffic: Traffic, link_up: Bools, slots: float, unspent: Bools
    ) -> Measurement:
        wiring, problem, unit_bytes = self._wiring, self._wiring.problem, self._clock.unit_bytes
        overhead = traffic.sent[wiring.control_queue_of_link] / unit_bytes / max(slots, 1)
        self._overhead += _OVERHEAD_SMOOTHING * (overhead - self._overhead)
        headroom = self._headroom * self._loop.told_capacity * ~self._loop.slow_links
        return Measurement(
            slots=slots,
            admitted=traffic.admitted / unit_bytes / max(slots, 0.5),
            shortfall=self._admission.settle(
                self.last.decision.x, traffic.admitted, slots, unspent
            ),
            backlog=self.backlog.backlog_bytes / unit_bytes,
            link_up=link_up,
            link_carried=problem.link_load(traffic.sent[wiring.link_queues]) / unit_bytes,
            arc_backlog=self.backlog.arc_backlog_bytes / unit_bytes,
            link_overhead=self._overhead + headroom,
        )

    def _route(self) -> None:
        """After the topology changes, find where a queue sends while its μ is all 0."""
        if self._loop.usable is not self._usable:
            self._usable = self._loop.usable
            self._router = Router(self._wiring.problem, self._usable)
            _, self._shortest = self._router.to_destination(np.ones(self._wiring.problem.links))
