"""A tuning constant earns its place: with its neutral value, a quick scenario gets worse."""

from functools import cache
from math import inf

import pytest

from tests.controller.constant_trials import TRIALS

WORSE = 1.2
NOISE = {"error": 0.01, "last error": 0.01, "refused": 0.01, "backlog": 0.05, "peak backlog": 0.1}
NOISE |= {"frames waiting": 2, "frames in wires": 2}
"""It is added to both figures, so that a change in one that is nearly 0 does not count."""

CONSTANTS = [
    ("algorithms.local.agent._FIRST_SHARES", 1e9, "backbone", "backlog"),
    ("algorithms.local.agent._PLANNED", 0, "backbone", "backlog"),
    ("algorithms.local.agent._ROUTE_MEMORY", 1, "bursts", "backlog"),
    ("algorithms.local.commodities._IDLE_RATE", 0, "demands", "peak backlog"),
    ("algorithms.local.flow_control._TRUSTED_SLOTS", 0, "lost messages", "backlog"),
    ("algorithms.local.links.CROWDING", 0, "bursts", "backlog"),
    ("algorithms.local.news.ADAPTING_EXCHANGES", 2, "backbone", "last error"),
    ("algorithms.local.start._COST", 0.1, "backbone", "last error"),
    ("algorithms.local.start._MOST_SHARES", inf, "thin middle", "backlog"),
    ("algorithms.local.steps._CLIMBED", inf, "lost messages", "backlog"),
    ("algorithms.local.steps._FADING", 0, "backbone", "last error"),
    ("algorithms.local.steps._FALL", 0, "backbone", "last error"),
    ("algorithms.local.steps._GROWTH", 1, "waking", "backlog"),
    ("algorithms.local.steps._IDLE_FLOW", 0, "backbone", "last error"),
    ("algorithms.local.steps._MEMORY", 1, "capped", "last error"),
    ("algorithms.local.steps._NEW_FLOW", 0, "backbone", "last error"),
    ("algorithms.local.steps._PASSED_ON", 0, "bursts", "peak backlog"),
    ("algorithms.local.steps._PULL", 0, "capped", "last error"),
    ("algorithms.local.steps._RISE", 0, "waking", "backlog"),
    ("algorithms.local.steps._SMOOTHING", 1, "lost messages", "peak backlog"),
    ("algorithms.local.steps._SOURCE_STEP", 1, "bursts", "backlog"),
    ("algorithms.local.steps._TOLL", 0, "straight utilities", "last error"),
    ("dataplane.admission._BURST_SHARE", 0, "split", "error"),
    ("dataplane.backlog._BLIND_SLOTS", 0, "flapping link", "error"),
    ("dataplane.control._OVERHEAD_SMOOTHING", 0, "in band", "frames in wires"),
    ("dataplane.queue_rates.PAUSED_SLOTS", inf, "paced", "frames waiting"),
    ("dataplane.splits._DEBT_SLOTS", 0, "split", "error"),
    ("dataplane.splits._REPAID_SHARE", 0, "paced", "frames waiting"),
    ("dataplane.wire_backlog._INSISTENCE", 0, "stalled wire", "frames in wires"),
    ("dataplane.wire_backlog._PASSED_ON", 0, "stalled wire", "frames in wires"),
    ("dataplane.wire_backlog._SLOWEST", 1, "stalled wire", "frames in wires"),
    ("problem.link_cost._DRAIN_SLOTS", inf, "backbone", "backlog"),
    ("problem.link_cost._MOST_DRAINED", 1, "cut", "last error"),
    ("problem.link_cost._USUAL_FRAMES", 0, "split", "error"),
]
"""Each constant, its neutral value, a scenario, and the figure that shows it."""


@cache
def usual(trial):
    return TRIALS[trial]()


@pytest.mark.parametrize(("constant", "neutral", "trial", "figure"), CONSTANTS)
def test_a_scenario_is_worse_without_each_constant(constant, neutral, trial, figure, monkeypatch):
    with_it = usual(trial)[figure]
    monkeypatch.setattr(f"controller.{constant}", neutral)
    assert TRIALS[trial]()[figure] + NOISE[figure] > WORSE * (with_it + NOISE[figure])
