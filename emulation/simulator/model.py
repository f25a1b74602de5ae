"""The paper's slotted network, driven by the slot loop."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from controller.feedback.loop import SlotLoop
from controller.forwarding.forwarder import Forwarding
from controller.network import Allocation, Measurement
from controller.problem import Problem
from controller.problem.environment import Environment
from controller.units import Units
from emulation.buffers import link_buffer_bytes
from emulation.simulator.control import ModelControl
from emulation.simulator.in_band import InBand
from emulation.simulator.queues import Queues
from emulation.simulator.senders import ModelSenders
from topologies.scenario import SwitchRestart
from topologies.timeline import Conditions, demand_steps, schedule, slot_of
from topologies.utility import Floats

FLOOD = 1.2


def flood_rate(problem: Problem) -> Floats:
    """By session, a rate that the network cannot carry: more than leaves or reaches its ends."""
    conditions, largest = Conditions.initial(problem.scenario), problem.capacity
    for event in problem.scenario.events:
        conditions = conditions.after(event, problem.scenario)
        largest = np.maximum(largest, problem.per_link(conditions.capacity_bps))
    return FLOOD * problem.end_capacity(largest)


@dataclass(frozen=True)
class Slot:
    """What happened in one slot of the model, in units."""

    decision: Allocation
    """While the controller is dead, it is what the switches still hold."""
    offered: Floats
    """It is infinite for a sender that offers all it can."""
    admitted: Floats
    carried: Floats
    delivered: Floats
    queues: Queues
    """As they are at the end of the slot."""


def run_model(
    problem: Problem,
    loop: SlotLoop,
    slot_s: float,
    time_budget_s: float = 0.0,
    until_s: float = np.inf,
) -> Iterator[Slot]:
    """Slot after slot, without end, with the events up to `until_s`.

    `loop` decides until an event kills the controller.
    """
    scenario = problem.scenario
    conditions = Conditions.initial(scenario)
    flood, steps = flood_rate(problem), {0, *demand_steps(scenario, slot_s)}
    buffer = link_buffer_bytes(problem, loop.algorithm.settings.buffer_s)[problem.arc_link]
    buffer /= Units(slot_s, scenario.unit_bps).unit_bytes
    events, queues = (
        deque(e for e in schedule(scenario) if e.at_s <= until_s),
        Queues(problem, np.inf if loop.algorithm.lossless else buffer),
    )
    arrived, admitted, shortfall = np.zeros((3, problem.sessions))
    carried, elastic = np.zeros(problem.arcs), np.array([bool(s.flows) for s in scenario.sessions])
    queues.tune_wires(conditions, slot_s)
    senders = ModelSenders(problem, slot_s, loop.algorithm.settings.seed)
    control = ModelControl(problem, loop, slot_s, time_budget_s)
    in_band = InBand(problem, loop, slot_s)
    for slot in count():
        while events and slot_of(events[0].at_s, slot_s) <= slot:
            event = events.popleft()
            conditions = conditions.after(event, scenario)
            steps.add(slot)
            queues.tune_wires(conditions, slot_s)
            control.apply(event)
            if isinstance(event, SwitchRestart):
                queues.empty(scenario.nodes.index(event.node))
        if slot in steps:
            now = conditions.at(slot * slot_s, scenario)
            truth = Environment.of(
                problem, replace(now, uncontrolled=())
            )  # Their links still work.
            running = np.array(conditions.active)
        measurement = Measurement(
            slots=1.0,
            arrived=arrived,
            waiting=senders.waiting,
            shortfall=shortfall,
            backlog=queues.physical,
            link_up=truth.capacity > 0,
            link_carried=problem.link_load(carried),
            handed=queues.handed,
            arc_backlog=queues.on_link,
            link_overhead=(overhead := in_band.overhead()),
            headroom=in_band.headroom,
        )
        parts = control.step(slot, measurement)
        decision = parts[-1][1]
        if len(parts) > 1:
            x = np.sum([share * plan.x for share, plan in parts], axis=0)
            mu = np.sum([share * plan.mu for share, plan in parts], axis=0)
            decision = replace(decision, x=x, mu=mu)
        allowed, limited = decision.x, np.isfinite(decision.x)
        offered = senders.offered(truth.demand, conditions.active, slot)
        admitted = np.minimum(np.where(limited, allowed, flood), offered)
        admitted *= control.programmed[problem.queue_node[problem.source]] & running
        sent = np.where(np.isfinite(offered), offered, np.maximum(flood, admitted))
        arrived = np.where(elastic, admitted, sent * running)
        shortfall = np.where(np.isfinite(control.asked), control.asked, admitted) - admitted
        arrivals = problem.inflow(admitted, np.zeros(problem.arcs))
        served = control.programmed[problem.link_tail] & control.programmed[problem.link_head]
        forwarding = [(share, Forwarding.of(problem, plan)) for share, plan in parts]
        carried = queues.advance(
            arrivals, forwarding, np.maximum(truth.capacity - overhead, 0) * served, decision.mu
        )
        senders.settle(admitted, queues.dropped)
        yield Slot(decision, offered, admitted, carried, queues.delivered, queues)
