"""A miss is excused only by what the run's own records show."""

import numpy as np
import pytest

from bpsdn import Settings, simulate
from bpsdn.verdict.checks.progress import phases_to_go
from controller.algorithms.fast.algorithm import Fast
from controller.algorithms.registry import ALGORITHMS
from tests.bpsdn.verdict.test_simulated import statuses
from tests.faults import FAULTS, hoarding, planted
from tests.support import eventful_scenario

OPTIMAL = "yu-neely", "local", "fast"
TIME = np.linspace(0, 1, 160)


@pytest.mark.parametrize(
    ("misses", "phases"),
    [
        (2 - TIME, 1.125),
        (1 - 0.01 * TIME, 99),
        (0.1 + 0 * TIME, np.inf),
        (1 + np.sin(100 * TIME), np.inf),
        (TIME, np.inf),
    ],
)
def test_how_long_a_miss_needs_at_its_pace(misses, phases):
    assert phases_to_go(misses) == pytest.approx(phases, rel=0.02)


@pytest.mark.parametrize("algorithm", OPTIMAL)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_fails(monkeypatch, algorithm, fault):
    monkeypatch.setitem(ALGORITHMS, f"{algorithm}-{fault.__name__}", None)  # So it is removed.
    summary = simulate("six-node", Settings(algorithm=planted(fault, algorithm)), slots=900).summary
    check = "stability" if fault is hoarding else "rates"
    assert (summary["verdict"], statuses(summary)[check]) == ("fail", "fail")


@pytest.mark.parametrize("seed", range(15))
def test_an_honest_simulation_never_fails(seed):
    result = simulate(eventful_scenario(seed, 30), Settings(algorithm=OPTIMAL[seed % 3]), slots=300)
    assert result.summary["verdict"] != "fail", result.summary["reason"]


@pytest.mark.filterwarnings("ignore:α")
@pytest.mark.parametrize(
    "settings",
    [{"alpha": 0.001}, {"algorithm": "local", "message_loss": 0.95, "params": {"exchanges": 1}}],
)
def test_settings_that_never_converge_fail(settings):
    assert simulate("six-node", Settings(**settings), slots=3000).summary["verdict"] == "fail"


def line(*capacities, **session):
    links = [{"from": n, "to": n + 1, "capacity": c} for n, c in enumerate(capacities)]
    return {"links": links, "sessions": [{"from": 0, "to": len(links)} | session]}


def test_a_wrong_unit_is_named_and_its_trickle_is_not_delivery():
    summary = simulate(line(8, 8) | {"unit": "1kbit"}, slots=500).summary
    assert statuses(summary)["delivery"] == "fail"
    assert "`unit: 8Mbit`" in summary["reason"]


@pytest.mark.parametrize("algorithm", ["yu-neely", "dpp"])
def test_no_pass_while_a_backlog_grows(algorithm):
    data = line(6, 6, 1.3, utility={"fair": 2}, weight=2)
    summary = simulate(data, Settings(algorithm=algorithm), slots=400).summary
    assert summary["verdict"] == "inconclusive"
    assert (statuses(summary)["stability"], "use --slots" in summary["reason"]) == (
        "not judged",
        True,
    )


def test_judging_a_simulation_runs_no_algorithm(monkeypatch):
    slots, decide = [], Fast.decide
    monkeypatch.setattr(Fast, "decide", lambda *given: slots.append(1) or decide(*given))
    events = [{"at": k, "session": "s1", "demand": 1 + k % 3} for k in range(1, 9)]
    simulate(line(4, 4) | {"events": events}, Settings(algorithm="fast"), slots=100)
    assert len(slots) == 100
