"""Each update, against a solver that knows nothing of its closed form."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from bpsdn import InputError, Utility, load_scenario, register_utility
from controller.algorithms.yu_neely.equations import link_update, source_update
from controller.problem.utilities import Utilities
from tests.support import UTILITIES, six_node


@pytest.mark.parametrize("seed", range(25))
def test_the_link_update_agrees_with_a_qp_solver(seed):
    random = np.random.default_rng(seed)
    link = np.sort(random.integers(0, 4, 16))
    capacity, alpha = random.choice([0, 0.3, 1, 9], 4), random.uniform(1, 5, 4)[link]
    differential, last = random.normal(0, 4, 16).round(seed % 3), random.uniform(0, 1, 16)
    mu = cp.Variable(16, nonneg=True)
    objective = cp.Maximize(differential @ mu - alpha @ cp.square(mu - last))
    limits = [(link == k) @ mu <= capacity[k] for k in range(4)]
    cp.Problem(objective, limits).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert link_update(differential, last, alpha, link, capacity) == pytest.approx(
        mu.value, abs=1e-5
    )


@pytest.mark.parametrize("utility", UTILITIES, ids=str)
def test_source_updates_maximise_their_objectives(utility):
    utilities = Utilities(load_scenario(six_node(s2={"utility": utility})).sessions[1:])
    random = np.random.default_rng(1)

    def best(objective, high):
        found = minimize_scalar(
            lambda x: -objective(np.array([x]))[0], bounds=(0, high), options={"xatol": 1e-10}
        )
        return found.x

    for w, last, alpha in random.uniform([-3, 0, 1], [8, 3, 4], (30, 3))[:, :, None]:
        proximal = best(lambda x: utilities.value(x) - w * x - alpha * (x - last) ** 2, 20)  # noqa: B023
        assert source_update(utilities, w, last, alpha)[0] == pytest.approx(proximal, abs=1e-6)
        response = best(lambda x: utilities.value(x) - abs(w) * x, 3)  # noqa: B023
        assert utilities.response(abs(w), np.array([3.0]))[0] == pytest.approx(response, abs=1e-5)


@pytest.mark.parametrize(
    ("value", "slope", "cause"),
    [
        (np.square, lambda x: 2 * x, "is not concave"),
        (np.sqrt, lambda x: 1 / np.sqrt(x), "wrong slope"),
    ],
)
def test_a_users_faulty_utility_is_refused(value, slope, cause):
    members = {"name": "faulty", "value": staticmethod(value), "slope": staticmethod(slope)}
    with pytest.raises(InputError, match=cause):
        register_utility(type("Faulty", (Utility,), members))
