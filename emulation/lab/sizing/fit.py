"""Fitting a scenario to this host: its datapath, wires, rates and length of slot."""

from __future__ import annotations

import logging
import math
import warnings
from dataclasses import dataclass, replace

from controller.algorithms.registry import algorithm_class
from controller.dataplane.wiring import message_time_s
from controller.problem import Problem
from emulation.clocks import VIRTUAL, Clock
from emulation.datapaths import DATAPATHS, KERNEL, USER, Datapath
from emulation.errors import LabError, RunWarning
from emulation.lab.host import requirements
from emulation.lab.sizing import speed
from emulation.lab.sizing.workload import Workload, switch_processes_for
from emulation.lab.virtual.kernel import offer
from emulation.options import RunOptions
from topologies.errors import InputError
from topologies.scenario import DEFAULT_SLOT_S, Scenario
from topologies.units import format_duration, format_rate

_log = logging.getLogger(__name__)

MAX_SWITCHES = 200

_KEPT_LOAD, _CHOSEN_LOAD, _REFUSED_LOAD = 0.8, 0.7, 1.5
"""Of what the host was measured to carry. A scenario keeps its own rates up to the first, and is
otherwise scaled to the second. The user's own --scale or --slot is refused beyond the third."""
_DELAY_LINE_LOAD = 0.55
_SLOT_COMFORT, WAIT_COMFORT = 1.7, 1.4
_STEPS = (1, 1.5, 2, 3, 5, 7, 10)
_SLOWEST_LINK_BPS = 50e3


@dataclass(frozen=True)
class Fit:
    """The choices that were made for this host, and those that would be safe on it."""

    scale: float
    slot_s: float
    datapath: str
    wire: str
    switch_processes: int
    safe_scale: float
    safe_slot_s: float
    expected_wall_s: float | None = None
    """Of a run in virtual time."""

    def smaller_scale(self) -> float:
        """The scale to suggest when the run proved too much for the host."""
        return min(self.safe_scale, rounded(self.scale / 2))

    def longer_slot_s(self) -> float:
        return max(self.safe_slot_s, rounded(1.5 * self.slot_s, up=True))


def check_size(problem: Problem, clock: Clock) -> None:
    switches, queues = len(problem.scenario.nodes), problem.arcs + problem.queues
    if switches > MAX_SWITCHES or queues > clock.max_port_queues:
        fits_a_guest = switches <= MAX_SWITCHES and queues <= VIRTUAL.max_port_queues
        raise InputError(
            f"{switches} switches with {queues} queues is past the lab's limit of "
            f"{MAX_SWITCHES} and {clock.max_port_queues}; "
            f"use fewer sessions, give them `paths`, or simulate{offer() * fits_a_guest}"
        )


def fit_to_host(problem: Problem, options: RunOptions) -> Fit:
    """What is left open is chosen, and what asks too much is refused."""
    work = _workload(problem, options, DATAPATHS.get(options.datapath, USER))
    if (
        options.datapath == "auto"
        and not _fits(work, options)
        and requirements.has_kernel_datapath()
    ):
        work = _workload(problem, options, KERNEL)
    # Wires are given up only where that saves rates which the delay line cannot carry.
    optional = options.wire == "auto" and not problem.scenario.has_delay_or_loss
    if optional and work.delay_line_load * (options.scale or 1) > _DELAY_LINE_LOAD:
        without_wires = replace(work, wire="none")
        work = without_wires if options.scale or _fits(without_wires, options) else work
    slot_s, shortest_s, safe_slot_s = _slots(work, options)
    limit = work.largest_scale(slot_s)
    safe_scale = rounded(_CHOSEN_LOAD * limit)
    scale = options.scale or (1 if _KEPT_LOAD * limit >= 1 else safe_scale)
    fit = Fit(scale, slot_s, work.datapath.name, work.wire, work.processes, safe_scale, safe_slot_s)

    _log.info("this host, with %s, gives %s", work.speed, fit)
    excess = []
    if scale > limit:
        excess.append(f"this host cannot forward these rates; --scale {safe_scale:g} would work")
    if slot_s < shortest_s:
        excess.append(
            f"this host cannot serve {_burden(work, options)} every {format_duration(slot_s)}; "
            f"--slot {format_duration(safe_slot_s)} would work"
        )
    busy_s = max(slot_s - slot_waits_s(problem, options), 1e-9)
    if max(scale / limit, work.shortest_slot_s / busy_s) > _REFUSED_LOAD and not options.force:
        raise InputError("; ".join(excess) + f" (--force runs it anyway){offer()}")
    for note in (*(note + offer() for note in excess), *_changes(work, options, fit)):
        warnings.warn(note, RunWarning, stacklevel=2)
    return fit


def _workload(problem: Problem, options: RunOptions, datapath: Datapath) -> Workload:
    wire = options.wire
    if wire in ("auto", "netem"):
        wire = "netem" if requirements.has_netem() else "user"
    if options.wire == "netem" != wire:
        raise LabError(
            f"this kernel has no netem: try `sudo modprobe sch_netem`, or --wire user{offer()}"
        )
    cores, switches = speed.usable_cores(), len(problem.scenario.nodes)
    usual = switches if options.per_switch else switch_processes_for(switches, cores)
    processes = min(options.switch_processes or usual, switches)
    return Workload(
        problem=problem,
        algorithm=algorithm_class(options.settings.algorithm),
        speed=speed.host_speed(datapath.name),
        cores=cores,
        datapath=datapath,
        processes=datapath.processes(processes),
        wire=wire,
        per_switch=options.per_switch,
    )


def _fits(work: Workload, options: RunOptions) -> bool:
    """Whether it can have the rates that were asked for."""
    limit = work.largest_scale(_slots(work, options)[0])
    return options.scale <= limit if options.scale else _KEPT_LOAD * limit >= 1


def _slots(work: Workload, options: RunOptions) -> tuple[float, float, float]:
    """The length to use, the shortest that can work, and a comfortable one."""
    waits_s = slot_waits_s(work.problem, options)
    shortest_s = work.shortest_slot_s + waits_s
    safe_s = rounded(_SLOT_COMFORT * work.shortest_slot_s + WAIT_COMFORT * waits_s, up=True)
    wanted_s = work.problem.scenario.slot_s or max(DEFAULT_SLOT_S, safe_s)
    return options.slot_s or (wanted_s if wanted_s >= shortest_s else safe_s), shortest_s, safe_s


def slot_waits_s(problem: Problem, options: RunOptions) -> float:
    """A slot waits for the counters' round trip, and a central one for in-band messages."""
    scenario, distance_s = problem.scenario, options.control_delay_s
    waits = options.settings.exchange == "in-band" and not options.per_switch
    if waits and (distance_s or scenario.has_delay_or_loss):
        return 2 * distance_s + message_time_s(scenario.longest_delay_s, distance_s)
    return 2 * distance_s


def _burden(work: Workload, options: RunOptions) -> str:
    waits_s = round(slot_waits_s(work.problem, options), 3)
    waiting = f" and wait {format_duration(waits_s)} for answers" * bool(waits_s)
    return f"{work.port_queues} queues{waiting}"


def _changes(work: Workload, options: RunOptions, fit: Fit) -> list[str]:
    """What the user should know of the choices."""
    scenario, notes = work.problem.scenario, []
    rates_bps = [fit.scale * link.capacity_bps for link in scenario.links]
    if options.datapath == "auto" and work.datapath.in_kernel:
        notes.append("these rates are too high for the userspace datapath, so the kernel's is used")
    if options.wire == "auto" and fit.wire == "none":
        notes.append(
            "these rates are too high for the delay line, so links have no wires and delays are "
            f"understated; use --wire user{offer()}"
        )
    if fit.scale != 1 and not options.scale:
        notes.append(
            f"every rate is multiplied by {fit.scale:g}, so that this host can carry it; "
            f"the fastest link runs at {format_rate(max(rates_bps), 3)}/s{offer()}"
        )
    if fit.slot_s != (scenario.slot_s or DEFAULT_SLOT_S) and not options.slot_s:
        length = format_duration(fit.slot_s)
        notes.append(
            f"slots last {length}, so that this host can serve {_burden(work, options)}{offer()}"
        )
    return notes + slow_links(scenario, fit.scale)


def slow_links(scenario: Scenario, scale: float) -> list[str]:
    slowest_bps = scale * min(link.capacity_bps for link in scenario.links)
    if slowest_bps >= _SLOWEST_LINK_BPS:
        return []
    return [
        f"the slowest link runs at {format_rate(slowest_bps, 3)}/s, too few packets for "
        "rates over it to be accurate"
    ]


def rounded(value: float, up: bool = False) -> float:
    """To one of a few steps in each power of ten, so that the same choice is usually made again."""
    steps = [float(f"{step}e{math.floor(math.log10(value))}") for step in _STEPS]
    if up:
        return min(step for step in steps if step >= value * (1 - 1e-9))
    return max(step for step in steps if step <= value * (1 + 1e-9))
