"""A sweep's figures as tables for readers. Each says which of its runs did not pass, and why."""

from __future__ import annotations

import math
from collections.abc import Sequence

from bpsdn.report.tables import ABSENT, Table
from bpsdn.sweep.grid import Condition
from bpsdn.sweep.metrics import METRICS
from bpsdn.sweep.race import LOSS, Crossover, Race
from bpsdn.sweep.statistics import VERDICTS, Comparison, Estimate, Group, count_verdicts
from topologies.units import format_duration

_INTERVALS = "Intervals are 95%, by Student's t over independent repetitions; one alone gives none."
_ARROWS = "An arrow shows which way is better."
_BEST = (
    "A column's best value is bold, and * marks one whose paired difference from it is significant."
)


def describe(condition: Condition) -> str:
    parts = [condition.scenario]
    parts += [f"load {condition.load:g}"] if condition.load else []
    parts += [f"{format_duration(condition.slot_s)} slots"] if condition.slot_s else []
    parts += ["one link fails"] * bool(condition.link_fails)
    planned = condition.plan_time_s is not None
    return ", ".join(parts + [f"plan time {condition.plan_time_s or 0:g} s"] * planned)


def group_label(group: Group) -> str:
    return f"{describe(group.condition)}: {group.label}"


class _Footnotes:
    """Those of one table."""

    def __init__(self, groups: Sequence[Group]) -> None:
        self._numbers: dict[str, int] = {}
        failing = {run.cell.failed_link for g in groups for run in g.runs if run.disconnects}
        links = " or ".join(sorted("–".join(link) for link in failing if link))
        which = f"The failure of {links}" if links and None not in failing else "A failure"
        self._cut = [f"‡ {which} disconnects sessions, which are then due nothing."] * bool(failing)

    def mark(self, group: Group) -> str:
        """What follows a value of this group. It is empty if all its runs passed."""
        runs, said = group.runs, []
        for verdict in ("fail", "inconclusive"):
            if own := [run for run in runs if run.summary.verdict == verdict]:
                # The list of what was not judged is long, and sweep.csv has it.
                reasons = [run.summary.reason.partition("; not judged:")[0] for run in own]
                why = ", the first because" if len({*reasons}) > 1 else ":"
                said.append(f"{len(own)} of {len(runs)} {VERDICTS[verdict]}{why} {reasons[0]}.")
        number = said and self._numbers.setdefault(" ".join(said), len(self._numbers) + 1)
        return f" †{number}" * bool(said)

    def named(self, name: str, group: Group) -> str:
        return name + self.mark(group) + _cut_mark(group)

    @property
    def lines(self) -> list[str]:
        return [f"†{number} {text}" for text, number in self._numbers.items()] + self._cut


def _cut_mark(group: Group) -> str:
    return " ‡" * any(run.disconnects for run in group.runs)


def _text(estimate: Estimate, metric: str, samples: int, sign: str = "") -> str:
    """Three significant digits, and the interval to the same place."""
    if estimate.mean is None:
        return ABSENT
    mean, half = (METRICS[metric].shown_times * (v or 0) for v in (estimate.mean, estimate.ci95))
    size = max(abs(mean), half)
    places = min(max(2 - math.floor(math.log10(size)), 0), 4) if size > 5e-5 else 0
    text = f"{mean:{sign}z,.{places}f}" + f" ± {half:,.{places}f}" * (estimate.ci95 is not None)
    return text + f" ({estimate.n} of {samples})" * (estimate.n < samples)


def _mean(group: Group, metric: str) -> str:
    given = sum(run.value(metric) is not None for run in group.runs)
    text = _text(group.estimates[metric], metric, 0)
    return text + f" ({given} of {len(group.runs)})" * (0 < given < len(group.runs))


def _ranked(groups: Sequence[Group], metric: str) -> tuple[list[str], list[int]]:
    """A column's cells, and the rows of the best. A mean that lacks some runs is never that."""
    texts = [_mean(group, metric) for group in groups]
    whole = [k for k, g in enumerate(groups) if all(r.value(metric) is not None for r in g.runs)]
    if not whole or len(set(texts)) == 1:
        return texts, []
    best = min(whole, key=lambda k: groups[k].cost(metric))
    bold = [k for k in whole if texts[k] == texts[best]]
    differs = [
        k not in bold and g.less(groups[best], metric).significant for k, g in enumerate(groups)
    ]
    return [text + " *" * star for text, star in zip(texts, differs, strict=True)], bold


def _choice(comparison: Comparison) -> str:
    """How the parameters were chosen, if there was a choice."""
    if not comparison.tuning:
        return ""
    runs = [run for group in comparison.tuning for run in group.runs]
    seeds = ", ".join(map(str, sorted({run.cell.options.settings.seed for run in runs})))
    reported = {run.outcome for group in comparison.best for run in group.runs}
    same = any(run.outcome in reported for run in runs)
    return (
        f"Parameters were chosen by {METRICS[comparison.metrics[0]].title} on other seeds ({seeds})"
        + ", which gave the same runs as those reported" * same
        + ", and any with a failed run came last" * bool(count_verdicts(runs)["failed"])
        + ". "
    )


def means_table(comparison: Comparison) -> Table:
    groups, notes = comparison.best, _Footnotes(comparison.best)
    rows, bold = [[notes.named(group.label, group)] for group in groups], set()
    for column, metric in enumerate(comparison.metrics, 1):
        texts, best = _ranked(groups, metric)
        bold |= {(row, column) for row in best}
        for row, text in enumerate(texts):
            rows[row].append(text + notes.mark(groups[row]) * (row in best))
    columns = ["algorithm", *(METRICS[key].heading for key in comparison.metrics)]
    note = f"{_choice(comparison)}{_ARROWS} {_BEST} {_INTERVALS}"
    return Table(describe(comparison.condition), columns, rows, note, bold, notes.lines)


def differences_table(comparison: Comparison) -> Table:
    base, metrics, notes = comparison.baseline, comparison.metrics, _Footnotes(comparison.best)
    title = f"{describe(comparison.condition)}: differences from {notes.named(base.rival, base)}"

    def cell(group: Group, metric: str) -> str:
        difference = group.less(base, metric)
        return _text(difference, metric, group.independent, "+") + " *" * difference.significant

    rows = [
        [notes.named(group.rival, group), *(cell(group, metric) for metric in metrics)]
        for group in comparison.best
        if group is not base
    ]
    note = (
        f"Each run is paired with that of {base.rival} on the same seed. {_ARROWS} "
        f"A * marks a significant difference, whose interval leaves out 0. {_INTERVALS}"
    )
    columns = ["algorithm", *(METRICS[key].heading for key in metrics)]
    return Table(title, columns, rows, note, footnotes=notes.lines)


def _crossover_text(found: Crossover | None, race: Race) -> str:
    if found is None:
        return ABSENT
    if found.plan_time_s is not None:
        return f"{found.plan_time_s:.3g} s"
    return "always behind" if found.planner_loses else f"> {race.times_s[-1]:g} s"


def race_table(race: Race) -> Table:
    notes, bold = _Footnotes(race.comparisons[0].best), set()
    rows = [[group.rival + _cut_mark(group)] for group in race.comparisons[0].best]
    for column, comparison in enumerate(race.comparisons, 1):
        texts, best = _ranked(comparison.best, LOSS)
        bold |= {(row, column) for row in best}
        for row, text, group in zip(rows, texts, comparison.best, strict=True):
            row.append(text + notes.mark(group))
    found = {(each.planner, each.agents): each for each in race.crossovers()}
    for row, group in zip(rows, race.comparisons[0].best, strict=True):
        row += [_crossover_text(found.get((group.rival, a.rival)), race) for a in race.agents]
    columns = ["algorithm", *(f"{time_s:g} s" for time_s in race.times_s)]
    columns += [f"crossover with {group.rival}" for group in race.agents]
    note = (
        "An algorithm with agents has no plan time. Beyond its crossover, which is interpolated, "
        f"a planner leaves more undelivered. {_choice(race.comparisons[0])}{_ARROWS} {_BEST} "
        + _INTERVALS
    )
    title = f"{describe(race.condition)}: {METRICS[LOSS].heading} by plan time"
    return Table(title, columns, rows, note, bold, notes.lines)


def comparison_tables(comparisons: Sequence[Comparison]) -> list[Table]:
    tables = [make(each) for make in (means_table, differences_table) for each in comparisons]
    return [table for table in tables if table.rows]


def groups_table(groups: Sequence[Group], metrics: Sequence[str]) -> Table:
    counts = [count_verdicts(g.runs) | {"independent": g.independent} for g in groups]
    notes = _Footnotes(groups)
    rows = [
        [notes.named(group_label(g), g), *map(str, own.values()), *(_mean(g, m) for m in metrics)]
        for g, own in zip(groups, counts, strict=True)
    ]
    columns = ["configuration", *counts[0], *(METRICS[key].heading for key in metrics)]
    note = f"{_ARROWS} {_INTERVALS}"
    return Table("Every configuration", columns, rows, note, footnotes=notes.lines)
