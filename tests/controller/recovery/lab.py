"""The real control loop on the model network, with senders, events and processes that pause."""

import math
import random
from collections import deque
from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import numpy as np

from controller.algorithms.messages import Exchange, Kind
from controller.algorithms.registry import algorithm_class
from controller.dataplane.backlog import Counters
from controller.dataplane.control import DataPlaneControl
from controller.dataplane.queue_rates import ChangeFilter
from controller.dataplane.wiring import Tickets, Wiring, shaped_sessions
from controller.feedback.loop import SlotLoop
from controller.problem import Problem
from controller.settings import Settings
from controller.units import Units
from emulation.lab.supervisor.offered_load import OfferedLoad
from emulation.simulator.model import flood_rate
from tests.controller.recovery.network import FRAME, TICK_S, Bucket, Meter, Network
from tests.controller.recovery.window import Window
from topologies.scenario import LinkState, SwitchRestart
from topologies.timeline import Conditions, is_told, schedule

SLOT_S, TICKS = 0.1, 5
_LEASE_S, _SILENCE_S, _RESTART_S, _SENDER_CATCH_UP_S = 2, 1.0, 0.4, 0.25


class Upset(NamedTuple):
    """Something that goes wrong for a while, and that no scenario can state.

    The `sender`, the `delay line`, the `controller`, the `database`, one `switch` or all `switches`
    are paused. Or one switch's `counters` come late, or half the agents' `messages` are lost.
    """

    kind: str
    at_s: float
    lasts_s: float
    node: int = 0


class _InBand(Exchange):
    """Messages take room on the links, and are missed if they take most of a slot."""

    def __init__(self, lab):
        super().__init__()
        self._lab = lab

    def send(self, messages):
        sizes = enumerate(messages.frame_bytes())
        carried = [size and self._lab.carry(messages.kind, link, size) for link, size in sizes]
        super().send(replace(messages, links=np.array(carried, dtype=bool)))


class ModelLab:
    def __init__(self, scenario, algorithm, upsets=(), in_band=False, seed=0):
        self.problem = problem = Problem.of(scenario)
        self._scenario, self._algorithm, self._in_band = scenario, algorithm, in_band
        self._random, self._upsets = random.Random(seed), list(upsets)
        self.shaped = shaped_sessions(scenario, "udp")
        self._wiring = Wiring(problem, self.shaped, wired=True, tickets=Tickets.MARKED)
        self._units = Units(SLOT_S, scenario.unit_bps)
        self.network = Network(problem, self._random, self.shaped)
        self.conditions, self._events = Conditions.initial(scenario), deque(schedule(scenario))
        self._nodes, hops = range(len(scenario.nodes)), list(scenario.hops)
        self._reverse = [hops.index(hop[::-1]) for hop in hops if in_band]
        self._source_node = problem.queue_node[problem.source]
        self._told, self._now, self._tick = [], set(), 0
        flood_bps = flood_rate(problem) * scenario.unit_bps
        plan = SimpleNamespace(flood_bps=flood_bps, run=SimpleNamespace(slot_s=SLOT_S))
        self._load, self._windows = (
            OfferedLoad(problem, plan),
            {f: Window() for f in self.shaped},
        )
        self._due, self._sent_until = [0.0] * problem.sessions, 0.0
        self._later = []
        """What is still to happen, and when."""
        self._tune()
        self._offered_bps = self._load.rates_bps(self.conditions)
        self._start_controller(running=False)

    def run(self, slots):
        """Returns each session's rate, counting what a lossy wire took as delivered."""
        before = self._frames()
        for _ in range(slots * TICKS):
            self._step()
        return (self._frames() - before) * 8 * FRAME / (slots * SLOT_S)

    def _frames(self):
        lost = [arc for link in self.network.links for arc in link.lost]
        sessions = self.problem.arc_session[lost]
        return self.network.delivered + np.bincount(sessions, minlength=self.problem.sessions)

    def _step(self):
        network, now = self.network, self._tick * TICK_S + 1e-9
        while self._events and self._events[0].at_s <= now:
            self._apply(self._events.popleft())
        for entry in [entry for entry in self._later if entry[0] <= now]:
            self._later.remove(entry)
            entry[1]()
        upsets = [u for u in self._upsets if u.at_s <= now < u.at_s + u.lasts_s]
        self._now = {u.kind for u in upsets}
        network.wires_stopped = "delay line" in self._now
        network.stopped = {u.node for u in upsets if u.kind == "switch"}
        network.stopped |= set(self._nodes if "switches" in self._now else ())
        self._silent = network.stopped | {u.node for u in upsets if u.kind == "counters"}
        if self.conditions.controller_running and "controller" not in self._now:
            self._control_tick(now)
        if "sender" not in self._now:
            self._send(now + TICK_S)
        network.tick()
        self._tick += 1

    def _send(self, until):
        network = self.network
        since, self._sent_until = max(self._sent_until, until - _SENDER_CATCH_UP_S), until
        for f, session in enumerate(self._scenario.sessions):
            if f in self._windows and self.conditions.active[f]:
                dropped = network.shapers[f].dropped
                frames = self._windows[f].send(until, network.delivered[f], dropped)
            else:
                bits = session.arrivals.seconds_on(since, until) * self._offered_bps[f]
                frames, self._due[f] = divmod(self._due[f] + bits / 8 / FRAME, 1)
            if frames:
                network.offer(f, int(frames))

    def _apply(self, event):
        network, was = self.network, self.conditions
        self.conditions = was.after(event, self._scenario)
        self._told += [event] * is_told(event)
        if isinstance(event, LinkState):
            for k in np.flatnonzero(self.problem.link_cable == self._scenario.hops[event.link]):
                network.links[k].empty()
                network.links[k].wire.clear()
                self._upset_links[k] = True
        elif isinstance(event, SwitchRestart):
            node = self._scenario.nodes.index(event.node)
            network.restart(node)
            network.absent.add(node)
            self._later.append((event.at_s + _RESTART_S, lambda: self._reconnect(node)))
        if self.conditions.controller_running and not was.controller_running:
            self._start_controller(running=True)
        self._tune()
        self._offered_bps = self._load.rates_bps(self.conditions)

    def _reconnect(self, node):
        self.network.absent.discard(node)
        self._upset_links |= self.problem.link_tail == node
        self._renew_at = 0.0

    def _tune(self, at_once=False):
        """A wire slows only a few slots after its port was told to."""
        now = self.conditions
        for link, cable in zip(self.network.links, self.problem.link_cable, strict=True):
            link.up, link.delay_s, link.loss = now.up[cable], now.delay_s[cable], now.loss[cable]
            rate_bps = now.capacity_bps[cable]
            if at_once or rate_bps >= link.rate_bps:
                link.rate_bps = rate_bps
            else:
                self._later.append((self.network.now + 3 * SLOT_S, lambda: self._tune(True)))
            if rate_bps == now.told_capacity_bps[cable]:
                link.throttle = None
            else:
                link.throttle = link.throttle or Bucket()
                link.throttle.set(rate_bps, 16 * FRAME)

    def carry(self, kind, link, size_bytes):
        """Whether an agent's message crosses its link in time."""
        network, problem = self.network, self.problem
        k = link if kind == Kind.GRANTS else self._reverse[link]
        out_of_reach = self._silent | network.absent
        if not network.links[k].up or problem.link_tail[k] in out_of_reach:
            return False
        takes_s = network.links[k].send_control(network.now, size_bytes)
        return (
            takes_s is not None
            and takes_s < (0.75 if kind == Kind.WEIGHTS else 1) * SLOT_S
            and not (network.wires_stopped or problem.link_head[k] in out_of_reach)
            and not ("messages" in self._now and self._random.random() < 0.5)
        )

    def _start_controller(self, running):
        exchange = _InBand(self) if self._in_band else None
        settings = Settings(algorithm=self._algorithm)
        self.loop = SlotLoop(self.problem, settings, exchange, self.shaped, iteration_budget=10)
        kind = algorithm_class(self._algorithm)
        self.control = DataPlaneControl(self._wiring, self._units, kind, self.loop.allocation)
        self._filter = ChangeFilter(len(self._wiring.port_queues), self._units)
        self._counters, self._heard = Counters.zero(self._wiring), 0
        self._upset_links = np.zeros(self.problem.links, dtype=bool)
        self._owing, self._asked, self._silent = set(), None, set()
        self._read_at, self._renew_at = self.network.now - SLOT_S, 0.0
        self._slot = math.ceil(self._tick / TICKS)
        self._hear_events()
        if running:
            with mock.patch.object(self, "carry", return_value=True):
                self.loop.catch_up(self._link_up(), most_s=math.inf)
        else:
            self._set_rates(self.control.last.rates, range(len(self._wiring.port_queues)))
            self._install(self._nodes)
        self._read(self._nodes)
        self.control.backlog.begin(self._counters, self._link_up())

    def _hear_events(self):
        for event in self._told[self._heard :]:
            self.loop.tell(event)
        self._heard = len(self._told)

    def _link_up(self):
        return np.array([link.up for link in self.network.links])

    def _control_tick(self, now):
        """It asks the switches at the start of a slot, and goes on once most have answered."""
        if self._asked is None and self._tick >= self._slot * TICKS:
            self._slot, self._began = self._tick // TICKS, now
            self._asked = set(self._nodes) - self._owing - self.network.absent
            self._owing |= self._asked
        self._owing -= self.network.absent
        if answering := self._owing - self._silent:
            self._read(answering)
            self._owing -= answering
        if self._asked is None:
            return
        answered = self._asked - self._owing
        most = 2 * len(answered) >= len(self._asked) > 0
        waits = self._asked & self._owing if self._asked else self._owing
        if not waits or now - self._began > (0.39 * SLOT_S if most else _SILENCE_S):
            self._decide(now, answered)
            self._asked, self._slot = None, self._slot + 1

    def _decide(self, now, answered):
        self._hear_events()
        self.control.backlog.distrust(self._upset_links)
        self._upset_links[:] = False
        slots, self._read_at = (now - self._read_at) / SLOT_S, now
        by_node = np.array([node in answered for node in self._nodes])
        measurement = self.control.measure(
            self._counters, self._link_up(), by_node, max(slots, 0.01), now - self._began
        )
        plan = self.control.plan(self.loop.step(measurement))
        self._install(set(self._nodes) - self._owing - self.network.absent)
        self._filter.want(plan.rates)
        due = self._filter.due(np.arange(len(self._wiring.port_queues)))
        if len(due) and "database" not in self._now and "switches" not in self._now:
            self._filter.installed(due)
            self._later.append((now, lambda: self._set_rates(plan.rates, due.tolist())))
        self._load.note(self.loop.allocation.x * self._units.unit_bps)
        self._offered_bps = self._load.rates_bps(self.conditions)

    def _read(self, nodes):
        network, problem, counters = self.network, self.problem, self._counters
        asked = np.array([node in nodes for node in self._nodes])
        (sent, dropped), queues = np.zeros((2, len(counters.sent_bytes))), network.port_queues
        dropped[: len(queues)] = [queue.dropped for queue in queues]
        sent[: len(queues)] = [FRAME * queue.sent for queue in queues]
        sent[self._wiring.control_queue_of_link] = [link.control_bytes for link in network.links]
        port_nodes, arc_nodes = self._wiring.port_queue_node, problem.link_tail[problem.arc_link]
        for totals, values, node in (
            (counters.sent_bytes, sent, port_nodes),
            (counters.sent_packets, sent // FRAME, port_nodes),
            (counters.dropped_packets, dropped, port_nodes),
            (counters.offered_bytes, FRAME * np.array(network.offered), self._source_node),
            (counters.listed, True, port_nodes),
            (counters.admitted_bytes, FRAME * np.array(network.admitted), self._source_node),
            (counters.refused_packets, [m.refused for m in network.meters], self._source_node),
            (counters.arrived_bytes, FRAME * np.array(network.arrived), problem.queue_node),
            (counters.enqueued_bytes, FRAME * np.array(network.enqueued), arc_nodes),
            (counters.received_bytes, [k.received_bytes for k in network.links], problem.link_head),
        ):
            np.copyto(totals, values, where=asked[node])

    def _install(self, nodes):
        network, problem, plan = self.network, self.problem, self.control.last
        now, tickets = network.now, [[] for _ in range(problem.queues)]
        for arc in np.flatnonzero(plan.split.tickets).tolist():
            tickets[problem.arc_tail[arc]] += [arc] * plan.split.tickets[arc]
        for queue, node in enumerate(problem.queue_node.tolist()):
            if node in nodes:
                network.arc_of_ticket[queue] = tickets[queue]
                network.entry[queue] = int(plan.split.entry[queue])
        sessions = [f for f, node in enumerate(self._source_node) if node in nodes]
        for session in sessions:
            network.meters[session] = Meter(now, *plan.meters[session])
        if now < self._renew_at:
            return
        self._renew_at, fallback = now + _LEASE_S / 4, self.control.fallback()
        for node in nodes:
            network.fallback_arc.update(fallback.steps.get(node, ()))
        for session in sessions:
            kbps = fallback.x[session] * self._units.unit_bps / 1000
            network.fallback_meters[session] = Meter(now, kbps, max(kbps / 10, 25))
            network.lease_ends[session] = now + _LEASE_S

    def _set_rates(self, rates, port_queues):
        queues = self.network.port_queues
        least, most, burst = (v.tolist() for v in (rates.min_bps, rates.max_bps, rates.burst_bits))
        for number in port_queues:
            if number < len(queues):
                queues[number].assured.set(least[number], burst[number])
                queues[number].ceiling.set(most[number], burst[number])
        for link, (port, _) in zip(self.network.links, self._wiring.link_ports, strict=True):
            link.root.set(rates.port_bps[port.node, port.number], 8 * FRAME)
