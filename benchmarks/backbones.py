"""Whole backbones on packets, and the lab beside plain Mininet."""

from __future__ import annotations

import contextlib
import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.instances import random_network, real_network
from benchmarks.live import HEALTH, Row, health, run_once
from bpsdn import Scenario
from emulation.lab.host.privilege import as_root, first_process
from emulation.traffic.endpoint import FRAME_BYTES
from topologies.files.writer import dump_scenario

_OURS = [sys.executable, "-c", "from bpsdn.cli.main import main; raise SystemExit(main())"]
_LADDER_MBPS = (20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 400, 600)


class Trial(NamedTuple):
    summary: dict[str, Any]
    start_s: float
    memory_bytes: float
    cores: float
    """Those that the controller and Open vSwitch used together."""


def trial(scenario: Scenario, mbps: float, slot_s: float, slots: int) -> Trial:
    """With `fast`, so that a miss is the host's doing. The links of `scenario` have 10 Mbit/s."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "net.yaml").write_text(dump_scenario(scenario))
        flags = f"--scale {mbps / 10} --slot {slot_s}s --duration {slots * slot_s}s --force"
        arguments = ["run", "net.yaml", "--algorithm", "fast", "--out", "r", *flags.split()]
        began, records = time.monotonic(), Path(folder, "r/records.jsonl")
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with psutil.Popen([*_OURS, *arguments], cwd=folder, **quiet) as process:
            while not (records.exists() and b'"started"' in records.read_bytes()):
                if process.poll() is not None:
                    raise RuntimeError(f"the lab did not start, and gave status {process.poll()}")
                time.sleep(0.2)
            start_s = time.monotonic() - began
            time.sleep(slots * slot_s / 4)
            cores = _cores(process, slots * slot_s / 2)
            memory = sum(_each(process, lambda member: member.memory_full_info().pss))
            if process.poll() is not None:  # It was overloaded, and ended early.
                cores = memory = math.nan
        summary = json.loads(Path(folder, "r/summary.json").read_text())
    return Trial(summary, start_s, memory, cores)


def _each(process: psutil.Process, reading: Any) -> Iterator[float]:
    for member in (process, *process.children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):
            yield reading(member)


def _cores(process: psutil.Process, seconds: float) -> float:
    def cpu_s(member: psutil.Process) -> float:
        words = member.cmdline()
        counts = member.name().startswith("ovs") or "controller.openflow" in words
        return sum(member.cpu_times()[:2]) * counts

    before = sum(_each(process, cpu_s))
    time.sleep(seconds)
    return max(sum(_each(process, cpu_s)) - before, 0) / seconds


def backbone_rows(seed: int) -> Iterator[Row]:
    yield [
        "network",
        "links",
        "slot",
        "wires",
        "verdict",
        *HEALTH,
        "start",
        "memory",
        "CPU a slot",
    ]
    networks = [
        ("40 switches, 20 sessions", random_network(40, 120, 20, seed), 2, 0.2, 450),
        ("GÉANT, 20 sessions", real_network("geant", 20, seed), 2, 0.2, 450),
        ("Abilene, 110 sessions", real_network("abilene", 110, seed), 4, 0.2, 300),
        ("10 switches, 30 sessions", random_network(10, 30, 30, seed), 0.5, 0.8, 100),
        ("100 switches, 30 sessions", random_network(100, 300, 30, seed), 0.5, 0.8, 250),
    ]
    for name, scenario, mbps, slot_s, slots in networks:
        done = trial(scenario, mbps, slot_s, slots)
        yield [
            *(name, f"{mbps:g} Mbit/s", f"{slot_s * 1e3:g} ms", done.summary["run"]["wire"]),
            *(done.summary["verdict"], *health(done.summary)),
            f"{done.start_s:.0f} s",
            f"{done.memory_bytes / 1e9:.2f} GB",
            f"{done.cores * slot_s * 1e3:,.0f} ms",
        ]


def mininet_rows(_: int) -> Iterator[Row]:
    """Four switches in a row, with a session each way, at rates that rise until neither side gains.

    Plain Mininet is credited with the most that arrived, even if it lost packets meanwhile. On a
    busy host it falls short of every rate, and yet carries more at the next.
    """

    def plain(mbps: float) -> float:
        return float(
            subprocess.check_output([*as_root(first_process("benchmarks.plain")), str(mbps)])
        )

    def ours(mbps: float) -> float:
        summary = run_once("line:4", scale=mbps / 5, duration_s=10, wire="none").summary
        delivered_bps = sum(session["delivered_bps"] for session in summary["sessions"].values())
        return delivered_bps / (8 * FRAME_BYTES) * (summary["verdict"] == "pass")

    best, rates_without_gain = {plain: 0.0, ours: 0.0}, 0
    for mbps in _LADDER_MBPS:
        before, best = best, {side: max(most, side(mbps)) for side, most in best.items()}
        rates_without_gain = rates_without_gain + 1 if best == before else 0
        if rates_without_gain == 2:
            break
    yield ["plain Mininet, packets a second", "ours", "share"]
    yield [f"{best[plain]:,.0f}", f"{best[ours]:,.0f}", f"{best[ours] / best[plain]:.0%}"]
