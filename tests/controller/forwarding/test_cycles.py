import networkx as nx
import numpy as np
import pytest

from bpsdn import load_scenario
from controller.forwarding.cycles import along_shortest, loop_free_routes, without_cycles
from controller.problem import Problem
from controller.problem.routes import Router
from tests.support import random_problem


def is_acyclic(problem, arcs):
    edges = zip(problem.arc_tail[arcs], problem.arc_head[arcs], strict=True)
    return nx.is_directed_acyclic_graph(nx.DiGraph(edges))


@pytest.mark.parametrize("seed", range(30))
def test_cancelling_leaves_no_cycle_and_changes_no_net_flow(seed):
    problem, draw = random_problem(seed), np.random.default_rng(seed)
    mu = draw.integers(0, 4, problem.arcs) * draw.choice([1, 0.37], problem.arcs)
    cancelled, x = without_cycles(problem, mu), np.zeros(problem.sessions)
    assert is_acyclic(problem, cancelled > 1e-9)
    assert ((cancelled >= 0) & (cancelled <= mu)).all()
    assert problem.net_injection(x, cancelled) == pytest.approx(problem.net_injection(x, mu))


@pytest.mark.parametrize("seed", range(30))
def test_routes_hold_no_cycle_however_few_the_grants_and_change_only_if_they_must(seed):
    problem, draw = random_problem(seed), np.random.default_rng(seed)
    router = Router(problem, np.full(problem.arcs, True))
    _, shortest = router.to_destination(np.ones(problem.links))
    mu = without_cycles(problem, draw.random(problem.arcs) * (draw.random(problem.arcs) < 0.4))
    routes, plain = loop_free_routes(problem, mu, shortest), along_shortest(problem, mu, shortest)
    assert is_acyclic(problem, routes > 0)
    assert (routes[mu > 1e-6] == mu[mu > 1e-6]).all()
    assert ((routes == plain) | (routes == 0)).all()
    assert (routes == plain).all() == is_acyclic(problem, plain > 0)


def test_grants_that_only_go_round_in_circles_leave_the_quickest_routes():
    problem = Problem.of(load_scenario("grid:3x3"))
    _, shortest = Router(problem, np.full(problem.arcs, True)).to_destination(
        np.ones(problem.links)
    )
    routes = loop_free_routes(problem, without_cycles(problem, np.ones(problem.arcs)), shortest)
    assert is_acyclic(problem, routes > 0)
    assert problem.outflow(routes).all()
