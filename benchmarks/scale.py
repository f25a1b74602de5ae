"""All pairs of a large backbone: `solve` beside HiGHS, simulations, and changes.

The networks are drawn at random, at the sizes of the Topology Zoo's Cogentco and Kdl, unless
`--instances` names a folder that has those as edge lists. The demands are then those of Narayanan
and others (POP, 2021), who published a flow of 15,844.35 and 32,143.77 Mbit/s on four paths a pair.
"""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import highspy
import networkx as nx
import numpy as np
from scipy.sparse import csc_array

from benchmarks.control_law import imported
from benchmarks.live import Row
from benchmarks.virtual import BPSDN, run
from bpsdn import load_scenario
from controller.problem import Problem
from controller.problem.environment import Environment
from controller.solvers.bushes.method import BushSolver
from controller.theory.optimum import solve

INSTANCES: str | None = None
_SIZES = {"cogentco": (197, 243, 1022466024, 0.96), "kdl": (754, 895, 1355898310, 0.16)}
"""Nodes, links, the matrix's seed, and its largest demand in Mbit/s."""
_PATIENCE = 21
"""HiGHS is stopped after this many times our own time."""


def _drawn(nodes: int, links: int, seed: int) -> str:
    """The shortest tree of random points, and random links between near neighbours."""
    graph = nx.random_geometric_graph(nodes, 3 / nodes**0.5, seed=seed)
    for u, v, about in graph.edges(data=True):
        about["weight"] = np.hypot(*np.subtract(graph.nodes[u]["pos"], graph.nodes[v]["pos"]))
    tree = nx.minimum_spanning_tree(graph)
    spare = np.random.default_rng(seed).permutation([e for e in graph.edges if e not in tree.edges])
    edges = [*tree.edges, *spare[: links - len(tree.edges)]]
    return "from,to,capacity\n" + "".join(f"{u},{v},1Gbit\n" for u, v in edges)


def _instance(name: str, folder: str, seed: int) -> Path:
    nodes, links, matrix_seed, most = _SIZES[name]
    network, matrix, scenario = (Path(folder, name + end) for end in (".csv", ".npy", ".yaml"))
    network.write_text(
        Path(INSTANCES, network.name).read_text() if INSTANCES else _drawn(nodes, links, seed)
    )
    np.save(
        matrix, np.random.RandomState(matrix_seed).rand(nodes, nodes) * most * (1 - np.eye(nodes))
    )
    flags = f"--matrices {matrix} --matrix-unit Mbit --utility linear"
    _timed(f"import {network} {flags}", scenario)
    return scenario


def _timed(arguments: str, output: Path) -> tuple[float, float]:
    """The whole command's seconds and its peak GB."""
    began = time.monotonic()
    with output.open("w") as file:
        child = subprocess.Popen(
            [BPSDN, *arguments.split()], stdout=file, stderr=subprocess.DEVNULL
        )
        usage = os.wait4(child.pid, 0)[2]
    return time.monotonic() - began, usage.ru_maxrss * 1024 / 1e9


def _highs(scenario: Path, method: str, limit_s: float) -> str:
    """One linear program, with a flow for each destination and link. Only its solving is timed."""
    problem = Problem.compact(load_scenario(scenario))
    arcs, inner = np.arange(problem.arcs), np.flatnonzero(problem.arc_head < problem.queues)
    parts = [
        (problem.arc_tail, arcs, -1.0),
        (problem.arc_head[inner], inner, 1.0),
        (problem.queues + problem.arc_link, arcs, 1.0),
        (problem.source, problem.arcs + np.arange(problem.sessions), 1.0),
    ]
    rows, columns, values = np.hstack([np.broadcast_arrays(*part) for part in parts])
    matrix, mbit = (
        csc_array((values, (rows.astype(int), columns.astype(int)))),
        problem.scenario.unit_bps / 1e6,
    )
    lp, nothing = highspy.HighsLp(), np.zeros(problem.queues)
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.append(np.zeros(problem.arcs), -np.ones(problem.sessions))
    lp.col_lower_ = np.zeros(lp.num_col_)
    lp.col_upper_ = np.append(np.full(problem.arcs, np.inf), mbit * Environment.of(problem).demand)
    lp.row_lower_ = np.append(nothing, np.full(problem.links, -np.inf))
    lp.row_upper_ = np.append(nothing, mbit * problem.capacity)
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "solver": method,
        "time_limit": limit_s,
        "run_crossover": "off",
    }
    for option in options.items():
        highs.setOptionValue(*option)
    highs.passModel(lp)
    began = time.monotonic()
    highs.run()
    took = f"{time.monotonic() - began:.1f} s"
    if highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
        return f"stopped after {took}"
    return f"{-highs.getObjectiveValue():,.2f} Mbit/s in {took}"


def _solver_alone(scenario: Path) -> str:
    """Timed as HiGHS is: the problem is built and the libraries are loaded."""
    solve(Problem.of(load_scenario("six-node"), pooled=True))
    problem = Problem.compact(load_scenario(scenario))
    now, began = Environment.of(problem), time.monotonic()
    gap = solve(problem, now).relative_gap
    return f"gap {gap:.0e}, in {time.monotonic() - began:.2f} s"


def scale_rows(seed: int) -> Iterator[Row]:
    """Our times are of whole commands, with Numba's code compiled before."""
    yield ["network", "what", "outcome"]
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(2) as pool:
        output = Path(folder, "output")
        for name in _SIZES:
            scenario = _instance(name, folder, seed)
            if name == "cogentco":
                _timed(f"solve {scenario}", output)
            took_s, gb = _timed(f"solve {scenario} --json", output)
            answer = json.loads(output.read_text())
            found = f"{answer['total_bps'] / 1e6:,.2f} Mbit/s, gap {answer['relative_gap']:.0e}"
            yield [name, "solve", f"{found}, in {took_s:.1f} s and {gb:.2f} GB"]
            yield [name, "solve, its solver alone", pool.submit(_solver_alone, scenario).result()]
            limit_s, methods = _PATIENCE * took_s, ("simplex", "ipm")
            for method, said in zip(
                methods, pool.map(_highs, [scenario] * 2, methods, [limit_s] * 2), strict=True
            ):
                yield [name, f"HiGHS, {method}", said]
            for algorithm in ("fast", "local", "ecmp", "min-mlu") * (name == "cogentco"):
                flags = f"--algorithm {algorithm} --slots 100 --out {folder}/{algorithm}"
                took_s, gb = _timed(f"simulate {scenario} {flags}", output)
                summary = json.loads(Path(folder, algorithm, "summary.json").read_text())
                total = sum(session["delivered_bps"] for session in summary["sessions"].values())
                found = f"{summary['verdict']}, {total / 1e6:,.0f} Mbit/s"
                yield [
                    name,
                    f"100 slots of {algorithm}",
                    f"{found}, in {took_s:.1f} s and {gb:.2f} GB",
                ]


def _until_near(solver: BushSolver, now: Environment, best: float) -> float:
    """The seconds until a feasible plan is within 1%. Only the last plan's fitting is counted."""
    began = time.monotonic()
    solver.pose(now.capacity, now.usable, now.active, now.demand)
    spent = time.monotonic() - began
    while True:
        began = time.monotonic()
        solver.sweep()
        spent += time.monotonic() - began
        if solver.rates()[0].sum() >= 0.99 * best:
            return time.monotonic() - began + spent


def change_rows(seed: int) -> Iterator[Row]:
    """`fast`'s solver, from nothing and then from its plan at rest."""
    yield ["network", "cold, to 1%", "cold, to rest", "every demand ±10%", "the fullest link fails"]
    generator = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        for name in _SIZES:
            problem = Problem.compact(load_scenario(_instance(name, folder, seed)))
            first = solve(problem, now := Environment.of(problem))
            factor = generator.choice([0.9, 1.1], problem.sessions)
            fullest = problem.link_cable[problem.link_load(first.mu).argmax()]
            up = problem.link_cable != fullest
            failed = replace(now, capacity=now.capacity * up, usable=problem.usable_arcs(up))
            failed = replace(failed, active=problem.connected(failed.usable))
            times_s = []
            for change in (replace(now, demand=now.demand * factor), failed):
                began = time.monotonic()
                solver = BushSolver(problem)
                near_s = time.monotonic() - began + _until_near(solver, now, first.x.sum())
                began = time.monotonic()
                any(solver.iterate() for _ in range(10))
                rest_s = near_s + time.monotonic() - began
                times_s.append(_until_near(solver, change, solve(problem, change).x.sum()))
            yield [name, *(f"{time_s:.2f} s" for time_s in (near_s, rest_s, *times_s))]


def packet_rows(seed: int) -> Iterator[Row]:
    """SNDlib's GÉANT with all 462 pairs, through four gravity matrices, in virtual time."""
    yield ["algorithm", "sessions", "verdict", "satisfied", "mean delay", "wall time"]
    scenario = imported("sndlib/geant", f"--gravity 4 --every 4s --load 0.6 --seed {seed}")

    def row(algorithm: str) -> Row:
        done = run(scenario, f"--algorithm {algorithm} --scale 1 --slot 100ms")
        summary, metrics = done.summary, done.summary["metrics"]
        figures = f"{metrics['satisfied_demand']:.2%}", f"{metrics['delay_mean_ms']:.1f} ms"
        verdict = f"{summary['verdict']}: {summary['reason']}"
        return [algorithm, str(len(summary["sessions"])), verdict, *figures, f"{done.wall_s:.0f} s"]

    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(row, ["local", "fast"])
