"""Backlogs from counters. In the triangle, a feeds b and c, and b feeds c."""

import numpy as np
import pytest

from controller.dataplane.backlog import BacklogTracker, Counters
from controller.dataplane.wiring import Wiring
from controller.problem.routes import NO_ARC
from tests.controller.dataplane.networks import (
    AB,
    AC,
    BC,
    CLOCK,
    PROBLEM,
    TRIANGLE,
    WIRING,
)

A_BUFFER, B_BUFFER = 3, 4


class Readings:
    """A tracker of the triangle, and counters that rise by what a test says."""

    def __init__(self):
        wiring = Wiring(TRIANGLE)
        self.tracker, self.counters = BacklogTracker(wiring), Counters.zero(wiring)

    def slot(self, admitted=0, sent=None, hop=(AB, BC), down=None, silent=None):
        """Returns the backlogs of a and b."""
        self.counters.admitted_bytes += admitted
        for port_queue, size in (sent or {}).items():
            self.counters.sent_bytes[port_queue] += size
            self.counters.sent_packets[port_queue] += size / 1000
            self.counters.arrived_bytes[1] += size * (port_queue == AB)
        link_up, answered = np.arange(3) != down, np.arange(3) != silent
        self.traffic = self.tracker.update(self.counters, np.array(hop), link_up, answered)
        return pytest.approx(self.tracker.backlog_bytes, abs=0.1)

    @property
    def on_links(self):
        return pytest.approx(self.tracker.arc_backlog_bytes, abs=0.1)

    @property
    def in_buffers(self):
        return pytest.approx(self.tracker.buffer_bytes, abs=0.1)


@pytest.fixture
def net():
    return Readings()


def test_a_backlog_is_what_came_in_less_what_left_by_a_link(net):
    sent = {A_BUFFER: 7000, AB: 5000, B_BUFFER: 4000, BC: 1000}
    assert net.slot(10_000, sent) == [5000, 4000]
    assert (net.in_buffers, net.on_links) == ([3000, 1000], [2000, 3000, 0])
    assert net.slot(500, {A_BUFFER: 1000, AB: 3000, BC: 2000}) == [2500, 5000]
    assert (net.in_buffers, net.on_links) == ([2500, 4000], [0, 1000, 0])
    assert net.traffic.admitted.tolist() == [500]
    assert net.traffic.sent[:5].tolist() == [3000, 2000, 0, 1000, 0]
    assert net.traffic.enqueued == pytest.approx([1000, 0, 0])


def test_what_a_buffer_releases_waits_on_the_link_that_was_its_next_hop(net):
    net.slot(9000, {A_BUFFER: 5000, AB: 1000})
    net.slot(0, {A_BUFFER: 3000, AB: 1000, AC: 2000}, hop=(AC, BC))
    assert net.on_links == [3000, 0, 1000]
    assert net.traffic.enqueued == pytest.approx([0, 0, 3000], abs=0.1)


def test_a_link_that_sent_half_as_much_as_before_keeps_half_of_what_is_in_doubt(net):
    net.slot(20_000, {A_BUFFER: 9000, AB: 2000})
    net.slot(0, {A_BUFFER: 4000, AB: 1000, AC: 1000}, hop=(AC, BC))
    assert net.on_links == [4522.4, 0, 4477.6], "by the counts alone, 6000 and 3000"


def test_dropped_packets_leave_at_their_queues_usual_size(net):
    net.counters.dropped_packets[[AB, A_BUFFER]] = 2, 3
    assert net.slot(20_000, {A_BUFFER: 10_000, AB: 4000}) == [11_000, 4000]
    assert net.on_links == [4000, 0, 0]
    assert net.slot() == [11_000, 4000]


def test_a_dropped_packet_is_no_larger_than_a_frame(net):
    net.counters.sent_bytes[A_BUFFER], net.counters.dropped_packets[A_BUFFER] = 5000, 1
    assert net.slot(10_000) == [10_000 - 1514, 0]


def test_packets_that_circle_for_want_of_a_next_hop_stay_in_the_buffer(net):
    assert net.slot(4000, {A_BUFFER: 50_000}, hop=(NO_ARC, NO_ARC)) == [4000, 0]
    assert (net.in_buffers, net.on_links) == ([4000, 0], [0, 0, 0])


def test_no_more_waits_on_the_links_than_the_node_holds(net):
    net.slot(4000, {A_BUFFER: 50_000})
    net.slot(1000)
    assert (net.in_buffers, net.on_links) == ([1000, 0], [4000, 0, 0])


@pytest.mark.parametrize(
    ("silent", "backlog"), [(0, [3000, 2500]), (1, [3500, 2000]), (2, [3500, 2500])]
)
def test_a_silent_switchs_backlogs_stand_still(net, silent, backlog):
    net.slot(5000, {AB: 2000})
    assert net.slot(1000, {AB: 500}, silent=silent) == backlog
    assert net.slot() == [3500, 2500]


@pytest.mark.parametrize(("distrusted", "backlog"), [(False, 2000), (True, 5000)])
def test_a_balance_below_zero_is_a_late_count_unless_packets_were_missed(net, distrusted, backlog):
    if distrusted:
        net.tracker.distrust()
    assert net.slot(0, {AC: 3000}) == [0, 0]
    assert net.slot(5000) == [backlog, 0]


def test_a_balance_below_zero_is_kept_while_a_switch_is_silent(net):
    net.tracker.distrust()
    net.slot(0, {BC: 3000}, silent=1)
    assert net.slot(5000, {AB: 5000}) == [0, 2000]


@pytest.mark.parametrize(("cause", "left"), [(None, 7000), ("distrust", 2000), ("reset", 2000)])
def test_an_empty_buffer_is_written_off_only_if_counters_missed_something(net, cause, left):
    net.slot(10_000, {A_BUFFER: 5000, AB: 3000})
    if cause == "distrust":
        net.tracker.distrust()
    elif cause == "reset":
        net.counters.admitted_bytes[0] = 0
    net.slot()
    net.tracker.write_off(np.array([True, False]))
    assert net.slot() == [left, 3000]


def test_a_failure_takes_what_was_on_the_links_in_its_slot_and_the_next(net):
    net.slot(10_000, {A_BUFFER: 3000})
    assert net.slot(hop=(AC, BC), down=AB) == [7000, 0]
    assert net.slot(0, {A_BUFFER: 1000}, hop=(AC, BC), down=AB) == [6000, 0]
    assert net.slot(0, {A_BUFFER: 2000}, hop=(AC, BC), down=AB) == [6000, 0]
    assert (net.in_buffers, net.on_links) == ([4000, 0], [0, 0, 2000])
    net.tracker.write_off(np.array([True, True]))
    assert net.slot(hop=(AC, BC)) == [2000, 0], "the count is in doubt after a failure"


def test_what_is_sent_to_a_dead_link_is_lost_and_an_unused_one_takes_nothing(net):
    assert net.slot(10_000, {A_BUFFER: 3000}, down=AB) == [7000, 0]
    assert Readings().slot(10_000, {A_BUFFER: 3000}, down=AC) == [10_000, 0]


def test_a_counter_that_resets_causes_no_spike():
    tracker, counters = BacklogTracker(WIRING), Counters.zero(WIRING)
    source, first_arc = PROBLEM.source[0], 0
    state = (
        np.full(PROBLEM.queues, -1),
        np.ones(PROBLEM.links, dtype=bool),
        np.ones(6, dtype=bool),
    )
    counters.admitted_bytes[0], counters.sent_bytes[first_arc] = 9e6 + 5000, 9e6
    tracker.update(counters, *state)
    assert tracker.backlog_bytes[source] == 5000
    counters.admitted_bytes[0] = 1250
    assert tracker.update(counters, *state).admitted[0] == 1250
    assert tracker.backlog_bytes[source] == 6250


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_links_backlog_is_not_put_down_to_its_neighbour(seed):
    """s2 at node 3 feeds 3→4, which is slow, and 3→5. Each new next hop takes effect late."""
    generator, queue = np.random.default_rng(seed), PROBLEM.source[1]
    arcs = np.flatnonzero(PROBLEM.arc_tail == queue)
    tracker, counters = BacklogTracker(WIRING), Counters.zero(WIRING)
    hop, queued, errors, before = np.full(PROBLEM.queues, -1), np.zeros(2), [], 0
    for slot in range(300):
        now = 0 if slot < 4 or slot % 3 == 0 else 1
        hop[queue], late = arcs[now], generator.uniform(0.05, 0.6)
        np.add.at(queued, [before, now], [60_000 * late, 60_000 * (1 - late)])
        sent, before = np.minimum(queued, [18_000, 62_500]), now
        queued -= sent
        counters.admitted_bytes[1] += 60_000
        counters.sent_bytes[WIRING.node_buffers.start + queue] += 60_000
        counters.sent_bytes[arcs] += sent
        tracker.update(counters, hop, np.ones(PROBLEM.links, dtype=bool), np.ones(6, dtype=bool))
        errors.append(tracker.arc_backlog_bytes[arcs[1]] - queued[1])
    phantom = np.array(errors) > 0.25 * CLOCK.unit_bytes
    assert queued[0] > CLOCK.unit_bytes
    assert np.convolve(phantom, np.ones(8), "valid").max() < 8, "that would pass for a slow link"


@pytest.mark.parametrize("failure", ["link", "switch"])
def test_packets_that_a_failure_took_are_not_left_as_backlog(failure):
    """s1 has one buffer's worth at node 2, and as much again on the link 2→4."""
    tracker, counters = BacklogTracker(WIRING), Counters.zero(WIRING)
    queue, answered = PROBLEM.arc_head[0], np.ones(6, dtype=bool)
    [onward] = np.flatnonzero(PROBLEM.arc_tail == queue)
    hop, link_up = np.full(PROBLEM.queues, -1), np.ones(PROBLEM.links, dtype=bool)
    hop[queue] = onward
    counters.sent_bytes[[0, WIRING.node_buffers.start + queue]] = 2e5, 1e5
    counters.arrived_bytes[queue] = 2e5
    tracker.update(counters, hop, link_up, answered)
    assert (tracker.backlog_bytes[queue], tracker.arc_backlog_bytes[onward]) == (2e5, 1e5)
    if failure == "link":
        link_up[PROBLEM.arc_link[onward]] = False
    else:
        counters.sent_bytes[WIRING.node_buffers.start + queue] = 0
    tracker.update(counters, hop, link_up, answered)
    assert tracker.backlog_bytes[queue] == (1e5 if failure == "link" else 0)
    assert tracker.arc_backlog_bytes[onward] == 0


def test_late_counts_do_not_add_up_to_a_backlog_after_a_takeover(net):
    net.tracker.distrust(counts_lost=False)
    net.slot(0, {AC: 3000})
    assert net.slot(3000) == [0, 0]


def test_a_write_off_is_taken_back_if_the_packets_come_out_after_all(net):
    net.tracker.distrust(counts_lost=False)
    net.slot(4000)
    net.tracker.write_off(np.array([True, False]))
    net.slot(0, {AC: 4000})
    assert net.slot(1000) == [1000, 0]


def test_what_is_caught_on_a_trickle_stays_there(net):
    for _ in range(10):
        net.slot(60_000, {A_BUFFER: 60_000})
    for slot in range(200):
        sent = 60_000 + 1000 * (-1) ** slot
        net.slot(60_000, {A_BUFFER: 60_000, AC: sent, AB: 1000 * (slot % 10 == 0)}, hop=(AC, BC))
    assert net.tracker.arc_backlog_bytes[AC] < 10_000


def test_what_is_on_a_wire_or_was_lost_there_is_nobodys_backlog(net):
    net.counters.arrived_bytes[1] -= 3000
    assert net.slot(5000, {A_BUFFER: 5000, AB: 5000}) == [0, 2000]


def test_a_slow_link_that_stops_keeps_the_backlog_that_it_built(net):
    for slot in range(40):
        hop, fed = ((AB, BC), AB) if slot % 2 else ((AC, BC), AC)
        net.slot(60_000, {A_BUFFER: 60_000, AB: 20_000, AC: 60_000 * (fed == AC)}, hop=hop)
    net.slot(60_000, {A_BUFFER: 60_000, AC: 55_000}, hop=(AC, BC))
    assert net.tracker.arc_backlog_bytes[AC] < 10_000
