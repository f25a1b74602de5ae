"""The ways round the switch's quirks, against small models of those quirks."""

import numpy as np
import pytest

from benchmarks.instances import random_network
from controller.algorithms.interface import Decision
from controller.dataplane.admission import CLOSED, Admission
from controller.dataplane.backlog import BacklogTracker, Counters
from controller.dataplane.fallback import control_routes, plan_fallback
from controller.dataplane.next_hops import NextHopChooser
from controller.dataplane.queue_rates import ChangeFilter, RatePlanner
from controller.dataplane.unsent_grants import UnsentGrants
from controller.dataplane.wiring import Clock, Wiring
from controller.problem import Problem
from controller.problem.routes import Router
from controller.theory.optimum import solve
from tests.support import random_problem, six_node
from topologies import InputError, load_scenario

CLOCK = Clock(0.1, 5e6)
PROBLEM = Problem.of(load_scenario("six-node"))
WIRING = Wiring(PROBLEM)


def meter_slots(x, offered_units, stalls=()):
    """A meter that is refilled by each change, passing whole frames."""
    admission, x = Admission(1, CLOCK), np.array([x])
    for slot in range(200):
        slots = 4.0 if slot in stalls else 1.0
        [meter] = admission.meters(x)
        allowed = 125 * (meter.burst_kbit + meter.rate_kbps * CLOCK.slot_s)
        offered = offered_units * CLOCK.unit_bytes
        admitted = np.array([min(allowed, offered) // 1250 * 1250])
        yield (
            admitted[0] / CLOCK.unit_bytes,
            admission.settle(x, admitted, slots, np.array([offered <= allowed]))[0],
        )


@pytest.mark.parametrize("x", [0.011, 0.05, 1.2])
def test_a_meter_admits_x_and_the_algorithm_hears_no_noise(x):
    admitted, shortfall = np.array(list(meter_slots(x, 3))).T
    assert admitted.sum() == pytest.approx(200 * x, abs=0.07)
    assert not shortfall.any()


def test_a_stalled_host_is_not_taken_for_a_slow_sender():
    assert not any(shortfall for _, shortfall in meter_slots(1.2, 3, stalls=range(50, 60)))


def test_a_slow_senders_shortfall_is_reported_in_full():
    assert sum(shortfall for _, shortfall in meter_slots(1.2, 0.5)) == pytest.approx(200 * 0.7)


def test_no_rate_is_ever_sent_as_zero():
    assert Admission(1, CLOCK).meters(np.zeros(1)) == [CLOSED]
    rates = RatePlanner(WIRING, CLOCK).idle()
    assert min(*CLOSED, rates.min_bps.min(), rates.max_bps.min()) > 0


def test_a_burst_fits_the_kernels_32_bits_of_time():
    rates = RatePlanner(WIRING, Clock(1.0, 1e8)).idle()
    assert (rates.burst_bits / rates.min_bps).max() < 2**32 * 64e-9


def test_one_hop_a_slot_adds_up_to_mu():
    mu, chooser = solve(PROBLEM).mu, NextHopChooser(PROBLEM, CLOCK)
    enqueued, total = np.zeros((2, PROBLEM.arcs))
    for _ in range(300):
        hop = chooser.choose(mu, enqueued, np.zeros(PROBLEM.queues, dtype=int))
        enqueued = np.bincount(hop, PROBLEM.outflow(mu), PROBLEM.arcs) * CLOCK.unit_bytes
        total += enqueued / CLOCK.unit_bytes
    assert total == pytest.approx(300 * mu, abs=2)


def test_small_rate_changes_wait_but_do_not_add_up():
    planner, changes, optimum = (
        RatePlanner(WIRING, CLOCK),
        ChangeFilter(len(WIRING.port_queues), CLOCK),
        solve(PROBLEM),
    )
    sent = []
    for slot in range(100):
        decision = Decision(optimum.x, optimum.mu * (1 if slot == 0 else 0.999))
        rates = planner.plan(
            decision, PROBLEM.capacity, np.zeros(PROBLEM.queues, dtype=bool), np.zeros(PROBLEM.arcs)
        )
        if (due := changes.due(rates)).any():
            changes.installed(due, rates)
            sent.append(slot)
    assert sent == [0, pytest.approx(14, abs=2)]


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


@pytest.mark.parametrize("seed", range(10))
def test_the_fallback_fits_every_link(seed):
    problem = random_problem(seed, ["log"])
    router, active = (
        Router(problem, np.ones(problem.arcs, dtype=bool)),
        np.ones(problem.sessions, dtype=bool),
    )
    fallback = plan_fallback(problem, router, solve(problem).mu, problem.capacity, active)
    mu = np.zeros(problem.arcs)
    for path, x in zip(fallback.paths, fallback.x, strict=True):
        mu[path] = x
    assert (fallback.x > 0).all()
    assert (problem.link_load(mu) < problem.capacity).all()
    assert problem.delivery(mu) == pytest.approx(fallback.x)


def test_control_traffic_can_go_against_directed_links():
    assert all(
        len(routes) == 6 for routes in control_routes(WIRING, np.ones(PROBLEM.links, dtype=bool))
    )


@pytest.mark.parametrize(
    ("switch", "message"), [({"dpid": 2}, "the dpid 2"), ({"ports": {"2": 5}}, "port 5 twice")]
)
def test_clashing_switch_settings_are_refused(switch, message):
    with pytest.raises(InputError, match=message):
        Wiring(Problem.of(load_scenario(six_node() | {"switches": {"1": switch}})))


@pytest.mark.parametrize(("waiting_units", "made_up"), [(9, 0.9), (0, 0)])
def test_a_buffer_that_resumed_late_makes_up_for_it_if_it_had_the_packets(waiting_units, made_up):
    unsent, mu = UnsentGrants(PROBLEM, CLOCK), np.eye(PROBLEM.arcs)[0]
    waiting = np.full(PROBLEM.queues, waiting_units * CLOCK.unit_bytes)
    extra = unsent.settle(mu, 1, np.zeros(PROBLEM.queues), waiting)
    assert extra == pytest.approx(made_up * mu, abs=0.01)
    released = PROBLEM.outflow(extra) * CLOCK.unit_bytes
    assert unsent.settle(0 * mu, 1, released, waiting) == pytest.approx(0, abs=1e-9)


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


def link_queue_rates(problem, backlog_bytes):
    """The optimal μ, and the guarantees and bursts that it gets."""
    wiring, optimum = Wiring(problem), solve(problem)
    mu = optimum.mu.round(4)
    rates = RatePlanner(wiring, CLOCK).plan(
        Decision(optimum.x, mu),
        problem.capacity,
        np.zeros(problem.queues, dtype=bool),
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


@pytest.mark.parametrize("failure", ["link", "switch"])
def test_packets_that_a_failure_took_are_not_left_as_backlog(failure):
    """s1 has one buffer's worth at node 2, and as much again on the link 2→4."""
    tracker, counters = BacklogTracker(WIRING), Counters.zero(WIRING)
    queue, answered = PROBLEM.arc_head[0], np.ones(6, dtype=bool)
    [onward] = np.flatnonzero(PROBLEM.arc_tail == queue)
    hop, link_up = np.full(PROBLEM.queues, -1), np.ones(PROBLEM.links, dtype=bool)
    hop[queue] = onward
    counters.sent_bytes[[0, WIRING.node_buffers.start + queue]] = 2e5, 1e5
    tracker.update(counters, hop, link_up, answered)
    assert (tracker.backlog_bytes[queue], tracker.arc_backlog_bytes[onward]) == (2e5, 1e5)
    if failure == "link":
        link_up[PROBLEM.arc_link[onward]] = False
    else:
        counters.sent_bytes[WIRING.node_buffers.start + queue] = 0
    tracker.update(counters, hop, link_up, answered)
    assert tracker.backlog_bytes[queue] == (1e5 if failure == "link" else 0)
    assert tracker.arc_backlog_bytes[onward] == 0


def test_a_buffer_that_never_sends_what_it_is_said_to_hold_is_starved():
    unsent, mu, waiting = UnsentGrants(PROBLEM, CLOCK), np.eye(PROBLEM.arcs)[0], np.full(7, 1e5)
    for _ in range(8):
        unsent.settle(mu, 1, np.zeros(PROBLEM.queues), waiting)
    assert np.flatnonzero(unsent.starved).tolist() == [PROBLEM.arc_tail[0]]
