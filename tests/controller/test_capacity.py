import numpy as np
import pytest

from bpsdn import Settings, simulate
from controller.feedback.capacity import CapacityEstimator


def test_a_link_that_carried_nothing_for_a_while_is_soon_trusted_again():
    """Its switch restarted. From then on it carries all that it is given."""
    estimator, told = CapacityEstimator(1), np.ones(1)
    for _ in range(12):
        estimate = estimator.estimate(told, carried=np.zeros(1), backlog=np.full(1, 3.0), slots=1)
    assert estimate < 1e-3
    for _ in range(30):
        estimate = estimator.estimate(
            told, carried=estimate, backlog=np.full(1, 1e-6), slots=1, frame=0.01
        )
    assert estimate == 1


def slots_until_slow(carried):
    estimator = CapacityEstimator(1)
    for slot, amount in enumerate(carried):
        estimator.estimate(np.ones(1), np.full(1, amount), backlog=np.ones(1), slots=1)
        if estimator.slow:
            return slot
    return None


@pytest.mark.parametrize(("share", "slots"), [(0.5, 8), (0.95, 18), (0.99, 115)])
def test_a_smaller_slowdown_takes_longer_to_find(share, slots):
    assert slots_until_slow([share] * 200) == slots


def test_a_link_that_carries_its_capacity_unevenly_is_not_slow():
    assert slots_until_slow([0.7, 0.8, 1.1, 1.3, 1.1] * 100) is None


@pytest.mark.parametrize("algorithm", ["local", "fast"])
@pytest.mark.parametrize("steps", [[4.75], [2, 4.75], [2, 5]])
def test_the_rates_follow_a_capacity_that_changes_silently(algorithm, steps):
    """With a linear utility, the second session takes all of any error in the capacity."""
    data = {
        "unit": "1Mbit",
        "links": [{"from": "a", "to": "b", "capacity": 5}],
        "sessions": [
            {"from": "a", "to": "b", "weight": 4},
            {"from": "a", "to": "b", "utility": "linear"},
        ],
        "events": [
            {"at": 5 + 10 * step, "link": ["a", "b"], "capacity": mbps, "silent": True}
            for step, mbps in enumerate(steps)
        ],
    }
    series = simulate(data, Settings(algorithm=algorithm), slots=300).series
    assert series["delivered_bps"][-1] == pytest.approx([4e6, 1e6 * (steps[-1] - 4)], rel=0.01)


@pytest.mark.parametrize("excuse", [{"pace": np.full(1, 0.5)}, {"read": np.full(1, False)}])
def test_a_link_that_was_slowed_on_purpose_or_not_read_is_not_slow(excuse):
    estimator = CapacityEstimator(1)
    for _ in range(20):
        estimator.estimate(np.ones(1), np.full(1, 0.5), backlog=np.ones(1), slots=1, **excuse)
    assert not estimator.slow
