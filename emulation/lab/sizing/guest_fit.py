"""A scenario in virtual time: nothing is scaled down, and its size only costs wall time."""

from __future__ import annotations

import warnings

import numpy as np

from controller.algorithms.registry import algorithm_class
from controller.problem import Problem
from emulation.datapaths import DATAPATHS, KERNEL
from emulation.errors import RunWarning
from emulation.lab.sizing.fit import WAIT_COMFORT, Fit, rounded, slot_waits_s, slow_links
from emulation.lab.sizing.speed import HostSpeed
from emulation.lab.sizing.workload import Workload
from emulation.options import RunOptions
from topologies.errors import InputError
from topologies.scenario import DEFAULT_SLOT_S
from topologies.units import format_duration

_START_S = (0.0035, 0.45, 8.0)
"""To start and to stop, as a polynomial in the number of switches."""
_EACH_SLOT_S, _EACH_SECOND_S = 0.015, 0.15
_SEND_S, _QUEUE_S = 1.2e-6, 190e-6
"""What the work costs a guest on one free core, fitted to the benchmark `virtual-scale`."""


def fit_to_guest(problem: Problem, options: RunOptions) -> Fit:
    scenario, datapath = problem.scenario, DATAPATHS.get(options.datapath, KERNEL)
    processes = min(options.switch_processes or 1, len(scenario.nodes))
    work = Workload(
        problem=problem,
        algorithm=algorithm_class(options.settings.algorithm),
        speed=HostSpeed(_SEND_S, datapath.guest_forward_s, _QUEUE_S),
        cores=1,
        datapath=datapath,
        processes=datapath.processes(processes),
        wire="netem" if options.wire == "auto" else options.wire,
        per_switch=options.per_switch,
    )
    scale, slot_s = options.scale or 1, _slot_s(problem, options)
    for note in slow_links(scenario, scale):
        warnings.warn(note, RunWarning, stacklevel=2)
    cpu_per_s = (_EACH_SLOT_S + work.slot_cpu_s) / slot_s + _EACH_SECOND_S
    cpu_per_s += scale * sum(work.packet_loads)
    wall_s = float(np.polyval(_START_S, len(scenario.nodes))) + options.duration_s * cpu_per_s
    return Fit(scale, slot_s, datapath.name, work.wire, work.processes, scale, slot_s, wall_s)


def _slot_s(problem: Problem, options: RunOptions) -> float:
    """Work takes no time, so a slot has only to outlast its waits."""
    slot_s = options.slot_s or problem.scenario.slot_s or DEFAULT_SLOT_S
    if slot_s > (waits_s := slot_waits_s(problem, options)):
        return slot_s
    safe_s = rounded(WAIT_COMFORT * waits_s, up=True)
    cause = f"a slot must wait {format_duration(round(waits_s, 3))} for answers"
    if options.slot_s and not options.force:
        raise InputError(
            f"{cause}; --slot {format_duration(safe_s)} would work (--force runs it anyway)"
        )
    slot_s = options.slot_s or safe_s
    warnings.warn(f"{cause}, and lasts {format_duration(slot_s)}", RunWarning, stacklevel=2)
    return slot_s
