"""One slot on a real network: counters in, meters, next hops and queue rates out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controller.algorithms.interface import Algorithm
from controller.dataplane.admission import CLOSED, OPEN, Admission, MeterRate
from controller.dataplane.backlog import BacklogTracker, Counters, Traffic
from controller.dataplane.fallback import Fallback, plan_fallback
from controller.dataplane.provision import Provision
from controller.dataplane.queue_faults import QueueFaults
from controller.dataplane.queue_rates import QueueRates, RatePlanner
from controller.dataplane.splits import BYPASS, Split, Splitter
from controller.dataplane.stalls import SenderStalls
from controller.dataplane.unsent_grants import UnsentGrants
from controller.dataplane.wire_backlog import WireBacklog
from controller.dataplane.wiring import Wiring
from controller.feedback.loop import Measurement
from controller.forwarding.forwarder import Allocation, Forwarder
from controller.problem import NEGLIGIBLE_RATE, Bools
from controller.units import MAX_FRAME_BYTES, Units
from topologies.timeline import Conditions
from topologies.utility import Floats

SHAPED_HEADROOM = 0.02
"""Capacity left free where TCP runs. It keeps link queues empty, so paths do not reorder."""
UNPACED_HEADROOM = 0.005
"""Without any, a full link never makes up for a burst, and its queue stands."""

_AWAITED_SHARE = 0.25
"""Of a session's rate. A new route for less can start a slot late, since waiting delays meters."""
_OVERHEAD_SMOOTHING = 0.1


class Decider(Protocol):
    """All that the data plane sees of the slot loop."""

    told: Conditions
    allocation: Allocation

    @property
    def capacity_share(self) -> Floats: ...

    def step(self, measurement: Measurement, time_budget_s: float) -> Allocation: ...


@dataclass(frozen=True)
class SlotPlan:
    """What the switches are to hold during one slot."""

    meters: list[MeterRate]
    split: Split
    rates: QueueRates


class DataPlaneControl:
    """Measures the network for the slot loop, and plans the switches' settings from its answer."""

    def __init__(
        self,
        wiring: Wiring,
        units: Units,
        algorithm: type[Algorithm],
        loop: Decider,
        make_port_queues: Callable[[], None] = lambda: None,
    ) -> None:
        """`make_port_queues` is called in a slot whose routes need new ones, and may wait."""
        problem = wiring.problem
        self._wiring, self._units, self._loop = wiring, units, loop
        self._make_port_queues = make_port_queues
        self.backlog = BacklogTracker(wiring)
        self._admission = Admission(problem.sessions, units, algorithm.paced)
        self._unsent = UnsentGrants(problem, units)
        self._splitter, self._planner = Splitter(wiring, units), RatePlanner(wiring, units)
        self._stalls = SenderStalls(problem.sessions)
        self._wires = WireBacklog(problem)
        self._faults, self._lossless = QueueFaults(wiring, units), algorithm.lossless
        self._overhead = np.zeros(problem.links)
        self._shaped = np.isin(np.arange(problem.sessions), wiring.shaped)
        self._paced = algorithm.paced and not self._shaped.any()
        self._drains = drains = algorithm.lossless and not algorithm.paced
        self._slack = algorithm.pace_slack
        self._headroom = UNPACED_HEADROOM * (drains or self._slack > 0)
        self._headroom = SHAPED_HEADROOM if self._shaped.any() else self._headroom
        self._forwarder = Forwarder(problem, self._paced, algorithm.keeps_cycles)
        idle = self._forwarder.idle(loop.allocation.reach)
        self._held, self._grants = idle.held, idle.grants
        self.provision = Provision(wiring, algorithm.paced, idle.routes)
        self.last = SlotPlan(
            [CLOSED] * problem.sessions,
            self._splitter.split(idle.only_on(self.provision.open_arcs()), idle.grants),
            self._planner.idle(unpaced=not self._paced),
        )

    def step(
        self,
        counters: Counters,
        link_up: Bools,
        answered: Bools,
        slots: float,
        time_budget_s: float,
        reading_s: float = 0.0,
    ) -> SlotPlan:
        """`slots` have passed since the last reading, and this one took `reading_s`.

        `answered` is by node.
        """
        wiring, loop = self._wiring, self._loop
        self.traffic = traffic = self.backlog.update(counters, link_up)
        self.provision.take_note(counters.listed)
        measurement = self._measure(traffic, link_up, answered, slots, counters.refused_packets)
        if wiring.wired:
            sent = wiring.problem.link_load(traffic.sent[wiring.link_queues])
            sent += traffic.sent[wiring.control_queue_of_link]
            elapsed_s = slots * self._units.slot_s
            self._wires.update(
                sent, traffic.received, elapsed_s, loop.told, reading_s, loop.capacity_share
            )
        self.last = self._plan(loop.step(measurement, time_budget_s), traffic, answered, slots)
        return self.last

    def fault(self) -> str | None:
        """After each `step`: why the switches cannot give right results, if the counters tell."""
        fault = self._faults.ignored(self.traffic, self.last.split.entry != BYPASS)
        if fault or not self._lossless:
            return fault
        return self._faults.too_short(self.traffic, self.backlog, self._loop.told)

    def _plan(
        self, allocation: Allocation, traffic: Traffic, answered: Bools, slots: float
    ) -> SlotPlan:
        problem, allowed = self._wiring.problem, allocation.allowed
        grants = mu = self._forwarder.grants(allocation)
        if self._paced:
            waiting = self.backlog.buffer_bytes * (answered[problem.queue_node] & self._held)
            released = problem.outflow(traffic.enqueued)
            unsent = self._unsent.settle(self._grants, slots, released, waiting)
            mu = grants + allocation.reach.usable * unsent
        self.backlog.write_off(self._unsent.starved | ~self._held)
        # The port of a slow link is not slowed, since it would only fill the wire again afterwards.
        pace = np.where(self._loop.capacity_share < 1, 1, self._wires.pace)
        capacity = problem.per_link(self._loop.told.told_capacity_bps) * pace
        enqueued = traffic.enqueued / self._units.unit_bytes / max(slots, 1)
        forwarding = self._forwarder.plan(allocation, mu, enqueued, capacity)
        routes = forwarding.routes
        if self.provision.prepare_for(routes) and self._much_lacks_queues(routes, allocation.x):
            self._make_port_queues()
        forwarding = forwarding.only_on(self.provision.open_arcs())
        self._held, self._grants = forwarding.held, grants
        rates = self._planner.plan(
            allowed,
            forwarding.pace * (1 + self._slack),
            forwarding.guarantees,
            capacity,
            self.backlog.arc_backlog_bytes,
            self._overhead,
        )
        admissible = np.where(self.provision.open_sources(), allowed, 0)
        meters = [
            (OPEN if x > 0 else CLOSED) if shaped else meter
            for meter, x, shaped in zip(
                self._admission.meters(admissible), admissible, self._shaped, strict=True
            )
        ]
        return SlotPlan(meters, self._splitter.split(forwarding, traffic.enqueued), rates)

    def _much_lacks_queues(self, routes: Floats, x: Floats) -> bool:
        share = _AWAITED_SHARE * x[self._wiring.problem.arc_session] + 2 * NEGLIGIBLE_RATE
        return bool((routes > share)[~self.provision.open_arcs()].any())

    def fallback(self) -> Fallback:
        problem, last = self._wiring.problem, self._loop.allocation
        router = last.reach.router
        fallback = plan_fallback(problem, router, self._grants, last.capacity, last.active)
        self.provision.need([arc for path in fallback.paths for arc in path])
        return fallback

    def _measure(
        self, traffic: Traffic, link_up: Bools, answered: Bools, slots: float, refused: Floats
    ) -> Measurement:
        wiring, problem, unit_bytes = self._wiring, self._wiring.problem, self._units.unit_bytes
        overhead = traffic.sent[wiring.control_queue_of_link] / unit_bytes / max(slots, 1)
        self._overhead += _OVERHEAD_SMOOTHING * (overhead - self._overhead)
        allowed, limited = (
            self._loop.allocation.allowed,
            ~(self._loop.allocation.light | self._shaped),
        )
        elapsed_s = slots * self._units.slot_s
        if self._stalls.update(traffic.admitted / max(slots, 0.5), limited, elapsed_s):
            allowed = np.zeros_like(allowed)  # What a stall leaves out is neither owed nor unused.
        unspent = answered[wiring.source_node] & (refused == 0)
        on_links = self.backlog.arc_backlog_bytes / unit_bytes
        return Measurement(
            slots=slots,
            arrived=traffic.offered / unit_bytes / max(slots, 0.5),
            admitted=self._stalls.admitted_bytes / unit_bytes,
            shortfall=self._admission.settle(allowed, traffic.admitted, slots, unspent),
            backlog=self.backlog.buffer_bytes / unit_bytes + problem.outflow(on_links),
            link_up=link_up,
            link_carried=problem.link_load(traffic.sent[wiring.link_queues]) / unit_bytes,
            arc_backlog=on_links,
            link_overhead=self._overhead,
            # With no node buffers to wait in, what a slowed port cannot send is best not admitted.
            headroom=np.maximum(self._headroom, (1 - self._wires.pace) * self._drains),
            link_pace=self._wires.pace,
            link_read=answered[problem.link_tail],
            frame=MAX_FRAME_BYTES / unit_bytes,
        )
