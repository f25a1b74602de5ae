"""Each session is judged by what its own sender offered."""

import pytest

from bpsdn import Settings, simulate
from controller.algorithms.registry import ALGORITHMS
from tests.bpsdn.verdict.test_simulated import statuses
from tests.faults import planted, starving
from tests.support import changeable_scenario

SENDERS = {
    "on/off": {"demand": 4, "arrivals": {"on": "0.5s", "off": "2s"}},
    "poisson": {"demand": 2, "arrivals": "poisson"},
    "flows": {"flows": {"load": 2, "sizes": [[5000, 0], [50000, 1]]}},
    "series": {"demand": {"every": "2s", "rates": [3, 0, 2, 4] * 5}},
}
SILENT = {"at": 2, "link": ["a", "b"], "capacity": 6, "silent": True}


def apart(first, second, *events, delay="0ms"):
    """Two sessions, each on a link of its own."""
    return {
        "links": [{"from": u, "to": v, "capacity": 10, "delay": delay} for u, v in ("ab", "cd")],
        "sessions": [
            {"name": "one", "from": "a", "to": "b"} | first,
            {"name": "two", "from": "c", "to": "d"} | second,
        ],
        "events": list(events),
    }


def verdict(scenario, algorithm="fast", slots=400, **settings):
    summary = simulate(scenario, Settings(algorithm=algorithm, **settings), slots=slots).summary
    return summary["verdict"], summary["reason"], statuses(summary)


@pytest.mark.parametrize("sender", SENDERS)
@pytest.mark.parametrize("delay", ["0ms", "700ms"])
def test_a_sender_that_is_served_passes_and_was_judged(sender, delay):
    outcome, reason, checks = verdict(apart({}, SENDERS[sender], delay=delay))
    assert (outcome, checks["rates"], checks["stability"]) == ("pass",) * 3, reason


@pytest.mark.parametrize("sender", SENDERS)
def test_a_sender_that_is_starved_fails(monkeypatch, sender):
    monkeypatch.setitem(ALGORITHMS, "fast-starving", None)  # So it is removed.
    outcome, reason, _ = verdict(apart({}, SENDERS[sender]), planted(starving, "fast", victim=1))
    assert (outcome, "session 'two'" in reason, "'one'" in reason) == ("fail", True, False)


@pytest.mark.parametrize("sender", SENDERS)
@pytest.mark.parametrize("algorithm", ["fast", "max-min"])
def test_no_sender_excuses_the_backlog_of_another(sender, algorithm):
    outcome, reason, _ = verdict(apart({}, SENDERS[sender], SILENT), algorithm, feedback=False)
    assert (outcome, "the backlog of session 'one' grew" in reason) == ("fail", True)
    assert "--slots" not in reason


@pytest.mark.parametrize(
    "second", [{"stop": "1s"}, {"demand": 4, "arrivals": {"on": "1s", "off": "100s"}}]
)
def test_a_session_that_was_never_judged_is_named_and_no_other(second):
    outcome, reason, _ = verdict(apart({}, second))
    assert (outcome, reason.endswith("not judged: the session 'two'")) == ("inconclusive", True)
    assert "--slots" not in reason


def test_a_phase_of_a_few_round_trips_does_not_fail():
    """Its first phase lasts 4.5 s, and two of its links take 600 ms."""
    result = simulate(changeable_scenario(7252, 60), Settings(algorithm="local"), slots=45)
    assert result.summary["verdict"] == "inconclusive"


def test_a_run_that_ends_without_a_controller_does_not_pass():
    outcome, reason, _ = verdict(apart({}, {}, {"at": 20, "controller": "kill"}))
    assert (outcome, reason.startswith("no controller was running")) == ("inconclusive", True)


def test_the_papers_bounds_are_claimed_only_for_senders_that_always_have_data():
    for second, status in (({}, "pass"), (SENDERS["on/off"], "not claimed")):
        checks = verdict(apart({}, second), "yu-neely")[2]
        assert (checks["backlog"], checks["utility_gap"]) == (status, status)


def test_a_bound_that_rests_on_flow_control_needs_feedback_and_leaves_room_for_the_wires():
    assert verdict(apart({}, {}, SILENT), "local", feedback=False)[2]["backlog"] == "not claimed"
    links = [{"from": u, "to": v, "capacity": 10, "delay": "3s"} for u, v in ("ab", "bc")]
    cut = {"at": 10, "link": ["b", "c"], "capacity": 0.1}
    data = {"links": links, "sessions": [{"from": "a", "to": "c"}], "events": [cut]}
    assert verdict(data, "local", 200)[2]["backlog"] == "pass"


def test_a_step_that_is_far_too_large_fails_though_it_creeps():
    with pytest.warns(Warning, match="α"):
        outcome, reason, _ = verdict("parking-lot:3", "yu-neely", 4000, alpha=0.002)
    assert (outcome, "--slots" in reason) == ("fail", False)


def test_the_utility_gap_of_an_algorithm_that_drops_is_that_of_what_arrived():
    result = simulate("six-node", Settings(algorithm="ecmp"), slots=300)
    utility = result.typed_summary.utility
    assert result.series["utility_gap"][-1] == pytest.approx(1.70, abs=0.02)
    assert utility.optimal - utility.delivered == pytest.approx(1.70, abs=0.02)
