import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import bpsdn
from benchmarks.control_law import bursts_that_fit
from benchmarks.demands import UTILITIES, with_demands
from benchmarks.instances import observation, random_network
from bpsdn import load_scenario, simulate
from controller.algorithms.fast.algorithm import Fast
from controller.algorithms.fast.solver import Solver
from controller.algorithms.interface import Decision
from controller.feedback.loop import SlotLoop
from controller.network import Measurement
from controller.problem import Problem
from controller.problem.environment import Environment
from controller.problem.routes import Router
from controller.settings import Settings
from controller.solvers.linear.stages import Stages
from controller.solvers.multipliers import kernels, state
from controller.solvers.multipliers.method import PathMultipliers
from controller.theory.optimum import solve
from controller.theory.reference import Reference
from tests.support import random_problem, six_node


def decisions(problem, count, chosen=None):
    method = PathMultipliers(problem, chosen or kernels.compiled())
    method.pose(
        problem.capacity, np.ones(problem.sessions, dtype=bool), np.full(problem.sessions, np.inf)
    )
    for _ in range(count):
        method.iterate()
        yield Decision(*map(np.copy, method.rates()))


@pytest.mark.parametrize("seed", range(100, 116))
def test_it_reaches_the_optimum_by_feasible_steps(seed):
    problem = random_problem(seed)
    for decision in decisions(problem, 100):
        assert (problem.link_load(decision.mu) <= problem.capacity * (1 + 1e-9)).all()
        assert np.abs(problem.net_injection(decision.x, decision.mu)).max() < 1e-9
    assert Reference(solve(problem)).errors(problem, decision.x).max() < 0.01


@pytest.mark.parametrize("unequal", [False, True])
def test_a_larger_network_settles(unequal):
    problem = Problem.of(random_network(24, 90, 50, seed=11, unequal=unequal))
    steps = list(decisions(problem, 60))
    assert steps[-1].x == pytest.approx(solve(problem).x, rel=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_compiled_kernels_agree_with_the_plain_ones(seed):
    problem = random_problem(seed)
    for plain, compiled in zip(
        decisions(problem, 5, kernels.INTERPRETED), decisions(problem, 5), strict=True
    ):
        assert compiled.x == pytest.approx(plain.x, rel=1e-9, abs=1e-12)
        assert compiled.mu == pytest.approx(plain.mu, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_the_compiled_search_agrees_with_scipy(seed):
    problem = random_problem(seed)
    graph, links = state.build_graph(problem), state.empty_links(problem.links)
    links.work[:], trees = (
        np.random.default_rng(seed).uniform(0, 1, problem.links) ** 4,
        state.empty_trees(graph),
    )
    kernels.compiled().grow_trees(graph, trees, links)
    cost, _ = Router(problem, np.ones(problem.arcs, dtype=bool)).to_destination(links.work)
    assert trees.distance[graph.row[graph.source] + graph.column] == pytest.approx(
        cost[problem.source]
    )


@pytest.mark.parametrize("unit_bps", [5.0, 5e6, 5e10])
def test_six_node_settles_within_25_iterations_in_any_unit(unit_bps):
    scenario = replace(load_scenario("six-node"), unit_bps=unit_bps)
    assert simulate(scenario, Settings(algorithm="fast"), slots=60).summary["settled_slot"] <= 25


def test_it_follows_failures_and_slow_senders():
    events = (
        {"at": 5, "link": [2, 4], "down": True},
        {"at": 10, "link": [2, 4], "up": True},
        {"at": 15, "session": "s1", "demand": 2.5},
        {"at": 20, "session": "s1", "demand": "unlimited"},
        {"at": 25, "link": [3, 4], "capacity": 2, "silent": True},
    )
    phases = simulate(six_node(*events), Settings(algorithm="fast"), slots=500).summary["phases"]
    delivered = [[s["delivered_bps"] / 1e6 for s in phase["sessions"].values()] for phase in phases]
    assert np.allclose(delivered, [[6, 9], [4, 6], [6, 9], [2.5, 10], [6, 9], [5, 7]], rtol=0.03)


def test_a_standing_queue_drains():
    problem, queued, carried = Problem.of(load_scenario("line:2")), 5.0, 0.0
    loop = SlotLoop(problem, Settings(algorithm="fast"))
    idle = Measurement.idle(problem, np.ones(2, dtype=bool))
    for _ in range(60):
        seen = replace(idle, arc_backlog=np.full(2, queued), link_carried=np.full(2, carried))
        queued += loop.step(seen).x[0]
        carried = min(queued, 1)
        queued -= carried
    assert (queued < 0.3, carried > 0.99) == (True, True)


def test_a_small_run_does_not_load_numba():
    code = (
        "import sys, bpsdn\n"
        "bpsdn.simulate('six-node', bpsdn.Settings(algorithm='fast'), slots=9)\n"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_paths_may_be_longer_than_the_room_first_made_for_them():
    problem = Problem.of(load_scenario("parking-lot:40"))
    *_, last = decisions(problem, 100)
    assert last.x == pytest.approx([1 / 41, *[40 / 41] * 40], rel=0.01)


def test_all_that_a_slow_sender_leaves_goes_to_the_others():
    sessions = [{"from": "a", "to": "b", "demand": 2}, {"from": "a", "to": "b"}]
    data = {"links": [{"from": "a", "to": "b", "capacity": 5}], "sessions": sessions}
    summary = simulate(data, Settings(algorithm="fast"), slots=60).summary
    delivered = [session["delivered_bps"] for session in summary["sessions"].values()]
    assert (summary["verdict"], delivered) == ("pass", pytest.approx([2e6, 3e6], rel=1e-3))


def test_rates_stay_at_the_optimum_while_capacities_keep_changing_a_little():
    """Draining link queues does this in every slot of a large network, with little time."""
    problem = Problem.of(random_network(100, 300, 30, seed=7))
    everything = np.full(problem.arcs, True), np.full(30, True), np.full(30, np.inf)
    solver, random = Solver(problem), np.random.default_rng(1)
    solver.pose(problem.capacity, *everything)
    assert any(solver.iterate(briefly=False) for _ in range(1000))
    optimal, rates = solver.rates()[0], []
    for _ in range(60):
        drain = 0.03 * (random.random(problem.links) < 0.03)
        solver.pose(problem.capacity * (1 - drain), *everything)
        for _ in range(5):
            solver.iterate(briefly=True)
        rates.append(solver.rates()[0])
    assert np.mean(rates[20:], axis=0) == pytest.approx(optimal, rel=0.01)


@pytest.mark.parametrize("time_budget_s", [0, 1e-9])
def test_senders_that_fall_silent_are_never_shut_out(time_budget_s):
    """With the second budget, each slot has one iteration, and so most plans are unfinished."""
    problem = Problem.of(random_network(6, 14, 5, seed=3))
    fast, share = Fast(problem, Settings()), problem.capacity.min() / 10

    def decide(offered):
        arrived = np.minimum(offered, problem.capacity.max())
        seen = observation(problem, arrived=arrived, offered=offered, time_budget_s=time_budget_s)
        return fast.decide(seen).x

    for _ in range(30):
        decide(np.full(5, np.inf))
    rates = np.array([decide(np.array([share * 0.7**slot, 0, 0, 0, 0])) for slot in range(70)])
    assert rates[:, 1:].min() > 0
    assert rates[30:].min() >= problem.capacity.min()


def test_a_burst_is_planned_for_though_a_linear_program_rounded_its_silence():
    series = bpsdn.simulate(bursts_that_fit(7179), Settings(algorithm="fast"), slots=300).series
    assert series["admitted_bps"].sum(axis=0) == pytest.approx(
        series["offered_bps"].sum(axis=0), rel=0.01
    )


def test_in_virtual_time_it_iterates_by_count_and_never_by_the_clock(monkeypatch):
    problem, counted = Problem.of(load_scenario("six-node")), []
    monkeypatch.setattr(Solver, "iterate", lambda *_, **__: counted.append(1))
    loop = SlotLoop(problem, Settings(algorithm="fast"), iteration_budget=25)
    loop.step(Measurement.idle(problem, np.full(problem.links, True)), time_budget_s=3600)
    assert len(counted) == 25


@pytest.mark.parametrize("load", [0.8, 2])
@pytest.mark.parametrize("utility", UTILITIES)
def test_many_demands_are_followed_without_stages(utility, load, monkeypatch):
    monkeypatch.delattr(Stages, "step")
    problem = Problem.of(with_demands("abilene", 110, utility, load, seed=4))
    truth, solver, draw = Environment.of(problem), Solver(problem), np.random.default_rng(0)
    for iterations in (40, 10, 10):
        truth = replace(truth, demand=truth.demand * draw.lognormal(0, 0.1, 110))
        for _ in range(iterations):
            solver.pose(truth.capacity, truth.usable, truth.active, truth.demand)
            solver.iterate(briefly=False)
            x = solver.rates()[0]
        assert Reference(solve(problem, truth)).errors(problem, x).max() < 0.01


def test_a_session_that_is_priced_out_now_and_then_is_not_taken_for_a_bursty_one():
    scenario = with_demands("fat-tree:4", 200, "mixed", load=2, seed=7)
    summary = bpsdn.simulate(scenario, Settings(algorithm="fast"), slots=300).summary
    marginal = summary["sessions"]["s184"]
    assert marginal["delivered_bps"] == pytest.approx(marginal["optimal_bps"], rel=0.01)
    assert summary["verdict"] == "pass"


def test_brief_iterations_of_a_linear_program_fit_the_links_and_reach_the_optimum():
    problem = Problem.of(with_demands("fat-tree:4", 200, "points", load=2, seed=4))
    truth, solver = Environment.of(problem), Solver(problem)
    solver.pose(truth.capacity, truth.usable, truth.active, truth.demand)
    for _ in range(200):
        at_rest, decision = solver.iterate(briefly=True), Decision(*solver.rates())
        assert (problem.link_load(decision.mu) <= truth.capacity * (1 + 1e-9)).all()
        if at_rest:
            break
    assert at_rest
    assert Reference(solve(problem)).errors(problem, decision.x).max() < 1e-4


def test_a_silent_sender_that_is_priced_out_is_given_nothing():
    """If it woke, it would send at the cost of those that are worth more."""
    sessions = [{"from": "a", "to": "b", "utility": "linear", "weight": w} for w in (1, 2)]
    data = {"links": [{"from": "a", "to": "b", "capacity": 5}], "sessions": sessions}
    problem = Problem.of(load_scenario(data))
    seen = observation(problem, offered=np.array([0, np.inf]))
    fast = Fast(problem, Settings())
    *_, last = (fast.decide(seen).x for _ in range(30))
    assert last == pytest.approx([0, problem.capacity[0]], abs=1e-7)
