"""`local` and `fast` against planners that plan in every slot, on changing and bursty demands."""

from __future__ import annotations

import random
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np

import bpsdn
from benchmarks.live import Row
from benchmarks.virtual import BPSDN, run
from emulation.load import at_load
from tests.support import eventful_scenario

NETWORKS = {"Abilene": "abilene", "GÉANT": "geant", "Janos-US": "sndlib/janos-us"}
"""Nothing was tuned on the last."""
_OURS = "local", "fast"
_PLANNERS = {0.5: "min-mlu", 0.7: "min-mlu", 0.9: "max-min"}
_SEEDS = 5
_EVERY_SLOT = {"period": 1, "metric": "delay"}


def day(network: str, load: float, seed: int) -> bpsdn.Scenario:
    """24 gravity matrices of a second each, for the 40 largest pairs."""
    flags = f"--gravity 24 --every 1s --top 40 --load {load} --seed {seed}"
    return imported(NETWORKS[network], flags)


def imported(network: str, flags: str) -> bpsdn.Scenario:
    """With links of 10 Mbit/s, and the delays of their distances."""
    command = [BPSDN, "import", network, *f"--capacity 10Mbit --delay geo {flags}".split()]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "day.yaml")
        file.write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
        return bpsdn.load_scenario(file)


def _figures(summary: dict) -> list[float]:
    metrics = summary["metrics"]
    shares = 100 * metrics["satisfied_demand"], 100 * metrics["mlu_mean"]
    return [shares[0], metrics["delay_mean_ms"], shares[1], summary["verdict"] == "pass"]


def _simulated(case: tuple[str, float, int]) -> list[list[float]]:
    scenario, planner = day(*case), _PLANNERS[case[1]]
    settings = [bpsdn.Settings(algorithm=name) for name in _OURS]
    settings.append(bpsdn.Settings(algorithm=planner, params=_EVERY_SLOT))
    return [_figures(bpsdn.simulate(scenario, each).summary) for each in settings]


def planner_rows(seed: int) -> Iterator[Row]:
    """Each cell has the means over five seeds for `local`, `fast` and the planner."""
    yield ["network", "load", "planner", "satisfied, %", "mean delay, ms", "mean MLU, %", "passed"]
    with ProcessPoolExecutor() as pool:
        for network, load in product(NETWORKS, _PLANNERS):
            cases = [(network, load, seed + k) for k in range(_SEEDS)]
            means = np.mean([*pool.map(_simulated, cases)], axis=0).T * [[1], [1], [1], [_SEEDS]]
            forms = zip(means, (".2f", ".1f", ".0f", ".0f"), strict=True)
            cells = (" / ".join(format(value, form) for value in row) for row, form in forms)
            yield [network, str(load), _PLANNERS[load], *cells]


def packet_rows(seed: int) -> Iterator[Row]:
    """The first 12 s at a load of 0.7, on packets in virtual time."""
    yield ["network", "seed", "algorithm", "satisfied, %", "mean delay, ms", "p99, ms", "MLU, %"]
    planner = "min-mlu --param period=1 --param metric=delay"
    for number, network in product(range(seed, seed + _SEEDS), NETWORKS):
        scenario = day(network, 0.7, number)
        for name in (*_OURS, planner):
            flags = f"--algorithm {name} --duration 12s --scale 1 --slot 100ms"
            summary = run(scenario, flags).summary
            satisfied, delay_ms, mlu, _ = _figures(summary)
            tail_ms = summary["metrics"]["delay_p99_ms"]
            cells = f"{satisfied:.2f}", f"{delay_ms:.1f}", f"{tail_ms:.0f}", f"{mlu:.0f}"
            yield [network, str(number), name.split()[0], *cells]


def bursts_that_fit(seed: int) -> dict:
    """On/off senders whose peaks, all at once, would load the fullest link to 50 to 95%."""
    draw, data = random.Random(seed), eventful_scenario(seed, 1) | {"events": []}
    for session in data["sessions"]:
        session["demand"] = draw.uniform(0.2, 1)
        session["utility"] = draw.choice(["log", "log", {"fair": 2}, "linear"])
    factor = at_load(bpsdn.load_scenario(data), draw.uniform(0.5, 0.95))[1]
    for session in data["sessions"]:
        session["demand"] *= factor
        session["arrivals"] = {"on": draw.choice([0.3, 0.5, 1, 2]), "off": draw.choice([0.5, 1, 3])}
    return data


def _least_served(case: tuple[str, int]) -> float:
    settings = bpsdn.Settings(algorithm=case[0])
    series = bpsdn.simulate(bursts_that_fit(case[1]), settings, slots=300).series
    return (series["delivered_bps"].sum(axis=0) / series["offered_bps"].sum(axis=0)).min()


def burst_rows(seed: int) -> Iterator[Row]:
    """200 scenarios of 30 s. A share is what the worst session got of what it offered."""
    yield ["algorithm", "scenarios with 95% or more", "least share", "seeds below 95%"]
    seeds = np.arange(1000 * seed, 1000 * seed + 200)
    with ProcessPoolExecutor() as pool:
        for name in _OURS:
            shares = np.array([*pool.map(_least_served, product([name], seeds.tolist()))])
            short = " ".join(map(str, seeds[shares < 0.95]))
            yield [name, f"{(shares >= 0.95).sum()} of 200", f"{shares.min():.1%}", short]


def sharing_rows(seed: int) -> Iterator[Row]:
    """Classic backpressure on five days of Abilene, without link sharing and with it."""
    yield ["algorithm", "mean delay, ms", "with sharing", "satisfied, %", "with sharing"]
    days = [day("Abilene", 0.7, seed + k) for k in range(_SEEDS)]

    def means(name: str, params: dict) -> np.ndarray:
        settings = bpsdn.Settings(algorithm=name, params=params)
        return np.mean([_figures(bpsdn.simulate(each, settings).summary) for each in days], axis=0)

    for name, params in {"dpp": {}, "heavy-ball": {"beta": 0.9}, "biased": {}}.items():
        runs = [means(name, params | {"sharing": on}) for on in (False, True)]
        yield [name, *(f"{run[1]:,.0f}" for run in runs), *(f"{run[0]:.1f}" for run in runs)]
