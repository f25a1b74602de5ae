"""One next hop a slot, and μ's split in the long run."""

import numpy as np
import pytest

from controller.dataplane.next_hops import NextHopChooser
from controller.theory.optimum import solve
from tests.controller.dataplane.networks import (
    AB,
    AC,
    BC,
    CLOCK,
    PROBLEM,
    ROUND_CLOCK,
    TRIANGLE,
)

DEFAULT = np.array([AC, BC])


def choose(chooser, mu, enqueued_bytes=(0, 0, 0)):
    return chooser.choose(np.array(mu), np.array(enqueued_bytes, dtype=float), DEFAULT).tolist()


def test_the_largest_mu_goes_first_and_a_queue_without_any_takes_the_default():
    chooser = NextHopChooser(TRIANGLE, ROUND_CLOCK)
    assert choose(chooser, [0.6, 0, 0.4]) == [AB, BC]
    assert choose(chooser, [0.4, 0, 0.6]) == [AC, BC]
    assert choose(chooser, [1e-12, 0, 0]) == [AC, BC]


@pytest.mark.parametrize(("sent_bytes", "hop"), [(99_000, AB), (101_000, AC)])
def test_the_turn_passes_when_the_debt_outweighs_the_difference_in_mu(sent_bytes, hop):
    """A quarter of what went to b is owed to c. The two μ differ by 50,000 bytes."""
    chooser, mu = NextHopChooser(TRIANGLE, ROUND_CLOCK), [0.75, 0, 0.25]
    choose(chooser, mu)
    assert choose(chooser, mu, [sent_bytes, 0, 0])[0] == hop


@pytest.mark.parametrize(("repaid_bytes", "hop"), [(611_000, AC), (613_000, AB)])
def test_a_debt_is_at_most_three_slots_and_four_frames(repaid_bytes, hop):
    """That is 306,056 bytes, and half of what goes to c repays it."""
    chooser, mu = NextHopChooser(TRIANGLE, ROUND_CLOCK), [0.5, 0, 0.5]
    choose(chooser, mu)
    choose(chooser, mu, [1e8, 0, 0])
    assert choose(chooser, mu, [0, 0, repaid_bytes])[0] == hop


def test_an_arc_that_falls_out_of_use_is_owed_nothing():
    chooser = NextHopChooser(TRIANGLE, ROUND_CLOCK)
    choose(chooser, [0.5, 0, 0.5])
    assert choose(chooser, [0.1, 0, 0], [200_000, 0, 0])[0] == AB
    assert choose(chooser, [1.0, 0, 0.1])[0] == AB


def test_one_hop_a_slot_adds_up_to_mu():
    mu, chooser = solve(PROBLEM).mu, NextHopChooser(PROBLEM, CLOCK)
    enqueued, total = np.zeros((2, PROBLEM.arcs))
    for _ in range(300):
        hop = chooser.choose(mu, enqueued, np.zeros(PROBLEM.queues, dtype=int))
        enqueued = np.bincount(hop, PROBLEM.outflow(mu), PROBLEM.arcs) * CLOCK.unit_bytes
        total += enqueued / CLOCK.unit_bytes
    assert total == pytest.approx(300 * mu, abs=2)
