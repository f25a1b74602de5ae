"""What a scenario's events add up to at each moment."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import TypeVar

from topologies.scenario import (
    ControllerState,
    Event,
    LinkCapacity,
    LinkQuality,
    LinkState,
    Scenario,
    SessionDemand,
    SessionState,
    SessionWeight,
    SwitchRestart,
)
from topologies.units import format_duration, format_loss, format_rate

T = TypeVar("T")


@dataclass(frozen=True)
class Conditions:
    """The state of each cable and each session, in the scenario's order."""

    up: tuple[bool, ...]
    capacity_bps: tuple[float, ...]
    told_capacity_bps: tuple[float, ...]
    """The capacity without silent changes."""
    delay_s: tuple[float, ...]
    loss: tuple[float, ...]
    active: tuple[bool, ...]
    demand_bps: tuple[float | None, ...]
    """A session that follows a series has its peak here. `at` gives its rate at any one time."""
    follows_series: tuple[bool, ...]
    """An event that sets a session's demand ends its series."""
    weight: tuple[float, ...]
    controller_running: bool = True
    """Whether any is."""
    uncontrolled: tuple[str, ...] = ()
    """The nodes whose own controller is dead, while others run."""

    @classmethod
    def initial(cls, scenario: Scenario) -> Conditions:
        capacity = tuple(link.capacity_bps for link in scenario.links)
        return cls(
            up=(True,) * len(capacity),
            capacity_bps=capacity,
            told_capacity_bps=capacity,
            delay_s=tuple(link.delay_s for link in scenario.links),
            loss=tuple(link.loss for link in scenario.links),
            active=tuple(session.start_s == 0 for session in scenario.sessions),
            demand_bps=tuple(session.demand_bps for session in scenario.sessions),
            follows_series=tuple(session.series is not None for session in scenario.sessions),
            weight=tuple(session.weight for session in scenario.sessions),
        )

    def at(self, time_s: float, scenario: Scenario) -> Conditions:
        """With each series replaced by its rate at this time."""
        if not any(self.follows_series):
            return self
        sessions = zip(scenario.sessions, self.follows_series, self.demand_bps, strict=True)
        now = (s.series.at(time_s) if s.series and follows else bps for s, follows, bps in sessions)
        return replace(self, demand_bps=tuple(now))

    def after(self, event: Event, scenario: Scenario) -> Conditions:
        names = [session.name for session in scenario.sessions]
        match event:
            case LinkState(link=link, up=up):
                return replace(self, up=_with(self.up, scenario.hops[link], up))
            case LinkCapacity(link=link, capacity_bps=rate_bps, silent=silent):
                cable, told = scenario.hops[link], self.told_capacity_bps
                return replace(
                    self,
                    capacity_bps=_with(self.capacity_bps, cable, rate_bps),
                    told_capacity_bps=told if silent else _with(told, cable, rate_bps),
                )
            case LinkQuality(link=link, delay_s=delay_s, loss=loss):
                cable = scenario.hops[link]
                return replace(
                    self,
                    delay_s=self.delay_s
                    if delay_s is None
                    else _with(self.delay_s, cable, delay_s),
                    loss=self.loss if loss is None else _with(self.loss, cable, loss),
                )
            case SessionState(session=name, active=active):
                return replace(self, active=_with(self.active, names.index(name), active))
            case SessionDemand(session=name, demand_bps=demand):
                return replace(
                    self,
                    demand_bps=_with(self.demand_bps, names.index(name), demand),
                    follows_series=_with(self.follows_series, names.index(name), False),
                )
            case SessionWeight(session=name, weight=weight):
                return replace(self, weight=_with(self.weight, names.index(name), weight))
            case ControllerState(running=running, node=node):
                dead = {*(self.uncontrolled if self.controller_running else scenario.nodes)}
                meant = {*scenario.nodes} if node is None else {node}
                dead = dead - meant if running else dead | meant
                any_runs = len(dead) < len(scenario.nodes)
                listed = tuple(sorted(dead)) * any_runs
                return replace(self, controller_running=any_runs, uncontrolled=listed)
        return self


def _with(values: tuple[T, ...], index: int, value: T) -> tuple[T, ...]:
    return (*values[:index], value, *values[index + 1 :])


@dataclass(frozen=True)
class Phase:
    """The time from one event to the next."""

    start_s: float
    events: tuple[Event, ...]
    conditions: Conditions


def schedule(scenario: Scenario) -> list[Event]:
    """Every event in time order, with the sessions' own `start` and `stop` among them."""
    events = list(scenario.events)
    for session in scenario.sessions:
        if session.start_s > 0:
            events.append(SessionState(session.start_s, session.name, active=True))
        if session.stop_s is not None:
            events.append(SessionState(session.stop_s, session.name, active=False))
    return sorted(events, key=lambda event: event.at_s)


def phases(scenario: Scenario, end_s: float = float("inf")) -> list[Phase]:
    """The phases that begin before `end_s`."""
    conditions = Conditions.initial(scenario)
    found = {0.0: Phase(0.0, (), conditions)}
    for at_s, group in groupby(schedule(scenario), key=lambda event: event.at_s):
        if at_s >= end_s:
            break
        events = tuple(group)
        for event in events:
            conditions = conditions.after(event, scenario)
        found[at_s] = Phase(at_s, events, conditions)
    return list(found.values())


def is_told(event: Event) -> bool:
    """Whether the controller hears of an event, or has to find out from the switches."""
    announced = isinstance(event, LinkCapacity) and not event.silent
    return announced or isinstance(event, SessionState | SessionWeight | LinkQuality)


def describe(event: Event) -> str:
    match event:
        case LinkState(link=(tail, head), up=up):
            return f"link {tail}→{head} {'up' if up else 'down'}"
        case LinkCapacity(link=(tail, head), capacity_bps=rate_bps, silent=silent):
            return f"link {tail}→{head} {'silently ' * silent}to {format_rate(rate_bps, 3)}/s"
        case LinkQuality(link=(tail, head), delay_s=delay_s, loss=loss):
            changes = [f"a delay of {format_duration(delay_s)}"] if delay_s is not None else []
            changes += [f"a loss of {format_loss(loss)}"] if loss is not None else []
            return f"link {tail}→{head} gets {' and '.join(changes)}"
        case SessionState(session=name, active=active):
            return f"{name} {'starts' if active else 'stops'}"
        case SessionDemand(session=name, demand_bps=demand):
            return f"{name} offers " + (f"{format_rate(demand, 3)}/s" if demand else "all it can")
        case SessionWeight(session=name, weight=weight):
            return f"{name} gets the weight {weight:g}"
        case ControllerState(running=running, node=node):
            whose = "" if node is None else f"of {node} "
            return f"controller {whose}{'started' if running else 'killed'}"
        case SwitchRestart(node=node):
            return f"switch {node} restarts"
    raise TypeError(event)


def slot_of(time_s: float, slot_s: float) -> int:
    """The first slot that begins at or after `time_s`."""
    return math.ceil(time_s / slot_s - 1e-6)


@dataclass(frozen=True)
class RunPhase(Phase):
    """A phase, with the slots that it covers in one run."""

    slots: slice

    @property
    def steady(self) -> slice:
        """Its second half."""
        return slice((self.slots.start + self.slots.stop) // 2, self.slots.stop)

    @property
    def steady_slots(self) -> int:
        return int(self.steady.stop - self.steady.start)


def run_phases(scenario: Scenario, slot_s: float, slots: int) -> list[RunPhase]:
    """Events that fall in one slot open one phase."""
    found: list[RunPhase] = []
    for phase in phases(scenario):
        if (first := slot_of(phase.start_s, slot_s)) >= max(slots, 1):
            break
        earlier = found.pop().events if found and found[-1].slots.start == first else ()
        found[-1:] = [replace(last, slots=slice(last.slots.start, first)) for last in found[-1:]]
        events = earlier + phase.events
        found.append(RunPhase(phase.start_s, events, phase.conditions, slice(first, slots)))
    return found


def demand_steps(scenario: Scenario, slot_s: float) -> list[int]:
    """The slots, after the first, in which a series goes on to its next rate."""
    shapes = {(s.series.every_s, len(s.series.rates_bps)) for s in scenario.sessions if s.series}
    return sorted({slot_of(k * every_s, slot_s) for every_s, n in shapes for k in range(1, n)})


@dataclass(frozen=True)
class Interval:
    """A part of a phase in which no demand changes."""

    slots: slice
    conditions: Conditions

    @property
    def length(self) -> int:
        return int(self.slots.stop - self.slots.start)


def intervals(scenario: Scenario, phases: list[RunPhase], slot_s: float) -> list[list[Interval]]:
    """By phase. One in which no session follows a series is a single interval."""
    steps, found = demand_steps(scenario, slot_s), []
    for phase in phases:
        first, stop, conditions = phase.slots.start, phase.slots.stop, phase.conditions
        inner = steps[bisect_right(steps, first) : bisect_left(steps, stop)]
        edges = [first, *inner * any(conditions.follows_series), stop]
        found.append(
            [Interval(slice(a, b), conditions.at(a * slot_s, scenario)) for a, b in pairwise(edges)]
        )
    return found
