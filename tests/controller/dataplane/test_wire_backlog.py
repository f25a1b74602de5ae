"""A port that always has data, on a wire of 1 MB/s with 100 ms of delay."""

from collections import deque

import numpy as np
import pytest

from bpsdn import load_scenario
from controller.dataplane.wire_backlog import WireBacklog
from controller.problem import Problem
from topologies.timeline import Conditions


def follow(excess=0.0, loss=0.0, stalled=(), slots=600):
    """By slot, the bytes that wait inside the wire, and those that it carries."""
    link = {"from": "a", "to": "b", "capacity": 8, "delay": "100ms", "loss": 100 * loss}
    scenario = load_scenario(
        {"directed": True, "links": [link], "sessions": [{"from": "a", "to": "b"}]}
    )
    watch, draw = WireBacklog(Problem.of(scenario)), np.random.default_rng(1)
    waiting, in_flight, rows = 20_000.0, deque([0]), []
    for slot in range(slots):
        sent = 100_000 * (1 + excess) * watch.pace[0]
        carried = min(waiting + sent, 100_000 * (slot not in stalled))
        waiting += sent - carried
        in_flight.append(carried - 1000 * draw.binomial(round(carried / 1000), loss))
        received = np.array([in_flight.popleft()])
        watch.update(np.array([sent]), received, 0.1, Conditions.initial(scenario))
        rows.append((waiting, carried))
    return np.transpose(rows)


def test_a_port_that_keeps_to_its_rate_is_left_alone():
    waiting, carried = follow()
    assert (set(waiting), set(carried)) == ({20_000}, {100_000})


@pytest.mark.parametrize(
    "cause",
    [
        {"excess": 0.02},
        {"stalled": (50, 51, 200)},
        {"stalled": range(50, 55)},
        {"stalled": range(50, 70)},
    ],
)
def test_a_backlog_does_not_stay_in_the_wire(cause):
    waiting, carried = follow(**cause)
    assert waiting[-300:].max() < 70_000
    assert carried[-300:].mean() == 100_000


def test_random_loss_does_not_pass_for_a_backlog():
    _, carried = follow(loss=0.05, slots=5000)
    assert carried.mean() > 99_500
