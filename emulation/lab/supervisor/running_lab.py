"""The running lab: switches, controller and traffic, and the events that can befall them."""

from __future__ import annotations

import contextlib
import json
import logging
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import msgspec
import numpy as np

from controller.algorithms.registry import algorithm_class, load_plugins
from controller.dataplane.queue_rates import PAUSED_SLOTS
from controller.dataplane.wiring import Tickets, Wiring
from controller.openflow.meters import Meter, Meters
from controller.problem import Problem
from controller.records import Notice, Start, Tell
from controller.units import MAX_FRAME_BYTES, Units
from emulation.errors import LabError
from emulation.lab.host.children import Child
from emulation.lab.host.commands import is_listening, wait_for
from emulation.lab.host.priority import Priority
from emulation.lab.host.privilege import SYSTEM_PATH, python_command
from emulation.lab.links.cables import Cables
from emulation.lab.links.control_delay import DELAYED_PORT
from emulation.lab.links.wires import NetemWires, UserWires, Wires
from emulation.lab.shell.attach import DIRECTORY, Directory
from emulation.lab.shell.prompt import prompt
from emulation.lab.supervisor.controllers import Controllers
from emulation.lab.supervisor.port_changes import PortChanges
from emulation.lab.supervisor.protocol import LabPlan
from emulation.lab.supervisor.traffic_manager import TrafficManager
from emulation.lab.switches import flow_counters, sockets, tools
from emulation.lab.switches.names import host_name, switch_name
from emulation.lab.switches.network import connect_switches, prepare_switches, start_network
from emulation.lab.switches.processes import (
    SwitchProcess,
    database_socket,
    on_each,
    start_databases,
    start_switch_process,
)
from emulation.lab.switches.qdiscs import Qdiscs
from emulation.lab.telemetry.queue_sampler import QueueCounts, QueueSampler
from emulation.records import EventApplied, FinalCounts, KernelSample, WireCounts
from topologies.files.load import load_scenario
from topologies.files.read_events import check_live_capacity, event_of
from topologies.files.writer import event_data
from topologies.scenario import (
    ControllerState,
    Event,
    LinkCapacity,
    LinkQuality,
    LinkState,
    SwitchRestart,
)
from topologies.timeline import Conditions, describe, is_told, schedule

_log = logging.getLogger(__name__)

_LEAD_S = 0.15
"""From the word to start until slot 0."""


class RunningLab:
    """Builds the lab's parts in order, applies events to them, and stops them."""

    def __init__(
        self,
        plan: LabPlan,
        controller: Controllers,
        relay: Callable[[bytes], None],
        fail: Callable[[str], None],
    ) -> None:
        self._plan, self.run, self._relay, self._fail = plan, plan.run, relay, fail
        self._controller = controller
        load_plugins(plan.run.settings.plugins)
        self.scenario = load_scenario(plan.scenario)
        self.schedule = schedule(self.scenario)
        tickets = Tickets.MARKED if controller.marked else Tickets.HASHED
        wired = plan.run.wire != "none"
        self._wiring = Wiring(Problem.of(self.scenario), plan.run.shaped, wired, tickets)
        self._units = Units(plan.run.slot_s, self.scenario.unit_bps)
        paced = algorithm_class(self.run.settings.algorithm).paced
        self._qdiscs = Qdiscs(
            self._wiring,
            self._units,
            self.run.buffer_bytes,
            not plan.datapath.in_kernel,
            paced,
            self.run.settings.buffer_s,
        )
        self.conditions = Conditions.initial(self.scenario)
        self._demand_time_s = 0.0
        self._processes: list[SwitchProcess] = []
        self._changing = threading.RLock()
        self._ingress = np.zeros((2, len(self.scenario.sessions)), dtype=int)
        self._expired = np.zeros(len(self.scenario.nodes), dtype=int)

    def start(self) -> None:
        wiring, units, qdiscs = self._wiring, self._units, self._qdiscs
        shares = self._plan.shares
        start_databases(shares, self._fail)
        if several := len(shares) > 1:
            tools.replace_tools()
        self._net = start_network(wiring, self.run.datapath, shares)
        processes = self._processes
        time.sleep(max(self._plan.datapath.least_uptime_s - time.monotonic(), 0))
        self._plan.clock.wait_for_hosts()
        for nodes in shares:
            processes.append(start_switch_process(nodes, self._fail))
            processes[-1].settle()
            if several:
                processes[-1].make_way()
                tools.announce(processes[-1])
        self._wires = self._start_wires()
        self._targets = self._start_control_path()
        self.host_pids: list[int] = [host.pid for host in self._net.hosts]
        self._traffic = TrafficManager(self._plan, wiring, self.host_pids, self._relay, self._fail)
        self._controller.on_slot = self._traffic.keep_ahead_of
        on_each(processes, lambda each: prepare_switches(wiring, units, qdiscs, each, each.nodes))
        self.sampler = QueueSampler(wiring, processes)
        self._cables = Cables(wiring, self._qdiscs, self.sampler, self._wires, self.run.slot_s)
        for port in self._controller.ports:
            wait_for(partial(is_listening, port), "the controller to listen")
        on_each(processes, lambda each: connect_switches(each, each.nodes, self._targets))
        wait_for(lambda: not self._controller.unready, "the controller to program the switches")
        self._traffic.get_ready()
        self._wire_counts()  # Once it answers, the delay line is running.
        self._publish_directory()
        self._port_changes = PortChanges(wiring, self.host_pids, self._notify)
        _log.info("the switches are programmed, and the traffic starts")
        self._epoch = self._plan.clock.start_time(time.monotonic() + _LEAD_S)
        self._controller.tell(Start(self._epoch))
        self._traffic.start(self._epoch, self.conditions.at(0, self.scenario))
        if not self._plan.clock.work_takes_time:  # Else the user's program would act before slot 0.
            time.sleep(max(-self.now_s(), 0))

    def _start_wires(self) -> Wires | None:
        if self.run.wire == "user":
            return UserWires(self._wiring, self.run.settings.seed, self._fail)
        return NetemWires(self._wiring, self.run.settings.seed) if self._wiring.wired else None

    def _start_control_path(self) -> list[str]:
        """Returns, by node, where its switch finds its controller."""
        ports = np.broadcast_to(self._controller.ports, len(self.scenario.nodes)).tolist()
        if self.run.control_delay_s:
            delays_s, shares = self._plan.control_delays_s, self._plan.shares
            relayed = [*zip(ports, delays_s, strict=True)]
            relayed += [(str(database_socket(s)), max(delays_s[s.start : s.stop])) for s in shares]
            command = [*python_command("emulation.lab.links.control_delay"), json.dumps(relayed)]
            Child("the relay for --control-delay", command, self._fail, priority=Priority.TIMED)
            ports = [DELAYED_PORT + node for node in range(len(ports))]
            wait_for(partial(is_listening, DELAYED_PORT), "the relay for --control-delay")
        return [f"tcp:127.0.0.1:{port}" for port in ports]

    def _publish_directory(self) -> None:
        """For `bpsdn attach`. A node's own name wins over one of Mininet's."""
        hosts: dict[str, int | None] = {}
        for node, pid in enumerate(self.host_pids):
            hosts |= {host_name(node): pid, switch_name(node): None}
        hosts |= zip(self.scenario.nodes, self.host_pids, strict=True)
        directory = Directory(self.scenario.name, self._plan.user.uid, hosts)
        DIRECTORY.write_bytes(msgspec.json.encode(directory))

    def _wire_counts(self) -> WireCounts | None:
        return self._wires.counts() if self._wires else None

    def now_s(self) -> float:
        return time.monotonic() - self._epoch

    def host_addresses(self) -> list[str]:
        return [node.host_address for node in self._wiring.nodes]

    def prompt(self) -> None:
        prompt(
            self._net,
            self._wiring,
            self,
            f"{self._plan.user.path}:{SYSTEM_PATH}".lstrip(":"),
        )

    def inject(self, data: dict[str, Any]) -> None:
        now = {"at": round(max(self.now_s(), 0), 3)}
        event = event_of(data | now, self.scenario)
        check_live_capacity(event, self.scenario)
        if isinstance(event, LinkQuality) and not self._wires:
            raise LabError("this lab has no wires, so a link cannot get a delay or a loss")
        self.apply(event, scheduled=False)

    def _notify(self, message: str) -> None:
        self._relay(Notice(max(self.now_s(), 0), message).line())

    def sample(self) -> KernelSample:
        record = self.sampler.record(self.now_s())
        # A switch that restarts has no queues for a while, so only a second look counts.
        missed = any(self.sampler.ports_without(self._qdiscs.made))
        if missed and self._changing.acquire(blocking=False):
            self._look_for_replaced_queues()
            self._changing.release()
        return record

    def _look_for_replaced_queues(self) -> None:
        self.sampler.sample()
        self._port_changes.note_replaced(self.sampler.ports_without(self._qdiscs.made))

    def follow_interfaces(self) -> None:
        """Never returns. Its own changes come to nothing, since the conditions then agree."""
        while True:
            found = self._port_changes.watch.wait()
            with self._changing:
                for link, up in [*self._port_changes.answer(found, self.conditions)]:
                    self.inject({"link": list(link), "up": up})

    @contextlib.contextmanager
    def _tolerating_removal(self) -> Iterator[None]:
        """What a user has deleted must not cost the run its other counts."""
        try:
            yield
        except LabError as error:
            self._notify(f"part of the lab was removed, so its ledger may not balance: {error}")

    def apply(self, event: Event, scheduled: bool) -> None:
        """The controller has the scenario's own announcements. It is told of the others here."""
        with self._changing:
            _log.info("at %.3f s: %s", self.now_s(), describe(event))
            queued_packets = 0
            self.conditions = self.conditions.after(event, self.scenario)
            if is_told(event) and not scheduled:
                self._controller.tell(Tell(event_data(event)))
            match event:
                case LinkState() | LinkCapacity() | LinkQuality():
                    queued_packets = self._cables.apply(event, self.conditions)
                case ControllerState(running=running, node=name):
                    (self._controller.start if running else self._controller.kill)(name)
                case SwitchRestart():
                    self._restart_switch(self.scenario.nodes.index(event.node))
            self._traffic.follow(self.conditions.at(self._demand_time_s, self.scenario))
            self._relay(EventApplied(event_data(event), scheduled, queued_packets).line())

    def step_demands(self, time_s: float) -> None:
        """Each series goes on to the rate that it has at this time."""
        with self._changing:
            self._demand_time_s = time_s
            self._traffic.follow(self.conditions.at(time_s, self.scenario))

    def _restart_switch(self, node: int) -> None:
        self._traffic.silence(node, True)
        self._read_flow_counters([node])
        switch = self._net[switch_name(node)]
        [process] = (each for each in self._processes if node in each.nodes)
        process.vsctl("del-br", switch.name)
        # Its queues outlast it until it is back. What they sent must be counted before that.
        self._qdiscs.freeze(node, self._port_changes.replaced)
        self.sampler.wait_until_quiet(node)
        switch.start([])
        process.settle()
        if len(self._processes) > 1:
            process.make_way()
        prepare_switches(self._wiring, self._units, self._qdiscs, process, [node])
        self._traffic.silence(node, False)
        connect_switches(process, [node], self._targets)

    def _read_flow_counters(self, nodes: list[int]) -> None:
        """Add these switches' packets that came from a host, were admitted, or ran out of hops."""
        # Flow counters lag by up to 500 ms. Purging the datapath's cache brings them up to date.
        on_each(self._processes, lambda process: process.appctl("revalidator/purge"))
        for node in nodes:
            with self._tolerating_removal():
                self._read_switch(node)

    def _read_switch(self, node: int) -> None:
        bridge, host_port = switch_name(node), self._wiring.nodes[node].host_port
        self._expired[node] += flow_counters.expired_packets(bridge)
        if sessions := np.flatnonzero(self._wiring.source_node == node).tolist():
            arrived, metered = flow_counters.ingress_counts(bridge, host_port)
            ids = Meters(self._wiring, node, flow_counters.max_meter(bridge))
            for f in sessions:
                self._ingress[:, f] += arrived.get(f, 0), metered.get(ids.of(Meter.COUNT, f), 0)

    def _longest_debt_s(self) -> float:
        """The time that a frame takes at a paused node buffer's rate, or on the slowest link."""
        slowest_bps = min(self.conditions.capacity_bps)
        return min(max(PAUSED_SLOTS * self.run.slot_s, 8 * MAX_FRAME_BYTES / slowest_bps), 10)

    def stop_and_count(self) -> FinalCounts:
        """Bring every packet to rest, and report where each one is."""
        with self._changing:
            self._traffic.stop_sending()
            self._controller.kill()
            time.sleep(self.run.control_delay_s)  # Its last changes are still on their way.
            with self._tolerating_removal():
                on_each(self._processes, SwitchProcess.settle)
            self._look_for_replaced_queues()
            with self._tolerating_removal():
                self._qdiscs.freeze(sparing=self._port_changes.replaced)
            # A frozen queue still sends one packet, as soon as its old debt is paid.
            time.sleep(self._longest_debt_s() if self.sampler.sample().queued_packets.any() else 0)
            samples: list[QueueCounts] = []

            def at_rest() -> bool:
                # A switch that answers has had a turn at its sockets since the last sample.
                on_each(self._processes, lambda process: process.appctl("version"))
                wires = self._wire_counts()
                if wires and wires.held_packets:
                    samples.clear()
                samples.append(self.sampler.sample())
                totals = {(s.sent_packets.sum(), s.queued_packets.sum()) for s in samples[-4:]}
                return len(samples) >= 4 and len(totals) == 1

            wait_for(at_rest, "the packets to come to rest")
            self._read_flow_counters(np.unique(self._wiring.problem.queue_node).tolist())
            self._traffic.stop_receiving()
            if wires := self._wire_counts():
                self._relay(wires.line())
            return FinalCounts(
                arrived_packets=self._ingress[0].tolist(),
                admitted_packets=self._ingress[1].tolist(),
                sent_packets=samples[-1].sent_packets.tolist(),
                dropped_packets=samples[-1].dropped_packets.tolist(),
                queued_packets=samples[-1].queued_packets.tolist(),
                expired_packets=self._expired.tolist(),
                unread_packets=self._unread_packets(),
                overrun_packets=self.sampler.overruns.packets(),
                replaced_ports=[(p.node, p.number) for p in self._port_changes.replaced.values()],
            )

    def _unread_packets(self) -> list[tuple[int, int]]:
        overflowed: dict[str, int] = {}
        for process in self._processes:
            overflowed |= sockets.overflowed_packets(process.pid)
        counts = []
        for index, node in enumerate(self._wiring.nodes):
            prefix = f"{switch_name(index)}-eth"
            total = sum(n for name, n in overflowed.items() if name.startswith(prefix))
            from_host = overflowed.get(f"{prefix}{node.host_port}", 0)
            counts.append((from_host, total - from_host))
        return counts
