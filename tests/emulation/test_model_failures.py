from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from bpsdn import load_scenario
from controller.feedback.loop import SlotLoop
from controller.problem import Problem
from controller.settings import Settings
from emulation.simulator.model import run_model
from tests.support import model_slots, six_node


def kill(at):
    return {"at": at, "controller": "kill"}


def start(at):
    return {"at": at, "controller": "start"}


def restart(at, switch):
    return {"at": at, "switch": switch, "restart": True}


def network(*events, hops=("ab", "bd"), **session):
    """One session from a to d, over links of 10 Mbit/s."""
    links = [{"from": u, "to": v, "capacity": 10} for u, v in hops]
    sessions = [{"name": "s", "from": "a", "to": "d"} | session]
    return {"links": links, "sessions": sessions, "events": list(events)}


def run(data, slots, algorithm="fast", slot_s=0.1, **settings):
    """By slot, and then by session or queue, in Mbit/s or in slots of 1 Mbit/s."""
    problem = Problem.of(load_scenario(data))
    loop = SlotLoop(problem, Settings(algorithm=algorithm, **settings), slot_s=slot_s)
    rows = [
        (slot.admitted, slot.delivered, slot.queues.dropped, slot.queues.physical, slot.queues.y)
        for slot in islice(run_model(problem, loop, slot_s), slots)
    ]
    admitted, delivered, dropped, backlog, y = (
        np.array(column).squeeze() * problem.scenario.unit_bps / 1e6
        for column in zip(*rows, strict=True)
    )
    return SimpleNamespace(
        admitted=admitted, delivered=delivered, dropped=dropped, backlog=backlog, y=y, loop=loop
    )


@pytest.mark.parametrize(("slot_s", "lease_slots"), [(0.1, 20), (1.0, 4)])
def test_the_last_plan_stays_until_the_lease_ends_and_then_the_fallback(slot_s, lease_slots):
    got = run(network(kill(10 * slot_s)), 60, slot_s=slot_s)
    assert got.admitted[9 : 10 + lease_slots] == approx(10, rel=1e-3)
    assert got.admitted[10 + lease_slots :] == approx(9.8, rel=1e-3)
    assert got.delivered[-1] == approx(9.8, rel=1e-3)


def test_a_dead_controller_decides_nothing():
    alive, dead = (run(six_node(*events), 25, "yu-neely") for events in ([], [kill(0.5)]))
    assert (dead.admitted[4:] == alive.admitted[4]).all()
    assert (alive.admitted[24] != alive.admitted[4]).all()


def test_a_second_kill_does_not_renew_the_lease():
    assert run(network(kill(1), kill(2)), 31).admitted[29:] == approx([10, 9.8], rel=1e-3)


def test_a_controller_that_never_decided_leaves_a_share_of_the_spare_capacity():
    got = run(network(kill(0)), 30, "yu-neely")
    assert got.delivered == approx([0] * 20 + [8] * 10)
    assert got.y == approx(0)


def test_the_fallback_takes_one_route_of_two():
    got = run(network(kill(1), hops=("ab", "bd", "ac", "cd")), 60)
    assert got.delivered[[29, -1]] == approx([20, 9.8], rel=1e-3)


def test_what_is_sent_into_a_failed_link_never_arrives_until_a_new_controller_routes_round_it():
    events = kill(1), {"at": 4, "link": ["b", "d"], "down": True}, start(6)
    got = run(network(*events, hops=("ab", "bd", "ac", "ce", "ed"), demand=4), 80, "min-mlu")
    assert got.admitted[30:60] == approx(4)
    assert got.delivered[[39, -1]] == approx(4)
    assert got.delivered[40:60] == approx(0)
    assert got.dropped[40:60] == approx(4)


def test_a_lossless_algorithm_gets_nothing_back_from_a_link_that_returns():
    down, up = (
        {"at": at, "link": ["b", "d"], state: True} for at, state in ((4, "down"), (5, "up"))
    )
    got = run(network(kill(1), down, up, demand=4), 60)
    assert got.delivered[39:] == approx([4] + [0] * 10 + [4] * 10)


def test_a_sender_stops_although_no_controller_closes_its_meter():
    got = run(network(kill(1), {"at": 2, "session": "s", "stop": True}), 40)
    assert got.admitted[19:] == approx([10] + [0] * 20, rel=1e-3)


@pytest.mark.parametrize("told_at", [0.5, 2])
def test_a_new_controller_knows_what_was_announced_and_does_not_start_from_zero(told_at):
    slower = {"at": told_at, "link": ["b", "d"], "capacity": 6}
    got = run(network(slower, kill(1), start(4)), 41, "yu-neely")
    assert got.admitted[40] == approx(6, rel=1e-3)


def test_a_new_controller_is_not_misled_by_a_fallback_meter_that_went_unused():
    stop, resume = {"at": 2, "session": "s", "stop": True}, {"at": 4, "session": "s", "start": True}
    got = run(network(kill(1), stop, resume, start(4)), 41, "yu-neely")
    assert got.admitted[39:] == approx([0, 10], rel=1e-3)


def test_a_new_controller_has_forgotten_a_silent_slowdown():
    slower = {"at": 1, "link": ["b", "d"], "capacity": 5, "silent": True}
    for events, planned_share in (([start(10)], 0.5), ([kill(10), start(10)], 1)):
        problem = Problem.of(load_scenario(network(slower, *events)))
        *_, last = model_slots(problem, 101, algorithm="fast")
        assert last.decision.capacity_share.min() == approx(planned_share, rel=0.1)


def test_messages_are_counted_across_controllers():
    one, two = (
        run(six_node(kill(1), *events), 30, "yu-neely", message_loss=0.1).loop.exchange.sent
        for events in ([], [start(2)])
    )
    assert two >= 3 * one > 0


@pytest.mark.parametrize("silent", [False, True], ids=["node buffer", "link queue"])
def test_a_restarted_switch_loses_what_it_holds_and_no_other_does(silent):
    slower = {"at": 10, "link": ["b", "d"], "capacity": 1, "silent": silent}
    got = run(network(slower, restart(10.5, "b")), 110, "yu-neely")
    at_a, at_b = got.backlog[104]
    assert min(at_a, at_b) > 1
    assert got.dropped == approx([0] * 105 + [at_b] + [0] * 4)
    assert got.admitted.sum() - got.delivered.sum() - got.backlog[-1].sum() == approx(at_b)


@pytest.mark.parametrize("switch", "abd")
def test_a_switch_that_restarts_without_a_controller_forwards_nothing_until_one_starts(switch):
    got = run(network(kill(1), restart(4, switch), start(6), demand=4), 80)
    assert got.delivered[39:60] == approx([4] + [0] * 20)
    assert got.admitted[40:60] == approx(0 if switch == "a" else 4)
    assert got.delivered[-1] == approx(4, rel=0.01)
