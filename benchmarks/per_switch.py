"""A controller for each switch, on packets in virtual time: rates, messages and recovery."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.applications import SIZES
from benchmarks.control_law import imported
from benchmarks.live import Row
from benchmarks.virtual import Run, run
from bpsdn import Scenario, Settings, load_scenario, simulate
from topologies.files.writer import scenario_data
from topologies.scenario import ControllerState, LinkState

_FLAGS = "--algorithm local --controllers per-switch --scale 1 --slot 100ms"
_FIRST_S, _EVERY_S, _DOWN_S = 4.0, 2.03, 1.2
"""Each link fails in turn, at another point of a slot each time."""
_WINDOW_SLOTS = 5


def _worst_error(done: Run) -> float:
    shares = done.by_session("delivered_bps") / done.by_session("optimal_bps")
    return float(np.abs(shares - 1).max())


def _message_share(done: Run, scenario: Scenario) -> float:
    seconds = done.summary["slots"] * done.summary["slot_s"]
    return 8 * done.summary["messages"]["bytes"] / seconds / len(scenario.hops) / 10e6


def rate_rows(seed: int) -> Iterator[Row]:
    """Senders that never stop, with a tenth of the messages lost."""
    yield ["network", "verdict", "worst error", "messages, of a link", "missed", "wall time"]

    def row(case: tuple[str, int, int]) -> Row:
        name, sessions, seconds = case
        scenario = imported(name, f"--sessions {sessions} --seed {seed}")
        done = run(scenario, f"{_FLAGS} --message-loss 10% --duration {seconds}s --seed {seed}")
        messages, share = done.summary["messages"], _message_share(done, scenario)
        cells = f"{_worst_error(done):.2%}", f"{share:.2%}"
        missed = f"{messages['missed'] / messages['sent']:.1%}"
        label = f"{name}, {sessions} sessions"
        return [label, done.summary["verdict"], *cells, missed, f"{done.wall_s:.0f} s"]

    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(row, [("abilene", 110, 20), ("geant", 100, 32)])


def failing(scenario: Scenario, dead: str | None = None) -> Scenario:
    """Each link in turn goes down and comes back, while this node's controller is dead."""
    events = [ControllerState(1.0, False, dead)] if dead else []
    for k, cable in enumerate(scenario.links):
        at_s, link = round(_FIRST_S + k * _EVERY_S, 3), (cable.tail, cable.head)
        events += [LinkState(at_s, link, False), LinkState(round(at_s + _DOWN_S, 3), link, True)]
    return replace(scenario, events=tuple(events))


def recovered_shares(done: Run) -> list[float]:
    """By failure: what was delivered from 0.5 s to 1 s after it, as a share of the optimum.

    Sessions that start at a switch with no controller, or that are cut off, have no optimum.
    """
    shares = []
    for phase in (p for p in done.summary["phases"] if "down" in "".join(p["events"])):
        optimal = np.array([session["optimal_bps"] for session in phase["sessions"].values()])
        first = round(phase["start_s"] / done.summary["slot_s"]) + 4  # It began with a whole slot.
        got = done.series["delivered_bps"][first : first + _WINDOW_SLOTS].mean(axis=0)
        shares.append(got[optimal > 0].sum() / optimal.sum())
    return shares


def failure_rows(seed: int) -> Iterator[Row]:
    """Abilene with all pairs at half load."""
    yield ["dead controller", "least share", "failures with 99%", "out of hops", "messages"]
    scenario = imported("abilene", f"--gravity 1 --every 60s --load 0.5 --seed {seed}")

    def row(dead: str | None) -> Row:
        seconds = _FIRST_S + len(scenario.links) * _EVERY_S
        done = run(failing(scenario, dead), f"{_FLAGS} --duration {seconds:.0f}s --seed {seed}")
        shares = np.array(recovered_shares(done))
        losses = done.summary["ledger"]["losses"]
        expired = sum(loss["packets"] for loss in losses if "hop" in loss["cause"])
        cells = f"{shares.min():.1%}", f"{(shares >= 0.99).sum()} of {len(shares)}", str(expired)
        return [dead or "none", *cells, f"{_message_share(done, scenario):.2%}"]

    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(row, [None, "Kansas City"])


def race_rows(_: int) -> Iterator[Row]:
    """The failure of `scripts/race` on Abilene that costs `fast` the most, with UDP and TCP."""
    yield ["traffic", "flags", "simulated, kB", "on packets, kB", "lost packets", "verdict"]
    local, late = Settings(algorithm="local"), {"plan_time_s": 1.0, "controller_at": "Kansas City"}
    rivals = {
        "local --controllers per-switch": replace(local, exchange="in-band"),
        "local": local,
        "fast --plan-time 1s --controller-at 'Kansas City'": Settings(algorithm="fast", **late),
    }
    steady = imported("abilene", "--gravity 1 --every 8s --load 0.9 --seed 1")
    data = scenario_data(steady)
    for session in data["sessions"]:
        session["flows"] = {"load": session.pop("demand"), "sizes": SIZES}
    traffics = {"UDP": steady, "TCP": load_scenario(data)}

    def row(case: tuple[str, str]) -> Row:
        failure = LinkState(2.0, ("Chicago", "Indianapolis"), False)
        scenario = replace(traffics[case[0]], events=(failure,))
        model = simulate(scenario, replace(rivals[case[1]], warm_up_s=2.0, seed=1), slots=80)
        flags = f"--algorithm {case[1]} --duration 8s --warm-up 2s --seed 1 --scale 1 --slot 100ms"
        live = run(scenario, flags).summary
        phases = model.summary["phases"][-1], live["phases"][-1]
        cells = (f"{phase['undelivered_bytes'] / 1e3:.0f}" for phase in phases)
        lost = " / ".join(str(phase["lost_packets"]) for phase in phases)
        return [*case, *cells, lost, live["verdict"]]

    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(row, product(traffics, rivals))
