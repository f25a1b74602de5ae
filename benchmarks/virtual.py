"""Virtual time: what it carries, what it costs, how well it repeats, and whether it is true."""

from __future__ import annotations

import contextlib
import json
import os
import random
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.instances import random_network, real_network
from benchmarks.live import Row, health
from bpsdn import Scenario, load_scenario
from topologies.files.writer import dump_scenario

BPSDN = str(Path(sys.executable).with_name("bpsdn"))
_MEASURED = ("admitted_bps", "delivered_bps", "backlog_bytes", "delay_p50_ms", "delay_p99_ms")


class Run(NamedTuple):
    summary: dict[str, Any]
    series: dict[str, np.ndarray]
    wall_s: float

    def by_session(self, key: str) -> np.ndarray:
        return np.array([session[key] for session in self.summary["sessions"].values()])

    @property
    def packets(self) -> int:
        return sum(account["delivered"] for account in self.summary["ledger"]["sessions"].values())


def run(scenario: Scenario, flags: str, clock: str = "virtual") -> Run:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "net.yaml").write_text(dump_scenario(scenario))
        command = [BPSDN, "run", "net.yaml", "--clock", clock, "--out", "r", "--json"]
        began = time.monotonic()
        done = subprocess.run([*command, *shlex.split(flags)], cwd=folder, capture_output=True)
        wall_s = time.monotonic() - began
        if not done.stdout:
            raise RuntimeError(done.stderr.decode())
        series = dict(np.load(Path(folder, "r/series.npz")))
    return Run(json.loads(done.stdout), series, wall_s)


@contextlib.contextmanager
def busy_loops(count: int) -> Iterator[None]:
    spin = f"import os\nwhile os.getppid() == {os.getpid()}: sum(range(10**6))"
    loops = [
        subprocess.Popen([sys.executable, "-c", spin], start_new_session=True) for _ in range(count)
    ]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


def scale_rows(seed: int) -> Iterator[Row]:
    yield [
        "network",
        "algorithm",
        "slots",
        "verdict",
        "worst rate error",
        "lost",
        "late",
        "wall time",
    ]
    for name, scenario, algorithm, slot_ms, slots in (
        ("six-node, 1 Gbit/s", load_scenario("six-node").scaled(200), "yu-neely", 10, 350),
        (
            "GÉANT, 20 sessions, 100 Mbit/s",
            real_network("geant", 20, seed).scaled(10),
            "fast",
            100,
            60,
        ),
        (
            "200 switches, 30 sessions, 10 Mbit/s",
            random_network(200, 600, 30, seed),
            "fast",
            100,
            60,
        ),
    ):
        flags = f"--algorithm {algorithm} --slot {slot_ms}ms --duration {slots * slot_ms}ms"
        with busy_loops(2):
            done = run(scenario, f"{flags} --tolerance 1%")
        outcome = done.summary["verdict"], *health(done.summary)[:3], f"{done.wall_s:.0f} s"
        yield [name, algorithm, f"{slots} of {slot_ms} ms", *outcome]


def cost_rows(_: int) -> Iterator[Row]:
    """A packet is charged with all of a run's CPU time: its start, its slots and its report."""
    six_node = load_scenario("six-node")
    yield ["figure", "value"]
    real, virtual = (run(six_node, "", clock).wall_s for clock in ("real", "virtual"))
    yield [
        "the demo's wall time: virtual ÷ real",
        f"{virtual:.0f} s ÷ {real:.0f} s = {virtual / real:.2f}",
    ]
    before = _busy_s()
    done = run(six_node.scaled(200), "--slot 10ms --duration 10s")
    cost_us = 1e6 * (_busy_s() - before) / done.packets
    yield [f"CPU time for each of {done.packets:,} packets at 1 Gbit/s", f"{cost_us:.0f} µs"]


def _busy_s() -> float:
    """Of the whole machine, so that no process of the guest is missed."""
    user, nice, system, _, _, *interrupts = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + sum(interrupts)) / os.sysconf("SC_CLK_TCK")


def repeat_rows(_: int) -> Iterator[Row]:
    """Three runs on a quiet host, and two beside busy loops."""
    yield ["algorithm", "spread of rates", "spread of median delays", "series that differ"]
    for algorithm, seconds in (("yu-neely", 30), ("local", 12), ("fast", 8)):
        runs = []
        for loops in (0, 0, 0, 2, 2):
            with busy_loops(loops):
                flags = f"--algorithm {algorithm} --duration {seconds}s"
                runs.append(run(load_scenario("six-node"), flags))
        values = (
            np.array([r.by_session(k) for r in runs]) for k in ("delivered_bps", "delay_p50_ms")
        )
        spreads = [f"{(np.ptp(v, axis=0) / v.mean(axis=0)).max():.3%}" for v in values]
        differing = [n for n in _MEASURED if len({r.series[n].tobytes() for r in runs}) > 1]
        yield [algorithm, *spreads, ", ".join(differing) or "none"]


def agreement_rows(seed: int) -> Iterator[Row]:
    yield ["scenario", "verdicts", "largest difference of a rate", "mean delay: real", "virtual"]
    for number in range(10):
        draw = random.Random(f"{seed} {number}")
        nodes, sessions, algorithm = (
            draw.randint(4, 7),
            draw.randint(2, 4),
            ("fast", "local")[number % 2],
        )
        scenario = random_network(nodes, 2 * nodes + 4, sessions, draw.randrange(10**6)).scaled(0.5)
        flags = f"--algorithm {algorithm} --scale 1 --slot 100ms --duration {(12, 24)[number % 2]}s"
        real, virtual = runs = [run(scenario, flags, clock) for clock in ("real", "virtual")]
        ratios = virtual.by_session("delivered_bps") / real.by_session("delivered_bps")
        yield [
            f"{nodes} nodes, {sessions} sessions, {algorithm}",
            ", ".join(each.summary["verdict"] for each in runs),
            f"{np.abs(ratios - 1).max():.2%}",
            *(f"{each.by_session('delay_mean_ms').mean():.0f} ms" for each in runs),
        ]
