"""What programs get from `local` and `fast`, against `ecmp`, on packets in virtual time."""

from __future__ import annotations

import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.instances import real_network
from benchmarks.live import Row
from benchmarks.virtual import BPSDN, run
from bpsdn import Scenario, load_scenario
from controller.problem import Problem
from controller.theory.optimum import solve
from emulation.load import at_load
from tests.support import two_routes
from topologies.files.writer import dump_scenario, scenario_data
from topologies.geography import GEOGRAPHIC, with_delays

SIZES = [[2000, 0], [20_000, 0.6], [100_000, 0.9], [500_000, 1]]
"""Short transfers, with a mean of 55 kB."""
_BUFFERS = "20ms", "100ms"
_SECONDS, SEEDS = 10, 5
_OURS = "local", "fast"


def networks(seed: int) -> dict[str, Scenario]:
    """All have links of 10 Mbit/s. NSFNET was not used to tune anything."""
    six_node, tree = (load_scenario(name).scaled(2) for name in ("six-node", "fat-tree:4"))
    draw = random.Random(seed)
    links = tuple(replace(k, delay_s=draw.uniform(0.001, 0.01)) for k in six_node.links)
    return {
        "six-node": replace(six_node, links=links),
        "Abilene": with_delays(real_network("abilene", 8, seed), GEOGRAPHIC, []),
        "fat tree": with_delays(tree, "0.1ms", []),
        "NSFNET": with_delays(real_network("topozoo/Nsfnet", 8, seed), GEOGRAPHIC, []),
    }


def with_flows(network: Scenario, load: float) -> Scenario:
    data = scenario_data(network)
    data["sessions"] = [s | {"flows": {"load": 1, "sizes": SIZES}} for s in data["sessions"]]
    return at_load(load_scenario(data), load)[0]


def flow_figures(scenario: Scenario, flags: str, seed: int, clock: str) -> list[float]:
    """The median and 99th-percentile completion times, the stretch, and the share sent twice."""
    result = run(scenario, f"{flags} --seed {seed} --duration {_SECONDS}s --scale 1", clock)
    flows, twice = result.summary["flows"], result.by_session("retransmitted_packets").sum()
    stretch = result.summary["metrics"]["stretch"]
    figures = [flows["fct_p50_ms"], flows["fct_p99_ms"], stretch, twice / result.packets]
    print(scenario.name, flags, seed, figures, file=sys.stderr)
    return figures


def _completion(name: str, load: float, seeds: range, clock: str) -> Iterator[Row]:
    """Means over the seeds. `ecmp` gets the better of its buffers, for each figure and seed."""
    found = {algorithm: [] for algorithm in ("ecmp", *_OURS)}
    for seed in seeds:
        scenario = with_flows(networks(seed)[name], load)
        flags = (f"--algorithm ecmp --buffer {buffer}" for buffer in _BUFFERS)
        found["ecmp"].append(np.min([flow_figures(scenario, f, seed, clock) for f in flags], 0))
        for ours in _OURS:
            found[ours].append(flow_figures(scenario, f"--algorithm {ours}", seed, clock))
    for algorithm, figures in found.items():
        median, tail, stretch, twice = np.mean(figures, axis=0)
        cells = f"{median:.1f}", f"{tail:,.0f}", f"{stretch:.2f}", f"{twice:.1%}"
        yield [name, f"{load:.0%}", algorithm, *cells]


_COMPLETION = ["network", "load", "algorithm", "median, ms", "p99, ms", "stretch", "sent twice"]


def completion_rows(seed: int) -> Iterator[Row]:
    yield _COMPLETION
    for name in networks(seed):
        for load in (0.3, 0.7):
            yield from _completion(name, load, range(seed, seed + SEEDS), "virtual")


def real_completion_rows(seed: int) -> Iterator[Row]:
    yield _COMPLETION
    yield from _completion("six-node", 0.3, range(seed, seed + 2), "real")


def lone_sessions(seed: int) -> dict[str, Scenario]:
    """Each network with only the session that can get the most, and pairs of unequal routes."""
    pairs = {
        f"routes of {ms} and {ms + 35} ms": load_scenario(two_routes(ms, ms + 35)) for ms in (15, 5)
    }
    return {
        name: max((replace(net, sessions=(s,)) for s in net.sessions), key=_optimum_bps)
        for name, net in (networks(seed) | pairs).items()
    }


def _optimum_bps(scenario: Scenario) -> float:
    return round(solve(Problem.of(scenario)).x.sum() * scenario.unit_bps, -3)


def long_connection_bps(scenario: Scenario, algorithm: str, congestion: str, clock: str) -> float:
    (results := Path("results")).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=results) as folder:  # The guest sees this folder.
        (file := Path(folder, "net.yaml")).write_text(dump_scenario(scenario))
        script = [sys.executable, "-m", "benchmarks.long_connection", str(file)]
        command = [BPSDN, "virtual", "--"] * (clock == "virtual") + script
        command += [algorithm, congestion]
        bps = float(subprocess.check_output(command))
    print(scenario.name, algorithm, congestion, bps, _optimum_bps(scenario), file=sys.stderr)
    return bps


def _long_connections(names: list[str], seeds: range, clock: str) -> Iterator[Row]:
    """No single route carries more than 10 Mbit/s."""
    yield ["network", "algorithm", "TCP", "mean ÷ optimum", "least ÷ optimum", "least, Mbit/s"]
    for name in names:
        # The virtual clock repeats itself, so a network that ignores the seed is run once.
        scenarios = [
            *{dump_scenario(s): s for s in (lone_sessions(k)[name] for k in seeds)}.values()
        ]
        for algorithm, (turn, tcp) in product(_OURS, enumerate(("cubic", "bbr"))):
            own = scenarios[turn::2] or scenarios  # The seeds take turns between the two.
            got = np.array([long_connection_bps(s, algorithm, tcp, clock) for s in own])
            shares = got / [_optimum_bps(scenario) for scenario in own]
            figures = f"{shares.mean():.0%}", f"{shares.min():.0%}", f"{got.min() / 1e6:.1f}"
            yield [name, algorithm, tcp, *figures]


def long_connection_rows(seed: int) -> Iterator[Row]:
    return _long_connections([*lone_sessions(seed)][::-1], range(seed, seed + SEEDS), "virtual")


def real_long_connection_rows(seed: int) -> Iterator[Row]:
    return _long_connections(["six-node"], range(seed, seed + 1), "real")


def queueing_rows(seed: int) -> Iterator[Row]:
    """Abilene with its delays, and 30 senders that never stop, in the second half of 40 s."""
    yield ["seed", "algorithm", "median over sessions of the queueing delay, ms", "verdict"]
    for number in range(seed, seed + SEEDS):
        scenario = with_delays(real_network("abilene", 30, number), GEOGRAPHIC, [])
        for algorithm in _OURS:
            result = run(scenario, f"--algorithm {algorithm} --slot 100ms --duration 40s")
            delay_ms = np.median(result.by_session("delay_queueing_ms"))
            yield [str(number), algorithm, f"{delay_ms:.0f}", result.summary["verdict"]]
