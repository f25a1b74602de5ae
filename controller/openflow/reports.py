"""What the controller tells of each slot."""

from __future__ import annotations

import math
import resource
from dataclasses import replace

import numpy as np

from controller.dataplane.control import DataPlaneControl
from controller.dataplane.wiring import Wiring
from controller.feedback.loop import SlotLoop
from controller.records import Counted, SlotReport
from controller.units import Units
from topologies.timeline import Conditions
from topologies.utility import Floats


class Reporter:
    """For one slot loop and its wiring."""

    def __init__(
        self, wiring: Wiring, units: Units, loop: SlotLoop, control: DataPlaneControl, counts: bool
    ) -> None:
        """It `counts` where no lab measures the network for itself."""
        self._wiring, self._units, self._loop, self._control = wiring, units, loop, control
        self._counts = counts
        self._conditions: Conditions | None = None
        self._paused = np.zeros(wiring.problem.sessions, dtype=bool)

    def slot(
        self, slot: int, times_s: tuple[float, float, float], unanswered: int, admitted: Floats
    ) -> SlotReport:
        """`times_s` are when the slot's work began, had the counters and ended, since slot 0."""
        loop, unit_bps, (began_s, read_s, done_s) = self._loop, self._units.unit_bps, times_s
        decided, capacity = (loop.allocation.x * unit_bps).tolist(), loop.allocation.capacity
        told = self._wiring.problem.per_link(loop.told.told_capacity_bps)
        slowed = np.flatnonzero((capacity > 0) & (capacity < 0.75 * told))
        offered, unit_bytes = self._control.traffic.offered, self._units.unit_bytes
        return SlotReport(
            slot=slot,
            time_s=round(read_s, 5),
            work_ms=round(1e3 * (done_s - began_s), 3),
            read_ms=round(1e3 * (read_s - began_s), 3),
            late=done_s > (slot + 1) * self._units.slot_s,
            unanswered=unanswered,
            decided_bps=[round(bps) if math.isfinite(bps) else None for bps in decided],
            admitted_bytes=admitted.astype(int).tolist(),
            backlog_bytes=self._control.backlog.backlog_bytes.astype(int).tolist(),
            slowed_links=[(int(link), round(capacity[link] * unit_bps)) for link in slowed],
            rss_bytes=1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
            messages=loop.exchange.counts if loop.exchange else None,
            offered_bytes=None if self._counts else offered.astype(int).tolist(),
            handed_bytes=(loop.handed * unit_bytes, loop.handed_on_grants * unit_bytes),
            counted=self._counted() if self._counts else None,
        )

    def _counted(self) -> Counted:
        wiring, traffic = self._wiring, self._control.traffic
        up = np.full(len(wiring.cables), True)
        up[wiring.problem.link_cable[self._loop.allocation.capacity == 0]] = False
        before, self._conditions = self._conditions, replace(self._loop.told, up=tuple(up.tolist()))
        sent = traffic.sent.astype(int)
        return Counted(
            offered_bytes=traffic.offered.astype(int).tolist(),
            admitted_bytes=traffic.admitted.astype(int).tolist(),
            arc_sent_bytes=sent[wiring.link_queues].tolist(),
            control_sent_bytes=sent[wiring.control_queue_of_link].tolist(),
            dropped_packets=int(traffic.dropped_packets[: wiring.node_buffers.stop].sum()),
            conditions=None if self._conditions == before else self._conditions,
        )

    def pauses(self) -> list[str]:
        """News of the sessions that have been cut off, or are no longer, since it was asked."""
        was, sessions = self._paused, self._wiring.problem.scenario.sessions
        self._paused = np.array(self._loop.told.active) & ~self._loop.allocation.active
        self._paused &= self._loop.nodes[self._wiring.source_node]
        return [
            f"session {sessions[f].name!r} "
            + ("is cut off, and paused" if self._paused[f] else "is no longer paused")
            for f in np.flatnonzero(self._paused != was)
        ]
