"""A central algorithm learns and acts late, and only its switches' backups act at once."""

from dataclasses import replace

import numpy as np
import pytest

from bpsdn import InputError, Settings, load_scenario, simulate
from controller.forwarding.backups import backup_arcs, failed_over
from controller.forwarding.cycles import without_cycles
from controller.problem import Problem
from emulation.control_delay import control_delays_s
from emulation.simulator.lateness import Lateness
from tests.support import model_slots, random_problem, ring

FAILURE = {"at": 3, "link": ["a4", "d"], "down": True}
BYTES_PER_S = 4e6 / 8

FROZEN = """
import numpy as np, bpsdn

@bpsdn.register_algorithm
class Once(bpsdn.algorithm_class("shortest-path")):
    name, plan = "once", None

    def decide(self, seen):
        self.plan = self.plan or super().decide(seen)
        link_up = (seen.capacity > 0)[self.problem.arc_link]
        return bpsdn.Decision(self.plan.x, self.plan.mu * link_up)
"""


def failure(data, algorithm="shortest-path", **settings):
    return simulate(data, Settings(algorithm=algorithm, **settings), slots=80).summary["phases"][1]


@pytest.mark.parametrize("algorithm", ["shortest-path", "ecmp", "min-mlu", "max-min"])
@pytest.mark.parametrize(
    ("settings", "late_s"),
    [
        ({}, 0),
        ({"plan_time_s": 1}, 1),
        ({"plan_time_s": 0.25}, 0.25),
        ({"control_delay_s": 0.02}, 0.04),
        ({"plan_time_s": 0.5, "control_delay_s": 0.15}, 0.8),
    ],
)
def test_what_the_old_plan_sends_into_a_dead_link_is_lost(algorithm, settings, late_s):
    data = ring(FAILURE)
    data["links"][5] |= {"capacity": 4.01}  # Every planner then prefers the short way.
    params = {"k": 1} if "-m" in algorithm else {}
    phase = failure(data, algorithm, params=params, **settings)
    in_flight = 0.005 * BYTES_PER_S
    assert phase["undelivered_bytes"] == pytest.approx(late_s * BYTES_PER_S, abs=3 * in_flight)
    assert 1250 * phase["lost_packets"] == pytest.approx(late_s * BYTES_PER_S, abs=3 * in_flight)
    assert phase["recovery_s"] == pytest.approx(late_s, abs=0.21)


def test_a_plan_that_would_land_after_the_run_never_rescues_it():
    phase = failure(ring(FAILURE), "fast", plan_time_s=30)
    assert (phase["recovery_s"], phase["undelivered_bytes"] > 2 * BYTES_PER_S) == (None, True)


def test_nothing_rescues_an_algorithm_that_plans_once(tmp_path):
    (plugin := tmp_path / "once.py").write_text(FROZEN)
    phase = failure(ring(FAILURE), "once", plugins=[plugin])
    assert phase["sessions"]["s1"]["delivered_bps"] == 0


@pytest.mark.parametrize("algorithm", ["fast", "ecmp", "min-mlu"])
def test_a_switch_with_a_loop_free_neighbour_fails_over_at_once(algorithm):
    phase = failure(ring(FAILURE | {"link": ["s", "a1"]}), algorithm, plan_time_s=30)
    assert phase["undelivered_bytes"] < 0.01 * BYTES_PER_S


@pytest.mark.parametrize("seed", range(12))
def test_no_backup_closes_a_loop_or_takes_the_failed_link(seed):
    problem = random_problem(seed, ["log"])
    *_, plan = (slot.decision for slot in model_slots(problem, 4, algorithm="max-min"))
    backup = backup_arcs(problem, plan)
    arcs = np.flatnonzero(backup >= 0)
    assert (problem.arc_tail[backup[arcs]] == problem.arc_tail[arcs]).all()
    for cable in np.unique(problem.link_cable):
        routes = 1.0 * (failed_over(problem, plan, up := problem.link_cable != cable).routes > 0)
        assert (without_cycles(problem, routes) == routes).all()
        assert not routes[arcs][~up[problem.arc_link[arcs]]].any()


def test_each_switch_is_its_quickest_route_away_from_the_controller():
    scenario, settings = load_scenario(ring()), Settings(controller_at="a2", control_delay_s=0.01)
    delays_ms = dict(zip(scenario.nodes, 1e3 * control_delays_s(scenario, settings), strict=True))
    assert [delays_ms[node] for node in ("a2", "s", "d", "b3")] == pytest.approx([10, 12, 13, 15])
    with pytest.raises(InputError, match="no node 'a9'"):
        control_delays_s(scenario, replace(settings, controller_at="a9"))


def test_a_plan_lands_at_a_near_switch_before_a_far_one():
    problem = Problem.of(load_scenario(ring()))
    old = next(model_slots(problem, 1, algorithm="ecmp")).decision
    new = replace(old, grants=old.grants + 1, routes=old.routes + 1)
    late_slots = np.where(np.arange(11) == 0, 0.2, 1.5)
    lateness, at_source = Lateness(problem, old, late_slots), problem.arc_tail == 0
    landed = [
        (
            round(share, 6),
            *((plan.grants > old.grants)[arcs].all() for arcs in (at_source, ~at_source)),
        )
        for _ in range(2)
        for share, plan in lateness.parts(new, lambda plan: plan)
    ]
    assert landed[:3] == [(0.2, False, False), (0.3, True, False), (0.5, True, False)]
    assert landed[3:] == [(0.2, True, False), (0.3, True, False), (0.5, True, True)]


@pytest.mark.parametrize("setting", [{"plan_time_s": 1}, {"controller_at": "s"}])
def test_agents_have_neither_a_plan_time_nor_a_place(setting):
    with pytest.raises(InputError, match="--plan-time and --controller-at belong to"):
        simulate(ring(), Settings(algorithm="local", **setting))
