"""Whatever has happened, the delivered rates return to the optimum."""

import pytest

from bpsdn import load_scenario
from tests.controller.recovery.histories import History, play, random_history, with_bursts, with_tcp
from tests.controller.recovery.lab import ModelLab, Upset
from tests.support import six_node


def network(links, sessions, *events):
    return {
        "unit": "1Mbit",
        "links": [
            {"from": u, "to": v, "capacity": mbps, "delay": "5ms"} for (u, v), mbps in links.items()
        ],
        "sessions": [{"from": u, "to": v} for u, v in sessions],
        "events": list(events),
    }


TWO_WAYS = network({"ab": 3, "bc": 1}, ["ab", "ca"])
STALLED_WIRE = History(TWO_WAYS, "local", [Upset("delay line", 4, 0.5)], in_band=True)
SLOWED_SPLIT = History(
    network(
        {"ab": 0.3, "ac": 0.9, "cb": 2},
        ["ab"],
        {"at": 3, "link": ["a", "b"], "capacity": 0.1},
        {"at": 3, "link": ["a", "c"], "capacity": 0.3},
    ),
    "fast",
    [],
)
RESTART = {"at": 2.28, "switch": "c", "restart": True}
MISCOUNTED_WIRE = History(network({"ab": 3, "bc": 2}, ["ca", "bc"], RESTART), "fast", [])
HARD_SEEDS = 7562, 7597, 7675, 7780
"""A switch answers late. A slow link's wire stalls. A link slows while its wire drains, or after
its wire was miscounted."""


@pytest.mark.parametrize("seed", [*range(36), *HARD_SEEDS])
def test_a_random_history_recovers(seed):
    outcome = play(history := random_history(seed))
    assert outcome.recovered_s is not None, (history, outcome)


@pytest.mark.parametrize("seed", range(102, 106))
def test_a_history_with_tcp_recovers(seed):
    outcome = play(history := with_tcp(random_history(seed)))
    assert outcome.recovered_s is not None, (history, outcome)


@pytest.mark.parametrize("seed", [109, 110, 112, 113])
def test_a_history_with_bursts_recovers_under_local_and_fast(seed):
    outcome = play(history := with_bursts(random_history(seed)))
    assert outcome.recovered_s is not None, (history, outcome)


@pytest.mark.parametrize("history", [STALLED_WIRE, SLOWED_SPLIT, MISCOUNTED_WIRE])
def test_a_history_that_is_hard_on_one_part_recovers_soon(history):
    assert play(history).recovered_s in range(6)


@pytest.mark.parametrize(
    ("algorithm", "at_s", "process", "back_s"),
    [("local", 6, "sender", 1), ("fast", 1, "delay line", 2.5)],
)
def test_the_rates_are_soon_back_after_a_pause_of_a_second(algorithm, at_s, process, back_s):
    lab = ModelLab(load_scenario(six_node()).scaled(0.6), algorithm, [Upset(process, at_s, 1)])
    lab.run(round(10 * (at_s + 1 + back_s)))
    for _ in range(3):
        assert lab.run(10) == pytest.approx([3.6e6, 5.4e6], rel=0.04)
