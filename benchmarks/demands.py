"""Hundreds of sessions with demands: the two methods of `solve`, and `fast`."""

from __future__ import annotations

import contextlib
import random
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import permutations, product
from typing import Any

import numpy as np

from benchmarks.offline import Row
from benchmarks.references import hard_scenario
from bpsdn import Scenario, load_scenario, simulate
from controller.algorithms.fast.solver import Solver
from controller.problem import Problem
from controller.problem.environment import Environment
from controller.settings import Settings
from controller.theory.optimum import Optimiser, Optimum, in_stages
from controller.theory.utilisation import MinMaxUtilisation
from topologies.files.writer import scenario_data

NETWORKS = {"abilene": 110, "geant": 300, "fat-tree:4": 200}
UTILITIES = ("log", "linear", "capped", "points", "mixed")


def with_demands(network: str, sessions: int, utility: str, load: float, seed: int) -> Scenario:
    """Log-normal demands between random pairs. At best, the fullest link would carry `load`."""
    draw, data = random.Random(seed), scenario_data(load_scenario(network))
    pairs = draw.sample([*permutations(load_scenario(network).nodes, 2)], sessions)
    sizes = [draw.lognormvariate(0, 1) for _ in pairs]

    def shape(mbps: float) -> Any:
        kind = draw.choice(UTILITIES[:-1]) if utility == "mixed" else utility
        points = [[mbps / 4, 4 * mbps], [mbps / 2, 6 * mbps], [2 * mbps, 9 * mbps]]
        return {"capped": {kind: mbps * draw.uniform(0.6, 1.4)}, "points": {kind: points}}.get(
            kind, kind
        )

    def scaled(mbps: float) -> Scenario:
        listed = [
            {"from": u, "to": v, "demand": mbps * size, "utility": shape(mbps * size)}
            for (u, v), size in zip(pairs, sizes, strict=True)
        ]
        return load_scenario(data | {"sessions": listed})

    trial = Problem.of(scaled(0.1))
    return scaled(0.1 * load / MinMaxUtilisation(trial).under(Environment.of(trial)))


def _timed(method: Callable[[Environment], Optimum], truth: Environment) -> tuple[float, bool]:
    """The CPU time in ms, and whether the answer was certified."""
    start, certified = time.process_time(), False
    with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError):
        certified = method(truth).certified
    return 1e3 * (time.process_time() - start), certified


def _both(problem: Problem) -> list[tuple[float, bool]]:
    methods = Optimiser(problem).by_segments, partial(in_stages, problem)
    return [_timed(method, Environment.of(problem)) for method in methods]


def solver_rows(seed: int) -> Iterator[Row]:
    """From a cold start, at twice the load that fits. A question mark is for no certificate."""
    yield ["network", "utility", "segments, ms", "stages, ms"]
    _both(Problem.of(with_demands("abilene", 110, "log", 2, seed)))  # This loads the libraries.
    for (network, sessions), utility in product(NETWORKS.items(), UTILITIES):
        found = _both(Problem.of(with_demands(network, sessions, utility, 2, seed)))
        yield [network, utility, *(f"{ms:,.0f}" + "?" * (not sure) for ms, sure in found)]
    hard = (hard_scenario(k)[0] for k in range(1000 * seed, 1000 * seed + 200))
    counts = np.sum([_both(Problem.of(load_scenario(data))) for data in hard], axis=0)[:, 1]
    yield ["200 hard scenarios", "number certified", *(f"{count:.0f}" for count in counts)]


def demand_rows(seed: int) -> Iterator[Row]:
    """`fast` in the simulator, for 300 slots."""
    yield ["network", "utility", "load", "CPU s", "verdict"]
    for (network, sessions), utility, load in product(NETWORKS.items(), UTILITIES, (0.8, 2)):
        scenario, start = with_demands(network, sessions, utility, load, seed), time.process_time()
        verdict = simulate(scenario, Settings(algorithm="fast"), slots=300).summary["verdict"]
        yield [network, utility, str(load), f"{time.process_time() - start:.1f}", verdict]


def matrix_rows(seed: int) -> Iterator[Row]:
    """Mean CPU times over 200 matrices, in each of which every demand moves by about a tenth."""
    yield ["load", "optimum, ms", "least utilisation, ms", "iteration of fast, ms", "certified"]
    for load in (0.7, 1.2, 2):
        problem = Problem.of(with_demands("abilene", 110, "log", load, seed))
        truth, draw = Environment.of(problem), np.random.default_rng(seed)
        optimiser, least, fast = Optimiser(problem), MinMaxUtilisation(problem), Solver(problem)
        times, certified = np.zeros((200, 4)), 0
        for row in times:
            matrix = replace(truth, demand=truth.demand * draw.lognormal(0, 0.1, 110))
            row[0] = time.process_time()
            certified += optimiser.solve(matrix).certified
            row[1] = time.process_time()
            least.under(matrix)
            row[2] = time.process_time()
            fast.pose(matrix.capacity, matrix.usable, matrix.active, matrix.demand)
            fast.iterate(briefly=False)
            fast.rates()
            row[3] = time.process_time()
        yield [str(load), *(f"{1e3 * s:.1f}" for s in np.diff(times).mean(axis=0)), str(certified)]
