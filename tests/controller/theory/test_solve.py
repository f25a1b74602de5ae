import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.instances import random_network
from benchmarks.trust import judge_scenario
from bpsdn import Settings, Utility, load_scenario, register_utility, simulate
from controller.algorithms.fast.solver import Solver
from controller.problem import Problem
from controller.problem.environment import Environment
from controller.problem.routes import arc_rates
from controller.solvers.linear.stages import Stages
from controller.theory.certificate import is_optimal
from controller.theory.optimum import solve
from controller.theory.reference import References
from tests.support import random_problem, six_node
from topologies.timeline import Conditions


def test_six_node(cli):
    answer = json.loads(cli("solve", "six-node", "--json").out)
    sessions, bounds = answer["sessions"], answer["bounds"]
    assert [s["optimal_bps"] for s in sessions.values()] == pytest.approx([6e6, 9e6], rel=1e-11)
    assert list(answer["alpha"].values()) == [1.5, 1.5, 2, 2.5, 2, 1.5]
    assert bounds["zeta"] == pytest.approx(30.02, abs=1e-3)
    assert bounds["multiplier_norm"] == pytest.approx(1.4434, abs=1e-4)
    assert bounds["virtual_queue"] == pytest.approx(10.635, abs=1e-3)
    assert bounds["physical_queue"]["3"] == pytest.approx(23.27, abs=1e-2)
    routing = {
        f["from"] + f["to"]: round(f["rate_bps"] / 5e6, 4) for f in sessions["s2"]["routing"]
    }
    assert routing == {"34": 1, "35": 0.8, "54": 0.8}


@pytest.mark.parametrize("seed", range(10))
def test_paths_give_the_optimum_of_the_papers_link_formulation(seed):
    problem = random_problem(seed, ["log"])
    x, mu = cp.Variable(problem.sessions), cp.Variable(problem.arcs, nonneg=True)
    queues, links = np.arange(problem.queues)[:, None], np.arange(problem.links)[:, None]
    balance = (problem.source == queues) @ x + (problem.arc_head == queues) @ mu <= (
        problem.arc_tail == queues
    ) @ mu
    capacity = (problem.arc_link == links) @ mu <= problem.capacity
    cp.Problem(cp.Maximize(problem.utilities.weight @ cp.log(x)), [balance, capacity]).solve(
        cp.CLARABEL
    )
    optimum = solve(problem)
    assert optimum.x == pytest.approx(x.value, rel=1e-3)
    assert (problem.link_load(optimum.mu) <= problem.capacity * (1 + 1e-12)).all()
    assert problem.net_injection(optimum.x, optimum.mu) == pytest.approx(0, abs=1e-12)


def test_traffic_cannot_change_between_given_paths_where_they_cross():
    """Crossing over at m would give 10 Mbit/s more."""
    hops = {"sa": 10, "am": 10, "mb": 1, "bt": 10, "sc": 1, "cm": 10, "md": 10, "dt": 10}
    links = [{"from": u, "to": v, "capacity": c} for (u, v), c in hops.items()]

    def optimal_mbps(**restriction):
        data = {
            "directed": True,
            "unit": 1,
            "links": links,
            "sessions": [{"from": "s", "to": "t"} | restriction],
        }
        return solve(Problem.of(load_scenario(data))).x[0]

    assert optimal_mbps(paths=[list("sambt"), list("scmdt")]) == pytest.approx(2)
    assert optimal_mbps(allow=[list(hop) for hop in hops]) == pytest.approx(11)
    assert optimal_mbps(path=list("samdt")) == pytest.approx(10)


def test_a_demand_leaves_the_rest_to_others():
    problem = Problem.of(load_scenario(six_node(s1={"demand": "2.5M"})))
    assert solve(problem).x == pytest.approx([0.5, 2])


def test_a_hundred_nodes_are_certified():
    assert solve(Problem.of(random_network(100, 400, 200, seed=5))).certified


def test_an_answer_without_a_certificate_is_not_called_optimal(cli, monkeypatch):
    monkeypatch.setattr(Stages, "step", lambda _: False)
    done = cli("solve", "six-node", "--json")
    answer = json.loads(done.out)
    assert (done.status, answer["certified"], answer["bounds"]) == (1, False, None)
    assert "optimal_bps" not in answer["sessions"]["s1"]
    assert answer["utility"] < 1.064 < answer["upper_bound"]
    assert not answer["sessions"]["s1"]["certain"]
    assert "UNSURE" in cli("solve", "six-node").out
    done = cli("simulate", "six-node", "--json")
    assert (done.status, json.loads(done.out)["verdict"]) == (1, "inconclusive")


@pytest.mark.parametrize("a", [2, 8, 20])
def test_a_steep_utility_does_not_loosen_the_certificate(a):
    fair = {"utility": {"fair": a}}
    optimum, ratio = solve(Problem.of(load_scenario(six_node(s1=fair, s2=fair)))), 1.5 ** (1 / a)
    assert optimum.certified
    assert optimum.x == pytest.approx(3 / (1 + ratio) * np.array([1, ratio]), rel=1e-4)


def network(cables, *sessions, **top):
    """Mbit/s by cable, such as "ab". A session is its ends, its utility and perhaps a weight."""
    links = [{"from": u, "to": v, "capacity": mbps} for (u, v), mbps in cables.items()]
    listed = [
        {"from": u, "to": v, "utility": utility, "weight": weight}
        for (u, v), utility, weight in ((*session, 1)[:3] for session in sessions)
    ]
    return Problem.of(load_scenario({"unit": 1, "links": links, "sessions": listed} | top))


DETOUR = {"ab": 10_000, "ac": 1, "dc": 1, "cb": 10}


@pytest.mark.parametrize(
    ("problem", "mbps"),
    [
        (
            network(
                {"ab": 1, "bc": 100, "cd": 10_000},
                *[(e, {"fair": 4}) for e in ("ad", "ab", "bc", "cd")],
            ),
            [0.5, 0.5, 99.5, 9999.5],
        ),
        (network(DETOUR, *[(e, {"fair": 8}) for e in ("ab", "ba", "bd")]), [10_001, 10_001, 1]),
        (
            network(
                {"ab": 10, "ac": 2, "dc": 2, "cb": 2},
                ("ab", {"capped": 4}),
                ("da", {"capped": 4}, 2),
                ("ab", {"capped": 8}),
            ),
            [4, 2, 8],
        ),
    ],
)
def test_solve_and_fast_see_sessions_that_are_worth_little(problem, mbps):
    optimum = solve(problem)
    assert optimum.certain.all()
    assert optimum.x == pytest.approx(mbps, rel=1e-6)
    decided = simulate(problem.scenario, Settings(algorithm="fast"), slots=120).series[
        "decided_bps"
    ]
    assert np.allclose(decided[-20:], 1e6 * np.array(mbps), rtol=1e-6)


@pytest.mark.parametrize("seed", [*range(11, 60), 7379, 7506])
def test_solve_and_fast_agree_with_independent_references(seed):
    assert judge_scenario(seed) == "right"


@pytest.mark.parametrize(
    ("sessions", "certain"),
    [
        ([("ab", "linear"), ("ab", "linear"), ("bc", "linear")], [False, False, True]),
        ([("ab", "linear"), ("ab", "linear", 1.001), ("bc", {"capped": 3})], [True, True, False]),
        ([("ac", "linear", 0.3), ("ab", "linear", 0.1), ("bc", "linear", 0.2)], [False] * 3),
    ],
)
def test_rates_that_are_not_unique_are_called_so(sessions, certain):
    optimum = solve(network({"ab": 5, "bc": 5}, *sessions))
    assert (optimum.certified, optimum.certain.tolist()) == (True, certain)


def test_tied_sessions_are_judged_on_utility_however_little_they_are_worth():
    tied = [("ab", "linear", 1e4)] * 2 + [("bc", "linear")] * 2 + [("cd", {"capped": 3})]
    problem = network({"ab": 5, "bc": 5, "cd": 5}, *tied)
    reference = References(problem).under(Conditions.initial(problem.scenario))
    assert reference.errors(problem, np.array([1, 4, 3, 2, 4.0])).max() < 1e-9
    for wrong in ([1, 4, 1, 2, 4.0], [1, 4, 3, 2, 2.0], [1, 3, 3, 2, 4.0]):
        assert reference.errors(problem, np.array(wrong)).max() > 0.1


def test_a_plugins_kink_is_found():
    @register_utility
    class Bent(Utility):
        name = "bent"

        def value(self, x):
            return np.minimum(4 * np.log1p(x), 3 * np.log(3) + np.log1p(x))

        def slope(self, x):
            return np.where(x < 2, 4, 1) / (1 + x)

    optimum = solve(network({"ab": 3.5}, ("ab", "bent"), ("ab", "log")))
    assert (optimum.certified, optimum.x) == (True, pytest.approx([2, 1.5]))


def test_a_plugin_may_be_curved_in_one_place_and_straight_in_another():
    @register_utility
    class Straightening(Utility):
        name = "straightening"

        def value(self, x):
            return np.where(x < 2, np.log(x), np.log(2) + x / 2 - 1)

        def slope(self, x):
            return np.maximum(1 / x, 0.5)

    problem = network({"ab": 10}, ("ab", "straightening"), ("ab", "log"))
    optimum = solve(problem)
    assert (optimum.certain.all(), optimum.x) == (True, pytest.approx([8, 2]))
    series = simulate(problem.scenario, Settings(algorithm="fast"), slots=60).series
    assert series["decided_bps"][-1] == pytest.approx([8e6, 2e6])


@pytest.mark.parametrize(("left", "certain"), [(1e-4, True), (1e-9, False)])
def test_a_rate_that_may_be_the_rounding_of_the_largest_link_is_unsure(left, certain):
    first = ("ab", {"capped": 1 - left}, 1e20)
    optimum = solve(network({"ab": 1, "bc": 10_000}, first, ("ab", "log"), ("bc", "log")))
    assert optimum.certain.tolist() == [True, certain, True]
    assert optimum.x[1] == pytest.approx(left, rel=1e-3) or not certain


@pytest.mark.parametrize(
    ("utility", "weight", "prices"),
    [("log", 1, [0.2, 0.2]), ("linear", 2, [1, 2]), ("linear", 1e12, [1, 1e12])],
)
def test_fast_has_the_links_prices_whichever_method_it_uses(utility, weight, prices):
    problem = network({"ab": 5, "bc": 5}, ("ab", utility), ("bc", utility, weight), directed=True)
    truth, solver = Environment.of(problem), Solver(problem)
    solver.pose(truth.capacity, truth.usable, truth.active, truth.demand)
    assert any(solver.iterate(briefly=False) for _ in range(60))
    assert solver.link_price == pytest.approx(prices, rel=1e-4)


def test_the_certificate_refuses_each_kind_of_wrong_answer():
    problem = network(DETOUR, *[(ends, {"fair": 8}) for ends in ("ab", "bd")])
    truth = Environment.of(problem)
    method = Stages(problem)
    method.pose(truth.capacity, truth.usable, truth.demand)
    method.finish()
    prices, x, mu = method.prices, method.x, arc_rates(problem, method.flows)
    assert is_optimal(problem, truth, x, mu, prices)
    for f in (0, 1):
        factor = np.where(np.arange(2) == f, 0.999, 1)
        assert not is_optimal(problem, truth, x * factor, mu * factor[problem.arc_session], prices)
    assert not is_optimal(problem, truth, x, mu * 0.999, prices)
    assert not is_optimal(problem, truth, x, mu, replace(prices, step=prices.step * 2))
    assert not is_optimal(problem, truth, x, mu, replace(prices, link=prices.link * 0))
    for factor in (0.999, 1.001):
        assert not is_optimal(
            problem, replace(truth, capacity=truth.capacity * factor), x, mu, prices
        )
