"""One connected switch: programming it, reading its counters, and sending it only changes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from controller.dataplane.admission import CLOSED, OPEN, MeterRate, steady_meter
from controller.dataplane.backlog import Counters
from controller.dataplane.control import SlotPlan
from controller.dataplane.fallback import Fallback
from controller.dataplane.splits import Split
from controller.dataplane.wiring import Wiring
from controller.openflow.compat import ofp, parser
from controller.openflow.connection import Connection
from controller.openflow.cookies import COOKIE, COOKIE_MASK, NO_LANE, ROLE_MASK, Role
from controller.openflow.counters import CounterReader
from controller.openflow.inventory import Inventory
from controller.openflow.meters import Meter
from controller.openflow.pipeline import SPLIT_TABLE, OpenFlowMessage, Pipeline, Rule

_REMEMBERED_RULES = 4096


class Switch:
    """One connected switch, and what is known to be installed on it."""

    def __init__(self, connection: Connection, node: int, name: str) -> None:
        self.connection, self.node, self.name = connection, node, name
        self.inventory = Inventory(connection, node)
        self.was_programmed = False
        """Whether it already held any of the sessions when it was last programmed."""
        self._asking: CounterReader | None = None

    @property
    def asked(self) -> bool:
        """Whether a request for its counters is unanswered."""
        return self._asking is not None

    def program(self, wiring: Wiring) -> None:
        """Check the switch, and give it the fixed state of this wiring. It does not wait."""
        self.inventory.check(wiring)
        self.wiring, self._pipeline = wiring, (pipeline := self._pipeline_for(wiring))
        self._reader = CounterReader(wiring, self.node, pipeline.meters)
        self._installed: dict[tuple[Any, ...], Any] = {}
        self._arcs = np.array([*pipeline.meters.arc], dtype=np.intp)
        self._queues = np.array(pipeline.queues, dtype=np.intp)
        self._split: Split | None = None
        self._rules: dict[int, dict[Rule, tuple[int, int | None]]] = {}
        self._rule_change = lru_cache(_REMEMBERED_RULES)(
            lambda *change: self.connection.encode(pipeline.rule_change(*change))
        )
        held = self.inventory.cookies - {pipeline.cookies[NO_LANE]}
        self.was_programmed = not held.isdisjoint(pipeline.cookies.values())
        self.connection.send(self.inventory.changes(pipeline))

    def clear(self, wiring: Wiring) -> None:
        """Take all that is ours off the switch."""
        self.wiring = wiring
        self.connection.send(self.inventory.removal(self._pipeline_for(wiring), keep=set()))

    def _pipeline_for(self, wiring: Wiring) -> Pipeline:
        return Pipeline(wiring, self.node, self.connection.datapath, self.inventory.max_meter)

    def synchronise(self) -> None:
        """Wait until the switch has acted on, or refused, everything sent so far."""
        self.connection.ask_and_wait([parser.OFPBarrierRequest(self.connection.datapath)])

    def _meter_for(self, arc: int | None) -> Iterator[OpenFlowMessage]:
        """An arc gets its meter when it is first used, since every meter is read in every slot."""
        meters = self.inventory.meters
        if arc is not None and (meter_id := self._pipeline.meters.arc[arc]) not in meters:
            meters.add(meter_id)
            yield self._pipeline.meter(meter_id, OPEN, ofp.OFPMC_ADD)

    def ask_counters(self, on_answer: Callable[[Switch, list[list[bytes]]], None]) -> None:
        self._asking = self._reader
        requests = [request(self.connection.datapath) for request in self._reader.requests]
        self.connection.ask(requests, lambda answer: on_answer(self, answer), raw=True)

    def store_counters(self, answer: list[list[bytes]], counters: Counters) -> bool:
        """False if the question was asked under an earlier wiring."""
        current, self._asking = self._asking is self._reader, None
        if current:
            counters.enqueued_bytes[self._arcs] = 0  # For the arcs that have no meter.
            self._reader.store(answer, counters)
        return current

    def slot_changes(self, plan: SlotPlan) -> Iterator[OpenFlowMessage]:
        yield from self.split_changes(plan.split)
        for session in self._pipeline.sessions:
            rate = plan.meters[session]
            # A meter that holds a slot's quota is sent even unchanged: sending is what refills it.
            if self._changed(("meter", session), rate) or rate not in (OPEN, CLOSED):
                yield self._set_meter(Meter.RATE, session, rate)

    def _set_meter(self, meter: Meter, session: int, rate: MeterRate) -> OpenFlowMessage:
        return self._pipeline.meter(
            self._pipeline.meters.of(meter, session), rate, ofp.OFPMC_MODIFY
        )

    def split_changes(self, split: Split) -> Iterator[OpenFlowMessage]:
        was, self._split, changed = self._split, split, self._queues
        if was:
            arcs = self._arcs[was.tickets[self._arcs] != split.tickets[self._arcs]]
            entered = changed[was.entry[changed] != split.entry[changed]]
            other = [arc for arc, _ in was.backups.items() ^ split.backups.items()]
            arcs = np.append(arcs, np.intersect1d(other, self._arcs).astype(np.intp))
            changed = np.append(self.wiring.problem.arc_tail[arcs], entered)
        elif self.was_programmed:
            yield self._pipeline.delete_flows(COOKIE | Role.SPLIT, COOKIE_MASK | ROLE_MASK)
        for queue in set(changed.tolist()):
            old = self._rules.get(queue, {})
            self._rules[queue] = new = {
                rule: (outcome, split.backups.get(outcome) if rule.table == SPLIT_TABLE else None)
                for rule, outcome in self._pipeline.rules(queue, split).items()
            }
            for rule in [*new, *old.keys() - new.keys()]:
                if old.get(rule) != (outcome := new.get(rule)):
                    if outcome and rule.table == SPLIT_TABLE:
                        yield from self._ready_for(*outcome)
                    yield self._rule_change(rule, *outcome or [None])

    def _ready_for(self, arc: int, backup: int | None) -> Iterator[OpenFlowMessage]:
        yield from self._meter_for(arc)
        yield from self._meter_for(backup)
        for each in () if backup is None else (arc, backup):
            if self._changed(("failover", each), True):
                yield self._pipeline.failover(each)

    def lease_renewals(self, timeout_s: int) -> Iterator[OpenFlowMessage]:
        for session in self._pipeline.sessions:
            yield self._pipeline.lease(session, timeout_s)

    def fallback_changes(self, fallback: Fallback) -> Iterator[OpenFlowMessage]:
        problem, pipeline = self.wiring.problem, self._pipeline
        for queue, arc in fallback.steps.get(self.node, ()):
            if self._changed(("fallback", queue), arc):
                yield from self._meter_for(arc)
                yield pipeline.fallback_step(queue, arc)
        for session in pipeline.sessions:
            rate: MeterRate = steady_meter(fallback.x[session] * problem.scenario.unit_bps)
            if self._changed(("fallback rate", session), rate):
                yield self._set_meter(Meter.FALLBACK, session, rate)

    def control_changes(self, routes: dict[int, int]) -> Iterator[OpenFlowMessage]:
        if not self._changed(("control",), routes):
            return
        for host in range(len(self.wiring.nodes)):
            if self._changed(("control", host), routes.get(host)):
                yield from self._pipeline.control_route(host, routes.get(host))

    def flood_changes(self, ports: list[int]) -> Iterator[OpenFlowMessage]:
        if self._changed(("flood",), ports):
            yield from self._pipeline.flooding(ports)

    def _changed(self, key: tuple[Any, ...], value: Any) -> bool:
        """Whether `value` is news to the switch, which is taken to get it now."""
        changed = key not in self._installed or self._installed[key] != value
        self._installed[key] = value
        return changed
