"""A whole slot on the triangle, whose unit is 8 Mbit/s, or 100,000 bytes a slot."""

import numpy as np
import pytest

from controller.algorithms.interface import Algorithm, Decision
from controller.dataplane.admission import CLOSED, OPEN
from controller.dataplane.backlog import Counters
from controller.dataplane.control import DataPlaneControl
from controller.dataplane.wiring import Wiring
from controller.feedback.loop import SlotLoop
from controller.settings import Settings
from tests.controller.dataplane.networks import (
    AB,
    AC,
    BC,
    ROUND_UNITS,
    TRIANGLE,
)
from topologies.scenario import SessionState

A_BUFFER, B_BUFFER = 3, 4
ALL = np.full(3, True)


class ScriptedLoop(SlotLoop):
    """Decides what the test says, and keeps what it was told."""

    def __init__(self, algorithm, shaped):
        super().__init__(TRIANGLE, Settings(algorithm=algorithm), shaped=shaped)
        self.decision = Decision(np.array([1.0]), np.array([0.75, 0.5, 0.25]))
        flags = {"paced": self.algorithm.paced, "lossless": self.algorithm.lossless}
        scripted = type("Scripted", (Algorithm,), flags | {"decide": lambda *_: self.decision})
        self.algorithm, self.agents = scripted(TRIANGLE, Settings()), None

    def step(self, measurement, time_budget_s=0.0):
        self.heard = measurement
        return super().step(measurement, time_budget_s)


def hops(plan):
    return np.flatnonzero(plan.split.tickets).tolist()


class Rig:
    def __init__(self, algorithm="yu-neely", shaped=()):
        self.wiring, self.loop = Wiring(TRIANGLE, shaped), ScriptedLoop(algorithm, shaped)
        self.control = DataPlaneControl(
            self.wiring, ROUND_UNITS, type(self.loop.algorithm), self.loop.allocation
        )
        self.counters = Counters.zero(self.wiring)

    def step(self, admitted=0, sent=None, slots=1.0, link_up=ALL, answered=ALL, offered=None):
        self.counters.admitted_bytes += admitted
        self.counters.offered_bytes += admitted if offered is None else offered
        for port_queue, size in (sent or {}).items():
            if port_queue in (A_BUFFER, B_BUFFER):  # They feed a→b and b→c.
                self.counters.enqueued_bytes[port_queue - A_BUFFER] += size
            self.counters.sent_bytes[port_queue] += size
            self.counters.arrived_bytes[1] += size * (port_queue == AB)
        measurement = self.control.measure(self.counters, link_up, answered, slots)
        return self.control.plan(self.loop.step(measurement))


@pytest.fixture
def rig():
    return Rig()


@pytest.mark.parametrize(("algorithm", "buffer_bps"), [("yu-neely", 60_560), ("fast", 40e6)])
def test_before_the_first_slot_meters_are_closed_and_routes_shortest(algorithm, buffer_bps):
    plan = Rig(algorithm).control.last
    assert (plan.meters, hops(plan)) == ([CLOSED], [BC, AC])
    assert plan.rates.max_bps[A_BUFFER] == buffer_bps


def test_a_decision_becomes_a_meter_next_hops_and_rates(rig):
    plan = rig.step()
    assert (plan.meters, plan.split.tickets.tolist()) == ([(4000, 400)], [24, 32, 8])
    assert plan.rates.min_bps[:5].tolist() == [6e6, 4e6, 2e6, 8e6, 4e6]


def test_the_algorithm_hears_of_the_counters_in_the_papers_units(rig):
    rig.step()
    rig.step(200_000, {A_BUFFER: 150_000, AB: 120_000, B_BUFFER: 50_000, BC: 40_000}, slots=2)
    heard = rig.loop.heard
    assert (heard.slots, heard.arrived, heard.shortfall) == (2, [1], [0])
    assert heard.backlog == pytest.approx([0.8, 0.8])
    assert heard.link_carried == pytest.approx([1.2, 0.4, 0])
    assert heard.arc_backlog == pytest.approx([0.3, 0.1, 0])


def test_a_very_short_slot_does_not_inflate_the_rates(rig):
    rig.step(10_000, {rig.wiring.control_queue_of_link[AB]: 10_000}, slots=0.01)
    assert rig.loop.heard.arrived == pytest.approx([0.2])
    assert rig.loop.heard.link_overhead[AB] == pytest.approx(0.01)


def test_control_traffic_is_smoothed_and_put_down_to_its_link(rig):
    for overhead in (0.02, 0.038, 0.0542):  # A tenth of the way to 0.2 each time.
        rig.step(sent={rig.wiring.control_queue_of_link[BC]: 60_000}, slots=3)
        assert rig.loop.heard.link_overhead == pytest.approx([0, overhead, 0])


@pytest.mark.parametrize(
    ("algorithm", "shaped", "share"),
    [("yu-neely", [], 0), ("shortest-path", [], 0), ("fast", [], 0.005), ("yu-neely", [0], 0.02)],
)
def test_headroom_is_left_for_tcp_and_for_an_unpaced_algorithm(algorithm, shaped, share):
    rig = Rig(algorithm, shaped)
    rig.step()
    rig.step()
    assert rig.loop.allocation.capacity == pytest.approx((1 - share) * np.array([2, 1, 3]))


@pytest.mark.parametrize(("refused", "silent", "shortfall"), [(0, 2, 3), (1, 2, 0), (0, 0, 0)])
def test_a_sender_is_short_only_if_its_meter_is_known_to_refuse_nothing(refused, silent, shortfall):
    rig = Rig()
    rig.counters.refused_packets[0] = refused
    for _ in range(4):
        rig.step(answered=np.arange(3) != silent)
    assert rig.loop.heard.shortfall == [shortfall]


def test_a_shaped_session_has_an_open_meter_and_unpaced_buffers():
    rig = Rig(shaped=[0])
    plan = rig.step()
    assert plan.meters == [OPEN]
    assert plan.rates.max_bps[3:6].tolist() == [40e6, 8e6, 8e6]
    rig.loop.decision = Decision(np.zeros(1), np.zeros(3))
    assert rig.step().meters == [CLOSED]


@pytest.mark.parametrize(("silent", "extra_bytes"), [(2, 40_000 - 6056), (0, 0)])
def test_what_a_buffer_is_known_not_to_have_sent_is_added_to_its_rate(rig, silent, extra_bytes):
    rig.step(50_000)
    plan = rig.step(100_000, {A_BUFFER: 60_000}, answered=np.arange(3) != silent)
    assert plan.rates.max_bps[A_BUFFER] == 8e6 + 80 * extra_bytes
    assert rig.loop.allocation.mu.tolist() == [0.75, 0.5, 0.25]


def test_nothing_is_made_up_on_a_link_that_is_down(rig):
    rig.step()
    rig.loop.decision = Decision(np.array([0.25]), np.array([0, 0, 0.25]))
    plan = rig.step(100_000, link_up=np.arange(3) != AB)
    assert (hops(plan), plan.rates.min_bps[AB]) == ([BC, AC], 12_000)


def test_a_next_hop_that_gets_more_than_its_share_loses_tickets(rig):
    rig.step()
    plans = [rig.step(100_000, {A_BUFFER: 90_000, AB: 90_000}) for _ in range(3)]
    assert [plan.split.tickets[AB] for plan in plans] == [21, 18, 15]


def test_an_idle_queue_is_routed_round_a_failure_or_keeps_its_packets():
    rig = Rig("fast")
    rig.loop.decision = Decision(np.zeros(1), np.zeros(3))
    assert hops(rig.step(link_up=np.arange(3) != AC)) == [AB, BC]
    plan = rig.step(link_up=np.arange(3) != BC)
    assert hops(plan) == [AC]
    assert plan.rates.max_bps[[A_BUFFER, B_BUFFER]].tolist() == [40e6, 60_560]


@pytest.mark.parametrize(("algorithm", "believed_slots"), [("yu-neely", 6), ("fast", 1)])
def test_a_backlog_in_doubt_that_never_comes_out_is_written_off(algorithm, believed_slots):
    rig, backlogs = Rig(algorithm), []
    rig.counters.admitted_bytes[0] = 50_000
    rig.control.backlog.begin(rig.counters, ALL)
    for _ in range(8):
        rig.step()
        backlogs.append(rig.loop.heard.backlog[0])
    assert backlogs == [0.5] * believed_slots + [0] * (8 - believed_slots)


def test_taking_over_starts_at_the_optimum_with_the_backlog_that_is_there():
    wiring = Wiring(TRIANGLE)
    loop = SlotLoop(TRIANGLE, Settings(feedback=False))
    control = DataPlaneControl(wiring, ROUND_UNITS, type(loop.algorithm), loop.allocation)
    counters = Counters.zero(wiring)
    counters.admitted_bytes[0] = 5_000_000
    loop.catch_up(ALL)
    control.backlog.begin(counters, ALL)
    control.plan(loop.step(control.measure(counters, ALL, ALL, 1.0)))
    assert loop.allocation.x == pytest.approx([4], rel=0.01)
    assert control.backlog.backlog_bytes[0] == 5_000_000


def test_the_fallback_follows_the_last_decision_and_stops_with_the_session(rig):
    rig.step()
    fallback = rig.control.fallback()
    assert (fallback.paths, fallback.x) == ([[AB, BC]], pytest.approx([0.8]))
    rig.loop.tell(SessionState(0.0, "s0", active=False))
    rig.step()
    assert rig.control.fallback().x == [0]


@pytest.mark.parametrize(("shaped", "meter"), [([], (4000, 400)), ([0], OPEN)])
def test_a_silent_sender_keeps_the_rate_and_the_routes_that_were_decided(shaped, meter):
    rig = Rig(shaped=shaped)
    plan = [rig.step() for _ in range(8)][-1]
    assert plan.split.tickets.tolist() == [24, 32, 8]
    assert plan.meters == [meter]
    assert plan.rates.max_bps[rig.wiring.shapers].tolist() == [8e6] * len(shaped)


def test_counters_that_come_late_are_neither_a_silence_nor_a_burst(rig):
    rig.step(100_000)
    rig.step(answered=np.arange(3) != 0)
    assert rig.loop.heard.arrived == [1]
    rig.step(200_000)
    assert rig.loop.heard.arrived == [1]


def test_what_a_shaper_has_not_let_in_or_dropped_waits_in_it():
    rig = Rig(shaped=[0])
    rig.step()
    rig.step(100_000, offered=180_000)
    assert [*rig.loop.heard.arrived, *rig.loop.heard.waiting] == pytest.approx([1.8, 0.8])
    rig.counters.dropped_packets[rig.wiring.shapers] = 10
    rig.step(100_000, offered=60_000)
    assert rig.loop.heard.waiting == pytest.approx([0.4 - 0.1514])


def test_what_a_meter_refuses_does_not_wait(rig):
    rig.step()
    rig.step(100_000, offered=180_000)
    assert [*rig.loop.heard.arrived, *rig.loop.heard.waiting] == pytest.approx([1.8, 0])


@pytest.mark.parametrize(("admitted", "waiting"), [(95_000, 0.5), (40_000, 0)])
def test_a_backlog_is_written_off_if_its_shaper_sends_less_than_it_may(admitted, waiting):
    rig = Rig(shaped=[0])
    rig.step(offered=50_000)
    for _ in range(7):
        rig.step(admitted)
    assert rig.loop.heard.waiting == pytest.approx([waiting])


def test_after_a_reload_a_new_session_is_shut_until_its_switch_has_its_queues():
    rig = Rig(shaped=[0])
    rig.control.provision.inherit(Rig().control.provision)
    assert rig.step().meters == [CLOSED]
    rig.counters.listed[rig.wiring.shapers] = True
    assert rig.step().meters == [OPEN]


def test_what_a_switch_counted_while_it_was_out_of_touch_is_no_rate(rig):
    rig.step()
    rig.control.backlog.in_touch = np.array([False, True, True])
    rig.step(10**9, {A_BUFFER: 10**9, AB: 10**9, B_BUFFER: 10**9, BC: 10**9})
    assert (rig.loop.heard.arrived[0], rig.loop.heard.link_carried[AB]) == (0, 0)
    assert rig.loop.heard.link_carried[BC] > 0
