"""Routes and rates for when the controller is gone, and routes for ARP and ping."""

import numpy as np
import pytest

from controller.dataplane.control_routes import ControlRoutes
from controller.dataplane.fallback import plan_fallback
from controller.dataplane.wiring import Wiring
from controller.theory.optimum import solve
from tests.controller.dataplane.networks import (
    AB,
    AC,
    BC,
    PROBLEM,
    TRIANGLE,
    WIRING,
    triangle,
)
from tests.support import random_problem, topology_with


def control_routes(wiring, link_up):
    return ControlRoutes.of(wiring, topology_with(wiring.problem, link_up)).towards


def planned(mu, active=(True,), link_up=(True, True, True)):
    """`mu` is by link and then by session."""
    problem = triangle(len(active))
    usable = problem.usable_arcs(np.array(link_up))
    fallback = plan_fallback(problem, usable, np.ravel(mu), problem.capacity, np.array(active))
    return [problem.arc_link[path].tolist() for path in fallback.paths], pytest.approx(fallback.x)


@pytest.mark.parametrize(
    ("mu", "path", "x"),
    [
        ([0.5, 0.5, 3.0], [AC], 0.98 * 3),
        ([0.5, 0.5, 1.0], [AC], 0.8 * 3),
        ([1.5, 1.0, 0.5], [AB, BC], 0.98 * 1),
        ([0.3, 0.3, 0.2], [AB, BC], 0.8 * 1),
        ([0.3, 0.3, 0.25], [AC], 0.8 * 3),
        ([0.0, 0.0, 0.0], [AC], 0.8 * 3),
    ],
)
def test_a_session_keeps_its_widest_route_at_its_guarantee_or_most_of_capacity(mu, path, x):
    assert planned(mu) == ([path], [x])


def test_sessions_share_what_is_spare_equally():
    spare = 0.8 * 3 - 0.98 * 1.5
    mu = [[0, 0], [0, 0], [1, 0.5]]
    assert planned(mu, (True, True)) == ([[AC], [AC]], [0.98 + spare / 2, 0.49 + spare / 2])


def test_a_stopped_session_gets_nothing_and_takes_no_share():
    assert planned([[0, 0], [0, 0], [1, 0.5]], (False, True))[1] == [0, 0.8 * 3]


def test_a_dead_link_is_avoided_and_a_session_that_is_cut_off_has_no_route():
    assert planned([0, 0, 3.0], link_up=(True, True, False)) == ([[AB, BC]], [0.8])
    assert planned([0, 0, 3.0], (False,), link_up=(True, False, False)) == ([[]], [0])


def test_control_routes_name_the_port_towards_each_host_that_can_be_reached():
    wiring = Wiring(TRIANGLE)
    line = [{0: 1, 1: 4, 2: 4}, {0: 4, 1: 1, 2: 5}, {0: 4, 1: 4, 2: 1}]
    assert control_routes(wiring, np.arange(3) != AC) == line
    assert control_routes(wiring, np.arange(3) == AC) == [{0: 1, 2: 5}, {1: 1}, {0: 5, 2: 1}]


@pytest.mark.parametrize("seed", range(10))
def test_the_fallback_fits_every_link(seed):
    problem = random_problem(seed, ["log"])
    usable, active = np.full(problem.arcs, True), np.full(problem.sessions, True)
    fallback = plan_fallback(problem, usable, solve(problem).mu, problem.capacity, active)
    mu = np.zeros(problem.arcs)
    for path, x in zip(fallback.paths, fallback.x, strict=True):
        mu[path] = x
    assert (fallback.x > 0).all()
    assert (problem.link_load(mu) < problem.capacity).all()
    assert problem.delivery(mu) == pytest.approx(fallback.x)


def test_control_traffic_can_go_against_directed_links():
    assert all(
        len(routes) == 6 for routes in control_routes(WIRING, np.ones(PROBLEM.links, dtype=bool))
    )


def test_a_session_that_is_cut_off_before_its_source_knows_gets_no_rate():
    assert planned([0.5, 0.5, 1.0], active=(True,), link_up=(True, False, False)) == ([[]], [0])
