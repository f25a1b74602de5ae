"""Problems whose sessions share queues by destination, against those that keep them apart."""

from dataclasses import replace

import numpy as np
import pytest

import bpsdn
from benchmarks.instances import real_network
from controller.problem import Problem
from controller.problem.environment import Environment
from controller.problem.splits import within_capacity
from controller.theory.optimum import optimiser_for, solve
from controller.theory.utilisation import utilisation_program
from tests.support import random_problem
from topologies.scenario import LinkState
from topologies.timeline import Conditions


def with_demands(scenario, seed, most_bps):
    draw = np.random.default_rng(seed)
    sessions = (replace(s, demand_bps=draw.uniform(0.1, 1) * most_bps) for s in scenario.sessions)
    return replace(scenario, sessions=tuple(sessions))


def assert_feasible(problem, environment, x, mu):
    assert np.abs(problem.net_injection(x, mu)).max() < 1e-8
    assert (problem.link_load(mu) <= environment.capacity * (1 + 1e-9)).all()
    assert (mu.min() >= 0, (x <= environment.demand * (1 + 1e-9)).all()) == (True, True)


@pytest.mark.parametrize("seed", range(20))
def test_its_bounds_hold_the_exact_optimum_with_every_kind_of_utility(seed):
    exact = solve(apart := random_problem(seed))
    found = solve(pooled := Problem.of(apart.scenario, pooled=True))
    assert_feasible(pooled, found.environment, found.x, found.mu)
    assert found.utility - 1e-6 <= exact.utility <= found.upper_bound + 1e-6
    assert found.relative_gap <= 1e-3
    sure = found.certain & exact.certain
    assert found.x[sure] == pytest.approx(exact.x[sure], rel=1e-3, abs=1e-6)


def test_it_follows_every_failure_from_its_last_answer():
    scenario = with_demands(real_network("abilene", 60, 1), 1, 3e6)
    problems = Problem.of(scenario), Problem.of(scenario, pooled=True)
    optimisers = [*map(optimiser_for, problems)]
    for link in scenario.links:
        failure = LinkState(0, (link.tail, link.head), False)
        now = Conditions.initial(scenario).after(failure, scenario)
        exact, found = (
            o.solve(Environment.of(p, now)) for o, p in zip(optimisers, problems, strict=True)
        )
        assert_feasible(problems[1], found.environment, found.x, found.mu)
        assert found.x == pytest.approx(exact.x, rel=0.01)
        assert found.x[found.certain] == pytest.approx(exact.x[found.certain], rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_least_utilisation_is_the_linear_programs(seed):
    scenario = with_demands(real_network("geant", 120, seed), seed, 10 ** (4 + seed))
    problems = Problem.of(scenario), Problem.of(scenario, pooled=True)
    exact, found = (utilisation_program(p)(Environment.of(p)) for p in problems)
    assert exact * (1 - 1e-6) <= found <= exact * 1.001


def two_sources():
    """Only the session from a crosses the slow link."""
    links = [("a", "m", 1), ("b", "m", 10), ("m", "d", 10)]
    return {
        "links": [{"from": u, "to": v, "capacity": c} for u, v, c in links],
        "sessions": [{"from": source, "to": "d", "demand": 2} for source in "ab"],
    }


def test_a_flow_is_cut_back_only_where_it_crosses_a_link_that_is_too_full():
    problem = Problem.of(bpsdn.load_scenario(two_sources()), pooled=True)
    wide = replace(Environment.of(problem), capacity=10 * problem.capacity)
    found = solve(problem, wide)
    x, mu = within_capacity(problem, found.x, found.mu, problem.capacity)
    assert x * problem.scenario.unit_bps == pytest.approx([1e6, 2e6])
    assert_feasible(problem, Environment.of(problem), x, mu)


@pytest.mark.parametrize("buffer_s", [None, 0.05])
def test_a_backlog_or_a_loss_falls_on_the_session_that_meets_it(monkeypatch, buffer_s):
    monkeypatch.setattr("controller.problem.arrays._POOLED_FROM_PAIRS", 0)
    settings = bpsdn.Settings(algorithm="ecmp", buffer_s=buffer_s)
    result = bpsdn.simulate(two_sources(), settings, slots=60)
    assert result.summary["run"]["pooled"]
    assert result.series["delivered_bps"][-1] == pytest.approx([1e6, 2e6], rel=1e-4)
    queued = result.series["backlog_bytes"][-1]
    assert (queued[0] > 1000, queued[1] < 1) == (True, True)


@pytest.mark.parametrize("algorithm", ["local", "fast", "min-mlu"])
def test_a_simulation_delivers_the_same_with_queues_by_destination(monkeypatch, algorithm):
    scenario = with_demands(real_network("abilene", 60, 2), 2, 6e5 if "-" in algorithm else 3e6)
    failure = LinkState(2, (scenario.links[2].tail, scenario.links[2].head), False)
    scenario, summaries = replace(scenario, events=(failure,)), []
    for pairs in (np.inf, 0):
        monkeypatch.setattr("controller.problem.arrays._POOLED_FROM_PAIRS", pairs)
        summaries.append(
            bpsdn.simulate(scenario, bpsdn.Settings(algorithm=algorithm), slots=200).summary
        )
    apart, pooled = ([s["delivered_bps"] for s in each["sessions"].values()] for each in summaries)
    assert [summary["run"]["pooled"] for summary in summaries] == [False, True]
    assert summaries[1]["verdict"] == summaries[0]["verdict"] != "fail"
    assert pooled == pytest.approx(apart, rel=5e-3)
