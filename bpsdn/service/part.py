"""One part of a controller's result: from its reports to the records and the scenario to store.

The scenario lists every session that has been in force, and what happened to them is recorded as
events. So reloads and restarts divide a part into phases.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

import msgspec

from controller.records import Message, Notice, SlotReport
from emulation.records import EventApplied, InForce, decode_record
from topologies.errors import InputError
from topologies.files.load import load_scenario
from topologies.files.read_events import event_of
from topologies.files.text import MAX_NAME_LENGTH
from topologies.files.writer import event_data, scenario_data
from topologies.scenario import (
    ControllerState,
    Event,
    LinkCapacity,
    LinkState,
    Scenario,
    Session,
    SessionState,
    SessionWeight,
)
from topologies.timeline import Conditions, phases
from topologies.traffic.arrivals import EVEN


def without_senders(scenario: Scenario) -> Scenario:
    """The senders are the user's own, so what a scenario says of them is not known to hold."""
    sessions = (
        replace(
            s, demand_bps=None, arrivals=EVEN, series=None, flows=None, start_s=0.0, stop_s=None
        )
        for s in scenario.sessions
    )
    return replace(scenario, sessions=tuple(sessions), events=())


class Part:
    """It has its own slot 0, and so can be judged without the parts before it."""

    def __init__(self, given: Scenario, slot_s: float) -> None:
        self._slot_s = slot_s
        self.stored = replace(without_senders(given), sessions=())
        self._conditions = Conditions.initial(self.stored)
        self.given: Scenario | None = given
        """A scenario that is in force, and of which nothing is recorded yet."""
        self._numbers: list[int] = []
        self._slot, self._last_event_s = 0, 0.0
        self.changes = 0
        """How often its sessions or its conditions have changed."""
        self._offset: int | None = None
        """From the controller's slots to the part's."""
        self._silent_from: int | None = None

    def resume(self, stored: Scenario, records: Path) -> int:
        """Go on from an earlier controller's records. Returns the length of their whole lines."""
        events, last, length = [], None, 0
        with records.open("rb") as file:
            for line in (line for line in file if line.endswith(b"\n")):
                length += len(line)
                if line.startswith(b'{"type":"slot"'):
                    last = line
                elif isinstance(record := decode_record(line), EventApplied):
                    events.append(event_of(record.event, stored))
        self._slot = getattr(last and decode_record(last), "slot", 0)
        so_far = phases(replace(stored, events=tuple(events)))
        self.stored, self._conditions, self.changes = stored, so_far[-1].conditions, len(so_far)
        return length

    def slot_of(self, report: SlotReport | None = None) -> int:
        """Where a report would go. Without one, or before the first, it is the last slot."""
        return self._slot if report is None or self._offset is None else report.slot + self._offset

    def notice(self, message: str) -> Notice:
        return Notice(self._time_s(self._slot), message)

    def records_of(self, report: SlotReport) -> Iterator[Message]:
        first = self._offset is None
        if first and self.stored.sessions:  # The time without a controller shrinks to one slot.
            yield from self._applied(ControllerState(self._time_s(self._slot), running=False))
            self._slot += 1
            yield from self._applied(ControllerState(self._time_s(self._slot), running=True))
        if self._offset is None:
            self._offset = self._slot - report.slot
        self._slot = report.slot + self._offset
        # A reload takes effect at the end of a slot's work, and so belongs to that slot.
        changed = self._slot - (self.given is not None and not first)
        assert report.counted
        self.changes += bool(self.given or report.counted.conditions)
        if self.given:
            yield self._enter(self.given, changed)
            self.given = None
        if now := report.counted.conditions:
            for event in self._changes(now, changed):
                yield from self._applied(event)
        self._silent_from = (self._silent_from or self._slot) if report.unanswered else None
        time_s = round(report.time_s + self._offset * self._slot_s, 5)
        counted = msgspec.structs.replace(report.counted, conditions=None)
        yield msgspec.structs.replace(report, slot=self._slot, time_s=time_s, counted=counted)

    def _enter(self, given: Scenario, slot: int) -> InForce:
        """Add the sessions that are new to the stored scenario."""
        sessions, self._numbers = list(self.stored.sessions), []
        # One that is new starts just before its first slot, and so before that slot's events.
        start_s = self._time_s(max(slot - 0.5, 0))
        for session, match in zip(without_senders(given).sessions, given.matches, strict=True):
            known = {s.name: number for number, s in enumerate(sessions)}
            for name in _names(session.name):
                number = known.get(name, len(sessions))
                if name not in known:
                    sessions.append(replace(session, name=name, match=match, start_s=start_s))
                if (
                    _identity(sessions[number]) == _identity(session)
                    and number not in self._numbers
                ):
                    self._numbers.append(number)
                    break
        self._store(_readable(replace(self.stored, sessions=tuple(sessions))))
        return InForce(self._numbers, scenario_data(given))

    def _store(self, scenario: Scenario) -> None:
        was, new = self._conditions, scenario.sessions[len(self.stored.sessions) :]
        self._conditions = replace(
            Conditions.initial(scenario),
            up=was.up,
            capacity_bps=was.capacity_bps,
            active=was.active + (True,) * len(new),
            weight=was.weight + tuple(session.weight for session in new),
        )
        self.stored = scenario

    def _changes(self, now: Conditions, slot: int) -> Iterator[Event]:
        was, at_s = self._conditions, self._time_s(slot)
        # A dead switch's links were down from when it fell silent.
        down_s = max(self._time_s((self._silent_from or self._slot) - 1), self._last_event_s)
        for cable, link in enumerate(self.stored.links):
            hop, up, rate_bps = (link.tail, link.head), now.up[cable], now.capacity_bps[cable]
            if up != was.up[cable]:
                yield LinkState(at_s if up else down_s, hop, up)
            if rate_bps != was.capacity_bps[cable]:
                yield LinkCapacity(at_s, hop, rate_bps)
        place = {number: index for index, number in enumerate(self._numbers)}
        for number, session in enumerate(self.stored.sessions):
            if (active := number in place and now.active[place[number]]) != was.active[number]:
                yield SessionState(at_s, session.name, active)
            if number in place and (weight := now.weight[place[number]]) != was.weight[number]:
                yield SessionWeight(at_s, session.name, weight)

    def _applied(self, event: Event) -> Iterator[EventApplied]:
        self._conditions = self._conditions.after(event, self.stored)
        self._last_event_s = max(self._last_event_s, event.at_s)
        yield EventApplied(event_data(event), scheduled=False)

    def _time_s(self, slot: float) -> float:
        return round(slot * self._slot_s, 9)


def _names(name: str) -> Iterator[str]:
    yield name
    yield from (f"{name[: MAX_NAME_LENGTH - 8].strip()} ({number})" for number in count(2))


def _identity(session: Session) -> tuple[object, ...]:
    """Under one name, sessions that differ in these are different sessions of the result."""
    return session.source, session.destination, session.utility, session.allow, session.paths


def _readable(scenario: Scenario) -> Scenario:
    """Two sessions that were never in force together may match the same packets."""
    try:
        return load_scenario(scenario_data(scenario))
    except InputError:
        return replace(scenario, sessions=tuple(replace(s, match=None) for s in scenario.sessions))
