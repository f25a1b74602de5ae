"""Quick scenarios, each of which gives a few figures that are better the smaller they are."""

from functools import partial

import numpy as np

from benchmarks.demands import with_demands
from benchmarks.instances import real_network
from bpsdn import Problem, load_scenario
from controller.problem.environment import Environment
from controller.theory.optimum import solve
from tests.controller.recovery.lab import ModelLab, Upset
from tests.support import model_slots
from topologies.timeline import Conditions

BURSTS = {"arrivals": {"on": "0.5s", "off": "1s"}}


def network(links, sessions, *events):
    """Mbit/s by cable, such as "ab". A session is its ends, and perhaps a table of more."""
    cables = [{"from": u, "to": v, "capacity": c, "delay": "5ms"} for (u, v), c in links.items()]
    listed = [{"from": u, "to": v} | dict(*more) for (u, v), *more in sessions]
    return {"unit": "1Mbit", "links": cables, "sessions": listed, "events": list(events)}


def _due(problem):
    """The optimum once every event has happened."""
    conditions = Conditions.initial(problem.scenario)
    for event in problem.scenario.events:
        conditions = conditions.after(event, problem.scenario)
    return solve(problem, Environment.of(problem, conditions)).x


def simulated(scenario, slots, first=0, loss=0):
    """`local` in the model, over the slots from `first` on. Errors are shares of the optimum."""
    problem = Problem.of(load_scenario(scenario() if callable(scenario) else scenario))
    rows = [
        (slot.admitted, slot.offered, slot.queues.physical.sum())
        for slot in model_slots(problem, slots, algorithm="local", message_loss=loss)
    ]
    admitted, offered, backlog = (np.array(c[first:]) for c in zip(*rows, strict=True))
    due = _due(problem)
    error = np.minimum(np.abs(admitted - due) / (due + 1e-3 * due.max()), 1).max(axis=1)
    wanted = np.where(np.isfinite(offered), offered, admitted)
    return {
        "error": error.mean(),
        "last error": error[-len(error) // 4 :].mean(),
        "refused": 1 - admitted.sum() / wanted.sum(),
        "backlog": backlog.mean(),
        "peak backlog": backlog.max(),
    }


def on_frames(data, algorithm, slots, first, *upsets, in_band=False):
    """The whole loop on the model lab, over the slots from `first` on."""
    lab = ModelLab(load_scenario(data), algorithm, upsets, in_band)
    lab.run(first)
    rows = [
        (lab.run(1), lab.network.waiting_frames, sum(len(k.wire) for k in lab.network.links))
        for _ in range(slots - first)
    ]
    rates_bps, waiting, in_wires = map(np.array, zip(*rows, strict=True))
    due_bps = _due(lab.problem) * lab.problem.scenario.unit_bps
    return {
        "error": np.abs(rates_bps.mean(axis=0) / due_bps - 1).max(),
        "frames waiting": waiting.mean(),
        "frames in wires": in_wires.mean(),
    }


_RING = {"ab": 5, "bc": 5, "cd": 5, "da": 2, "ac": 1}
_WAKE = [{"at": 1, "session": f"s{f}", "demand": "unlimited"} for f in (1, 2, 3)]
_THIN = {"ba": 5, "bf": 1, "bc": 1, "bg": 10, "ac": 1, "ae": 5, "ce": 10, "cg": 2}
_CAPPED = {"utility": {"capped": 3}, "weight": 0.5}
_THROUGH = [("ad", {"demand": 40}), ("ad", {"demand": 30})]
_CUT = {"at": 1, "link": ["b", "c"], "capacity": 0.1}
_SPLIT = {"ab": 1, "ac": 3, "cb": 2}
_SLOWS = {"link": ["a", "b"], "silent": True, "at": 1}

TRIALS = {
    "backbone": partial(simulated, partial(real_network, "abilene", 30, 11), 30),
    "demands": partial(simulated, partial(with_demands, "abilene", 30, "log", 0.8, seed=4), 25),
    "waking": partial(
        simulated,
        network(_RING, [(ends, {"demand": 0.2}) for ends in ("ac", "bd", "ad")], *_WAKE),
        45,
        10,
    ),
    "bursts": partial(
        simulated,
        network(_RING, [("ac", {"demand": 4} | BURSTS), ("ad", {"demand": 2})]),
        50,
        15,
    ),
    "straight utilities": partial(
        simulated,
        network(_RING, [("ac", {"utility": "linear"}), ("bd", {"utility": {"capped": 3}})]),
        50,
    ),
    "capped": partial(simulated, network(_THIN, [("ef", _CAPPED)]) | {"unit": 2}, 50),
    "lost messages": partial(simulated, network(_RING, [("ac",), ("bd",)]), 40, 10, loss=0.7),
    "thin middle": partial(simulated, network({"ab": 50, "bc": 1, "cd": 50}, _THROUGH), 20),
    "cut": partial(simulated, network({"ab": 9, "bc": 9}, [("ac",)], _CUT), 30, 10),
    "split": partial(on_frames, network(_SPLIT, [("ab",)]), "fast", 50, 10),
    "paced": partial(on_frames, network(_SPLIT, [("ab",), ("cb",)]), "yu-neely", 70, 40),
    "stalled wire": partial(
        on_frames, network({"ab": 3}, [("ab",)]), "fast", 60, 35, Upset("delay line", 1, 0.5)
    ),
    "in band": partial(
        on_frames, network({"ab": 1, "bc": 1}, [("ac",), ("bc",)]), "local", 35, 15, in_band=True
    ),
    "flapping link": partial(
        on_frames,
        network(
            {"ab": 3},
            [("ab",)],
            _SLOWS | {"at": 0.5, "capacity": 2},
            {"at": 1.5, "link": ["a", "b"], "down": True},
            {"at": 1.7, "link": ["a", "b"], "up": True},
        ),
        "fast",
        70,
        40,
    ),
}
