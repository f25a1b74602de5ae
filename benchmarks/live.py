"""On packets: `fast` against `yu-neely`, the loop's cost, this host's limits, and a soak."""

from __future__ import annotations

import random
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpsdn import Result, RunOptions, Settings, load_scenario, run
from bpsdn.report.tables import delay, size
from topologies.files.writer import scenario_data

Row = list[str]

_SOAK_S = 1200


def run_once(
    scenario: Any, algorithm: str = "fast", exchange: str = "memory", **options: Any
) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        return run(
            scenario,
            RunOptions(
                settings=Settings(algorithm=algorithm, exchange=exchange), force=True, **options
            ),
            out=folder,
        )


def six_node(*events: dict[str, Any]) -> dict[str, Any]:
    return scenario_data(load_scenario("six-node")) | {"events": list(events)}


def health(summary: dict[str, Any]) -> Row:
    """The worst rate's error, packets lost, late slots and CPU steal."""
    sessions = summary["sessions"].values()
    return [
        f"{max(abs(s['delivered_bps'] / s['optimal_bps'] - 1) for s in sessions):.1%}",
        str(sum(s["lost_packets"] or 0 for s in sessions)),
        f"{summary['loop']['late_slots'] / summary['slots']:.1%}",
        f"{summary['host']['cpu_steal']:.0%}",
    ]


HEALTH = ["worst rate error", "lost", "late", "steal"]


def loop_rows(_: int) -> Iterator[Row]:
    yield [
        "run",
        "slots to settle",
        "backlog",
        "median delays",
        "work, ms",
        "÷ bare round",
        *HEALTH,
    ]
    failure = six_node({"at": 5, "link": [2, 4], "down": True})
    for name, scenario, algorithm, slot_s, duration_s in (
        ("yu-neely", "six-node", "yu-neely", 0.1, 30),
        ("fast", "six-node", "fast", 0.1, 30),
        ("fast, link 2→4 fails", failure, "fast", 0.1, 15),
        ("yu-neely, 20 ms slots", "six-node", "yu-neely", 0.02, 15),
    ):
        summary = run_once(scenario, algorithm, slot_s=slot_s, duration_s=duration_s).summary
        loop, settled = summary["loop"], summary["settled_slot"]
        yield [
            name,
            "never"
            if settled is None
            else str(settled - round(summary["phases"][-1]["start_s"] / slot_s)),
            size(summary["queue"]["mean_total_bytes"]),
            ", ".join(delay(s["delay_p50_ms"]) for s in summary["sessions"].values()),
            f"{loop['p50_ms']:.1f}",
            f"{loop['p50_ms'] / loop['read_p50_ms']:.2f}",
            *health(summary),
        ]


def limit_rows(_: int) -> Iterator[Row]:
    """`six-node` under `fast`, so that a miss is the host's doing and not slow convergence."""
    yield ["link rate", "wires", "verdict", "fullest link", *HEALTH]
    for mbps, wire in ((40, "user"), (60, "user"), (80, "none"), (120, "none")):
        summary = run_once("six-node", scale=mbps / 5, duration_s=30, wire=wire).summary
        fullest = max(link["load"] for link in summary["network"]["links"])
        yield [f"{mbps} Mbit/s", wire, summary["verdict"], f"{fullest:.1%}", *health(summary)]


def soak_rows(seed: int) -> Iterator[Row]:
    """Twenty minutes of six-node. Every 20 s something random breaks, and mends 5 to 15 s later."""
    generator, events = random.Random(seed), []
    for at in range(10, _SOAK_S - 60, 20):
        link = {"link": list(generator.choice(list(load_scenario("six-node").hops)))}
        session, capacity = {"session": generator.choice(["s1", "s2"])}, generator.randint(1, 4)
        breaks, mends = generator.choice(
            [
                (link | {"down": True}, link | {"up": True}),
                (link | {"capacity": capacity}, link | {"capacity": 5}),
                (
                    link | {"capacity": capacity, "silent": True},
                    link | {"capacity": 5, "silent": True},
                ),
                (session | {"stop": True}, session | {"start": True}),
                (session | {"demand": capacity}, session | {"demand": "unlimited"}),
                ({"switch": generator.randint(1, 6), "restart": True}, None),
            ]
        )
        events += [
            {"at": at} | breaks,
            *([{"at": at + generator.randint(5, 15)} | mends] if mends else []),
        ]
    result = run_once(six_node(*events), "yu-neely", duration_s=_SOAK_S)
    summary, ledger = result.summary, result.summary["ledger"]
    memory = [
        np.nanmax(part) / 1e6 for part in np.array_split(result.series["controller_rss_bytes"], 4)
    ]
    yield ["quantity", "value"]
    yield ["events", str(len(events))]
    yield [
        "controller's peak memory by 5, 10, 15, 20 min",
        ", ".join(f"{mb:.1f}" for mb in memory) + " MB",
    ]
    for term in ("offered", "refused", "delivered", "queued", "lost"):
        yield [f"packets {term}", f"{sum(s[term] for s in ledger['sessions'].values()):,}"]
    yield [
        "lost with no known cause",
        str(sum(abs(k["packets"]) for k in ledger["losses"] if k["cause"] == "unknown")),
    ]
    yield ["peak backlog ÷ bound", f"{summary['queue']['peak_over_bound']:.0%}"]
    names = ["worst rate error after the last event", "lost after admission", "late slots", "steal"]
    yield from map(list, zip(names, health(summary), strict=True))
