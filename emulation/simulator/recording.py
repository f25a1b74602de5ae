"""A run of the model, as the same kind of trace that a lab's records give."""

from __future__ import annotations

import numpy as np

from controller.dataplane.wiring import Clock
from controller.feedback.loop import SlotLoop
from controller.problem import Problem, total_by
from controller.settings import Settings
from emulation.simulator.model import run_model
from emulation.trace import Trace
from topologies.timeline import run_phases


class SimulatedTrace(Trace):
    def __init__(self, problem: Problem, settings: Settings, clock: Clock, slots: int) -> None:
        super().__init__(problem, run_phases(problem.scenario, clock.slot_s, slots))
        self.y_total_bytes, self.largest_virtual_bytes = np.zeros((2, slots))
        loop = SlotLoop(problem, settings)
        model = run_model(problem, loop, clock.slot_s)
        for index, phase in enumerate(self.phases):
            carried = np.zeros(problem.arcs)
            for t, slot in zip(range(slots)[phase.slots], model, strict=False):
                backlog = slot.queues.physical * clock.unit_bytes
                self.decided_bps[t] = slot.decision.x * clock.unit_bps
                self.admitted_bps[t] = slot.admitted * clock.unit_bps
                self.delivered_bps[t] = problem.delivery(slot.carried) * clock.unit_bps
                self.backlog_bytes[t] = total_by(problem.queue_session, backlog, problem.sessions)
                self.queues.add(t, backlog)
                self.y_total_bytes[t] = slot.queues.y.sum() * clock.unit_bytes
                self.largest_virtual_bytes[t] = np.abs(slot.queues.virtual).max() * clock.unit_bytes
                carried += slot.carried * (t >= phase.steady.start)
            carried /= phase.steady.stop - phase.steady.start
            self.arc_bps = carried * clock.unit_bps
            capacity = problem.per_link(phase.conditions.capacity_bps)
            self.link_load[index] = problem.link_load(carried) / capacity
        if loop.exchange:
            self.messages = loop.exchange.sent, loop.exchange.missed
