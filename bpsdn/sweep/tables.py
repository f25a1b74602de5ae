"""A sweep's figures as tables: for readers, and for programs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from bpsdn.report.tables import ABSENT, Table
from bpsdn.sweep.grid import Condition
from bpsdn.sweep.metrics import METRICS, SESSION_COLUMNS
from bpsdn.sweep.statistics import Comparison, Estimate, Group, Run, count_verdicts
from topologies.units import format_duration

_INTERVALS = "Intervals are 95%, by Student's t over independent repetitions; one alone gives none."


def describe(condition: Condition) -> str:
    parts = [condition.scenario]
    parts += [f"load {condition.load:g}"] if condition.load else []
    parts += [f"{format_duration(condition.slot_s)} slots"] if condition.slot_s else []
    return ", ".join(parts + ["one link fails"] * bool(condition.link_fails))


def _text(estimate: Estimate, metric: str, samples: int, sign: str = "") -> str:
    """Three significant digits, and the interval to the same place."""
    if estimate.mean is None:
        return ABSENT
    mean, half = (METRICS[metric].shown_times * (v or 0) for v in (estimate.mean, estimate.ci95))
    size = max(abs(mean), half)
    places = min(max(2 - math.floor(math.log10(size)), 0), 4) if size > 5e-5 else 0
    text = f"{mean:{sign}z,.{places}f}" + f" ± {half:,.{places}f}" * (estimate.ci95 is not None)
    return text + f" ({estimate.n} of {samples})" * (estimate.n < samples)


def _cells(group: Group, metrics: Sequence[str]) -> list[str]:
    return [_text(group.estimates[key], key, group.independent) for key in metrics]


def means_table(comparison: Comparison) -> Table:
    titles = [METRICS[key].title for key in comparison.metrics]
    rows = [[group.label, *_cells(group, comparison.metrics)] for group in comparison.best]
    note = f"Each algorithm has the best of its tried parameters by {titles[0]}. {_INTERVALS}"
    return Table(describe(comparison.condition), ["algorithm", *titles], rows, note)


def differences_table(comparison: Comparison) -> Table:
    base, metrics = comparison.baseline, comparison.metrics
    rows = [
        [group.algorithm, *(_text(group.less(base, m), m, group.independent, "+") for m in metrics)]
        for group in comparison.best
        if group is not base
    ]
    title = f"{describe(comparison.condition)}: differences from {base.algorithm}"
    note = f"Each run is paired with that of {base.algorithm} on the same seed. {_INTERVALS}"
    return Table(title, ["algorithm", *(METRICS[key].title for key in metrics)], rows, note)


def comparison_tables(comparisons: Sequence[Comparison]) -> list[Table]:
    tables = [make(each) for make in (means_table, differences_table) for each in comparisons]
    return [table for table in tables if table.rows]


def group_label(group: Group) -> str:
    return f"{describe(group.condition)}: {group.label}"


def groups_table(groups: Sequence[Group], metrics: Sequence[str]) -> Table:
    counts = [count_verdicts(g.runs) | {"independent": g.independent} for g in groups]
    rows = [
        [group_label(group), *map(str, own.values()), *_cells(group, metrics)]
        for group, own in zip(groups, counts, strict=True)
    ]
    columns = ["configuration", *counts[0], *(METRICS[key].title for key in metrics)]
    return Table("Every configuration", columns, rows, _INTERVALS)


def group_data(group: Group) -> dict[str, Any]:
    return {
        "label": group_label(group),
        "factors": group.runs[0].cell.factors,
        "runs": len(group.runs),
        **count_verdicts(group.runs),
        "estimates": group.estimates,
        "independent": group.independent,
    }


def comparison_data(comparison: Comparison) -> dict[str, Any]:
    base = comparison.baseline
    return asdict(comparison.condition) | {
        "baseline": base.algorithm,
        "ranked_by": comparison.metrics[0],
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
        *("session", *SESSION_COLUMNS, *later, "failed_link"),
    ]
    for run in runs:
        cell, summary = run.cell, run.summary
        before = [cell.key, summary.kind, *map(cell.factors.get, factors)]
        before += [cell.options.settings.seed, cell.repeat, summary.verdict, *map(run.value, first)]
        after = [*map(run.value, later), "–".join(cell.failed_link or ())]
        for name, session in summary.sessions.items():
            yield [*before, name, *(getattr(session, key) for key in SESSION_COLUMNS), *after]
