"""One slot on a real network: counters in, meters, next hops and queue rates out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.algorithms.interface import Algorithm
from controller.dataplane.admission import CLOSED, OPEN, Admission, MeterRate
from controller.dataplane.backlog import BacklogTracker, Counters
from controller.dataplane.fallback import Fallback, fallback_after
from controller.dataplane.provision import Provision
from controller.dataplane.queue_faults import QueueFaults
from controller.dataplane.queue_rates import QueueRates, RatePlanner
from controller.dataplane.splits import BYPASS, Split, Splitter
from controller.dataplane.unsent_grants import UnsentGrants
from controller.dataplane.wire_backlog import WireBacklog
from controller.dataplane.wiring import Wiring
from controller.forwarding.backups import backup_arcs
from controller.forwarding.forwarder import Forwarding
from controller.network import Allocation, Measurement, headroom_for
from controller.problem import Bools
from controller.problem.routes import NO_ARC
from controller.units import MAX_FRAME_BYTES, Units
from topologies.utility import Floats

_AWAITED_SHARE = 0.25
"""Of a session's largest grant. A new route for less, or for less than this share of a frame, can
start a slot late, since waiting delays meters."""
_OVERHEAD_SMOOTHING = 0.1
"""Acknowledgements and agents' messages come unevenly, and the capacity must not follow that."""
_STANDING_BYTES = 4 * MAX_FRAME_BYTES
"""Fewer bytes than this are only on their way through the queues."""
_IDLE_SHAPER = 0.8
"""A shaper that sends less than this share of its rate has run empty."""


@dataclass(frozen=True)
class SlotPlan:
    """What the switches are to hold during one slot."""

    meters: list[MeterRate]
    split: Split
    rates: QueueRates


class DataPlaneControl:
    """Open vSwitch's side of the seam: it makes a measurement, and plans from an allocation."""

    def __init__(
        self,
        wiring: Wiring,
        units: Units,
        algorithm: type[Algorithm],
        idle: Allocation,
        make_port_queues: Callable[[], None] = lambda: None,
        nodes: Bools | None = None,
        backups: bool = False,
    ) -> None:
        """`make_port_queues` is called in a slot whose routes need new ones, and may wait.

        It has the counters of these `nodes`, or of all. With `backups`, its switches get those.
        """
        self._nodes = np.full(len(wiring.nodes), True) if nodes is None else nodes
        problem, self._with_backups = wiring.problem, backups
        self._wiring, self._units, self._algorithm = wiring, units, algorithm
        self._allocation, self._make_port_queues = idle, make_port_queues
        self.backlog = BacklogTracker(wiring)
        self._admission = Admission(problem.sessions, units, idle.paced[problem.source])
        self._unsent = UnsentGrants(problem, units)
        self._splitter, self._planner = Splitter(wiring, units), RatePlanner(wiring, units)
        self._wires, self._faults = WireBacklog(problem), QueueFaults(wiring, units)
        self._overhead = np.zeros(problem.links)
        self._arrived, self._unread_slots = np.zeros((2, problem.sessions))
        self._shaped = np.isin(np.arange(problem.sessions), wiring.shaped)
        self._drains = algorithm.lossless and not algorithm.paced
        self._headroom = headroom_for(problem, self._shaped, self._drains)
        self._forwarding = forwarding = Forwarding.of(problem, idle)
        self.provision = Provision(wiring, algorithm.paced, forwarding.routes, self._nodes)
        self.last = SlotPlan(
            [CLOSED] * problem.sessions,
            self._splitter.split(forwarding.only_on(self.provision.open_arcs()), 0 * idle.grants),
            self._planner.idle(idle.paced),
        )

    def measure(
        self,
        counters: Counters,
        link_up: Bools,
        answered: Bools,
        slots: float,
        reading_s: float = 0.0,
    ) -> Measurement:
        """`slots` have passed since the last reading, and this one took `reading_s`.

        `answered` is by node.
        """
        wiring, problem, last = self._wiring, self._wiring.problem, self._allocation
        self.traffic = traffic = self.backlog.update(counters, link_up)
        self.provision.take_note(counters.listed)
        self._answered, self._slots, unit_bytes = answered, slots, self._units.unit_bytes
        carried = problem.link_load(traffic.sent[wiring.link_queues])
        overhead = traffic.sent[wiring.control_queue_of_link]
        self._overhead += _OVERHEAD_SMOOTHING * (
            overhead / unit_bytes / max(slots, 1) - self._overhead
        )
        unspent = answered[wiring.source_node] & (counters.refused_packets == 0)
        # TCP whose window stands in a queue is held back by the network, and is not short of data.
        unspent &= ~self._shaped | (self.backlog.backlog_bytes[problem.source] < _STANDING_BYTES)
        # Counters that come late would pass for a silent sender, and then for a burst.
        self._unread_slots += slots
        read = answered[wiring.source_node]
        arrived = traffic.offered / unit_bytes / np.maximum(self._unread_slots, 0.5)
        self._arrived, self._unread_slots = (
            np.where(read, arrived, self._arrived),
            self._unread_slots * ~read,
        )
        self.backlog.write_off_shapers(
            traffic.admitted < _IDLE_SHAPER * last.x * max(slots, 0.5) * unit_bytes
        )
        on_links, pace = self.backlog.arc_backlog_bytes / unit_bytes, self._wires.pace
        if wiring.wired and self._nodes.all():  # It takes the counters at both ends of a wire.
            elapsed_s = slots * self._units.slot_s
            self._wires.update(
                carried + overhead,
                traffic.received,
                elapsed_s,
                last.told,
                reading_s,
                last.capacity_share,
            )
        return Measurement(
            slots=slots,
            arrived=self._arrived,
            waiting=self.backlog.shaper_bytes / unit_bytes,
            shortfall=self._admission.settle(last.x, traffic.admitted, slots, unspent),
            backlog=self.backlog.buffer_bytes / unit_bytes + problem.outflow(on_links),
            link_up=link_up,
            link_carried=carried / unit_bytes,
            handed=traffic.enqueued / unit_bytes / max(slots, 0.5),
            arc_backlog=on_links,
            link_overhead=self._overhead,
            # With no node buffers to wait in, what a slowed port cannot send is best not admitted.
            headroom=np.maximum(self._headroom, (1 - pace) * self._drains),
            link_pace=pace,
            link_read=answered[problem.link_tail],
            frame=MAX_FRAME_BYTES / unit_bytes,
        )

    def fault(self) -> str | None:
        """After each `plan`: why the switches cannot give right results, if the counters tell."""
        fault = self._faults.ignored(self.traffic, self.last.split.entry != BYPASS)
        if fault or not self._algorithm.lossless:
            return fault
        return self._faults.too_short(self.traffic, self.backlog, self._allocation.told)

    def plan(self, allocation: Allocation) -> SlotPlan:
        """After each `measure`."""
        problem, traffic, held = self._wiring.problem, self.traffic, self._forwarding.held
        waiting = self.backlog.buffer_bytes * (self._answered[problem.queue_node] & held)
        released = problem.outflow(traffic.enqueued)
        unsent = self._unsent.settle(self._allocation.grants, self._slots, released, waiting)
        self._allocation = allocation
        self.backlog.write_off(self._unsent.starved | ~held)
        # The port of a slow link is not slowed, since it would only fill the wire again afterwards.
        pace = np.where(allocation.capacity_share < 1, 1, self._wires.pace)
        capacity = problem.per_link(allocation.told.told_capacity_bps) * pace
        forwarding = Forwarding.of(problem, allocation)
        if self._algorithm.keeps_cycles:
            unsent *= allocation.capacity[problem.arc_link] > 0
        else:  # What is owed takes this slot's routes, since the old ones may close a loop.
            unsent = forwarding.shares * problem.outflow(unsent)[problem.arc_tail]
        grants, routes = allocation.grants + unsent, allocation.routes + unsent
        backups = self._backups(allocation)
        if self.provision.prepare_for(routes) and self._much_lacks_queues(routes):
            self._make_port_queues()
        forwarding = replace(forwarding, grants=grants, routes=routes)
        self._forwarding = forwarding = forwarding.only_on(self.provision.open_arcs())
        backlog_bytes = self.backlog.arc_backlog_bytes
        rates = self._planner.plan(
            allocation.x, forwarding.pace, grants, capacity, backlog_bytes, self._overhead
        )
        admissible = np.where(self.provision.open_sources(), allocation.x, 0)
        meters = [
            (OPEN if x > 0 else CLOSED) if shaped else meter
            for meter, x, shaped in zip(
                self._admission.meters(admissible), admissible, self._shaped, strict=True
            )
        ]
        split, is_open = (
            self._splitter.split(forwarding, traffic.enqueued),
            self.provision.open_arcs(),
        )
        split = replace(split, backups={arc: other for arc, other in backups if is_open[other]})
        self.last = SlotPlan(meters, split, rates)
        return self.last

    def _backups(self, allocation: Allocation) -> list[tuple[int, int]]:
        if not self._with_backups:
            return []
        backup = backup_arcs(self._wiring.problem, allocation)
        self.provision.need(others := backup[backup != NO_ARC])
        return [*zip(np.flatnonzero(backup != NO_ARC).tolist(), others.tolist(), strict=True)]

    def avoid(self, link_up: Bools) -> None:
        """Between slots. A queue that loses its last next hop keeps its packets."""
        problem = self._wiring.problem
        self._forwarding = self._forwarding.only_on(link_up[problem.arc_link])
        split = self._splitter.split(self._forwarding, np.zeros(problem.arcs))
        self.last = replace(self.last, split=split)

    def _much_lacks_queues(self, routes: Floats) -> bool:
        problem = self._wiring.problem
        rate = np.full(problem.sessions, MAX_FRAME_BYTES / self._units.unit_bytes)
        np.maximum.at(rate, problem.arc_session, routes)
        share = _AWAITED_SHARE * rate[problem.arc_session]
        return bool((routes > share)[~self.provision.open_arcs()].any())

    def fallback(self) -> Fallback:
        node, central = int(self._nodes.argmax()), bool(self._nodes.all())
        fallback = fallback_after(self._wiring.problem, self._allocation, node, central)
        self.provision.need([arc for path in fallback.paths for arc in path])
        return fallback
