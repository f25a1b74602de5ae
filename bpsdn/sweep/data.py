"""A sweep's figures for programs: sweep.json and sweep.csv."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from bpsdn.sweep.metrics import METRICS, SESSION_COLUMNS
from bpsdn.sweep.race import Race
from bpsdn.sweep.statistics import Comparison, Group, Run, count_verdicts
from bpsdn.sweep.tables import group_label


def race_data(race: Race) -> dict[str, Any]:
    condition = {k: v for k, v in asdict(race.condition).items() if k != "plan_time_s"}
    return condition | {"plan_times_s": race.times_s, "crossovers": race.crossovers()}


def group_data(group: Group) -> dict[str, Any]:
    return {
        "label": group_label(group),
        "factors": group.runs[0].cell.factors,
        "runs": len(group.runs),
        **count_verdicts(group.runs),
        "estimates": group.estimates,
        "independent": group.independent,
        "disconnected": sum(run.disconnects for run in group.runs),
    }


def comparison_data(comparison: Comparison) -> dict[str, Any]:
    base = comparison.baseline
    return asdict(comparison.condition) | {
        "baseline": base.algorithm,
        "ranked_by": comparison.metrics[0],
        "tuning": [*map(group_data, comparison.tuning)],
        "best": [
            group_data(group) | {"differences": {key: group.less(base, key) for key in METRICS}}
            for group in comparison.best
        ],
    }


def tidy_rows(runs: Sequence[Run]) -> Iterator[list[Any]]:
    """A row for each run and session."""
    factors = list(dict.fromkeys(name for run in runs for name in run.cell.factors))
    first, later = [*METRICS][:4], [*METRICS][4:]  # Those of the first release keep their places.
    yield [
        *("run", "kind", *factors, "seed", "repeat", "verdict", *first),
        *("session", *SESSION_COLUMNS, *later, "failed_link", "disconnected", "reason"),
    ]
    for run in runs:
        cell, summary = run.cell, run.summary
        before = [cell.key, summary.kind, *map(cell.factors.get, factors)]
        before += [cell.options.settings.seed, cell.repeat, summary.verdict, *map(run.value, first)]
        after = [*map(run.value, later), "–".join(cell.failed_link or ())]
        after += [run.disconnects, summary.reason]
        for name, session in summary.sessions.items():
            yield [*before, name, *(getattr(session, key) for key in SESSION_COLUMNS), *after]
