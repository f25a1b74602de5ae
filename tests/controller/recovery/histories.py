"""Seeded random histories, and the one property that each must have: the rates come back."""

import random
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from bpsdn import load_scenario
from controller.network import SHAPED_HEADROOM
from controller.problem.environment import Environment
from controller.theory.optimum import solve
from tests.controller.recovery.lab import SLOT_S, ModelLab, Upset
from tests.controller.recovery.network import FRAME

ALGORITHMS = ("yu-neely", "local", "fast")
PATIENCE_S = {"yu-neely": 300, "local": 60, "fast": 30}
"""After the last disturbance. `yu-neely` needs hundreds of slots even where nothing goes wrong."""
TOLERANCE, _SPARE_FRAMES = 0.03, 3
_WINDOW_S, _WINDOWS = 4, 2
_FIRST_S, _LAST_S = 2, 12
_LEAST_IN_BAND_MBPS = 0.9
"""On a slower link, the few frames ahead of a message can keep it for longer than a slot."""
_UPSETS = (
    *("sender", "delay line", "controller", "database"),
    *("switch", "switches", "counters", "messages"),
)


class History(NamedTuple):
    data: dict
    algorithm: str
    upsets: list
    in_band: bool = False
    seed: int = 0


class Outcome(NamedTuple):
    recovered_s: float | None
    """From the last disturbance until the rates stayed at the optimum, if they did in time."""
    rates_bps: np.ndarray
    optimal_bps: np.ndarray
    waiting_frames: int


def random_history(seed):
    draw = random.Random(seed)
    nodes = "abcde"[: draw.randint(3, 5)]
    graph = nx.path_graph(nodes)
    graph.add_edges_from(draw.sample(nodes, 2) for _ in range(draw.randint(0, 3)))
    links = [
        {
            "from": u,
            "to": v,
            "capacity": draw.choice([1, 2, 3]),
            "delay": f"{draw.randint(0, 15)}ms",
        }
        for u, v in graph.edges
    ]
    sessions = [
        dict(zip(("from", "to"), draw.sample(nodes, 2), strict=True))
        | {"name": f"s{number}", "weight": draw.choice([1, 1, 2])}
        | draw.choice([{}, {}, {"demand": round(draw.uniform(0.2, 2), 2)}])
        for number in range(draw.randint(1, 4))
    ]
    algorithm = ALGORITHMS[seed % len(ALGORITHMS)]
    in_band = algorithm != "fast" and draw.random() < 0.5
    least = _LEAST_IN_BAND_MBPS if in_band else 0
    changes = [_events(draw, nodes, links, sessions, least) for _ in range(draw.randint(0, 4))]
    # A silent change may not exceed a told one, so a link's capacity changes in one way only.
    changes = {(*c[0].get("link", [n]), "capacity" in c[0] or n): c for n, c in enumerate(changes)}
    events = [event for change in changes.values() for event in change]
    if not in_band and draw.random() < 0.25:  # Every rate falls, and every split should stay.
        at, factor = draw.uniform(_FIRST_S, _LAST_S), draw.uniform(0.1, 0.5)
        events = [event for event in events if "capacity" not in event] + [
            {"at": at, "link": [c["from"], c["to"]], "capacity": round(factor * c["capacity"], 2)}
            for c in links
        ]
    upsets = [
        Upset(
            draw.choice(_UPSETS),
            draw.uniform(_FIRST_S, _LAST_S),
            draw.choice([draw.uniform(0.1, 1.2), draw.uniform(1, 4)]),
            draw.randrange(len(nodes)),
        )
        for _ in range(draw.randint(1, 3))
    ]
    data = {"unit": "1Mbit", "links": links, "sessions": sessions, "events": events}
    return History(data, algorithm, upsets, in_band, seed)


def with_tcp(history):
    """Its first session is a long TCP connection."""
    first, *others = history.data["sessions"]
    first = {key: first[key] for key in first.keys() - {"demand"}} | {"match": {"protocol": "tcp"}}
    events = [e for e in history.data["events"] if "demand" not in e or e["session"] != "s0"]
    return history._replace(data=history.data | {"sessions": [first, *others], "events": events})


def with_bursts(history):
    """One more session sends for a second, and then pauses for a second."""
    draw, sessions = random.Random(history.seed), history.data["sessions"]
    ends = draw.choice(sessions)
    bursty = {"name": "bursty", "from": ends["from"], "to": ends["to"]}
    bursty |= {"demand": round(draw.uniform(0.1, 0.3), 2), "arrivals": {"on": "1s", "off": "1s"}}
    return history._replace(data=history.data | {"sessions": [*sessions, bursty]})


def _events(draw, nodes, links, sessions, least_mbps):
    """One change, which is undone later in half the cases."""
    cable, session = draw.choice(links), {"session": draw.choice(sessions)["name"]}
    link, full = {"link": [cable["from"], cable["to"]]}, cable["capacity"]
    less, silent = round(max(full * draw.uniform(0.2, 0.98), least_mbps), 2), {"silent": True}
    change, undo = draw.choice(
        [
            (link | {"down": True}, link | {"up": True}),
            (link | {"capacity": less}, link | {"capacity": full}),
            (link | silent | {"capacity": less}, link | silent | {"capacity": full}),
            (link | {"loss": "1%", "delay": "25ms"}, link | {"loss": "0%"}),
            (session | {"stop": True}, session | {"start": True}),
            (session | {"demand": less}, session | {"demand": "unlimited"}),
            ({"switch": draw.choice(nodes), "restart": True}, None),
            ({"controller": "kill"}, {"controller": "start"}),
        ]
    )
    at = round(draw.uniform(_FIRST_S, _LAST_S), 2)
    undone = undo and ("controller" in undo or draw.random() < 0.5)
    return [change | {"at": at}] + ([undo | {"at": at + draw.randint(1, 4)}] if undone else [])


def play(history):
    """The rates must be within the tolerance in two windows in a row."""
    scenario = load_scenario(history.data)
    lab = ModelLab(scenario, history.algorithm, history.upsets, history.in_band, history.seed)
    ends = [event.at_s for event in scenario.events] + [u.at_s + u.lasts_s for u in history.upsets]
    lab.run(int(max(ends) / SLOT_S) + 1)
    control_bytes = np.array([link.control_bytes for link in lab.network.links])
    rates = [lab.run(round(1 / SLOT_S))]
    control_bytes = [link.control_bytes for link in lab.network.links] - control_bytes
    optimal = _optimum_bps(lab, 8 * control_bytes)
    allowed = TOLERANCE * optimal + _SPARE_FRAMES * 8 * FRAME / _WINDOW_S
    for second in range(PATIENCE_S[history.algorithm] + 1):
        while len(rates) < second + _WINDOWS * _WINDOW_S:
            rates.append(lab.run(round(1 / SLOT_S)))
        windows = np.reshape(rates[second:], (_WINDOWS, _WINDOW_S, -1)).mean(axis=1)
        if (np.abs(windows - optimal) <= allowed).all():
            break
    else:
        second = None
    return Outcome(second, windows.mean(axis=0), optimal, lab.network.waiting_frames)


def _optimum_bps(lab, control_bps):
    """For what the agents' messages and TCP's headroom leave of the links.

    With bursts, it is the mean of the optima while they are on and while they are off.
    """
    unit_bps, truth = lab.problem.scenario.unit_bps, Environment.of(lab.problem, lab.conditions)
    told = lab.problem.per_link(lab.conditions.told_capacity_bps)
    capacity = np.maximum(np.minimum(truth.capacity, told) - control_bps / unit_bps, 0)
    carries_tcp = lab.problem.link_load(np.isin(lab.problem.arc_session, lab.shaped) * 1.0) > 0
    capacity -= SHAPED_HEADROOM * capacity * carries_tcp * (truth.capacity >= told)
    on = np.array([session.arrivals.share_on for session in lab.problem.scenario.sessions])
    demands = [truth.demand / on, *[np.where(on < 1, 1e-9, truth.demand)] * (on < 1).any().item()]
    optima = [solve(lab.problem, replace(truth, capacity=capacity, demand=d)).x for d in demands]
    return np.mean(optima, axis=0) * unit_bps
