"""Port queues that are made on demand, on Abilene."""

import numpy as np
import pytest

from bpsdn import load_scenario
from controller.dataplane.backlog import Counters
from controller.dataplane.control import DataPlaneControl
from controller.dataplane.provision import Provision, made_first
from controller.dataplane.wiring import Tickets, Wiring
from controller.feedback.loop import SlotLoop
from controller.problem import Problem
from controller.settings import Settings
from controller.units import Units
from tests.controller.dataplane.networks import WIRING as SIX_NODE

PROBLEM = Problem.of(load_scenario("abilene"))
WIRING = Wiring(PROBLEM, shaped=[0], tickets=Tickets.MARKED)
NOTHING = np.zeros(PROBLEM.arcs)


class Rig:
    """Its switches make what is needed while the controller waits, or else never."""

    def __init__(self, in_time, algorithm="fast"):
        self.counters, self.waits, self.in_time = Counters.zero(WIRING), 0, in_time
        self.link_up = np.full(PROBLEM.links, True)
        self.loop = loop = SlotLoop(PROBLEM, Settings(algorithm=algorithm, feedback=False))
        units = Units(0.1, PROBLEM.scenario.unit_bps)
        self.control = DataPlaneControl(
            WIRING, units, type(loop.algorithm), loop.allocation, self.wait
        )
        self.provision = self.control.provision
        self.make()

    def make(self):
        self.counters.listed |= self.provision.needed

    def wait(self):
        self.waits += 1
        if self.in_time:
            self.make()
            self.provision.take_note(self.counters.listed)

    def step(self):
        answered = np.full(len(WIRING.nodes), True)
        measurement = self.control.measure(self.counters, self.link_up, answered, 1.0)
        plan = self.control.plan(self.loop.step(measurement, 1.0))
        return self.loop.allocation.mu > 1e-6, plan.split.tickets > 0


def can_take_packets(listed, arcs):
    heads = [head for head in PROBLEM.arc_head[arcs] if head < PROBLEM.queues]
    return listed[WIRING.link_queues][arcs].all() and listed[WIRING.node_buffers][heads].all()


def test_only_a_large_network_with_an_unpaced_algorithm_does_without_some():
    assert made_first(SIX_NODE, paced=False).all()
    assert made_first(WIRING, paced=True).all()
    assert np.flatnonzero(made_first(WIRING, paced=False))[0] == WIRING.shapers.start
    assert made_first(WIRING, paced=False)[WIRING.shapers.start :].all()


def test_a_route_whose_queues_come_in_time_is_used_in_the_same_slot():
    rig = Rig(in_time=True)
    granted, used = rig.step()
    assert rig.waits == 1
    assert (rig.provision.open_arcs() >= granted).all()
    assert can_take_packets(rig.counters.listed, used)
    assert rig.provision.needed[WIRING.link_queues].mean() < 0.4
    rig.step()
    assert rig.waits == 1


def test_a_route_whose_queues_are_late_is_not_used_until_they_come():
    rig = Rig(in_time=False)
    for _ in range(2):
        granted, used = rig.step()
        assert (granted & ~rig.provision.open_arcs()).any()
        assert can_take_packets(rig.counters.listed, used)
    assert rig.waits == 1
    rig.make()
    granted, later = rig.step()
    assert (rig.provision.open_arcs() >= granted).all()
    assert (later & ~used).any()


@pytest.mark.parametrize("seed", range(5))
def test_no_packet_meets_a_missing_queue_while_links_fail_and_switches_lag(seed):
    rig, random = Rig(in_time=False), np.random.default_rng(seed)
    first = rig.provision.needed.sum()
    for _ in range(12):
        rig.link_up = random.random(PROBLEM.links) > 0.1
        rig.counters.listed |= rig.provision.needed & (random.random(len(WIRING.port_queues)) < 0.5)
        assert can_take_packets(rig.counters.listed, rig.step()[1])
        for path in rig.control.fallback().paths:
            assert can_take_packets(rig.provision.needed, path)
    assert rig.provision.needed.sum() > first


def test_a_queue_that_an_earlier_controller_made_gets_a_way_out():
    provision = Provision(WIRING, False, NOTHING, np.full(len(WIRING.nodes), True))
    arc = np.flatnonzero(~np.isin(PROBLEM.arc_tail, PROBLEM.source))[0]
    route = np.eye(PROBLEM.arcs)[arc]
    assert not provision.prepare_for(route)
    listed = np.arange(len(WIRING.port_queues)) == WIRING.node_buffers.start + PROBLEM.arc_tail[arc]
    provision.take_note(listed)
    assert provision.prepare_for(route)
    assert provision.missing[arc]
