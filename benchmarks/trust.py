"""Whether `solve`, `fast` and the verdict can be believed."""

from __future__ import annotations

import random
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice

import numpy as np

import bpsdn
from benchmarks.live import Row, run_once, six_node
from benchmarks.references import hard_scenario
from bpsdn import load_scenario
from controller.feedback.loop import SlotLoop
from controller.problem import Problem
from controller.settings import Settings
from controller.theory.optimum import solve
from emulation.simulator.model import run_model
from tests.faults import hoarding, planted, starving, swinging, victim_scenario
from tests.support import changeable_scenario

_NOTHING = 1e-11
"""In units: a difference in rate that is below any tolerance."""
_SLOTS = 60


def judge_scenario(seed: int) -> str:
    """One word for what `solve` and `fast` made of a hard scenario."""
    data, ranges = hard_scenario(seed)
    problem, (low, high) = Problem.of(load_scenario(data)), np.array(ranges).T
    optimum = solve(problem)
    if not optimum.certified:
        return "unsure"

    def near(x: np.ndarray, share: float) -> bool:
        within = (x >= high * (1 - share) - _NOTHING) & (x <= low * (1 + share) + _NOTHING)
        return bool(within[optimum.certain].all())

    # Where the reference is one point, a claim of a tie is wrong too.
    if not near(optimum.x, 1e-3) or (optimum.tied & (high - low <= 1e-9 * high)).any():
        return "solve is wrong"
    slots = run_model(problem, SlotLoop(problem, Settings(algorithm="fast")), slot_s=0.1)
    rates = [slot.delivered for slot in islice(slots, _SLOTS)]
    values = problem.utilities.value
    shortfall = (values(optimum.x) - values(rates[-1]))[optimum.tied].sum()
    as_good = shortfall <= 0.01 * problem.utilities.worth(optimum.x)[optimum.tied].sum() + _NOTHING
    stays = all(near(x, 0.01) for x in rates[-20:]) and np.allclose(
        rates[-1], rates[-20], rtol=1e-3
    )
    return "right" if as_good and stays else "fast is wrong"


def optimum_rows(seed: int) -> Iterator[Row]:
    outcomes = {k: judge_scenario(k) for k in range(1000 * seed, 1000 * seed + 500)}
    yield ["outcome", "scenarios", "their seeds"]
    for outcome in ("right", "unsure", "solve is wrong", "fast is wrong"):
        seeds = [str(k) for k, found in outcomes.items() if found == outcome]
        yield [outcome, str(len(seeds)), " ".join(seeds) * (outcome != "right")]


def honest_rows(seed: int) -> Iterator[Row]:
    """Twenty runs in a row, of which every second has a restart of the controller."""
    draw = random.Random(seed)
    yield ["run", "algorithm", "event", "verdict", "view error, frames", "steal", "reason"]
    for number in range(20):
        algorithm, settled_s = (("yu-neely", 16), ("fast", 5))[number // 2 % 2]
        at_s = round(draw.uniform(4, 6), 2)
        back_s = round(at_s + draw.uniform(0.5, 4), 2)
        restart = [{"at": at_s, "controller": "kill"}, {"at": back_s, "controller": "start"}]
        failure = [{"at": at_s, "link": [2, 4], "down": True}]
        events = restart if number % 2 else draw.choice([[], failure])
        summary = run_once(six_node(*events), algorithm, duration_s=12 + settled_s).typed_summary
        assert summary.host
        yield [
            str(number + 1),
            algorithm,
            "restart" if events is restart else "link fails" if events else "",
            summary.verdict,
            f"{(summary.queue.view_error_bytes or 0) / 1250:.1f}",
            f"{summary.host.cpu_steal:.0%}",
            summary.reason * (summary.verdict != "pass"),
        ]


_OPTIMAL = "yu-neely", "local", "fast"
_VERDICTS = "pass", "inconclusive", "fail"


def _changeable(seed: int) -> Iterator[tuple[int, str, int, dict]]:
    """300 scenarios with series, bursts, flows, failures and long delays, of 150 to 3,000 slots."""
    for k in range(1000 * seed, 1000 * seed + 300):
        slots = random.Random(k).choice([150, 300, 600, 1000, 3000])
        yield k, _OPTIMAL[k % 5 // 2], slots, changeable_scenario(k, slots / 10)


def verdict_rows(seed: int) -> Iterator[Row]:
    """Honest simulations, of which none may fail."""
    counts, failures = Counter(), {name: [] for name in _OPTIMAL}
    for k, name, slots, scenario in _changeable(seed):
        summary = bpsdn.simulate(scenario, Settings(algorithm=name), slots=slots).summary
        counts[name, summary["verdict"]] += 1
        failures[name] += [f"{k}: {summary['reason']}"] * (summary["verdict"] == "fail")
    yield ["algorithm", *_VERDICTS, "failures"]
    for name in _OPTIMAL:
        yield [name, *(str(counts[name, v]) for v in _VERDICTS), "; ".join(failures[name])]


def fault_rows(seed: int) -> Iterator[Row]:
    """The same networks and senders, with a fault planted in the first session. All must fail.

    That session always has data. The events come in the first 15 s, and 500 slots follow them.
    """
    counts, missed, faults = Counter(), defaultdict(list), (starving, hoarding, swinging)
    for k, name, *_ in _changeable(seed):
        fault, scenario = faults[k // 5 % 3], victim_scenario(k)
        settings = Settings(algorithm=planted(fault, name, crumb=1e-3))
        verdict = bpsdn.simulate(scenario, settings, slots=650).summary["verdict"]
        counts[fault, verdict] += 1
        missed[fault] += [str(k)] * (verdict != "fail")
    yield ["fault", *_VERDICTS, "not caught"]
    for fault in faults:
        yield [fault.__name__, *(str(counts[fault, v]) for v in _VERDICTS), " ".join(missed[fault])]
