import numpy as np

from controller.feedback.capacity import CapacityEstimator


def test_a_link_that_carried_nothing_for_a_while_is_soon_trusted_again():
    """Its switch restarted. From then on it carries all that it is given."""
    estimator, told = CapacityEstimator(1), np.ones(1)
    for _ in range(12):
        estimate = estimator.estimate(told, carried=np.zeros(1), backlog=np.full(1, 3.0), slots=1)
    assert estimate < 1e-3
    for _ in range(30):
        estimate = estimator.estimate(told, carried=estimate, backlog=np.full(1, 1e-6), slots=1)
    assert estimate == 1
