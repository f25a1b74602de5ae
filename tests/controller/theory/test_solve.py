import json

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.instances import random_network
from controller.problem import Problem
from controller.theory import optimum as optimum_module
from controller.theory.optimum import solve
from tests.support import random_problem, six_node
from topologies import load_scenario


def test_six_node(cli):
    answer = json.loads(cli("solve", "six-node", "--json").out)
    sessions, bounds = answer["sessions"], answer["bounds"]
    assert [s["optimal_bps"] for s in sessions.values()] == pytest.approx([6e6, 9e6], rel=1e-5)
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
    monkeypatch.setattr(optimum_module, "solve_convex", lambda _: False)
    done = cli("solve", "six-node", "--json")
    answer = json.loads(done.out)
    assert (done.status, answer["certified"], answer["bounds"]) == (1, False, None)
    assert "optimal_bps" not in answer["sessions"]["s1"]
    assert answer["utility"] < 1.064 < answer["upper_bound"]
    assert "NOT certified" in cli("solve", "six-node").out


@pytest.mark.parametrize("a", [2, 8, 20])
def test_a_steep_utility_does_not_loosen_the_certificate(a):
    fair = {"utility": {"fair": a}}
    optimum, ratio = solve(Problem.of(load_scenario(six_node(s1=fair, s2=fair)))), 1.5 ** (1 / a)
    assert optimum.certified
    assert optimum.x == pytest.approx(3 / (1 + ratio) * np.array([1, ratio]), rel=1e-4)
