"""Starts and stops the senders and the receiver, and keeps them in step with the events."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable
from itertools import groupby, permutations
from operator import itemgetter

import numpy as np

from controller.dataplane.wiring import LABEL_PREFIX, Wiring
from controller.records import Ready, SlotReport, Start
from emulation.errors import LabError
from emulation.lab.host.children import Child
from emulation.lab.host.commands import in_host, run, wait_for
from emulation.lab.host.priority import Priority
from emulation.lab.host.privilege import python_command
from emulation.lab.supervisor.iperf import Ends, IperfSession
from emulation.lab.supervisor.offered_load import OfferedLoad
from emulation.lab.supervisor.protocol import LabPlan
from emulation.lab.switches.names import host_mac, host_name
from emulation.traffic.endpoint import (
    FRAME_BYTES,
    READ_EVERY_S,
    FlowSetup,
    FlowSource,
    ReceiverSetup,
    SendAt,
    SenderSetup,
    Stream,
    Tap,
)
from topologies.scenario import FIRST_PORT, port_range
from topologies.timeline import Conditions

_OVERTIME_S = 5.0
"""The lab stops the senders. Should it fail to, they stop by themselves this much later."""
_HASHED_CONNECTIONS = 64
_MOST_RESOLVING_HOSTS = 20
"""More could fill the kernel's table of neighbours, whose 1,024 entries all namespaces share.
Entries that are made by hand do not count. A guest enlarges its own table instead."""
_ORPHANING = "netem rate 1000tbit"
"""It delays nothing, but frees each packet from its socket, as leaving by a real cable does. On the
kernel datapath, a sender would otherwise be held back by what waits in its first switch."""
_LEAST_TAP_FRAMES, _MOST_TAP_FRAMES = 2**14, 2**21


class TrafficManager:
    """The processes that send and count a lab's packets."""

    def __init__(
        self,
        plan: LabPlan,
        wiring: Wiring,
        host_pids: list[int],
        relay: Callable[[bytes], None],
        fail: Callable[[str], None],
    ) -> None:
        self._run, self._offered_load = plan.run, OfferedLoad(wiring.problem, plan)
        self._telling = threading.Lock()
        self._conditions: Conditions | None = None
        """None before the senders start, and after they stop."""
        self._wiring, self._pids = wiring, host_pids
        self._ready = threading.Semaphore(0)
        self._iperf: dict[int, IperfSession] = {}

        def on_line(line: bytes) -> None:
            if line == Ready().line():
                self._ready.release()
            else:
                relay(line)

        def start(role: str, name: str = "") -> Child:
            command = python_command(f"emulation.traffic.{role}")
            return Child(f"the {name or role}", command, fail, on_line, priority=Priority.TIMED)

        self._sender, self._receiver = start("sender"), start("receiver")
        self._generator: Child | None = None
        if sources := {f: self._source(f) for f, k in enumerate(self._run.senders) if k == "flows"}:
            self._generator = start("flows", "flow generator")
            self._generator.send(FlowSetup(sources, self._run.settings.seed))
        udp = [f for f, kind in enumerate(self._run.senders) if kind == "udp"]
        self._applications = {
            int(wiring.source_node[f]) for f, k in enumerate(self._run.senders) if k != "udp"
        }
        streams = {session: self._stream(session) for session in udp}
        self._sender.send(SenderSetup(streams, self._run.settings.seed, self._run.slot_s))
        self._receiver.send(
            ReceiverSetup(
                slot_s=self._run.slot_s,
                label_prefix=LABEL_PREFIX,
                node_of={
                    a: n.name for n in wiring.nodes for a in (n.host_address, n.host_address6)
                },
                hosts=[self._tap(node, plan) for node in range(len(wiring.nodes))],
                application_sources=[self._tap(node, plan) for node in self._applications],
                udp_sinks={(self._pids[wiring.destination_node[f]], streams[f].port) for f in udp},
            )
        )
        self._qdisc = "noqueue"
        if plan.datapath.in_kernel and self._run.wire == "netem":
            self._qdisc = _ORPHANING
            for node in set(wiring.source_node.tolist()):
                self._set_qdisc(node, _ORPHANING)
        ends = list(zip(wiring.source_node.tolist(), wiring.destination_node.tolist(), strict=True))
        pairs = {ends[f] for f in (*udp, *sources)} | {ends[f][::-1] for f in sources}
        if plan.clock.uses_host_kernel and len(wiring.nodes) > _MOST_RESOLVING_HOSTS:
            pairs = {*permutations(range(len(wiring.nodes)), 2)}
        self._introduce(pairs)

    def _introduce(self, pairs: set[tuple[int, int]]) -> None:
        """A host that first had to ask for its neighbour would lose packets uncounted, or time."""
        nodes = self._wiring.nodes
        for node, own in groupby(sorted(pairs), itemgetter(0)):
            pid, interface = self._host(node)
            lines = "".join(
                f"neighbour replace {address} lladdr {host_mac(other)} dev {interface}\n"
                for _, other in own
                for address in (nodes[other].host_address, nodes[other].host_address6)
            )
            run(*in_host(pid, "ip", "-batch", "-"), stdin=lines)

    def _host(self, node: int) -> tuple[int, str]:
        return self._pids[node], f"{host_name(node)}-eth0"

    def _tap(self, node: int, plan: LabPlan) -> Tap:
        """Only a session's end has many frames to hold."""
        wiring, between_reads_s = self._wiring, self._run.slot_s + READ_EVERY_S
        ending = np.flatnonzero((wiring.source_node == node) | (wiring.destination_node == node))
        frames_per_s = sum(plan.flood_bps[session] for session in ending) / (8 * FRAME_BYTES)
        least = _LEAST_TAP_FRAMES if len(ending) else _LEAST_TAP_FRAMES // 16
        frames = min(max(round(2 * between_reads_s * frames_per_s), least), _MOST_TAP_FRAMES)
        return Tap(*self._host(node), frames)

    def _target(self, session: int) -> tuple[str, int]:
        wiring = self._wiring
        port = port_range(wiring.problem.scenario.matches[session].port)[0] or FIRST_PORT + session
        return wiring.nodes[wiring.destination_node[session]].host_address, port

    def _stream(self, session: int) -> Stream:
        wiring, described = self._wiring, self._wiring.problem.scenario.sessions[session]
        # An algorithm that hashes connections gets many, as it would on a real network.
        count = _HASHED_CONNECTIONS if self._run.claims.hashed else 1
        given = wiring.problem.scenario.matches[session].source_port
        ports = list(port_range(given)[:count]) if given else [0] * count
        # A sender with a demand waits until its meter has opened, since a refusal counts for it.
        begin_s = self._run.slot_s / 2 * bool(described.demand_bps)
        pid = self._pids[wiring.source_node[session]]
        return Stream(pid, *self._target(session), ports, described.arrivals, begin_s)

    def _ends(self, session: int) -> Ends:
        wiring, pids = self._wiring, self._pids
        source_port = port_range(wiring.problem.scenario.matches[session].source_port)[0]
        here, there = (pids[n[session]] for n in (wiring.source_node, wiring.destination_node))
        return Ends(here, source_port, there, *self._target(session))

    def _source(self, session: int) -> FlowSource:
        described, ends = self._wiring.problem.scenario.sessions[session], self._ends(session)
        assert described.flows
        return FlowSource(described.name, described.flows, ends.source_pid, *ends[2:])

    def get_ready(self) -> None:
        for _ in filter(None, (self._sender, self._receiver, self._generator)):
            wait_for(lambda: self._ready.acquire(blocking=False), "the sender and the receiver")

    def start(self, epoch: float, conditions: Conditions) -> None:
        self._epoch, self._end = epoch, epoch + self._run.duration_s + _OVERTIME_S
        self._receiver.send(Start(epoch))
        self._conditions = conditions
        self._set_udp_rates()
        sessions = self._wiring.problem.scenario.sessions
        self._iperf = {
            f: IperfSession(sessions[f].name, self._ends(f), self._end)
            for f, kind in enumerate(self._run.senders)
            if kind == "tcp"
        }
        if self._iperf:
            # Meters open in slot 0. A SYN sent earlier would be dropped, and cost a second.
            time.sleep(max(epoch + self._run.slot_s / 2 - time.monotonic(), 0))
        self.follow(conditions)

    def follow(self, conditions: Conditions) -> None:
        """`conditions` has each series' present rate."""
        self._conditions = conditions
        self._set_udp_rates()
        if self._generator:
            self._generator.send(SendAt([*map(float, conditions.active)], self._epoch, self._end))
        for session, iperf in self._iperf.items():
            demand_bps = math.inf if (bps := conditions.demand_bps[session]) is None else bps
            iperf.set_rate(demand_bps if conditions.active[session] else 0)

    def keep_ahead_of(self, report: SlotReport) -> None:
        self._offered_load.note(report.decided_bps)
        self._set_udp_rates()

    def _set_udp_rates(self) -> None:
        with self._telling:
            if self._conditions:
                rates_bps = self._offered_load.rates_bps(self._conditions)
                self._sender.send(SendAt(rates_bps, self._epoch, self._end))

    def silence(self, node: int, silent: bool) -> None:
        """Drop all that a host sends, so that its switch's counters can be read at rest.

        The drop must be silent. Told of it, TCP retries at once, and virtual time stands still.
        """
        with contextlib.suppress(LabError):  # A host whose interface was deleted sends nothing.
            self._set_qdisc(node, "blackhole" if silent else self._qdisc)

    def _set_qdisc(self, node: int, qdisc: str) -> None:
        pid, interface = self._host(node)
        run(*in_host(pid, "tc", "qdisc", "replace", "dev", interface, "root", *qdisc.split()))

    def stop_sending(self) -> None:
        with self._telling:
            self._conditions = None
        self._sender.finish()
        for node in self._applications:
            self.silence(node, True)
        if self._generator:
            self._generator.finish()
        for iperf in self._iperf.values():
            iperf.set_rate(0)

    def stop_receiving(self) -> None:
        self._receiver.finish()
