"""Faults of other people's port queues, from counters that are made up here."""

import numpy as np
import pytest

from controller.dataplane.backlog import BacklogTracker, Counters
from controller.dataplane.queue_faults import QueueFaults
from controller.dataplane.wiring import Wiring
from tests.controller.dataplane.networks import AC, ROUND_UNITS, triangle
from topologies.timeline import Conditions

A_BUFFER, SHAPER = 3, 5


class Switch:
    """Switch a of the triangle, whose packets all have 1000 bytes and go straight to c."""

    def __init__(self, shaped=(), sessions=1, **changes):
        self._wiring = Wiring(triangle(sessions, **changes), shaped)
        self._tracker, self._counters = BacklogTracker(self._wiring), Counters.zero(self._wiring)
        self._faults = QueueFaults(self._wiring, ROUND_UNITS)

    def default_beside(self, port_queue):
        return self._wiring.port_queues[port_queue][0].queues[0]

    def slot(self, packets, sent, dropped=None, buffered=True):
        """`sent` and `dropped` are packets by port queue."""
        counters = self._counters
        counters.admitted_bytes += 1000 * packets
        counters.enqueued_bytes[AC] += 1000 * packets
        for port_queue, count in sent.items():
            counters.sent_packets[port_queue] += count
            counters.sent_bytes[port_queue] += 1000 * count
        for port_queue, count in (dropped or {}).items():
            counters.dropped_packets[port_queue] += count
        traffic = self._tracker.update(counters, np.full(3, True))
        now = Conditions.initial(self._wiring.problem.scenario)
        ignored = self._faults.ignored(traffic, np.full(self._wiring.problem.queues, buffered))
        return ignored or self._faults.too_short(traffic, self._tracker, now)


@pytest.mark.parametrize(
    ("passed_by", "port", "slots"), [(AC, 5, 5), (A_BUFFER, 3, 5), (SHAPER, 2, 5)]
)
def test_packets_that_leave_by_the_default_queue_are_noticed(passed_by, port, slots):
    switch = Switch(shaped=[0])
    used = {AC, A_BUFFER, SHAPER, switch.default_beside(passed_by)} - {passed_by}
    *earlier, fault = (switch.slot(10, dict.fromkeys(used, 10)) for _ in range(slots))
    assert not any(earlier)
    assert f"port {port} of switch 'a' ignores set_queue" in fault


def test_a_queue_that_another_session_crowds_out_is_no_fault():
    switch = Switch(sessions=2)
    arc, beside = AC, AC + 1  # With two sessions, these are the arcs of the link from b to c.
    others = {switch.default_beside(arc): 1, beside: 99}
    assert not any(switch.slot(1, others | {arc: n % 10 == 0}) for n in range(100))


def test_a_dead_port_and_a_skipped_buffer_are_no_fault():
    switch = Switch()
    others = {switch.default_beside(AC): 50, switch.default_beside(A_BUFFER): 1}
    assert not any(switch.slot(10, others | {AC: 10}, buffered=False) for _ in range(100))
    assert not any(switch.slot(10, {A_BUFFER: 10}) for _ in range(100))
    assert not any(switch.slot(0, others) for _ in range(100))


@pytest.mark.parametrize(("full", "port"), [(AC, 5), (A_BUFFER, 3)])
def test_a_drop_below_the_bound_names_a_length_that_would_do(full, port):
    fault = Switch().slot(1101, {AC: 100}, {full: 1})
    assert f"port {port} of switch 'a' dropped admitted packets" in fault
    if full == AC:
        enough = int(fault.partition("DEVICE txqueuelen ")[2].partition("`")[0])
        assert Switch().slot(enough // 2, {AC: 100}, {AC: 1})
        assert not Switch().slot(enough + 101, {AC: 100}, {AC: 1})


def test_no_more_is_asked_than_every_kernel_allows():
    fast = {"links": [{"from": u, "to": v, "capacity": "10Gbit"} for u, v in ("ab", "bc", "ac")]}
    assert "txqueuelen 32767`" in Switch(**fast).slot(1101, {AC: 100}, {AC: 1})
    assert not Switch(**fast).slot(32_868, {AC: 100}, {AC: 1})


def test_a_shaper_may_drop_but_the_node_buffer_beside_it_may_not():
    assert not Switch(shaped=[0]).slot(50, {AC: 10}, {SHAPER: 9})
    assert "port 3 of switch 'a' dropped" in Switch(shaped=[0]).slot(50, {AC: 10}, {A_BUFFER: 1})
