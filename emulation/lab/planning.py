"""From a scenario and options to the plan of a lab. All is checked here, and nothing started."""

from __future__ import annotations

import warnings
from dataclasses import replace

from controller.algorithms.registry import algorithm_class
from controller.dataplane.provision import made_on_demand
from controller.option import checked, declared
from controller.problem import Problem
from controller.settings import Settings
from emulation.buffers import link_buffer_bytes
from emulation.clocks import Clock
from emulation.control_delay import control_delays_s
from emulation.datapaths import DATAPATHS
from emulation.errors import RunWarning
from emulation.lab.host import requirements
from emulation.lab.host.privilege import current_user
from emulation.lab.sizing.fit import Fit, check_size, fit_to_host
from emulation.lab.sizing.guest_fit import fit_to_guest
from emulation.lab.sizing.workload import first_nodes
from emulation.lab.supervisor.protocol import LabPlan
from emulation.lab.switches.qdiscs import BUFFER_BYTES, LATER_BUFFER_BYTES
from emulation.lab.virtual.clock import clock_of, own_clock
from emulation.lab.virtual.kernel import Kernel, offer
from emulation.options import NEEDS_PER_SWITCH, TRAFFIC, LabOptions, RunOptions
from emulation.preparation import announce_claims, check_timing, now, prepare, require_agents
from emulation.provenance import versions
from emulation.records import LiveInfo
from emulation.simulator.model import flood_rate
from topologies.errors import InputError
from topologies.files.load import ScenarioSource
from topologies.files.read_events import FASTEST_LINK_BPS
from topologies.files.writer import scenario_data
from topologies.scenario import LinkCapacity, Scenario, Session
from topologies.traffic.arrivals import EVEN

_TOLERANCE, _TCP_TOLERANCE = 0.02, 0.10


def plan_lab(
    source: ScenarioSource, options: RunOptions, shell: bool
) -> tuple[LabPlan, Problem, Fit]:
    """The plan, the problem as it will run after any scaling, and how it was fitted."""
    scenario, settings = prepare(source, options.settings)
    if options.per_switch:
        require_agents(settings, "--controllers per-switch")
        settings = replace(settings, exchange="in-band")
    elif scenario.controllers_named:
        raise InputError(NEEDS_PER_SWITCH)
    clock, options = clock_of(options), checked(options)
    if len({options.control_delay_s, settings.control_delay_s} - {0}) > 1:
        raise InputError("the options and their settings give two different control delays")
    settings = replace(
        settings, control_delay_s=options.control_delay_s or settings.control_delay_s
    )
    delays_s = control_delays_s(scenario, settings).tolist()
    options = replace(options, settings=settings, clock=clock.name, control_delay_s=max(delays_s))
    _check_plugins(scenario, settings)
    problem = Problem.of(scenario)
    claims = announce_claims(problem, settings)
    check_size(problem, clock)
    senders = [_sender(session, options.traffic, shell) for session in scenario.sessions]
    for session, kind in zip(scenario.sessions, senders, strict=True):
        if kind == "tcp" and session.arrivals != EVEN:
            raise InputError(
                f"session {session.name!r} has `arrivals`, which iperf3's TCP cannot follow; "
                "give it `match: {protocol: udp}`"
            )
    matches = scenario.matches
    shaped = [f for f, kind in enumerate(senders) if "udp" not in (kind, matches[f].protocol)]
    silent = any(isinstance(event, LinkCapacity) and event.silent for event in scenario.events)
    software = _check_host(options, clock, "tcp" if "tcp" in senders else "udp", silent)
    fit = (fit_to_host if clock.work_takes_time else fit_to_guest)(problem, options)
    if (options.switch_processes or 1) > 1 and DATAPATHS[fit.datapath].in_kernel:
        note = "the kernel datapath has one ovs-vswitchd, so --switch-processes changes nothing"
        warnings.warn(note, RunWarning, stacklevel=2)
    # The lab numbers its own switches and ports, whatever the scenario says of others'.
    scenario = replace(scenario.scaled(fit.scale), switches={})
    problem = replace(problem, scenario=scenario)
    if fit.wire == "none" and scenario.has_delay_or_loss:
        note = "with --wire none, the scenario's delays and losses are left out"
        warnings.warn(note, RunWarning, stacklevel=2)
        problem = replace(problem, scenario=(scenario := scenario.without_delay_or_loss()))
    changes = (event for event in scenario.events if isinstance(event, LinkCapacity))
    rates_bps = [*(k.capacity_bps for k in scenario.links), *(e.capacity_bps for e in changes)]
    if max(rates_bps) > FASTEST_LINK_BPS:
        raise InputError(
            "a lab's links carry at most 25 Gbit/s; use a smaller --scale, or simulate"
        )
    fastest_bps = problem.outgoing_capacity(problem.capacity).max() * scenario.unit_bps
    if clock.uses_host_kernel and requirements.logs_fast_queues(fastest_bps):
        note = (
            'before Linux 6.4, each change of a queue above 16 Mbit/s logs "quantum is big"; '
            "to keep that out of the system's log, use a smaller --scale or --clock virtual"
        )
        warnings.warn(note, RunWarning, stacklevel=2)
    check_timing(scenario, options.duration_s, fit.slot_s)
    options = replace(
        options,
        scale=float(fit.scale),
        tolerance=options.tolerance or (_TCP_TOLERANCE if shaped else _TOLERANCE),
        datapath=fit.datapath,
        wire=fit.wire,
        switch_processes=fit.switch_processes,
    )
    run = LiveInfo(
        started=now(),
        slot_s=float(fit.slot_s),
        settings=settings,
        claims=claims,
        versions=versions(settings.plugins, options.framework, "mininet") | software,
        senders=senders,
        shaped=shaped if claims.lossless else [],
        buffer_bytes=_buffer_bytes(problem, settings),
        **{name: getattr(options, name) for name in declared(LabOptions)},
    )
    flood_bps = (flood_rate(problem) * scenario.unit_bps).tolist()
    firsts = first_nodes(problem, fit.switch_processes)
    data, user = scenario_data(scenario), current_user()
    plan = LabPlan(data, scenario.nodes, run, flood_bps, shell, user, firsts, delays_s)
    return plan, problem, fit


def _check_plugins(scenario: Scenario, settings: Settings) -> None:
    """The lab's processes know the built-in classes and the plugins', but not the caller's own."""
    for cls in (algorithm_class(settings.algorithm), *(type(s.utility) for s in scenario.sessions)):
        built_in = cls.__module__.startswith(("controller.", "topologies."))
        if cls.__module__ == "__main__" or not (built_in or settings.plugins):
            raise InputError(
                f"the lab runs in processes of its own, which cannot see the class {cls.__name__}; "
                "put it in a .py file of its own, and name that in Settings(plugins=[FILE])"
            )


def _check_host(options: RunOptions, clock: Clock, traffic: str, silent: bool) -> dict[str, str]:
    """Raises LabError if it lacks something. Returns the versions of what the lab will run on."""
    guest = {} if options.clock == own_clock() else {"kernel": Kernel.required().release}
    programs = requirements.examine_programs(traffic, options.framework)
    if not clock.uses_host_kernel:
        requirements.require(programs)
    else:
        requirements.ask_for_root()
        kernel = requirements.examine_kernel(options.datapath, silent)
        requirements.require(programs + kernel, "" if all(f.met for f in kernel) else offer())
    return guest | requirements.switch_version()


def _buffer_bytes(problem: Problem, settings: Settings) -> int:
    """The largest that any port queue has."""
    if not (algorithm := algorithm_class(settings.algorithm)).lossless:
        return round(link_buffer_bytes(problem, settings.buffer_s).max())
    return LATER_BUFFER_BYTES if made_on_demand(problem, algorithm.paced) else BUFFER_BYTES


def _sender(session: Session, traffic: str, shell: bool) -> str:
    """A session with a `match` is driven with its own protocol or, in a shell, left to the user."""
    if session.flows and traffic != "none":
        return "flows"
    if (match := session.match) is None or traffic == "none":
        return traffic
    return "none" if shell else match.protocol if match.protocol in TRAFFIC else traffic
