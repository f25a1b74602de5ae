import networkx as nx
import numpy as np
import pytest

from controller.dataplane.cycles import leading_home, without_cycles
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
def test_next_hops_lead_home_and_change_only_if_they_must(seed):
    problem, draw = random_problem(seed), np.random.default_rng(seed)
    _, shortest = Router(problem, np.full(problem.arcs, True)).to_destination(
        np.ones(problem.links)
    )
    chosen = np.array(
        [draw.choice(np.flatnonzero(problem.arc_tail == q)) for q in range(problem.queues)]
    )
    mended = leading_home(problem, chosen, shortest)
    assert is_acyclic(problem, mended)
    assert ((mended == chosen) | (mended == shortest)).all()
    assert (mended == chosen).all() == is_acyclic(problem, chosen)
