"""The parts of the control law: commodities, the link cost, and the exchanges in a slot."""

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.instances import random_network
from bpsdn import Problem, Settings, load_scenario, simulate
from controller.algorithms.local.commodities import Commodities
from controller.algorithms.local.links import LinkPrices
from controller.algorithms.messages import Exchange
from controller.problem.link_cost import CROWDING
from controller.theory.optimum import solve
from tests.support import model_slots, six_node, two_routes
from topologies.files.writer import scenario_data


def restricted():
    """Four sessions to d: one with a path, one with allowed links, and two that are free."""
    links = {"ab": 4, "bd": 3, "ac": 5, "cd": 6, "bc": 2, "ad": 1}
    sessions = [
        {"from": "a", "path": [*"abcd"]},
        {"from": "a", "allow": [[*hop] for hop in ("ab", "bd", "ad")]},
        {"from": "a"},
        {"from": "b", "weight": 2},
    ]
    data = {
        "links": [{"from": u, "to": v, "capacity": mbps} for (u, v), mbps in links.items()],
        "sessions": [session | {"to": "d"} for session in sessions],
    }
    return Problem.of(load_scenario(data))


def test_only_sessions_without_restrictions_share_a_commodity():
    merged = Commodities(restricted()).merged
    by_path, by_links, free, other = merged.queue_session[merged.source]
    assert (len({by_path, by_links, free}), other) == (3, free)
    assert merged.queues == 3 + 2 + 3


def test_restricted_sessions_keep_to_their_routes_and_all_reach_the_optimum():
    problem = restricted()
    *_, last = model_slots(problem, 100, algorithm="local")
    assert last.delivered == pytest.approx(solve(problem).x, rel=0.01)
    hops = ["".join(hop) for hop in problem.scenario.hops]
    used = [
        {hops[k] for k in problem.arc_link[(problem.arc_session == f) & (last.carried > 0)]}
        for f in (0, 1)
    ]
    assert (used[0], used[1] <= {"ab", "bd", "ad"}) == ({"ab", "bc", "cd"}, True)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("cost", [1e-4, 0.03])
def test_the_link_problem_agrees_with_a_convex_solver(seed, cost):
    """Some links are full, and some are not. Each problem starts from the last one's prices."""
    draw, link = np.random.default_rng(seed), np.repeat(np.arange(6), 4)
    prices, sums = LinkPrices(link, 6, cost), np.equal.outer(np.arange(6), link) * 1.0
    for _ in range(2):
        wanted, step = draw.normal(0.5, 1, 24), 10 ** draw.uniform(-1, 1, 24)
        length, capacity = draw.uniform(0.2, 3, 6), 10 ** draw.uniform(-0.5, 1, 6)
        flow = cp.Variable(24, nonneg=True)
        load = sums @ flow / capacity
        on_links = (capacity * length) @ load + CROWDING / 5 * capacity @ load**5
        moved = cp.square(flow - wanted) @ (0.5 / step)
        cp.Problem(cp.Minimize(moved + cost * on_links), [load <= 1]).solve("CLARABEL")
        assert prices.flows(wanted, step, length, capacity) == pytest.approx(flow.value, abs=2e-3)


@pytest.mark.parametrize("algorithm", ["local", "fast"])
@pytest.mark.parametrize("mbps", [2, 7, 15])
def test_of_the_routings_that_carry_a_demand_it_takes_the_one_of_least_cost(algorithm, mbps):
    """The links' lengths are 0.5 and 1.5 times their mean."""
    quick = np.linspace(max(mbps / 10 - 1, 0), min(mbps / 10, 1), 2001)
    slow = mbps / 10 - quick
    best = np.argmin(0.5 * quick + 1.5 * slow + CROWDING / 5 * (quick**5 + slow**5))
    result = simulate(two_routes(4, 12, demand=mbps), Settings(algorithm=algorithm), slots=80)
    loads = {k["to"]: k["load"] for k in result.summary["network"]["links"] if k["from"] == "a"}
    assert loads == pytest.approx({"b": quick[best], "c": slow[best]}, abs=0.02)


@pytest.mark.parametrize("algorithm", ["local", "admm"])
@pytest.mark.parametrize(
    ("asked", "delay_ms", "made"), [(1, 0, 1), (7, 0, 7), (7, 10, 5), (7, 20, 2), (7, 300, 1)]
)
def test_a_slot_has_as_many_exchanges_as_round_trips_fit_it(algorithm, asked, delay_ms, made):
    data, exchange = six_node(), Exchange(0, 0)
    data["links"][3] |= {"delay": f"{delay_ms}ms"}
    problem = Problem.of(load_scenario(data))
    list(model_slots(problem, 2, exchange, algorithm=algorithm, params={"exchanges": asked}))
    assert exchange.sent == 2 * made * 2 * problem.links


@pytest.mark.parametrize("algorithm", ["local", "admm"])
def test_more_exchanges_settle_in_fewer_slots(algorithm):
    one, five = (
        simulate("six-node", Settings(algorithm=algorithm, params={"exchanges": n}), slots=slots)
        for n, slots in ((1, 200), (5, 80))
    )
    assert five.summary["settled_slot"] < one.summary["settled_slot"] / 2


def test_a_message_of_local_does_not_grow_with_the_sessions():
    def sent_bytes(algorithm, sources):
        data, exchange = scenario_data(random_network(8, 24, 1, seed=1)), Exchange()
        data["sessions"] = [{"from": u, "to": v} for u in sources for v in (0, 1)]
        list(model_slots(Problem.of(load_scenario(data)), 30, exchange, algorithm=algorithm))
        return exchange.bytes

    few, many = [*range(2, 8)], [*range(2, 8)] * 10
    assert sent_bytes("local", many) == pytest.approx(sent_bytes("local", few), rel=0.05)
    assert sent_bytes("yu-neely", many) > 3 * sent_bytes("yu-neely", few)
