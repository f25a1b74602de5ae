"""The controller's clock: wait for the switches, then read, decide and install, once per slot."""

from __future__ import annotations

import contextlib
import gc
import math
import time
from collections import deque
from concurrent.futures import Future
from functools import lru_cache, partial
from itertools import chain

import numpy as np
from msgspec.structs import replace

from controller.algorithms.registry import algorithm_class, load_plugins
from controller.dataplane.control import DataPlaneControl
from controller.dataplane.control_routes import ControlRoutes
from controller.dataplane.fallback import lease_s
from controller.dataplane.provision import made_on_demand
from controller.dataplane.wiring import Tickets, Wiring, shaped_sessions
from controller.feedback.loop import SlotLoop
from controller.openflow.background import in_background
from controller.openflow.config import ControllerConfig, SwitchError
from controller.openflow.console import PipeConsole, TerminalConsole
from controller.openflow.databases import Databases
from controller.openflow.in_band import InBandExchange
from controller.openflow.reloading import (
    Replacement,
    differ_only_in_weights,
    prepare_reload,
    told_events,
)
from controller.openflow.reports import Reporter
from controller.openflow.switches import Switches
from controller.problem import Problem
from controller.problem.topology import Topology
from controller.records import Listening, Notice, Ready, Reload, Reloaded, Start, Tell
from controller.units import Units
from topologies.files.load import load_scenario
from topologies.files.read_events import event_of
from topologies.scenario import DEFAULT_SLOT_S, SessionWeight
from topologies.timeline import phases

_PATIENCE_SLOTS = 0.4
"""The wait for a switch that lags the others."""
_COMPUTE_SLOTS = 0.25
"""The time that an algorithm may take to iterate."""
_LONGEST_WAIT_SLOTS = 0.75
"""New port queues are not waited for beyond this point of a slot."""
_LATEST_SLOTS = 0.9
"""Nor is a plan held back beyond this point, or the slot would be late."""
_WAITING_S = 10.0
"""How long the switches that have connected wait for the others, outside a lab."""


class Driver:
    """Runs the slots of one controller process."""

    def __init__(self, config: ControllerConfig) -> None:
        self._config = config
        pipe = PipeConsole() if config.supervised else None
        load_plugins(config.settings.plugins)
        scenario = load_scenario(config.scenario)
        self.console = pipe or TerminalConsole(scenario, config.node)
        self._units = Units(config.slot_s or scenario.slot_s or DEFAULT_SLOT_S, scenario.unit_bps)
        shaped = shaped_sessions(scenario, "tcp") if config.shaped is None else config.shaped
        self._algorithm = algorithm_class(config.settings.algorithm)
        tickets = Tickets.MARKED if config.marked else Tickets.HASHED
        tickets = Tickets.ECMP if self._algorithm.hashed else tickets
        wiring = Wiring(Problem.of(scenario), shaped, config.wired, tickets)
        self._owned = np.array([config.node in (None, name) for name in scenario.nodes])
        self.switches = Switches(wiring, self._owned, config.remove, self._notify)
        self._databases = Databases(wiring, self._units, config, self._notify)
        self._patience_s = _PATIENCE_SLOTS * self._units.slot_s + 2 * config.control_delay_s
        budget, slot_s = config.iteration_budget, self._units.slot_s
        loop = SlotLoop(wiring.problem, config.settings, None, shaped, budget, slot_s, self._owned)
        self._take_up(Replacement(wiring, loop, told_events(scenario)))
        self._replacement: Future[Replacement] | None = None
        self._lease_s = lease_s(slot_s)
        self._renew_at = self._slot_began = 0.0
        self._control_routes = lru_cache(4)(partial(ControlRoutes.of, wiring))
        self._routed: list[Topology] = []
        """By node, the topology for which its control routes were installed."""
        self._epoch: float | None = None

    def _take_up(self, replacement: Replacement) -> None:
        wiring, loop = replacement.wiring, replacement.loop
        self._wiring, self._loop, self._events = wiring, loop, replacement.events
        # Backups double a large network's port queues, so there only a late controller has them.
        on_demand = made_on_demand(wiring.problem, self._algorithm.paced)
        self._control = DataPlaneControl(
            wiring,
            self._units,
            self._algorithm,
            loop.allocation,
            self._make_port_queues,
            self._owned,
            backups=not loop.agents and (self._config.settings.late or not on_demand),
        )
        self._databases.rewire(wiring, self._control.provision)
        self._reporter = Reporter(wiring, self._units, loop, self._control, not self._config.lab)

    def _time_left_s(self, share: float) -> float:
        """Until this share of the slot has passed. Never quite 0, which means no clock at all."""
        return max(self._slot_began + share * self._units.slot_s - time.monotonic(), 1e-3)

    def _notify(self, message: str) -> None:
        self.console.emit(Notice(self._time_s(), message))

    def _time_s(self) -> float:
        return time.monotonic() - self._epoch + self._config.offset_s if self._epoch else 0.0

    def run(self) -> None:
        """Returns only when asked to remove everything."""
        self.console.emit(Listening())
        self._wait_for_switches()
        if self._config.remove:
            self._databases.adopt_all(None, self.switches.connected)
            whose = "every switch" if self._owned.all() else f"switch {self._config.node!r}"
            self._notify(f"removed our flows, meters and queues from {whose}")
            return
        epoch = self._prepare()
        # A full collection would walk all the imported modules in the middle of a slot.
        gc.freeze()
        slot_s = self._units.slot_s
        slot = max(math.ceil((time.monotonic() - epoch) / slot_s - 0.25), 0)
        read_at = epoch + (slot - 1) * slot_s
        while True:
            self._wait_until(epoch + slot * slot_s)
            # Slots that were missed are skipped: run back to back, each would refill the meters.
            slot = max(slot, int((time.monotonic() - epoch) / slot_s))
            read_at = self._run_slot(slot, epoch, read_at)
            slot += 1
            self._exchange_until(epoch + slot * slot_s)
            if self._replacement and self._replacement.done():
                self._replace(self._replacement)

    def _exchange_until(self, end: float) -> None:
        """In band, a slot's further exchanges are spread over the rest of it."""
        if (agents := self._loop.agents) and agents.exchange.takes_time:
            period_s = self._units.slot_s / (count := agents.per_slot(self._units.slot_s))
            for due in end - period_s * np.arange(count - 1, 0, -1):
                if time.monotonic() < due + period_s / 2:
                    self._wait_until(due)
                    agents.exchange_again()

    def _wait_until(self, deadline: float) -> None:
        self.switches.wait_until(deadline, self._avoid_failed_links)

    def _avoid_failed_links(self) -> None:
        """An agent is at its switch, and need not wait for its next slot."""
        if self._loop.agents:
            self._control.avoid(self.switches.link_up)
            for switch in self.switches.connected.values():
                switch.connection.send(switch.split_changes(self._control.last.split))

    def _wait_for_switches(self) -> None:
        """And program them, with any session that they already have in its own lane."""
        switches, old = self.switches, self._wiring
        everyone, notice_at = {*np.flatnonzero(self._owned).tolist()}, time.monotonic() + _WAITING_S
        needs_all, go_on_at = self._config.lab or self._config.remove, math.inf
        while (absent := everyone - switches.surveyed.keys()) and time.monotonic() < go_on_at:
            switches.handle(0.1)
            self._obey()
            now = time.monotonic()
            go_on_at = min(go_on_at, now + _WAITING_S)
            go_on_at = math.inf if needs_all or not switches.surveyed else go_on_at
            if now > notice_at:
                notice_at += _WAITING_S
                nodes = (old.nodes[index] for index in sorted(absent))
                names = ", ".join(f"{node.name!r} (dpid {node.dpid:#x})" for node in nodes)
                self._notify(f"waiting for these switches to connect with OpenFlow 1.3: {names}")
        # Controllers that share nothing must give each session the same lane, which is its place.
        held = switches.held_lanes() if self._owned.all() else {}
        if any(held.get(mark, lane) != lane for lane, mark in old.lanes.fingerprint.items()):
            wiring = Wiring(old.problem, old.shaped.tolist(), old.wired, old.tickets, held)
            self._take_up(Replacement(wiring, self._loop, self._events))
        switches.rewire(self._wiring)
        while (everyone if needs_all else switches.surveyed.keys()) - switches.connected.keys():
            switches.handle(0.1)
            self._obey()

    def _prepare(self) -> float:
        """Program the switches, or take them over as they run. Returns the time of slot 0."""
        switches = self.switches
        running = any(switch.was_programmed for switch in switches.arrivals)
        switches.arrivals.clear()
        self._databases.adopt_all(self._control.last.rates, switches.connected)
        if not running:
            self._databases.install(self._control.last.rates, switches.connected)
            self._install()
            for switch in list(switches.connected.values()):
                with contextlib.suppress(ConnectionResetError):  # It is programmed if it returns.
                    switch.synchronise()
        switches.forgiving = not self._config.lab
        self.console.emit(Ready(int(self._owned.sum()) - len(switches.connected)))
        while self._epoch is None:
            switches.wait_until(time.monotonic() + 0.01)
            self._obey()
            if not running:
                self._install()
        self._announce(self._time_s())
        if running and self._owned.all():
            self._loop.catch_up(switches.link_up)
        if running:
            whose = "switches" if self._owned.all() else f"switch {self._config.node!r}"
            self._notify(f"took over the running {whose}")
        self._begin_counting(self._lease_s)
        return self._epoch

    def _begin_counting(self, patience_s: float) -> None:
        """While they caught up, the agents heard each other directly."""
        agents, settings = self._loop.agents, self._config.settings
        if agents and settings.exchange == "in-band":
            given = self.switches, self._wiring, agents, settings, self._time_left_s
            agents.exchange = InBandExchange(*given, self._notify)
        self.switches.read_counters(patience_s)
        self.switches.upset_links()
        self._control.backlog.begin(self.switches.counters, self.switches.link_up)
        self._renew_at = 0.0

    def _obey(self) -> None:
        for command in self.console.commands():
            match command:
                case Start():
                    self._epoch = command.epoch + self._config.offset_s
                case Tell():
                    event = event_of(command.event, self._wiring.problem.scenario)
                    self._events = deque(sorted([*self._events, event], key=lambda e: e.at_s))
                case Reload():
                    self._reload(command)

    def _reload(self, order: Reload) -> None:
        """New weights are only events, so the algorithm goes on from where it is."""
        scenario, now_s = load_scenario(order.scenario), self._time_s()
        if differ_only_in_weights(scenario, self._wiring.problem.scenario):
            weights = phases(scenario, now_s + 1e-9)[-1].conditions.weight
            for session, weight in zip(scenario.sessions, weights, strict=True):
                self._loop.tell(SessionWeight(now_s, session.name, weight))
            self.console.emit(Reloaded())
        elif not self._owned.all():
            refusal = "with --node, only weights can change; restart every switch's controller"
            self.console.emit(Reloaded(refusal))
        else:
            given = self._wiring, scenario, order.shaped, self._config, self._units.slot_s
            link_up = self.switches.link_up
            self._replacement = in_background(partial(prepare_reload, *given, now_s, link_up))

    def _replace(self, prepared: Future[Replacement]) -> None:
        self._replacement, provision = None, self._control.provision
        if (error := prepared.exception()) is None:
            try:
                self.switches.rewire(prepared.result().wiring)
            except SwitchError as lack:
                error = lack
        if error is None:
            self._take_up(prepared.result())
            self._control.provision.inherit(provision)
            self._begin_counting(self._patience_s)
        self.console.emit(Reloaded(None if error is None else str(error)))

    def _announce(self, time_s: float) -> None:
        while self._events and self._events[0].at_s <= time_s:
            self._loop.tell(self._events.popleft())

    def _run_slot(self, slot: int, epoch: float, last_read_at: float) -> float:
        switches, slot_s = self.switches, self._units.slot_s
        began, self._slot_began = time.monotonic(), epoch + slot * slot_s
        self._obey()
        self._announce((slot + 1e-6) * slot_s + self._config.offset_s)
        self._control.backlog.in_touch = switches.in_touch
        answered = switches.read_counters(self._patience_s)
        read_at, admitted_bytes = time.monotonic(), switches.counters.admitted_bytes.copy()
        while switches.arrivals:
            switch = switches.arrivals.pop()
            self._notify(f"switch {switch.name!r} reconnected and was programmed again")
            self._databases.reconnected(switch.node)
            self._renew_at = 0.0
        self._control.backlog.distrust(switches.upset_links())
        slots = (read_at - last_read_at) / slot_s
        budget_s = min(_COMPUTE_SLOTS * slot_s, self._time_left_s(2 * _COMPUTE_SLOTS))
        measurement = self._control.measure(
            switches.counters, switches.link_up, answered, slots, read_at - began
        )
        self._control.plan(self._loop.step(measurement, budget_s))
        if (landing := self._loop.landing_slots) > 1e-6:
            switches.wait_until(
                min(read_at + landing * slot_s, self._slot_began + _LATEST_SLOTS * slot_s)
            )
        self._install()
        self._databases.install(self._control.last.rates, switches.connected)
        times_s = began - epoch, read_at - epoch, time.monotonic() - epoch
        unanswered = int((self._owned & ~answered & ~switches.dead).sum())
        report = self._reporter.slot(slot, times_s, unanswered, admitted_bytes)
        self.console.emit(replace(report, time_s=round(report.time_s + self._config.offset_s, 5)))
        for news in self._reporter.pauses():
            self._notify(news)
        # A lab sets up its own queues, and its ledger accounts for what they drop.
        if not self._config.lab and (fault := self._control.fault()):
            raise SwitchError(fault)
        return read_at

    def _make_port_queues(self) -> None:
        """Wait until the switches list them. Any that come too late are used from a later slot."""
        switches, provision = self.switches, self._control.provision
        deadline = self._slot_began + _LONGEST_WAIT_SLOTS * self._units.slot_s
        while time.monotonic() + 2 * self._config.control_delay_s < deadline:
            self._databases.catch_up(self._control.last.rates, switches.connected)
            nodes = np.unique(self._wiring.port_queue_node[provision.missing]).tolist()
            if not switches.read_again(nodes, deadline):
                return
            provision.take_note(switches.counters.listed)

    def _install(self) -> None:
        """One write per switch. One that still owes an answer gets nothing to pile up behind it."""
        if (topology := self._loop.allocation.topology) != self._routed:
            self._routed, self._renew_at = topology, 0.0
        fallback = None
        if time.monotonic() >= self._renew_at:
            self._renew_at = time.monotonic() + self._lease_s / 4
            fallback = self._control.fallback()
        for node, switch in list(self.switches.connected.items()):
            if switch.asked:
                continue
            messages = switch.slot_changes(self._control.last)
            if fallback:
                routes = self._control_routes(topology[node])
                messages = chain(
                    messages,
                    switch.lease_renewals(self._lease_s),
                    switch.fallback_changes(fallback),
                    switch.control_changes(routes.towards[node]),
                )
                if self._config.lab:  # On other people's switches, the rest is theirs.
                    messages = chain(messages, switch.flood_changes(routes.flooding[node]))
            switch.connection.send(messages)
