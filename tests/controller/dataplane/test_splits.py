"""Tickets, and μ's split of the bytes. In the triangle, 100,000 bytes a slot are one unit."""

import random
from collections import Counter

import numpy as np
import pytest

from controller.dataplane.splits import BYPASS, Splitter, handed_over
from controller.dataplane.wiring import TICKETS, Tickets, Wiring
from controller.forwarding.forwarder import Forwarding
from tests.controller.dataplane.networks import AB, ROUND_UNITS, TRIANGLE, UNITS
from tests.support import random_problem


def splitter(tickets=Tickets.MARKED, shaped=()):
    inner = Splitter(Wiring(TRIANGLE, shaped, tickets=tickets), ROUND_UNITS)

    def split(routes, enqueued_bytes=(0, 0, 0), paced=False):
        mu, enqueued = np.array([routes, enqueued_bytes], dtype=float)
        made = inner.split(Forwarding(TRIANGLE, mu, mu, np.full(2, paced)), enqueued)
        return made.tickets.tolist(), made.entry.tolist()

    return split


@pytest.mark.parametrize(
    ("source", "scale", "tickets", "bits"),
    [
        (Tickets.MARKED, 1, [22, 32, 10], 0b11111),
        (Tickets.MARKED, 0.15, [24, 32, 8], 0b11000),
        (Tickets.MARKED, 0.01, [32, 32, 0], BYPASS),
        (Tickets.HASHED, 1, [22, 32, 10], 0b11111),
        (Tickets.ECMP, 0.01, [22, 32, 10], 0b11111),
    ],
)
def test_a_split_is_as_fine_as_its_packets_allow(source, scale, tickets, bits):
    assert splitter(source)(scale * np.array([0.7, 0.7, 0.3])) == (tickets, [bits, BYPASS])


def test_a_paced_queue_keeps_its_buffer_and_has_tickets_ready_if_it_can_split():
    assert splitter()([1, 1, 0], paced=True) == ([32, 32, 0], [0b11111, 0])


def test_a_queue_with_no_route_has_no_tickets_and_gets_them_back():
    split = splitter()
    split([0.5, 0.5, 0.5])
    assert split([0, 0, 1]) == ([0, 0, 32], [BYPASS, 0])
    assert split([1, 1, 0])[0] == [32, 32, 0]


@pytest.mark.parametrize(
    ("source", "excess_bytes", "tickets"),
    [(Tickets.MARKED, 4000, 16), (Tickets.MARKED, 25_000, 12), (Tickets.ECMP, 25_000, 16)],
)
def test_half_of_what_an_arc_got_too_much_is_taken_back(source, excess_bytes, tickets):
    split, even = splitter(source), [0.5, 0.5, 0.5]
    split(even)
    assert split(even, [50_000 + excess_bytes, 0, 50_000 - excess_bytes])[0][AB] == tickets


def test_a_split_of_whole_connections_is_not_corrected_since_that_would_move_them():
    split, even = splitter(shaped=[0]), [0.5, 0.5, 0.5]
    split(even)
    assert [split(even, [100_000, 0, 0])[0] for _ in range(3)] == [[16, 32, 16]] * 3


def test_a_split_of_whole_connections_is_right_on_average_though_no_tickets_give_it():
    split, routes = splitter(shaped=[0]), [0.83, 0.83, 0.17]
    tickets = [split(routes, [100_000, 0, 0])[0][AB] for _ in range(200)]
    assert set(tickets) == {26, 27}
    assert np.mean(tickets) / TICKETS == pytest.approx(0.83, abs=0.001)


def test_an_arc_that_falls_out_of_use_is_owed_nothing():
    split = splitter()
    split([0.5, 0.5, 0.5])
    split([1, 1, 0], [100_000, 0, 0])
    assert split([0.5, 0.5, 0.5])[0] == [16, 32, 16]


@pytest.mark.parametrize("connections", [1, 2, 5])
@pytest.mark.parametrize("seed", range(6))
def test_bytes_are_split_as_mu_is_even_if_a_few_connections_hold_them(seed, connections):
    problem, draw = random_problem(seed), np.random.default_rng(seed)
    mu, held = draw.random(problem.arcs), np.zeros(TICKETS + 1)
    np.add.at(held, draw.integers(1, TICKETS + 1, connections), 1 / connections)
    inner, tail = Splitter(Wiring(problem), UNITS), problem.arc_tail
    earlier = (tail[:, None] == tail) & np.tri(problem.arcs, k=-1, dtype=bool)
    enqueued, total = np.zeros((2, problem.arcs))
    for _ in range(200):
        tickets = inner.split(
            Forwarding(problem, mu, mu, np.full(problem.queues, True)), enqueued * UNITS.unit_bytes
        ).tickets
        assert (problem.outflow(tickets) == TICKETS).all()
        first = earlier @ tickets
        enqueued = (held.cumsum()[first + tickets] - held.cumsum()[first]) * problem.outflow(mu)[
            tail
        ]
        total += enqueued
    assert total / 200 == pytest.approx(mu, abs=0.05)


@pytest.mark.parametrize("seed", range(10))
def test_tickets_are_always_shared_in_the_steps_that_packets_are_marked_in(seed):
    split, draw = splitter(), np.random.default_rng(seed)
    for scale, share in zip(
        10 ** draw.uniform(-2.5, 0, 40), draw.uniform(0.1, 0.9, 40), strict=True
    ):
        (first, _, _), (bits, _) = split(scale * np.array([share, share, 1 - share]))
        step = TICKETS - max(bits, 0)
        assert first % step == 0


@pytest.mark.parametrize("seed", range(5))
def test_moving_the_shares_moves_as_few_tickets_as_it_can(seed):
    draw, owners = random.Random(seed), None
    for _ in range(20):
        wanted, before = Counter(draw.choices(range(4), k=TICKETS)), owners
        owners = handed_over(before, wanted)
        assert Counter(owners) == wanted
        if before:
            moved = sum(old != new for old, new in zip(before, owners, strict=True))
            assert moved == (wanted - Counter(before)).total()
