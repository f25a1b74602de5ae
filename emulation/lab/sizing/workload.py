"""What a scenario would cost this host.

The times are the host's own. Their multiples were fitted to the benchmark `backbones`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from controller.algorithms.interface import Algorithm
from controller.dataplane.provision import made_on_demand
from controller.problem import Ints, Problem
from emulation.datapaths import Datapath
from emulation.lab.sizing.speed import HostSpeed
from emulation.lab.supervisor.offered_load import EXCESS
from emulation.simulator.model import flood_rate
from emulation.traffic.endpoint import FRAME_BYTES

_SWITCHES_PER_PROCESS, _SWITCHES_PER_DOUBLING, _FEW_SWITCHES = 8, 20, 6
_WIRE_SENDS = {"user": 3, "netem": 1, "none": 0}
_HOST_SENDS, _SWITCH_SLOT_SENDS = 3.3, 250
"""An offered frame costs the hosts this many `send_s`, and so does a switch in each slot."""
_READ_SETUPS, _PACED_SETUPS = 1.5, 1.0
"""In `queue_s`, for a port queue in each slot: to read it, and more where its rate is rewritten."""
_ARC_SETUPS = 0.2
"""Each arc costs this many `queue_s` in each slot, for its meter and the controller's arrays."""
_DETOURS_PER_LINK = 2.5
"""The arcs that an optimum uses beyond the shortest routes."""
_OWN_CONTROLLER = 3
"""A switch's own controller costs this many times as much again, in each slot."""
_USABLE = 0.9


def switch_processes_for(switches: int, cores: float) -> int:
    """With many more than this, those with little to do take the cores from those with much."""
    if switches <= _SWITCHES_PER_PROCESS:
        return 1
    return min(
        max(math.ceil(switches / _SWITCHES_PER_PROCESS), min(round(2 * cores), 16)), switches
    )


def first_nodes(problem: Problem, processes: int) -> list[int]:
    """Where each process's nodes begin, so that all have about as many links.

    On busy cores they get equal time, so the one with the most work falls behind first.
    """
    nodes = len(problem.scenario.nodes)
    work = 1 + np.bincount(problem.link_tail, minlength=nodes)
    before, firsts = work.cumsum() - work, [0]
    for left in range(processes - 1, 0, -1):
        start = before[firsts[-1]]
        nearest = int(np.abs(before - start - (work.sum() - start) / (left + 1)).argmin())
        firsts.append(min(max(nearest, firsts[-1] + 1), nodes - left))
    return firsts


@dataclass(frozen=True, kw_only=True)
class Workload:
    """One way to run a problem on this host."""

    problem: Problem
    algorithm: type[Algorithm]
    speed: HostSpeed
    cores: float
    datapath: Datapath
    processes: int
    wire: str
    per_switch: bool = False

    @property
    def port_queues(self) -> int:
        """Those that the switches will have. One made on demand comes with a node buffer."""
        problem = self.problem
        if not made_on_demand(problem, self.algorithm.paced):
            return problem.arcs + problem.queues
        if self.per_switch:  # Any session may come to any switch.
            return min(2 * problem.queues + problem.links, problem.arcs + problem.queues)
        arcs = int(self._hops.sum() + _DETOURS_PER_LINK * problem.links)
        return min(2 * arcs, problem.arcs + problem.queues)

    @property
    def slot_cpu_s(self) -> float:
        setups = self.port_queues * (_READ_SETUPS + _PACED_SETUPS * self.algorithm.paced)
        setups += self.problem.arcs * _ARC_SETUPS
        sends = len(self.problem.scenario.nodes) * _SWITCH_SLOT_SENDS / 2
        sends *= 1 + _OWN_CONTROLLER * self.per_switch
        return setups * self.speed.queue_s + sends * self.speed.send_s

    @property
    def shortest_slot_s(self) -> float:
        """A slot's work shares the cores with the packets, and sometimes takes twice as long."""
        return 2 * self.slot_cpu_s

    @property
    def delay_line_load(self) -> float:
        """Of its one core, at a scale of 1."""
        frames_per_s = self._frames_per_s[1] * (self.wire == "user")
        return _WIRE_SENDS["user"] * frames_per_s * self.speed.send_s

    @property
    def packet_loads(self) -> tuple[float, float, float]:
        """The cores that switches, wires and hosts keep busy, at a scale of 1."""
        (offered, carried), speed = self._frames_per_s, self.speed
        # Under a paced algorithm, every packet passes each switch twice.
        switching = (offered + (2 if self.algorithm.paced else 1.5) * carried) * speed.forward_s
        if not self.datapath.in_kernel:  # It polls every port, however few frames each has.
            more = max(len(self.problem.scenario.nodes) - _FEW_SWITCHES, 0)
            switching *= 1 + more / _SWITCHES_PER_DOUBLING
        wiring = _WIRE_SENDS[self.wire] * carried * speed.send_s
        return switching, wiring, _HOST_SENDS * offered * speed.send_s

    def largest_scale(self, slot_s: float) -> float:
        """At which the cores, or any one thread, would be full."""
        switching, _, hosting = loads = self.packet_loads
        threads = [hosting / 2, self.delay_line_load]
        if not self.datapath.in_kernel:
            threads.append(switching / max(self.processes / 2, 1))
        spare = max(_USABLE * self.cores - self.slot_cpu_s / slot_s, 0.2 * self.cores)
        return min(spare / sum(loads), 1 / max(threads))

    @cached_property
    def _hops(self) -> Ints:
        """By session, on its shortest route."""
        scenario = self.problem.scenario
        graph = nx.DiGraph(list(scenario.hops))
        return np.array(
            [nx.shortest_path_length(graph, s.source, s.destination) for s in scenario.sessions]
        )

    @cached_property
    def _frames_per_s(self) -> tuple[float, float]:
        """At a scale of 1: those that the hosts offer, and those that cross links."""
        problem, scenario = self.problem, self.problem.scenario
        offered = flood_rate(problem)
        demand = np.array(
            [np.inf if s.demand_bps is None else s.demand_bps for s in scenario.sessions]
        )
        demand /= scenario.unit_bps
        if not scenario.events:
            offered = np.minimum(offered, demand)
        hops = self._hops
        carried = min(problem.capacity[np.unique(problem.arc_link)].sum(), 1.5 * offered @ hops)
        # An algorithm that may drop sets no limit for the senders to follow.
        fixed = np.isfinite(demand) | (not self.algorithm.lossless)
        following = min(offered[~fixed].sum(), EXCESS * carried * (1 / hops).mean())
        unit = scenario.unit_bps / (8 * FRAME_BYTES)
        return float(offered[fixed].sum() + following) * unit, float(carried) * unit
