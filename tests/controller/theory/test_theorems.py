"""The paper's results, at every slot, on seeded random networks."""

import numpy as np
import pytest

from bpsdn import load_scenario
from controller.algorithms.messages import Exchange
from controller.problem import Problem
from controller.theory.bounds import paper_bounds
from controller.theory.optimum import solve
from emulation.simulator.queues import Queues
from tests.support import model_slots, random_problem, six_node


@pytest.mark.parametrize("seed", range(20))
def test_theorems_1_and_2_and_corollary_1(seed):
    problem = random_problem(seed)
    optimum = solve(problem)
    assert optimum.certified
    bounds = paper_bounds(problem, optimum, None)
    total = 0.0
    for t, slot in enumerate(model_slots(problem, 200), 1):
        total += problem.utilities.value(slot.decision.x).sum()
        # Theorem 1, in the stronger form that its proof gives.
        assert (
            total
            >= t * optimum.utility - bounds.zeta + (slot.queues.virtual**2).sum() / 2 - 1e-5 * t
        )
        assert np.linalg.norm(slot.queues.virtual) <= bounds.virtual_queue
        assert (slot.queues.physical <= bounds.physical_queue).all()


@pytest.mark.parametrize("seed", range(10))
def test_lemma_1_holds_for_any_decisions(seed):
    problem, random = random_problem(seed), np.random.default_rng(seed)
    queues, largest = Queues(problem), np.zeros(problem.queues)
    share = (problem.capacity / np.maximum(problem.link_load(np.ones(problem.arcs)), 1))[
        problem.arc_link
    ]
    for _ in range(200):
        arrivals = problem.inflow(random.uniform(0, 1, problem.sessions), np.zeros(problem.arcs))
        mu = share * random.uniform(0, 1, problem.arcs)
        queues.advance_as_printed(arrivals, mu)
        largest = np.maximum(largest, np.abs(queues.virtual))
        bound = 2 * largest + problem.outgoing_capacity(problem.capacity)
        assert (queues.physical <= bound).all()
        assert (queues.y <= bound).all()


def test_agents_reach_the_optimum_though_messages_are_lost():
    problem, exchange = Problem.of(load_scenario("six-node")), Exchange(0.3, 1)
    *_, last = model_slots(problem, 700, exchange)
    assert last.decision.x == pytest.approx([1.2, 1.8], rel=1e-3)
    assert exchange.missed / exchange.sent == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize("seed", range(8))
def test_feedback_changes_nothing_on_an_ideal_network(seed):
    problem = random_problem(seed)
    for closed, open_ in zip(
        model_slots(problem, 150), model_slots(problem, 150, feedback=False), strict=True
    ):
        assert np.array_equal(closed.decision.x, open_.decision.x)
        assert np.array_equal(closed.decision.mu, open_.decision.mu)


def test_feedback_bounds_the_backlog_behind_a_slow_link():
    problem = Problem.of(
        load_scenario(six_node({"at": 5, "link": [3, 4], "capacity": 2, "silent": True}))
    )
    closed, open_ = (
        max(s.queues.physical.max() for s in model_slots(problem, 600, feedback=on))
        for on in (True, False)
    )
    assert closed < 23 < 200 < open_
