"""Seeded networks to measure on, and a way to step an algorithm on one."""

from __future__ import annotations

import random
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from bpsdn import Scenario, from_networkx, load_scenario
from controller.algorithms.interface import Algorithm, Observation
from controller.problem import Problem
from controller.problem.routes import Reachability
from controller.problem.topology import Topology
from topologies.files.builtin import backbone
from topologies.files.importers.convert import to_scenario
from topologies.files.importers.raw import Choices
from topologies.scenario import DEFAULT_SLOT_S
from topologies.utility import Floats


def random_network(
    nodes: int,
    links: int,
    sessions: int,
    seed: int,
    unequal: bool = False,
    utilities: Sequence[Any] = ("log",),
) -> Scenario:
    """A ring with random chords and `links` directed links. Unequal capacities span 1 to 1000."""
    generator = random.Random(seed)
    graph = nx.cycle_graph(nodes)
    while 2 * graph.number_of_edges() < links:
        graph.add_edge(*generator.sample(range(nodes), 2))
    for _, _, edge in graph.edges(data=True):
        edge["capacity"] = f"{10 ** generator.uniform(0, 3) if unequal else 10:.3f}Mbit"
    listed = [
        dict(
            zip(("from", "to"), generator.sample(range(nodes), 2), strict=True),
            utility=generator.choice(utilities),
        )
        for _ in range(sessions)
    ]
    with warnings.catch_warnings(action="ignore"):
        return from_networkx(graph, sessions=listed)


def real_network(name: str, sessions: int, seed: int) -> Scenario:
    raw = backbone(name)
    assert raw
    return to_scenario(raw, Choices(capacity_bps=10e6, sessions=sessions, seed=seed))


def suite(seed: int) -> dict[str, Scenario]:
    instances = {
        "six-node": load_scenario("six-node"),
        "Abilene, 110 sessions": real_network("abilene", 110, seed),
        "GÉANT, 100 sessions": real_network("geant", 100, seed),
    }
    for size in ((20, 80, 50), (40, 160, 100), (100, 400, 200), (200, 1000, 1000)):
        for unequal in (False, True):
            name = "/".join(map(str, size)) + (" unequal" if unequal else " equal")
            instances[name] = random_network(*size, seed=seed, unequal=unequal)
    return instances


def observation(problem: Problem, **changes: Any) -> Observation:
    """What is seen of an empty network whose senders never stop."""
    reach = Reachability(problem, Topology.initial(problem))
    usual: dict[str, Any] = {
        "backlog": np.zeros(problem.queues),
        "link_backlog": np.zeros(problem.links),
        "admitted": np.zeros(problem.sessions),
        "arrived": np.zeros(problem.sessions),
        "offered": np.full(problem.sessions, np.inf),
        "demand": np.full(problem.sessions, np.inf),
        "forwarded": np.zeros(problem.queues),
        "elastic": np.full(problem.sessions, False),
        "active": np.full(problem.sessions, True),
        "capacity": problem.capacity,
        "delay_s": np.array(reach.topology.delay_s),
        "usable": reach.usable,
        "detour": reach.detour,
        "slot": 1,
        "slot_s": DEFAULT_SLOT_S,
    }
    return Observation(**usual | changes)


def stepper(algorithm: Algorithm) -> Callable[[], Floats]:
    """One slot a call, on an ideal network."""
    seen = observation(algorithm.problem, slot=0)

    def step() -> Floats:
        nonlocal seen
        x = algorithm.decide(seen).x
        seen = replace(seen, admitted=x, slot=seen.slot + 1)
        return x

    return step
