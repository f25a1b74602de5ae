"""Fitting a scenario to this host: how fast its links may be, and how short its slots."""

from __future__ import annotations

import math
import time
import warnings

import networkx as nx
import numpy as np

from controller.dataplane.wiring import message_time_s
from controller.problem import Problem
from emulation.errors import RunWarning
from emulation.options import RunOptions
from emulation.simulator.model import flood_rate
from emulation.traffic.endpoint import FRAME_BYTES
from topologies.errors import InputError
from topologies.scenario import DEFAULT_SLOT_S
from topologies.units import format_duration, format_rate

MAX_SWITCHES = 200
MAX_PORT_QUEUES = 20_000

# Measured: see docs/performance.md.
_FORWARDINGS_PER_S = 60_000
_DELAY_LINE_FRAMES_PER_S = 30_000
_HALVING_PORTS = 60
"""The userspace switch polls every port in one thread. With this many, it forwards half as much."""
_SLOT_S_PER_PORT_QUEUE, _SLOT_S_PER_SWITCH = 120e-6, 2e-3
"""Open vSwitch sets up every queue on each change, and each is read and parsed once a slot."""
_COMFORT = 3.5
"""A slot that is chosen for the user is this much longer than the shortest, for a noisy host."""
_SLOWEST_LINK_BPS = 50e3
_REFERENCE_LOOP_S = 0.012


def fit_to_host(problem: Problem, options: RunOptions) -> tuple[float, float]:
    """The scale and the slot length: chosen if left open, and refused if they ask too much."""
    scenario, queues = problem.scenario, problem.arcs + problem.queues
    if len(scenario.nodes) > MAX_SWITCHES or queues > MAX_PORT_QUEUES:
        raise InputError(
            f"{len(scenario.nodes)} switches with {queues} queues is past the lab's limit of "
            f"{MAX_SWITCHES} and {MAX_PORT_QUEUES}; "
            "use fewer sessions, give them `paths`, or simulate"
        )
    slowness = _host_slowness()
    ports = 4 * len(scenario.nodes) + 2 * len(scenario.links)
    offered, carried = _frames_per_s(problem)
    budget = _FORWARDINGS_PER_S / slowness / (1 + ports / _HALVING_PORTS)
    safe_scale = _rounded_down(budget / (offered + 2 * carried))
    shortest_s = slowness * (
        _SLOT_S_PER_PORT_QUEUE * queues + _SLOT_S_PER_SWITCH * len(scenario.nodes)
    )
    # A slot also waits for the counters' round trip, and in band for the neighbours' messages.
    waits_s, distance_s = 2 * options.control_delay_s, options.control_delay_s
    if options.settings.exchange == "in-band" and (distance_s or scenario.has_delay_or_loss):
        waits_s += message_time_s(scenario.longest_delay_s, distance_s)
    safe_slot_s = math.ceil(100 * (_COMFORT * shortest_s + 1.4 * waits_s)) / 100
    shortest_s += waits_s
    burden = (
        f"{queues} queues"
        + f" and wait {format_duration(round(waits_s, 3))} for answers" * bool(waits_s)
    )
    scale = options.scale or min(safe_scale, 1)
    wanted_slot_s = scenario.slot_s or max(DEFAULT_SLOT_S, safe_slot_s)
    slot_s = options.slot_s or (wanted_slot_s if wanted_slot_s >= shortest_s else safe_slot_s)

    excess = []
    if scale > safe_scale:
        excess.append(f"this host cannot forward these rates; --scale {safe_scale:g} would work")
    if slot_s < shortest_s:
        excess.append(
            f"this host cannot serve {burden} every {format_duration(slot_s)}; "
            f"--slot {format_duration(safe_slot_s)} would work"
        )
    if excess and not options.force:
        raise InputError("; ".join(excess) + " (--force runs it anyway)")
    notes = excess
    if scale != 1 and not options.scale:
        fastest_bps = scale * max(link.capacity_bps for link in scenario.links)
        notes.append(
            f"every rate is multiplied by {scale:g}, so that this host can carry it; "
            f"the fastest link runs at {format_rate(fastest_bps, 3)}/s"
        )
    if slot_s != (scenario.slot_s or DEFAULT_SLOT_S) and not options.slot_s:
        notes.append(f"slots last {format_duration(slot_s)}, so that this host can serve {burden}")
    if (
        slowest_bps := scale * min(link.capacity_bps for link in scenario.links)
    ) < _SLOWEST_LINK_BPS:
        notes.append(
            f"the slowest link runs at {format_rate(slowest_bps, 3)}/s, too few packets for rates "
            "over it to be accurate"
        )
    for note in notes:
        warnings.warn(note, RunWarning, stacklevel=2)
    return scale, slot_s


def delay_line_carries(problem: Problem) -> bool:
    return _frames_per_s(problem)[1] <= _DELAY_LINE_FRAMES_PER_S


def _frames_per_s(problem: Problem) -> tuple[float, float]:
    """Those offered, which each meet a meter, and those on links, which pass a switch twice."""
    offered = flood_rate(problem)
    demand = np.array([s.demand_bps or np.inf for s in problem.scenario.sessions])
    if not problem.scenario.events:
        offered = np.minimum(offered, demand / problem.scenario.unit_bps)
    graph = nx.DiGraph(list(problem.scenario.hops))
    hops = [
        nx.shortest_path_length(graph, s.source, s.destination) for s in problem.scenario.sessions
    ]
    used_capacity = problem.capacity[np.unique(problem.arc_link)].sum()
    carried = min(used_capacity, 1.5 * offered @ hops)
    unit = problem.scenario.unit_bps / (8 * FRAME_BYTES)
    return float(offered.sum()) * unit, float(carried) * unit


def _host_slowness() -> float:
    """1 on any ordinary machine, so that choices repeat; more under software emulation."""
    timings = []
    for _ in range(3):
        start = time.thread_time()
        sum(i * i for i in range(200_000))
        timings.append(time.thread_time() - start)
    ratio = min(timings) / _REFERENCE_LOOP_S
    return ratio if ratio > 6 else 1.0


def _rounded_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    exponent = math.floor(math.log10(value))
    return max(
        step for digit in (1, 2, 5) if (step := float(f"{digit}e{exponent}")) <= value * (1 + 1e-9)
    )
