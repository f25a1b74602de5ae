"""Backlogs from counters. In the triangle, a feeds b and c, and b feeds c."""

import numpy as np
import pytest

from controller.dataplane.backlog import BacklogTracker, Counters
from controller.dataplane.wiring import Wiring
from tests.controller.dataplane.networks import AB, AC, BC, TRIANGLE

A_BUFFER, UP = 3, np.full(3, True)


class Readings:
    """A tracker of the triangle, and counters that rise by what a test says."""

    def __init__(self):
        wiring = Wiring(TRIANGLE)
        self.tracker, self.counters = BacklogTracker(wiring), Counters.zero(wiring)

    def count(self, admitted=0, enqueued=(0, 0, 0), sent=(0, 0, 0)):
        self.counters.admitted_bytes += admitted
        self.counters.enqueued_bytes += enqueued
        self.counters.sent_bytes[:3] += sent
        self.counters.sent_packets[:3] += np.divide(sent, 1000)
        self.counters.arrived_bytes[1] += sent[AB]

    def slot(self, *counts, down=None, **named):
        """Returns the backlogs of a and b."""
        self.count(*counts, **named)
        self.traffic = self.tracker.update(self.counters, np.arange(3) != down)
        return self.tracker.backlog_bytes.tolist()

    def wait(self, slots):
        return [self.slot() for _ in range(slots)][-1]

    @property
    def on_links(self):
        return self.tracker.arc_backlog_bytes.tolist()


@pytest.fixture
def net():
    return Readings()


def test_a_backlog_is_what_came_in_less_what_left_by_a_link(net):
    assert net.slot(10_000, [7000, 4000, 0], [5000, 1000, 0]) == [5000, 4000]
    assert (net.tracker.buffer_bytes.tolist(), net.on_links) == ([3000, 1000], [2000, 3000, 0])
    assert net.slot(500, [0, 0, 1000], [2000, 2000, 0]) == [3500, 4000]
    assert net.on_links == [0, 1000, 1000]
    assert (net.traffic.admitted.tolist(), net.traffic.enqueued.tolist()) == ([500], [0, 0, 1000])
    assert net.traffic.sent[:3].tolist() == [2000, 2000, 0]


def test_dropped_packets_leave_at_their_queues_usual_size_or_a_frames(net):
    net.counters.dropped_packets[[AB, A_BUFFER]] = 2, 3
    net.counters.sent_bytes[A_BUFFER] = 5000
    assert net.slot(20_000, [10_000, 0, 0], [4000, 0, 0]) == [14_000 - 3 * 1514, 4000]
    assert net.on_links == [4000, 0, 0]


def test_what_is_on_a_wire_or_was_lost_there_is_nobodys_backlog(net):
    net.counters.arrived_bytes[1] -= 3000
    assert net.slot(5000, [5000, 0, 0], [5000, 0, 0]) == [0, 2000]


@pytest.mark.parametrize(("slots", "backlog"), [(4, 2000), (5, 5000)])
def test_a_balance_below_zero_is_a_late_count_unless_it_lasts(net, slots, backlog):
    net.count(sent=[0, 0, 3000])
    assert net.wait(slots) == [0, 0]
    assert net.slot(5000, [0, 0, 5000]) == [backlog, 0]


@pytest.mark.parametrize("cause", ["down", "port status"])
def test_a_failure_takes_what_is_on_its_link_for_three_slots_and_nothing_else(net, cause):
    net.slot(20_000, [3000, 0, 500])
    net.tracker.distrust(np.array([cause == "port status", False, False]))
    net.slot(down=AB if cause == "down" else None)
    for waiting in (0, 0, 1000):
        net.slot(0, [1000, 0, 0])
        assert net.on_links == [waiting, 0, 500]
    assert net.tracker.buffer_bytes[0] == 13_500


@pytest.mark.parametrize("counter", ["sent_bytes", "enqueued_bytes", "arrived_bytes"])
def test_a_switch_that_restarts_holds_nothing_whichever_counter_shows_it(net, counter):
    net.slot(9e6, [8e6, 7e6, 0], [7.5e6, 6e6, 0])
    getattr(net.counters, counter)[BC] = 0
    assert net.slot() == [1.5e6, 0]


def test_a_counter_that_resets_causes_no_spike(net):
    net.slot(9e6, [0, 0, 9e6], [0, 0, 9e6])
    net.counters.admitted_bytes[0] = 1250
    assert (net.slot(), net.traffic.admitted.tolist()) == ([1250, 0], [1250])


@pytest.mark.parametrize(("drops", "left"), [(0, 7000), (1, 2000)])
def test_an_empty_buffer_is_written_off_only_if_counters_missed_something(net, drops, left):
    net.counters.dropped_packets[A_BUFFER] = drops
    net.count(10_000, [5000, 0, 0], [3000, 0, 0])
    net.wait(5)
    net.tracker.write_off(np.array([True, False]))
    assert net.slot() == [left, 3000]


def test_what_a_takeover_finds_on_a_link_is_not_held_against_it(net):
    """An earlier failure may have taken it."""
    net.count(9000, [0, 0, 8000])
    net.tracker.begin(net.counters, UP)
    assert (net.slot(500, [0, 0, 500]), net.on_links[AC]) == ([9500, 0], 500)
    net.count(sent=[0, 0, 8500])
    net.wait(5)
    assert (net.slot(700, [0, 0, 700]), net.on_links[AC]) == ([1700, 0], 700)


@pytest.mark.parametrize("before", [2**32 - 2, 2**32 + 7], ids=["now", "before a takeover"])
def test_packet_counts_that_wrap_change_no_backlog(net, before):
    counts = net.counters.sent_packets, net.counters.dropped_packets
    net.count(1000 * before, [0, 0, 1000 * before], [0, 0, 1000 * before])
    net.counters.dropped_packets[AC] = before
    for count in counts:
        count %= 2**32
    net.tracker.begin(net.counters, UP)
    net.count(20_000, [0, 0, 20_000], [0, 0, 4000])
    net.counters.dropped_packets[AC] += 5
    for count in counts:
        count %= 2**32
    assert (net.slot(), net.traffic.dropped_packets[AC]) == ([11_000, 0], 5)


def test_a_high_count_of_drops_that_is_reset_has_not_wrapped(net):
    net.counters.dropped_packets[AC] = 2**32 - 1000
    net.slot(9000, [0, 0, 9000], [0, 0, 9000])
    net.counters.sent_bytes[AC], net.counters.dropped_packets[AC] = 0, 1
    net.slot()
    assert net.traffic.dropped_packets[AC] == 1
