"""Many sessions with demands, which make the problem a linear program or nearly one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.demands import UTILITIES, with_demands
from bpsdn import load_scenario
from controller.problem import Problem
from controller.problem.environment import Environment
from controller.problem.routes import arc_rates
from controller.solvers.linear import paths
from controller.solvers.linear.stages import Stages
from controller.theory.certificate import is_optimal, is_pinned
from controller.theory.optimum import Optimiser, in_stages, solve
from controller.theory.utilisation import MinMaxUtilisation
from tests.support import random_problem, six_node
from topologies.timeline import Conditions


def changing(problem, count, seed):
    """Demands, capacities and the links that are up all change from each to the next."""
    draw, first = np.random.default_rng(seed), Conditions.initial(problem.scenario)
    for _ in range(count):
        up = tuple(draw.random(len(first.up)) > 0.1)
        truth = Environment.of(problem, replace(first, up=up))
        yield replace(
            truth,
            capacity=truth.capacity * draw.uniform(0.5, 1, problem.links),
            demand=np.minimum(truth.demand, 1) * draw.lognormal(0, 0.5, problem.sessions),
        )


@pytest.mark.parametrize("utility", UTILITIES)
def test_warm_started_segments_agree_with_stages(utility, monkeypatch):
    monkeypatch.setattr(paths, "_PATHS_PER_ROW", 0)
    problem = Problem.of(with_demands("abilene", 20, utility, load=1.5, seed=1))
    optimiser = Optimiser(problem)
    for truth in changing(problem, 3, seed=2):
        with np.errstate(all="ignore"):
            found, exact = optimiser.by_segments(truth), in_stages(problem, truth)
        assert exact.certified
        assert found.tied.tolist() == exact.tied.tolist()
        assert found.x[found.certain] == pytest.approx(exact.x[found.certain], rel=1e-4, abs=1e-9)
        assert found.utility == pytest.approx(exact.utility, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_stages_follow_changes_from_their_last_prices(seed, monkeypatch):
    monkeypatch.setattr(paths, "_PATHS_PER_ROW", 0)
    problem = Problem.of(with_demands("abilene", 20, "log", load=1.5, seed=seed))
    problem = problem.weighted(tuple(10.0 ** np.arange(0, 40, 2)))
    method = Stages(problem)
    for truth in changing(problem, 3, seed):
        method.pose(truth.capacity, truth.usable, truth.demand * truth.active)
        method.finish()
        mu = arc_rates(problem, method.flows)
        assert is_optimal(problem, truth, method.x, mu, method.prices)


def test_demands_that_fit_take_one_program_with_the_tolls_and_one_without(monkeypatch):
    problem = Problem.of(with_demands("abilene", 110, "log", load=0.3, seed=1))
    truth, optimiser, calls = Environment.of(problem), Optimiser(problem), []
    optimiser.solve(truth)
    original = paths.PathProgram.solve
    monkeypatch.setattr(paths.PathProgram, "solve", lambda *a: calls.append(1) or original(*a))
    optimum = optimiser.solve(replace(truth, demand=1.1 * truth.demand))
    assert optimum.certain.all() and len(calls) == 2
    assert optimum.x == pytest.approx(1.1 * truth.demand, rel=1e-9)


def test_a_rate_is_pinned_only_by_a_gap_that_is_small_enough():
    problem = Problem.of(load_scenario("six-node"))
    optimum = solve(problem)
    truth, x, cost = optimum.environment, optimum.x, optimum.cost
    assert is_pinned(problem, truth, x, cost, 1e-8).all()
    assert not is_pinned(problem, truth, x, cost, 1e-5).any()
    assert not is_pinned(problem, truth, x * 1.002, cost, 1e-8).any()


def least_utilisation_over_arcs(problem, truth):
    queues, links = np.arange(problem.queues)[:, None], np.arange(problem.links)[:, None]
    leaving = 1.0 * (problem.arc_tail == queues) - (problem.arc_head == queues)
    return linprog(
        np.append(np.zeros(problem.arcs), 1),
        np.column_stack([problem.arc_link == links, -truth.capacity]),
        np.zeros(problem.links),
        np.column_stack([leaving, np.zeros(problem.queues)]),
        (problem.source == queues) @ (truth.demand * truth.active),
    ).fun


@pytest.mark.parametrize("seed", range(8))
def test_the_least_utilisation_is_that_of_the_link_formulation(seed):
    problem = random_problem(seed)
    program = MinMaxUtilisation(problem)
    for truth in changing(problem, 6, seed):
        assert program.under(truth) == pytest.approx(least_utilisation_over_arcs(problem, truth))


def test_the_least_utilisation_needs_a_demand_for_every_session():
    def least(**demands):
        changes = {name: {"demand": mbps} for name, mbps in demands.items()}
        problem = Problem.of(load_scenario(six_node(**changes)))
        return MinMaxUtilisation(problem).under(Environment.of(problem))

    assert least(s1=3, s2=4.5) == pytest.approx(0.5)
    assert least(s1=3) == np.inf


def test_the_table_of_piecewise_linear_utilities_agrees_with_each_of_them():
    problem = Problem.of(with_demands("abilene", 30, "mixed", load=1, seed=3))
    table, (a, b) = problem.utilities, np.random.default_rng(0).lognormal(-1, 1.5, (2, 30))
    calls = {"value": [a], "slope": [a], "proximal": [a, b], "response": [b, a]}
    for name, arguments in calls.items():
        each = [
            getattr(session.utility, name)(*(values[[f]] for values in arguments))[0]
            for f, session in enumerate(problem.scenario.sessions)
        ]
        assert getattr(table, name)(*arguments) == pytest.approx(each)
