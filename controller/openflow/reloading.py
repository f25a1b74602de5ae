"""The slot loop and the wiring for a reloaded scenario, made ready while the old ones run."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, replace

from controller.dataplane.wiring import Wiring
from controller.feedback.loop import SlotLoop
from controller.openflow.compat import hub
from controller.openflow.config import ControllerConfig
from controller.problem import Bools, Problem
from topologies.scenario import Event, Scenario
from topologies.timeline import is_told, schedule


@dataclass(frozen=True)
class Replacement:
    """What takes over from the running slot loop and wiring."""

    wiring: Wiring
    loop: SlotLoop
    events: deque[Event]
    """Those that the loop has yet to be told of."""


def told_events(scenario: Scenario) -> deque[Event]:
    return deque(filter(is_told, schedule(scenario)))


def prepare_reload(
    running: Wiring,
    scenario: Scenario,
    shaped: Collection[int],
    config: ControllerConfig,
    slot_s: float,
    time_s: float,
    link_up: Bools,
) -> Replacement:
    """A session that stays keeps its lane. One that goes leaves its own unused for now, since its
    last packets are still on their way."""
    problem, lanes = Problem.of(scenario), running.lanes.fingerprint
    held = {mark: lane for lane, mark in lanes.items()}
    wiring = Wiring(problem, shaped, running.wired, running.tickets, held, taken=lanes)
    loop = SlotLoop(problem, config.settings, None, shaped, config.iteration_budget, slot_s)
    events = told_events(scenario)
    while events and events[0].at_s <= time_s:
        loop.tell(events.popleft())
    loop.catch_up(link_up, pause=lambda: hub.sleep(0))
    return Replacement(wiring, loop, events)


def differ_only_in_weights(one: Scenario, other: Scenario) -> bool:
    first, second = (
        replace(scenario, sessions=tuple(replace(s, weight=1.0) for s in scenario.sessions))
        for scenario in (one, other)
    )
    return first == second
