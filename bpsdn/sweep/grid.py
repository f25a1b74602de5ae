"""The runs that a sweep consists of."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from controller.settings import Settings
from emulation.options import RunOptions
from emulation.preparation import prepare
from emulation.provenance import versions
from topologies.files.importers.convert import with_drawn_sessions
from topologies.files.writer import scenario_data


@dataclass(frozen=True)
class Cell:
    """One run, whole, so that a worker on another machine needs none of our files."""

    label: str
    """The scenario, as the user named it."""
    scenario: dict[str, Any]
    options: RunOptions
    slots: int | None
    """None for a live run."""
    repeat: int
    plugin_sources: tuple[str, ...]
    software: dict[str, str]
    """The versions and checksums of the product, its libraries and the plugins."""

    @property
    def key(self) -> str:
        """Changes with anything that could change the result, so a resumed sweep is never stale."""
        return hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:16]

    @property
    def factors(self) -> dict[str, Any]:
        """What runs that are averaged together have in common."""
        settings = self.options.settings
        return {
            "scenario": self.label,
            "algorithm": settings.algorithm,
            "v": settings.v if settings.algorithm == "dpp" else None,
            "alpha": settings.alpha,
            "message_loss": settings.message_loss,
        }


@dataclass(frozen=True, kw_only=True)
class Grid:
    scenarios: Sequence[str]
    algorithms: Sequence[str]
    vs: Sequence[float]
    alphas: Sequence[float | None]
    message_losses: Sequence[float]
    seeds: Sequence[int]
    repeats: int
    sessions: int | None
    """If given, each seed draws this many sessions in place of the scenario's own."""
    options: RunOptions
    slots: int | None

    def cells(self) -> list[Cell]:
        """Repeats come last, so that a drift in the host spreads over all the choices."""
        cells = []
        for label, settings, seed in product(self.scenarios, list(self._settings()), self.seeds):
            scenario, checked = prepare(label, replace(settings, seed=seed))
            if self.sessions is not None:
                scenario = with_drawn_sessions(scenario, self.sessions, seed)
            sources = tuple(Path(path).read_text("utf-8") for path in checked.plugins)
            options = replace(self.options, settings=replace(checked, plugins=()))
            data, software = scenario_data(scenario), versions(checked.plugins)
            cells.append(Cell(label, data, options, self.slots, 0, sources, software))
        repeated = (
            replace(cell, repeat=repeat) for repeat in range(self.repeats) for cell in cells
        )
        return list({cell.key: cell for cell in repeated}.values())

    def _settings(self) -> Iterator[Settings]:
        """Each parameter varies only for the algorithm that it belongs to."""
        for algorithm in self.algorithms:
            base = replace(self.options.settings, algorithm=algorithm)
            if algorithm == "yu-neely":
                for alpha, loss in product(self.alphas, self.message_losses):
                    yield replace(base, alpha=alpha, message_loss=loss)
            else:
                for v in self.vs if algorithm == "dpp" else [base.v]:
                    yield replace(base, v=v, exchange="memory")
