"""Whether `solve`, `fast` and the verdict can be believed."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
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


def _verdict(scenario: dict, algorithm: str, slots: int) -> tuple[str, str]:
    summary = bpsdn.simulate(scenario, Settings(algorithm=algorithm), slots=slots).summary
    return summary["verdict"], summary["reason"]


def _algorithm(k: int) -> str:
    return _OPTIMAL[k % 5 // 2]


def _honest(k: int) -> tuple[str, str]:
    slots = random.Random(k).choice([150, 300, 600, 1000])
    return _verdict(changeable_scenario(k, slots / 10), _algorithm(k), slots)


def _fault(k: int) -> Callable:
    return (starving, hoarding, swinging)[k // 5 % 3]


def _faulty(k: int) -> tuple[str, str]:
    return _verdict(victim_scenario(k), planted(_fault(k), _algorithm(k), crumb=1e-3), 650)


def _tally(seed: int, judge: Callable, group: Callable[[int], str], wrong: set) -> Iterator[Row]:
    seeds = range(1000 * seed, 1000 * seed + 300)
    with ProcessPoolExecutor() as pool:
        found = dict(zip(seeds, pool.map(judge, seeds), strict=True))
    yield ["", *_VERDICTS, "wrong"]
    for name in dict.fromkeys(map(group, seeds)):
        own = {k: outcome for k, outcome in found.items() if group(k) == name}
        counts = Counter(verdict for verdict, _ in own.values())
        listed = "; ".join(f"{k}: {why}" for k, (verdict, why) in own.items() if verdict in wrong)
        yield [name, *(str(counts[verdict]) for verdict in _VERDICTS), listed]


def verdict_rows(seed: int) -> Iterator[Row]:
    """300 honest runs with series, bursts, flows, failures and long delays. None may fail."""
    return _tally(seed, _honest, _algorithm, {"fail"})


def fault_rows(seed: int) -> Iterator[Row]:
    """The same networks and senders, with a fault planted in the first session. None may pass.

    That session always has data. The events come in the first 15 s, and 500 slots follow them.
    """
    return _tally(seed, _faulty, lambda k: _fault(k).__name__, {"pass"})
