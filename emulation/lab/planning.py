"""From a scenario and options to the plan of a lab. All is checked here, and nothing started."""

from __future__ import annotations

from dataclasses import replace

from controller.algorithms.registry import algorithm_class
from controller.problem import Problem
from controller.settings import FRAMEWORKS
from emulation.lab import host
from emulation.lab.protocol import LabPlan
from emulation.lab.sizing import fit_to_host
from emulation.options import DATAPATHS, TRAFFIC, RunOptions
from emulation.preparation import claims_of, now, prepare, warn_of_late_events, warn_of_small_alpha
from emulation.records import LiveInfo
from emulation.simulator.model import flood_rate
from emulation.traffic.endpoint import FRAME_BYTES
from topologies.errors import InputError
from topologies.files.load import ScenarioSource
from topologies.files.writer import scenario_data
from topologies.scenario import Match

BUFFER_BYTES = 2**28
"""Each queue's limit: far above any bound, so that a backlog under its bound proves something."""
_PLAIN_BUFFER_BYTES = 1000 * FRAME_BYTES
"""Linux's usual limit, for algorithms that leave it to full buffers to drop the excess."""
_TOLERANCE, _TCP_TOLERANCE = 0.02, 0.10
_LONGEST_S = 86_400


def plan_lab(source: ScenarioSource, options: RunOptions, shell: bool) -> tuple[LabPlan, Problem]:
    """The plan, and the problem as it will run: after any scaling."""
    scenario, settings = prepare(source, options.settings)
    _check_options(options)
    problem = Problem.of(scenario)
    warn_of_small_alpha(problem, settings.alpha)
    warn_of_late_events(scenario, options.duration_s)
    scale, slot_s = fit_to_host(problem, options)
    # The lab numbers its own switches and ports, whatever the scenario says of others'.
    scenario = replace(scenario.scaled(scale), switches={})
    problem = replace(problem, scenario=scenario)
    senders = [_sender(session.match, options.traffic, shell) for session in scenario.sessions]
    matches, claims = scenario.matches, claims_of(settings)
    shaped = [f for f, kind in enumerate(senders) if "udp" not in (kind, matches[f].protocol)]
    host.require("tcp" if "tcp" in senders else "udp", options.datapath, options.framework)
    # Whatever the algorithm must compile is compiled now, and cached for the lab.
    algorithm_class(settings.algorithm)(problem, settings)
    run = LiveInfo(
        started=now(),
        slot_s=float(slot_s),
        settings=settings,
        claims=claims,
        versions=host.versions(live=True, framework=options.framework),
        scale=float(scale),
        tolerance=float(options.tolerance or (_TCP_TOLERANCE if shaped else _TOLERANCE)),
        duration_s=float(options.duration_s),
        senders=senders,
        shaped=shaped if claims.lossless else [],
        buffer_bytes=BUFFER_BYTES if claims.lossless else _PLAIN_BUFFER_BYTES,
        datapath=options.datapath,
        framework=options.framework,
    )
    flood_bps = (flood_rate(problem) * scenario.unit_bps).tolist()
    return LabPlan(scenario_data(scenario), run, flood_bps, shell), problem


def _sender(match: Match | None, traffic: str, shell: bool) -> str:
    """A session with a `match` is driven with its own protocol or, in a shell, left to the user."""
    if match is None or traffic == "none":
        return traffic
    return "none" if shell else match.protocol or traffic


def _check_options(options: RunOptions) -> None:
    for name, choices in (("traffic", TRAFFIC), ("datapath", DATAPATHS), ("framework", FRAMEWORKS)):
        if (value := getattr(options, name)) not in choices:
            raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")
    for name in ("slot_s", "scale", "tolerance"):
        if (value := getattr(options, name)) is not None and not value > 0:
            raise InputError(f"--{name.removesuffix('_s')} must be positive")
    if not 0 < options.duration_s <= _LONGEST_S:
        raise InputError("--duration must be positive, and at most 24h")
