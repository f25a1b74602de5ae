"""Single slots of each algorithm, worked out by hand on the line a → b → c."""

import numpy as np
import pytest

from benchmarks.instances import observation
from bpsdn import load_scenario
from controller.algorithms.rivals.drift_plus_penalty import DriftPlusPenalty
from controller.algorithms.yu_neely import equations
from controller.algorithms.yu_neely.algorithm import YuNeely
from controller.problem import Problem
from controller.settings import Settings


def line(utility, sessions=1):
    """Its links carry 4 and 3 units."""
    links = [
        {"from": "a", "to": "b", "capacity": "4Mbit"},
        {"from": "b", "to": "c", "capacity": "3Mbit"},
    ]
    session = {"from": "a", "to": "c", "utility": utility}
    data = {"directed": True, "unit": "1Mbit", "links": links, "sessions": [session] * sessions}
    return Problem.of(load_scenario(data))


def decide(algorithm, admitted, **seen):
    """Returns x and μ."""
    seen = {key: np.array(value) for key, value in seen.items()}
    admitted = np.array(admitted, dtype=float)
    decision = algorithm.decide(observation(algorithm.problem, admitted=admitted, **seen))
    return pytest.approx(decision.x), pytest.approx(decision.mu)


def yu_neely(alpha=None):
    """With U = x, the source takes x ← x + (1 − W)/2α. The paper's α is 1, 1.5 and 1."""
    return YuNeely(line("linear"), Settings(alpha=alpha))


def drift_plus_penalty(sessions=1):
    """With U = log x, the source takes x = V/Q."""
    return DriftPlusPenalty(line("log", sessions), Settings(v=6))


def test_algorithm_1s_first_three_slots():
    algorithm = yu_neely()
    assert decide(algorithm, [0]) == ([0.5], [0, 0])
    # Q = g = (0.5, 0), so W = (1, 0).
    assert decide(algorithm, [0.5]) == ([0.5], [1 / 5, 0])
    # g = (0.3, 0.2) and Q = (0.8, 0.2), so W = (1.1, 0.4).
    assert decide(algorithm, [0.5]) == ([0.45], [0.2 + 0.7 / 5, 0.4 / 5])


def test_a_given_alpha_holds_at_every_node():
    algorithm = yu_neely(alpha=4)
    assert decide(algorithm, [0]) == ([1 / 8], [0, 0])
    assert decide(algorithm, [1 / 8]) == ([1 / 8 + 0.75 / 8], [0.25 / 16, 0])


def test_algorithm_1_takes_up_a_backlog_beyond_a_slots_capacity_and_arrivals():
    # Q = (9 − 4 − 1, 9 − 3 − 4) and g = (1, 0), so W = (5, 2).
    assert decide(yu_neely(), [1], backlog=[9, 9]) == ([0], [3 / 5, 2 / 5])


def test_algorithm_1_gives_nothing_to_a_dead_link_or_a_stopped_session():
    seen = {"backlog": [0, 8], "capacity": [4, 0], "active": [False]}
    assert decide(yu_neely(), [0], **seen) == ([0], [0, 0])


def test_x_does_not_wind_up_while_the_sender_is_silent():
    algorithm = yu_neely(alpha=0.2)
    assert [decide(algorithm, [0])[0] for _ in range(3)] == [[2.5], [4], [4]]


def test_only_a_sender_that_falls_short_is_held_to_the_ceiling():
    x, asked, admitted = np.array([[9, 9, 9, 2], [5, 5, 5, 5], [4, 5, 6, 4]])
    assert equations.without_windup(x, asked, admitted, np.full(4, 3)).tolist() == [3, 9, 9, 2]


def test_a_queue_is_raised_to_the_backlog_less_the_margin_and_its_lowest_dip():
    queue, lowest, backlog, margin = np.array([[1, 1, 9], [0, -2, -2], [10, 10, 10], [3, 3, 3]])
    assert equations.raised_to_backlog(queue, lowest, backlog, margin).tolist() == [7, 5, 9]


@pytest.mark.parametrize(
    ("a", "nearest"),
    [([3, 2, -1, 0.5], [2, 1, 0, 0.5]), ([5, 1, 1, 4], [3, 0, 0, 1]), ([-1, 0, -2, -3], [0] * 4)],
)
def test_the_projection_lowers_a_links_rates_alike_until_they_fit(a, nearest):
    link, capacity = np.array([0, 0, 0, 1]), np.array([3.0, 1.0])
    assert equations.project(np.array(a, dtype=float), link, capacity) == pytest.approx(nearest)


def test_drift_plus_penaltys_first_four_slots():
    algorithm = drift_plus_penalty()
    assert decide(algorithm, [0]) == ([4], [0, 0])
    assert decide(algorithm, [4]) == ([6 / 4], [4, 0])  # Q = (4, 0)
    assert decide(algorithm, [1.5]) == ([4], [0, 3])  # Q = (1.5, 4)
    assert decide(algorithm, [4]) == ([6 / 5.5], [4, 3])  # Q = (5.5, 1)


def test_a_queue_of_drift_plus_penalty_never_goes_below_zero():
    algorithm = drift_plus_penalty()
    decide(algorithm, [1])
    decide(algorithm, [0])
    assert decide(algorithm, [3])[0] == [6 / 3]


@pytest.mark.parametrize(("admitted", "mu"), [([1, 2], [0, 4]), ([2, 1], [4, 0]), ([2, 2], [4, 0])])
def test_a_link_goes_whole_to_one_session_with_the_largest_differential(admitted, mu):
    assert decide(drift_plus_penalty(2), admitted)[1] == [*mu, 0, 0]


def test_drift_plus_penalty_takes_up_a_backlog_too():
    assert decide(drift_plus_penalty(), [1], backlog=[17, 0]) == ([6 / 12], [4, 0])


def test_drift_plus_penalty_gives_nothing_to_a_dead_link_or_a_stopped_session():
    seen = {"usable": [False, True], "active": [False]}
    assert decide(drift_plus_penalty(), [2], **seen) == ([0], [0, 0])
