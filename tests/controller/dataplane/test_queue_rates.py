"""The queues' rates and bursts, and when they are sent. The triangle's unit is 8 Mbit/s."""

import numpy as np
import pytest

from benchmarks.instances import random_network
from controller.dataplane.queue_rates import ChangeFilter, QueueRates, RatePlanner
from controller.dataplane.wiring import Wiring
from controller.problem import Problem
from controller.theory.optimum import solve
from controller.units import Units
from tests.controller.dataplane.networks import (
    AB,
    BC,
    PROBLEM,
    ROUND_UNITS,
    TRIANGLE,
    UNITS,
    WIRING,
    triangle,
)


def planned(part, mu, sessions=1, x=1.0, unpaced=False, backlog_bytes=0):
    """For one part of the port queues: the guarantees, limits and bursts."""
    problem = triangle(sessions)
    wiring = Wiring(problem, shaped=[0])
    rates = RatePlanner(wiring, ROUND_UNITS).plan(
        np.full(sessions, x),
        np.where(unpaced, np.inf, problem.outflow(mu := np.ravel(mu).astype(float))),
        mu,
        problem.capacity,
        np.full(problem.arcs, backlog_bytes),
    )
    columns = rates.min_bps, rates.max_bps, rates.burst_bits
    return [column[getattr(wiring, part)].tolist() for column in columns]


def test_a_link_queue_is_guaranteed_mu_and_may_borrow_the_link_for_two_slots():
    rates = planned("link_queues", [0.5, 0.25, 1.5])
    assert rates == [[4e6, 2e6, 12e6], [16e6, 8e6, 24e6], [3.2e6, 1.6e6, 4.8e6]]


def test_a_paused_link_queue_has_the_lowest_rate_and_200_seconds_of_it_as_burst():
    guarantee, _, burst = planned("link_queues", [0, 0, 0])
    assert (guarantee, burst) == ([12_000] * 3, [2.4e6, 1.6e6, 2.4e6])


def test_a_node_buffer_is_held_to_the_sum_of_its_mu():
    assert planned("node_buffers", [0.5, 0.25, 1.5]) == [[16e6, 2e6], [16e6, 2e6], [3.2e6, 4e5]]


def test_an_unpaced_buffer_may_fill_all_its_nodes_links():
    assert planned("node_buffers", [0.5, 0.25, 1.5], unpaced=True)[1] == [40e6, 8e6]


@pytest.mark.parametrize("part", ["node_buffers", "shapers"])
def test_a_paused_buffer_sends_a_frame_in_two_slots_and_has_a_burst_of_two(part):
    frame_bits = 8 * 1514
    rates = [column[-1] for column in planned(part, [0, 0, 0], x=0.0)]
    assert rates == [5 * frame_bits, 5 * frame_bits, 2 * frame_bits]


@pytest.mark.parametrize(("x", "bps"), [(1.5, 12e6), (np.inf, 40e6)])
def test_a_shaper_is_held_to_x(x, bps):
    assert planned("shapers", [0, 0, 0], x=x) == [[bps], [bps], [bps / 5]]


def test_control_traffic_is_sure_of_a_fifth_of_a_cable_each_way_and_may_borrow_the_rest():
    guarantee, limit, _ = planned("control_queues", [2, 1, 3])
    assert guarantee[:6] == [3.2e6, 3.2e6, 1.6e6, 1.6e6, 4.8e6, 4.8e6]
    assert limit[:6] == [16e6, 16e6, 8e6, 8e6, 24e6, 24e6]


@pytest.mark.parametrize(("backlog_bytes", "busy_bps"), [(1514, 8e6), (1515, 8e6 - 24_000)])
def test_the_floors_of_paused_queues_with_packets_come_off_a_full_link(backlog_bytes, busy_bps):
    mu = [[0, 0, 0], [1, 0, 0], [0, 0, 0]]
    guarantee, *_ = planned("link_queues", mu, sessions=3, backlog_bytes=backlog_bytes)
    assert guarantee[3:6] == [busy_bps, 12_000, 12_000]


@pytest.mark.parametrize(("busy", "burst_bits"), [(1, 1.6e6), (2, 1.6e6), (4, 0.8e6)])
def test_busy_queues_share_two_bursts(busy, burst_bits):
    mu = np.zeros((3, 4))
    mu[BC, :busy] = 0.2
    assert planned("link_queues", mu, sessions=4)[2][4:8] == [burst_bits] * 4


@pytest.mark.parametrize(
    ("unpaced", "links", "buffer"), [(True, [8e6, 4e6, 12e6], 40e6), (False, [12e3] * 3, 60_560)]
)
def test_before_the_first_slot_only_unpaced_sessions_have_a_share(unpaced, links, buffer):
    rates = RatePlanner(Wiring(triangle(2)), ROUND_UNITS).idle(paced=not unpaced)
    assert rates.min_bps[:7].tolist() == [*np.repeat(links, 2), buffer]


def test_ports_follow_a_change_of_capacity():
    planner = RatePlanner(Wiring(TRIANGLE), ROUND_UNITS)
    assert planner.idle().port_bps[0, 3] == 40e6
    rates = planner.plan(np.zeros(1), np.zeros(2), np.zeros(3), np.array([0.5, 1, 3]), np.zeros(3))
    loops = {(0, 3): 28e6, (1, 3): 8e6}
    cables = {(0, 4): 4e6, (1, 4): 4e6, (1, 5): 8e6, (2, 4): 8e6, (0, 5): 24e6, (2, 5): 24e6}
    assert rates.port_bps == loops | cables
    assert rates.max_bps[AB] == 4e6


def flat(bps, burst_bits=(1e5, 1e5, 1e5)):
    return QueueRates(np.array(bps), np.array(bps), np.array(burst_bits), {})


def sent(changes, rates, databases=([0, 1, 2],)):
    """One slot: the port queues that are written."""
    changes.want(rates)
    due = np.concatenate([changes.due(np.array(held)) for held in databases])
    changes.installed(due)
    return due.tolist()


@pytest.fixture
def changes():
    """A filter for three queues that have 1 Mbit/s each."""
    changes = ChangeFilter(3, ROUND_UNITS)
    assert sent(changes, flat([1e6] * 3)) == [0, 1, 2]
    return changes


@pytest.mark.parametrize("error_bps", [40_000, -40_000])
def test_once_one_queue_is_off_by_a_frame_all_that_differ_are_due(changes, error_bps):
    """The error is 500 bytes a slot."""
    rates = flat([1e6 + error_bps, 1e6, 1e6], burst_bits=[1e5, 1e5, 2e5])
    assert [sent(changes, rates) for _ in range(9)] == [[]] * 3 + [[0, 2]] + [[]] * 5


def test_a_change_disturbs_no_other_database(changes):
    assert sent(changes, flat([2e6, 1.001e6, 1.001e6]), ([0, 1], [2])) == [0, 1]


def test_errors_that_cancel_are_never_sent(changes):
    assert not any(sent(changes, flat([bps] * 3)) for bps in [1.1e6, 0.9e6] * 5)


def test_a_forgotten_queue_is_due_at_once(changes):
    changes.forget(np.array([1]))
    assert sent(changes, flat([1e6] * 3)) == [1]


def test_no_rate_is_ever_sent_as_zero():
    rates = RatePlanner(WIRING, UNITS).idle()
    assert min(rates.min_bps.min(), rates.max_bps.min()) > 0


def test_a_burst_fits_the_kernels_32_bits_of_time():
    rates = RatePlanner(WIRING, Units(1.0, 1e8)).idle()
    assert (rates.burst_bits / rates.min_bps).max() < 2**32 * 64e-9


def test_small_rate_changes_wait_but_do_not_add_up():
    planner, changes, optimum = (
        RatePlanner(WIRING, UNITS),
        ChangeFilter(len(WIRING.port_queues), UNITS),
        solve(PROBLEM),
    )
    slots = []
    for slot in range(100):
        mu = optimum.mu * (1 if slot == 0 else 0.999)
        rates = planner.plan(
            optimum.x, PROBLEM.outflow(mu), mu, PROBLEM.capacity, np.zeros(PROBLEM.arcs)
        )
        if sent(changes, rates, [range(len(WIRING.port_queues))]):
            slots.append(slot)
    assert slots == [0, pytest.approx(14, abs=2)]


def link_queue_rates(problem, backlog_bytes):
    """The optimal μ, and the guarantees and bursts that it gets."""
    wiring, optimum = Wiring(problem), solve(problem)
    mu = optimum.mu.round(4)
    rates = RatePlanner(wiring, UNITS).plan(
        optimum.x,
        problem.outflow(mu),
        mu,
        problem.capacity,
        np.full(problem.arcs, backlog_bytes),
    )
    return mu, rates.min_bps[wiring.link_queues], rates.burst_bits[wiring.link_queues]


def test_guarantees_fit_their_link_although_a_paused_queue_sends_too():
    mu, guarantee, _ = link_queue_rates(PROBLEM, backlog_bytes=50_000)
    assert PROBLEM.link_load(guarantee).max() <= 5e6 + 1
    assert guarantee == pytest.approx(mu * 5e6, abs=12_001)


def test_an_empty_paused_queue_takes_nothing_from_the_others():
    mu, guarantee, _ = link_queue_rates(PROBLEM, backlog_bytes=0)
    assert guarantee[mu > 0] == pytest.approx(mu[mu > 0] * 5e6, abs=1)


def test_a_links_burst_does_not_grow_with_its_sessions():
    def link_burst(sessions):
        problem = Problem.of(random_network(6, 18, sessions, seed=1))
        return problem.link_load(link_queue_rates(problem, backlog_bytes=50_000)[2]).max()

    assert link_burst(12) == pytest.approx(link_burst(6), rel=1e-4)
