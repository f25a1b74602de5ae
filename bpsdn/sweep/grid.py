"""The runs that a sweep consists of."""

from __future__ import annotations

import hashlib
import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from bpsdn.sweep.metrics import METRICS, SESSION_COLUMNS
from controller.algorithms.agents import DistributedAlgorithm
from controller.algorithms.parameters import SHORTHANDS, parameters_of
from controller.algorithms.registry import algorithm_class, plugin_modules
from controller.option import declared
from controller.settings import Settings
from emulation.errors import RunWarning
from emulation.load import at_load
from emulation.options import DEFAULT_SLOTS, RunOptions
from emulation.preparation import check_warm_up, checked_settings
from emulation.provenance import versions
from topologies.errors import InputError
from topologies.files.load import load_scenario
from topologies.files.text import printable
from topologies.files.writer import can_be_listed, scenario_data
from topologies.scenario import DEFAULT_SLOT_S, Hop, LinkState, Scenario
from topologies.timeline import slot_of
from topologies.traffic.senders import with_bursts

_RESERVED_COLUMNS = (
    *("run", "kind", "scenario", "algorithm", "message_loss", "seed", "repeat", "verdict"),
    *("load", "slot_s", "buffer_s", "link_fails", "failed_link", "session"),
    *("plan_time_s", "feedback", "disconnected", "reason"),
    *METRICS,
    *SESSION_COLUMNS,
)
"""A parameter that has one of these names gets a prefix in sweep.csv."""
_CENTRAL_ONLY = {
    name: option
    for name, option in declared(Settings).items()
    if name in ("plan_time_s", "controller_at")
}
"""The settings that an algorithm with agents runs without."""


_Portable = dict[str, Any] | Scenario


def _portable(scenario: Scenario) -> _Portable:
    return scenario_data(scenario) if can_be_listed(scenario) else scenario


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=repr).encode()).hexdigest()[:16]


def _has_agents(algorithm: str) -> bool:
    return issubclass(algorithm_class(algorithm), DistributedAlgorithm)


@dataclass(frozen=True)
class Condition:
    """What algorithms are compared under. None is a choice that the sweep does not make."""

    scenario: str
    """As the user named it."""
    load: float | None = None
    slot_s: float | None = None
    link_fails: bool | None = None
    plan_time_s: float | None = None


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One run, whole, so that a worker on another machine needs none of our files."""

    condition: Condition
    scenario: _Portable
    scenario_key: str
    """A digest of the scenario. Runs that have the same one share its optima."""
    draw: str
    """It is the same for runs that have the same traffic."""
    failed_link: Hop | None
    options: RunOptions
    live: bool
    slots: int | None
    """Of a simulation. None is the scenario's own length."""
    repeat: int = 0
    plugins: tuple[bytes, ...]
    modules: dict[str, bytes]
    """The user's own modules that the plugins import, by their place on the search path."""
    software: dict[str, str]
    """The versions and checksums of the product, its libraries and the plugins."""

    @cached_property
    def key(self) -> str:
        """Changes with anything that could change the result, so a resumed sweep is never stale."""
        own = {field.name: getattr(self, field.name) for field in fields(self)}
        return _digest(own | {"condition": None, "scenario": None, "options": asdict(self.options)})

    @cached_property
    def configuration(self) -> str:
        return repr(self.factors)

    @property
    def factors(self) -> dict[str, Any]:
        """What runs that are averaged together have in common."""
        settings = self.options.settings
        fixed: dict[str, Any] = {"scenario": self.condition.scenario}
        fixed |= {"algorithm": settings.algorithm} | dict.fromkeys(SHORTHANDS)
        fixed |= {"message_loss": settings.message_loss}
        chosen = asdict(self.condition) | {"buffer_s": settings.buffer_s}
        chosen |= {} if settings.feedback else {"feedback": False}
        fixed |= {name: value for name, value in chosen.items() if value is not None}
        return fixed | {
            f"param_{name}" if name in _RESERVED_COLUMNS else name: value
            for name, value in settings.params.items()
        }


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The choices of a sweep, of which every combination is run."""

    scenarios: Sequence[str]
    drawn: Callable[[str, int], Scenario]
    """It gives a named scenario with the traffic that a seed draws."""
    loads: Sequence[float | None]
    bursts_s: float | None
    """If given, the demands swing this often about the means that have those loads."""
    slots_s: Sequence[float | None]
    failure_s: float | None
    """If given, there are also runs in which one link goes down at this time."""
    failing: Sequence[str]
    """The scenarios that have those runs."""
    algorithms: Sequence[str]
    params: Mapping[str, Sequence[Any]]
    """The values to try, by a parameter's name, which `ALGORITHM.` may precede."""
    message_losses: Sequence[float]
    buffers_s: Sequence[float | None]
    plan_times_s: Sequence[float]
    """Empty if the sweep does not choose one."""
    feedbacks: Sequence[bool]
    seeds: Sequence[int]
    tuning_seeds: Sequence[int]
    """Those on which each algorithm's parameters are chosen."""
    repeats: int
    options: RunOptions
    live: bool
    duration_s: float | None
    slots: int | None

    def cells(self) -> tuple[list[Cell], list[Cell]]:
        """Those that are reported, and those that choose among an algorithm's parameters."""
        variants = list(self._settings())
        least_loss = min(self.message_losses)
        compared = [each for each in variants if each.message_loss <= least_loss]
        rivals = [(each.algorithm, each.feedback, each.plan_time_s) for each in compared]
        choices = [s for s, rival in zip(compared, rivals, strict=True) if rivals.count(rival) > 1]
        return self._cells(variants, self.seeds), self._cells(
            choices, self.tuning_seeds
        ) if choices else []

    def _cells(self, variants: Sequence[Settings], seeds: Sequence[int]) -> list[Cell]:
        """Repeats come last, so that a drift in the host spreads over all the choices."""
        plugins = self.options.settings.plugins
        shared: dict[str, Any] = {
            "plugins": tuple(Path(file).read_bytes() for file in plugins),
            "modules": {at: file.read_bytes() for at, file in plugin_modules(plugins).items()},
            "software": versions(plugins),
            "live": self.live,
        }
        cells = []
        for label, load in product(self.scenarios, self.loads):
            cases = [(seed, *case) for seed in seeds for case in self._cases(label, load, seed)]
            keys = [_digest(data) for _, _, data, _, _ in cases]
            for slot_s, settings, (key, case) in product(
                self.slots_s, variants, zip(keys, cases, strict=True)
            ):
                seed, scenario, data, draw, link = case
                settings = replace(checked_settings(replace(settings, seed=seed)), plugins=())
                duration_s = self.duration_s or scenario.series_end_s or RunOptions.duration_s
                each_s = slot_s or scenario.slot_s or DEFAULT_SLOT_S
                slots = slot_of(duration_s, each_s)
                if not (self.live or self.duration_s):
                    slots = (
                        self.slots or slot_of(scenario.series_end_s or 0, each_s) or DEFAULT_SLOTS
                    )
                self._check_length(settings, label in self.failing, slots, each_s)
                fails = None if self.failure_s is None else link is not None
                plans = self.plan_times_s and not _has_agents(settings.algorithm)
                time_s = settings.plan_time_s if plans else None
                options = replace(
                    self.options, settings=settings, slot_s=slot_s, duration_s=duration_s
                )
                if not _has_agents(settings.algorithm):
                    options = replace(options, controllers=RunOptions.controllers)
                cell = Cell(
                    condition=Condition(printable(label), load, slot_s, fails, time_s),
                    scenario=data,
                    scenario_key=key,
                    draw=draw,
                    failed_link=link,
                    options=options,
                    slots=slots if self.duration_s else self.slots,
                    **shared,
                )
                cells.append(cell)
        repeated = (
            replace(cell, repeat=repeat) for repeat in range(self.repeats) for cell in cells
        )
        return list({(cell.condition, cell.key): cell for cell in repeated}.values())

    def _check_length(self, settings: Settings, fails: bool, slots: int, slot_s: float) -> None:
        if fails and 0 < slots <= slot_of(self.failure_s or 0, slot_s):
            raise InputError(
                f"--fail-each-link {self.failure_s:g}s comes too late for a run of "
                f"{slots * slot_s:g} s; give an earlier time, or a longer --duration"
            )
        check_warm_up(settings, slots * slot_s, slot_s)

    def _cases(
        self, label: str, load: float | None, seed: int
    ) -> Iterator[tuple[Scenario, _Portable, str, Hop | None]]:
        """The scenario whole, and then with each failure."""
        scenario = self.drawn(label, seed)
        if load is not None:
            scenario = at_load(scenario, load)[0]
        if self.bursts_s:
            scenario = with_bursts(scenario, self.bursts_s, seed)
        data = _portable(scenario)
        draw = _digest([data, seed * any(session.uneven for session in scenario.sessions)])
        yield scenario, data, draw, None
        for cable in scenario.links if label in self.failing else ():
            failure = LinkState(self.failure_s or 0.0, (cable.tail, cable.head), up=False)
            events = sorted([*scenario.events, failure], key=lambda event: event.at_s)
            data = _portable(replace(scenario, events=tuple(events)))
            yield load_scenario(data) if scenario.events else scenario, data, draw, failure.link

    def _settings(self) -> Iterator[Settings]:
        """Each choice varies only for the algorithms that it means something to."""
        base = self.options.settings
        classes = {name: algorithm_class(name) for name in self.algorithms}
        known = {name: parameters_of(cls.Params) for name, cls in classes.items()}
        agents = [*filter(_has_agents, classes)]
        dropping = [name for name, cls in classes.items() if not cls.lossless]
        self._check_used(known, len(agents), bool(dropping))
        for algorithm, own in known.items():
            tried = {n: self.params.get(f"{algorithm}.{n}", self.params.get(n)) for n in own}
            lists = {name: values for name, values in tried.items() if values}
            central = {name: option.default for name, option in _CENTRAL_ONLY.items()}
            own_base = replace(base, **central) if algorithm in agents else base
            for feedback, time_s, values, loss, buffer_s in product(
                self.feedbacks,
                [0.0] if algorithm in agents else self.plan_times_s or [0.0],
                product(*lists.values()),
                self.message_losses if algorithm in agents else [0.0],
                self.buffers_s if algorithm in dropping else [None],
            ):
                yield replace(
                    own_base,
                    feedback=feedback,
                    plan_time_s=time_s,
                    algorithm=algorithm,
                    params=dict(zip(lists, values, strict=True)),
                    exchange=base.exchange if algorithm in agents else Settings.exchange,
                    message_loss=loss,
                    buffer_s=buffer_s,
                )

    def _check_used(self, known: Mapping[str, Any], agents: int, any_drop: bool) -> None:
        names = {name for own in known.values() for name in own}
        scoped = {f"{algorithm}.{name}" for algorithm, own in known.items() for name in own}
        unused = [name for name in self.params if name not in names | scoped]
        for name in (name for name in unused if name not in SHORTHANDS):
            listed = f"theirs are {', '.join(sorted(names))}" if names else "they have none"
            raise InputError(f"no algorithm of this sweep has a parameter {name!r}; {listed}")
        unused += ["buffer"] * (any(self.buffers_s) and not any_drop)
        if agents == len(known):
            base = self.options.settings
            unused += ["plan-time"] * any(self.plan_times_s)
            unused += [
                o.flag[2:] for n, o in _CENTRAL_ONLY.items() if getattr(base, n) != o.default
            ]
        if not agents:
            unused += ["message-loss"] * any(self.message_losses)
            unused += ["exchange"] * (self.options.settings.exchange != Settings.exchange)
            unused += ["controllers"] * self.options.per_switch
        for flag in unused:
            note = f"--{flag} changes nothing, since no algorithm of this sweep takes it"
            warnings.warn(note, RunWarning, stacklevel=2)
