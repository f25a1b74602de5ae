"""The reader for a scenario's events."""

from collections.abc import Mapping
from typing import Any

from topologies.errors import InputError, suggestion
from topologies.files.document import Value, from_python
from topologies.files.read_parts import read_hop, read_node, read_quality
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
from topologies.timeline import Conditions
from topologies.traffic.arrivals import EVEN
from topologies.units import format_rate, parse_number

FASTEST_LINK_BPS = 25e9
"""Of a lab. The kernel takes a queue's bytes a second as 32 bits."""
_SLOWEST_BPS = 10e3
"""A frame takes about a second at this rate, and holds up all that follow for that long."""
_MOST_GROWTH = 10
_SUBJECTS = ("link", "session", "controller", "switch")
_CHANGES = (
    "down",
    "up",
    "capacity",
    "silent",
    "delay",
    "loss",
    "start",
    "stop",
    "demand",
    "weight",
    "restart",
    "node",
)
_FORMS = (
    "a link takes down, up, capacity (which may be silent), or delay and loss; a session takes "
    "start, stop, demand or weight; a switch takes restart; controller is kill or start, and may "
    "have a node"
)


def read_events(value: Value, scenario: Scenario) -> tuple[Event, ...]:
    located = [(read_event(item, scenario), item) for item in value.items("events")]
    located.sort(key=lambda pair: pair[0].at_s)
    conditions = Conditions.initial(scenario)
    for event, item in located:
        check_event(event, item, conditions, scenario)
        conditions = conditions.after(event, scenario)
    return tuple(event for event, _ in located)


def check_event(event: Event, item: Value, conditions: Conditions, scenario: Scenario) -> None:
    """Refuse an event that cannot happen under the conditions before it."""
    if isinstance(event, SessionDemand):
        [session] = [session for session in scenario.sessions if session.name == event.session]
        if session.flows:
            raise item.error(f"session {session.name!r} has `flows`, whose load cannot change")
        if session.arrivals != EVEN and not event.demand_bps:
            raise item.error(f"session {session.name!r} has `arrivals`, so its demand needs a rate")
    if isinstance(event, LinkCapacity) and event.silent:
        told_bps = conditions.told_capacity_bps[scenario.hops[event.link]]
        if event.capacity_bps > told_bps:
            raise item.error(
                f"a silent change cannot raise a link above the {format_rate(told_bps)}/s "
                "that the controller shapes it to; leave out `silent`"
            )


def check_live_capacity(event: Event, scenario: Scenario) -> None:
    """A running lab was sized for its scenario, and a link cannot give up a frame once begun."""
    if not isinstance(event, LinkCapacity):
        return
    changes = (each.capacity_bps for each in scenario.events if isinstance(each, LinkCapacity))
    rates_bps = [*(link.capacity_bps for link in scenario.links), *changes]
    limits = min(_SLOWEST_BPS, *rates_bps), min(_MOST_GROWTH * max(rates_bps), FASTEST_LINK_BPS)
    if not limits[0] <= event.capacity_bps <= limits[1]:
        least, most, given = (f"{format_rate(bps, 6)}/s" for bps in (*limits, event.capacity_bps))
        raise InputError(
            f"this lab's links can be set from {least} to {most}, not to {given} "
            "(a bare number is in Mbit/s)"
        )


def event_of(data: Mapping[str, Any], scenario: Scenario) -> Event:
    return read_event(from_python(data, "event"), scenario)


def read_event(item: Value, scenario: Scenario) -> Event:
    fields = item.fields("an event", ("at",), _SUBJECTS + _CHANGES)
    at_s = fields.pop("at").time()
    match sorted(fields):
        case ["down", "link"] | ["link", "up"]:
            up = fields["up"].flag() if "up" in fields else not fields["down"].flag()
            return LinkState(at_s, read_hop(fields["link"], scenario), up)
        case ["capacity", "link"] | ["capacity", "link", "silent"]:
            return LinkCapacity(
                at_s,
                read_hop(fields["link"], scenario),
                fields["capacity"].positive("a capacity"),
                silent="silent" in fields and fields["silent"].flag(),
            )
        case ["delay", "link"] | ["link", "loss"] | ["delay", "link", "loss"]:
            return LinkQuality(at_s, read_hop(fields["link"], scenario), *read_quality(fields))
        case ["session", "start"] | ["session", "stop"]:
            active = fields["start"].flag() if "start" in fields else not fields["stop"].flag()
            return SessionState(at_s, _read_session_name(fields["session"], scenario), active)
        case ["demand", "session"]:
            demand = fields["demand"]
            demand_bps = None if demand.word() == "unlimited" else demand.positive("a demand")
            return SessionDemand(at_s, _read_session_name(fields["session"], scenario), demand_bps)
        case ["session", "weight"]:
            weight = fields["weight"].positive("a weight", parse_number)
            return SessionWeight(at_s, _read_session_name(fields["session"], scenario), weight)
        case ["controller"] | ["controller", "node"]:
            action = fields["controller"].choice("controller action", ("kill", "start"))
            node = read_node(fields["node"], scenario.nodes) if "node" in fields else None
            return ControllerState(at_s, action == "start", node)
        case ["restart", "switch"] if fields["restart"].flag():
            return SwitchRestart(at_s, read_node(fields["switch"], scenario.nodes))
    raise item.error(f"an event is one change to one thing: {_FORMS}")


def _read_session_name(value: Value, scenario: Scenario) -> str:
    name, names = value.name(), [session.name for session in scenario.sessions]
    if name not in names:
        raise value.error(f"unknown session {name!r}; {suggestion(name, names)}")
    return name
