"""What simulated and live runs both do before they start."""

from __future__ import annotations

import logging
import math
import os
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from pathlib import Path

import msgspec

from controller.algorithms.agents import DistributedAlgorithm
from controller.algorithms.interface import Algorithm
from controller.algorithms.parameters import SHORTHANDS, parameters_of, read_params
from controller.algorithms.registry import ALGORITHMS, algorithm_class, load_plugins
from controller.option import checked
from controller.problem import Problem
from controller.settings import Settings
from emulation.errors import RunWarning
from emulation.records import Claims
from topologies.errors import InputError
from topologies.files.load import ScenarioSource, load_scenario
from topologies.scenario import Scenario, most_sessions
from topologies.timeline import slot_of
from topologies.units import format_duration

_log = logging.getLogger(__name__)

_MOST_FLOWS = 2_000_000


def prepare(source: ScenarioSource, settings: Settings) -> tuple[Scenario, Settings]:
    """Load the plugins and the scenario, and refuse settings that make no sense."""
    if isinstance(settings.plugins, str | os.PathLike):
        raise InputError(f"`plugins` is a list of files: write [{os.fspath(settings.plugins)!r}]")
    load_plugins(settings.plugins)
    scenario = load_scenario(source)
    _log.info("loaded %r, to run %s on it", scenario.name, settings.algorithm)
    if scenario.controllers_named:
        require_agents(settings, "a `controller` event with a `node`")
    return scenario, checked_settings(settings)


def problem_for(scenario: Scenario, settings: Settings) -> Problem:
    """For a simulation."""
    if algorithm_class(settings.algorithm).scales:
        return Problem.compact(scenario)
    if len(scenario.sessions) > (most := most_sessions(len(scenario.hops))):
        others = ", ".join(name for name, other in ALGORITHMS.items() if other.scales)
        raise InputError(
            f"{settings.algorithm} keeps a queue for each session, so it takes up to {most:,} on "
            f"this network, not {len(scenario.sessions):,}; these take them all: {others}"
        )
    return Problem.of(scenario)


def require_agents(settings: Settings, what: str) -> None:
    if not _has_agents(algorithm_class(settings.algorithm)):
        others = ", ".join(name for name, other in ALGORITHMS.items() if _has_agents(other))
        raise InputError(
            f"{what} needs an algorithm with node agents ({others}), and {settings.algorithm} "
            "decides for the whole network at once"
        )


def _has_agents(algorithm: type[Algorithm]) -> bool:
    return issubclass(algorithm, DistributedAlgorithm)


def checked_settings(settings: Settings) -> Settings:
    """The settings that come back list every parameter of the algorithm, the defaults too."""
    algorithm = algorithm_class(settings.algorithm)
    settings = checked(settings)
    _check_applies(settings, algorithm)
    params = read_params(algorithm.Params, settings)
    values = {name: getattr(params, name) for name in parameters_of(algorithm.Params)}
    short = {name: values[name] for name in SHORTHANDS if _is_positive(values.get(name))}
    plugins = tuple(str(Path(file).resolve()) for file in settings.plugins)
    try:
        # The parameters' NumPy numbers become Python's, so that run.json can hold them.
        settings = replace(settings, params=values, plugins=plugins, **short)
        data = msgspec.to_builtins(settings, enc_hook=lambda value: value.item())
        return msgspec.convert(data, Settings, strict=False)
    except (msgspec.ValidationError, AttributeError) as error:
        raise InputError(f"bad settings: {error}") from None


def _check_applies(settings: Settings, algorithm: type[Algorithm]) -> None:
    """A choice that means nothing to this algorithm is refused, or at least pointed out."""

    def misplaced(flags: str, takes: Callable[[type[Algorithm]], bool]) -> str:
        *first, last = (name for name, other in ALGORITHMS.items() if takes(other))
        others = f"{', '.join(first)} and {last}" if first else last
        return f"{flags} to {others}, not to {algorithm.name}"

    def has(name: str) -> Callable[[type[Algorithm]], bool]:
        return lambda other: name in parameters_of(other.Params)

    if settings.alpha and not has("alpha")(algorithm):
        raise InputError(misplaced("--alpha belongs", has("alpha")))
    if (settings.exchange != "memory" or settings.message_loss) and not _has_agents(algorithm):
        raise InputError(misplaced("--exchange and --message-loss belong", _has_agents))
    if (settings.plan_time_s or settings.controller_at) and _has_agents(algorithm):
        flags = "--plan-time and --controller-at belong"
        raise InputError(misplaced(flags, lambda other: not _has_agents(other)))
    if settings.buffer_s and algorithm.lossless:
        raise InputError(misplaced("--buffer belongs", lambda other: not other.lossless))
    if settings.v and not has("v")(algorithm):
        warnings.warn(misplaced("--v belongs", has("v")), RunWarning, stacklevel=2)


def check_positive(**values: object) -> None:
    """Each is named by its flag. None stands for one that was left out."""
    for flag, value in values.items():
        if value is not None and not _is_positive(value):
            raise InputError(f"--{flag} must be a positive number, not {value!r}")


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf


def check_timing(scenario: Scenario, end_s: float, slot_s: float) -> None:
    """Refuses traffic that a run of this shape cannot follow, and points out what it will miss."""
    for session in scenario.sessions:
        if session.series and session.series.every_s < slot_s * (1 - 1e-9):
            raise InputError(
                f"the demand of session {session.name!r} changes every "
                f"{format_duration(session.series.every_s)}, and a slot lasts "
                f"{format_duration(slot_s)}; use a shorter --slot, or a longer `every`"
            )
    if (flows := end_s * sum(s.flows.per_s for s in scenario.sessions if s.flows)) > _MOST_FLOWS:
        raise InputError(
            f"this run would start {flows:,.0f} flows, past the limit of {_MOST_FLOWS:,}; "
            "shorten it, or lower their load"
        )
    if (series_s := scenario.series_end_s or 0) > end_s + slot_s:
        note = f"the run ends at {end_s:g} s, and its series of demands at {series_s:g} s"
        warnings.warn(note, RunWarning, stacklevel=2)
    if late := sum(event.at_s >= end_s for event in scenario.events):
        note = f"the run ends at {end_s:g} s, before {late} of the scenario's events"
        warnings.warn(note, RunWarning, stacklevel=2)


def check_warm_up(settings: Settings, end_s: float, slot_s: float) -> None:
    if settings.warm_up_s and slot_of(settings.warm_up_s, slot_s) + 1 > end_s / slot_s + 1e-6:
        raise InputError(
            f"a --warm-up of {settings.warm_up_s:g} s leaves no whole slot of a run of "
            f"{end_s:g} s; shorten it, or make the run longer"
        )


def claims_of(problem: Problem, settings: Settings) -> Claims:
    """What the algorithm's class promises for this problem, with these parameters."""
    algorithm = algorithm_class(settings.algorithm)
    flags = algorithm.optimal, algorithm.lossless, algorithm.keeps_cycles, algorithm.hashed
    optimal, lossless, keeps_cycles, hashed = map(bool, flags)
    names = {subject: bound.name for subject, bound in algorithm.proved_bounds.items()}
    unproved = algorithm.why_unproved(problem, read_params(algorithm.Params, settings))
    return Claims(optimal, lossless, keeps_cycles, hashed, names, unproved, bool(algorithm.paced))


def announce_claims(problem: Problem, settings: Settings) -> Claims:
    """Returns the claims of a run that is about to start, and warns if its bounds do not hold."""
    if (claims := claims_of(problem, settings)).unproved:
        warnings.warn(claims.unproved, RunWarning, stacklevel=2)
    return claims


def now() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S%z")
