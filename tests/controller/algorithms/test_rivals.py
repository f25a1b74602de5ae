"""Each rival against plain loops, or a linear program over links, which share no code with it."""

import random
from itertools import islice, pairwise

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

import bpsdn
from benchmarks.instances import random_network, real_network, stepper
from controller.algorithms.registry import BUILT_IN
from controller.problem import Problem
from controller.theory.optimum import solve
from tests.support import ROOT, UTILITIES, eventful_scenario, model_slots, random_problem, six_node
from topologies.files.writer import scenario_data
from topologies.geography import with_delays

RIVALS = ["admm", "heavy-ball", "biased", "min-mlu", "max-min"]


def network(links, sessions, **more):
    links = [dict(zip(("from", "to", "capacity", "delay"), k, strict=False)) for k in links]
    sessions = [dict(zip(("from", "to", "demand"), s, strict=False)) for s in sessions]
    return bpsdn.load_scenario({"unit": "1Mbit", "links": links, "sessions": sessions, **more})


def simulate(scenario, algorithm, slots=60, **params):
    settings = bpsdn.Settings(algorithm=algorithm, params=params)
    return bpsdn.simulate(scenario, settings, slots=slots)


def nodes_of(problem, path):
    links = problem.arc_link[list(path)]
    return [int(problem.link_tail[links[0]]), *problem.link_head[links].tolist()]


@pytest.mark.parametrize("seed", range(6))
def test_admm_reaches_the_certified_optimum(seed):
    problem = random_problem(seed, ["log", {"fair": 0.5}])
    optimum, within = solve(problem).x, 0
    for slot in model_slots(problem, 2700, algorithm="admm", params={"rho": 0.3}):
        within = (within + 1) * np.allclose(slot.admitted, optimum, rtol=0.01, atol=0)
        if within == 200:
            break
    assert within == 200


def test_admm_settles_on_six_node_in_about_25_slots():
    problem = Problem.of(bpsdn.load_scenario("six-node"))
    step = stepper(BUILT_IN["admm"](problem, bpsdn.Settings(params={"rho": 0.3})))
    errors = [np.abs(step() / [1.2, 1.8] - 1).max() for _ in range(200)]
    assert max(errors[30:]) < 0.01 < max(errors[15:])


def test_admm_survives_lost_messages():
    settings = bpsdn.Settings(algorithm="admm", message_loss=0.1)
    assert bpsdn.simulate("six-node", settings, slots=1000).passed


def test_heavy_ball_follows_the_published_recursion():
    v, beta, capacity = 20, 0.7, 2
    queue = weight = before = 0.0
    problem = Problem.of(network([("a", "b", capacity)], [("a", "b")]))
    for slot in model_slots(problem, 200, algorithm="heavy-ball", params={"v": v, "beta": beta}):
        x = min(v / weight, capacity) if weight else capacity
        assert slot.decision.x == pytest.approx([x])
        change = max(queue + x - capacity * (weight > 0), 0) - queue
        queue += change
        weight, before = max(weight + change + beta * (weight - before), 0), weight


def test_momentum_shortens_the_queues_by_one_less_beta():
    plain, heavy = (
        simulate("six-node", "heavy-ball", 3000, v=200, beta=beta).series["backlog_bytes"][-500:]
        for beta in (0, 0.75)
    )
    assert heavy.sum() / plain.sum() == pytest.approx(0.25, abs=0.06)


def test_the_bias_keeps_light_traffic_on_its_shortest_route():
    ring = network([(n, (n + 1) % 6, 10) for n in range(6)], [(0, 2, 2)])
    none, biased = (simulate(ring, "biased", 300, bias=b).summary["metrics"] for b in (0, 1))
    assert biased["stretch"] == pytest.approx(1)
    assert none["stretch"] > 1.2
    assert biased["satisfied_demand"] > 0.98


def test_the_bias_still_lets_heavy_traffic_use_the_long_route():
    ring = network([(n, (n + 1) % 6, 1) for n in range(6)], [(0, 2)])
    [session] = simulate(ring, "biased", 2000, v=50).summary["sessions"].values()
    assert session["delivered_bps"] == pytest.approx(2e6, rel=0.02)


CLASSIC = ["dpp", "heavy-ball", "biased"]


@pytest.mark.parametrize("algorithm", CLASSIC)
def test_a_shared_link_serves_the_longest_queue_first_and_then_the_next(algorithm):
    problem = Problem.of(network([("a", "b", 10)], [("a", "b", d) for d in (3, 6, 4)]))

    def second_grants(**params):
        return [*model_slots(problem, 2, algorithm=algorithm, params=params)][1].decision.mu

    assert second_grants(sharing=True) == pytest.approx([0, 6, 4])
    assert np.flatnonzero(second_grants()).tolist() == [1]


@pytest.mark.parametrize("algorithm", CLASSIC)
def test_shared_links_grant_no_queue_more_than_it_holds(algorithm):
    problem = Problem.of(with_demands(random_network(7, 22, 8, 1), 1))
    held, most_served = np.zeros(problem.queues), 0
    for slot in model_slots(problem, 60, algorithm=algorithm, params={"sharing": True}):
        assert (problem.outflow(slot.decision.mu) <= held + 1e-9).all()
        most_served = max(most_served, problem.link_load(1.0 * (slot.decision.mu > 0)).max())
        held = slot.queues.physical
    assert most_served > 1


@pytest.mark.parametrize("algorithm", CLASSIC)
def test_sharing_keeps_the_optimum_of_senders_that_never_stop(algorithm):
    found = simulate("six-node", algorithm, 2000, v=100, sharing=True).summary["sessions"].values()
    assert [s["delivered_bps"] for s in found] == pytest.approx([6e6, 9e6], rel=0.04)


@pytest.mark.parametrize("algorithm", CLASSIC)
def test_sharing_at_least_halves_the_delay_of_many_small_sessions_on_long_links(algorithm):
    scenario = with_delays(with_demands(real_network("abilene", 25, 1), 1), "geo", [])
    whole, shared = (
        simulate(scenario, algorithm, 150, sharing=sharing).summary["metrics"]
        for sharing in (False, True)
    )
    assert shared["delay_mean_ms"] < whole["delay_mean_ms"] / 2
    assert shared["satisfied_demand"] > max(whole["satisfied_demand"], 0.9)


def with_demands(scenario, seed):
    data, draw = scenario_data(scenario), random.Random(seed)
    data["sessions"] = [s | {"demand": f"{draw.uniform(0.1, 0.9)}Mbit"} for s in data["sessions"]]
    return bpsdn.load_scenario(data)


def least_utilisation(scenario):
    """With a variable for each session and link, and one for the utilisation."""
    graph, count = nx.DiGraph(list(scenario.hops)), len(scenario.sessions)
    edges = list(graph.edges)
    capacity = np.array([scenario.links[scenario.hops[e]].capacity_bps for e in edges]) / 1e6
    balance = np.kron(np.eye(count), nx.incidence_matrix(graph, oriented=True).toarray())
    due = [
        s.demand_bps / 1e6 * ((node == s.destination) - (node == s.source))
        for s in scenario.sessions
        for node in graph
    ]
    loads = np.c_[np.tile(np.eye(len(edges)), count), -capacity]
    cost = np.r_[np.zeros(count * len(edges)), 1]
    return linprog(cost, loads, 0 * capacity, np.c_[balance, np.zeros(len(due))], due).fun


@pytest.mark.parametrize("seed", range(4))
def test_min_mlu_with_enough_paths_has_the_least_utilisation(seed):
    scenario = real_network("abilene", 25, seed) if seed % 2 else random_network(9, 30, 15, seed)
    scenario = with_demands(scenario, seed)
    links = simulate(scenario, "min-mlu", k=30).summary["network"]["links"]
    assert max(k["load"] for k in links) == pytest.approx(least_utilisation(scenario), rel=1e-4)


def test_min_mlu_plans_for_the_last_period_only():
    demands = [("a", "b", {"every": "2s", "rates": [8, 2]}), ("a", "c", 2)]
    triangle = network([("a", "b", 10), ("a", "c", 10), ("c", "b", 10)], demands)
    slots = model_slots(Problem.of(triangle), 40, algorithm="min-mlu", params={"period": 15})
    grants = [slot.decision.mu for slot in slots]
    assert [t for t in range(1, 40) if not np.allclose(grants[t], grants[t - 1])] == [1, 31]


def water_filling(routes, capacity, demands, step=1e-4):
    """Pours a little into every session that still has room, until none has."""
    rates, left = [0.0] * len(routes), dict(capacity)
    while rising := [
        f
        for f, route in enumerate(routes)
        if rates[f] < demands[f] and min(map(left.get, route)) > 0
    ]:
        for f in rising:
            rates[f] += step
            for hop in routes[f]:
                left[hop] -= step
    return rates


@pytest.mark.parametrize("seed", range(5))
def test_max_min_equals_water_filling_on_a_tree(seed):
    draw = random.Random(seed)
    tree = nx.Graph((node, draw.randrange(node)) for node in range(1, 7))
    links = [(u, v, draw.uniform(1, 3)) for u, v in tree.edges]
    sessions = [(*draw.sample(range(7), 2), *[0.3] * (f % 3 == 0)) for f in range(9)]
    expected = water_filling(
        [list(pairwise(nx.shortest_path(tree, *s[:2]))) for s in sessions],
        {hop: c for u, v, c in links for hop in ((u, v), (v, u))},
        [s[2] if s[2:] else np.inf for s in sessions],
    )
    found = simulate(network(links, sessions), "max-min").summary["sessions"].values()
    assert [s["delivered_bps"] / 1e6 for s in found] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_over_several_paths_no_rate_can_rise_without_a_smaller_one_falling(seed):
    scenario = random_network(7, 22, 8, seed, unequal=True)
    problem = Problem.of(scenario)
    paths = bpsdn.PathSet(problem, k=3)
    *_, last = model_slots(problem, 3, algorithm="max-min", params={"k": 3})
    owns = np.array([paths.session == f for f in range(problem.sessions)], dtype=float)
    uses = [
        [link in problem.arc_link[list(p)] for p in paths.arcs] for link in range(problem.links)
    ]
    for f, x in enumerate(rates := last.decision.x):
        kept = rates <= x * (1 + 1e-6)
        limits = np.r_[problem.capacity, -rates[kept]]
        assert -linprog(-owns[f], np.r_[uses, -owns[kept]], limits).fun == pytest.approx(
            x, rel=1e-4
        )


@pytest.mark.parametrize("seed", range(4))
def test_the_paths_are_the_k_shortest_and_avoid_a_failed_link(seed):
    problem = Problem.of(random_network(8, 26, 5, seed))
    paths, up = bpsdn.PathSet(problem, k=4), np.ones(problem.links, dtype=bool)
    up[problem.arc_link[paths.arcs[0][0]]] = False
    assert paths.update(problem.usable_arcs(up))
    assert not paths.update(problem.usable_arcs(up))
    graph = nx.DiGraph(zip(problem.link_tail[up], problem.link_head[up], strict=True))
    for f in range(problem.sessions):
        own = [nodes_of(problem, paths.arcs[p]) for p in np.flatnonzero(paths.session == f)]
        every = list(nx.all_simple_paths(graph, own[0][0], own[0][-1]))
        assert all(walk in every for walk in own)
        assert [*map(len, own)] == sorted(map(len, every))[:4]


def test_raeckes_paths_are_sound_and_spread_a_worst_case_better_than_the_shortest():
    """All the shortest routes between two clusters cross one thin link."""
    graph = nx.Graph([("l", "r", {"capacity": "1Mbit"})])
    for n in range(5):
        graph.add_edges_from([(f"a{n}", "l"), (f"b{n}", "r")], capacity="10Mbit")
        nx.add_path(graph, [f"a{n}", f"x{n}", f"y{n}", f"z{n}", f"b{n}"], capacity="10Mbit")
    sessions = [{"from": f"a{n}", "to": f"b{n}"} for n in range(5)]
    problem = Problem.of(bpsdn.from_networkx(graph, sessions=sessions))
    shortest, trees = (bpsdn.PathSet(problem, 1, choice=c) for c in ("shortest", "raecke"))
    for f, path in enumerate(trees.arcs):
        walk = [problem.scenario.nodes[n] for n in nodes_of(problem, path)]
        assert nx.is_simple_path(graph, walk)
        assert (walk[0], walk[-1]) == (f"a{f}", f"b{f}")
    thin, spread = (p.concurrent_flow(np.ones(5), problem.capacity)[0] for p in (shortest, trees))
    assert spread > 4 * thin


def test_four_of_raeckes_paths_give_abilene_the_least_utilisation_with_any_seed():
    scenario = with_demands(real_network("abilene", 30, 0), 0)
    problem, least = Problem.of(scenario), least_utilisation(scenario)
    demand = np.array([s.demand_bps for s in scenario.sessions]) / scenario.unit_bps
    for seed in range(12):
        paths = bpsdn.PathSet(problem, 4, choice="raecke", seed=seed)
        assert 1 / paths.concurrent_flow(demand, problem.capacity)[0] == pytest.approx(least)


@pytest.mark.parametrize("algorithm", ["shortest-path", "ecmp"])
@pytest.mark.parametrize(
    ("metric", "via"), [("hops", "d"), ("delay", "quick"), ("inverse-capacity", "wide")]
)
def test_the_metric_chooses_the_route(algorithm, metric, via):
    links = [("s", "d", 1, "20ms"), ("s", "quick", 1, "1ms"), ("quick", "d", 1, "1ms")]
    links += [("s", "wide", 9, "30ms"), ("wide", "d", 9, "30ms")]
    result = simulate(network(links, [("s", "d", 0.5)]), algorithm, metric=metric)
    used = [k["to"] for k in result.summary["network"]["links"] if k["from"] == "s" and k["load"]]
    assert used == [via]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("algorithm", RIVALS)
def test_every_rival_copes_with_events_restrictions_and_any_utility(algorithm):
    trees = {"paths": "raecke"} if algorithm.startswith("m") else {}
    for seed in range(8):
        for scenario in (eventful_scenario(seed, 6), random_problem(seed, UTILITIES).scenario):
            result = simulate(scenario, algorithm, **(trees if seed % 2 else {}))
            assert result.series["delivered_bps"].sum() > 0


def test_an_algorithm_is_told_what_arrived_although_its_meter_refused_it():
    told = []

    @bpsdn.register_algorithm
    class Stingy(bpsdn.Algorithm):
        name = "stingy"

        def decide(self, observation):
            told.append(observation)
            return bpsdn.Decision(np.full(2, 0.1), np.zeros(self.problem.arcs))

    simulate(six_node(s1={"demand": "4Mbit"}), "stingy", slots=3)
    assert (told[-1].arrived[0], told[-1].admitted[0]) == pytest.approx((0.8, 0.1))
    assert 1 < told[-1].arrived[1] < np.inf


def test_a_path_based_plugin_takes_under_40_lines():
    example = ROOT / "examples/least_delay_split.py"
    assert len(example.read_text().splitlines()) < 40
    links = [("s", "d", 1, "20ms"), ("s", "m", 2, "1ms"), ("m", "d", 2, "1ms")]
    settings = bpsdn.Settings(algorithm="least-delay-split", plugins=[example])
    result = bpsdn.simulate(network(links, [("s", "d", 2.5)]), settings, slots=60)
    loads = [k["load"] for k in islice(result.summary["network"]["links"], 0, 4, 2)]
    assert loads == pytest.approx([0.68, 0.91], abs=0.01)


def test_a_paths_total_is_the_sum_over_its_links():
    links = [("s", "d", 1, "20ms"), ("s", "m", 2, "1ms"), ("m", "d", 2, "2ms")]
    problem = Problem.of(network(links, [("s", "d")]))
    delays_s = problem.by_link([link.delay_s for link in problem.scenario.links])
    assert bpsdn.PathSet(problem, metric="delay").total(delays_s) == pytest.approx([0.003, 0.02])
