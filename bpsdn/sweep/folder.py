"""A sweep's folder: its runs, and the tables and figures that sum them up."""

from __future__ import annotations

import contextlib
import json
import shutil
from collections.abc import Sequence
from pathlib import Path

from bpsdn.report.canvas import Chart
from bpsdn.report.markup import to_latex, to_markdown
from bpsdn.report.page import Page, write_page, write_report
from bpsdn.report.tables import Table
from bpsdn.results.drafts import drafting
from bpsdn.results.files import to_json, write_atomically, write_csv, writing
from bpsdn.results.folder import REPORT, SWEEP, claimed, own_figures
from bpsdn.results.load import load_result
from bpsdn.sweep import data, tables
from bpsdn.sweep.figures import plots_of
from bpsdn.sweep.grid import Cell
from bpsdn.sweep.race import races_of
from bpsdn.sweep.statistics import Comparison, Group, Run
from bpsdn.sweep.workers import Files
from bpsdn.verdict.summary import FORMAT
from topologies.errors import InputError

INDEX, CSV, LATEX, MARKDOWN = SWEEP, "sweep.csv", "table.tex", "table.md"
_FIGURES = "figure-*.pdf"


def claim(folder: Path) -> contextlib.AbstractContextManager[None]:
    """An earlier sweep's folder is taken without asking, since a sweep resumes."""
    own = INDEX, CSV, REPORT, LATEX, MARKDOWN, *(file.name for file in folder.glob(_FIGURES))
    return claimed(folder, True, own)


def _earlier_figures(folder: Path) -> list[Path]:
    with contextlib.suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        listed = json.loads((folder / INDEX).read_bytes())["figures"]
        return [*own_figures(folder), *(f for f in folder.glob(_FIGURES) if f.name in listed)]
    return []


def stored_run(folder: Path, cell: Cell) -> Run:
    run = folder / "runs" / cell.key
    return Run(cell, load_result(run).typed_summary, run)


def is_done(folder: Path, cell: Cell) -> bool:
    try:
        return not stored_run(folder, cell).summary.partial
    except InputError:
        return False


def draw_report(folder: Path, cell: Cell) -> None:
    if not ((run := folder / "runs" / cell.key) / REPORT).exists():
        write_report([load_result(run)])


def store(folder: Path, cell: Cell, files: Files) -> None:
    """A run's folder appears whole or not at all, so an interruption leaves nothing half done."""
    run, draft = folder / "runs" / cell.key, folder / "runs" / f".{cell.key}"
    shutil.rmtree(draft, ignore_errors=True)
    with writing(draft):
        for name, content in files.items():
            (draft / name).parent.mkdir(exist_ok=True)
            (draft / name).write_bytes(content)
        shutil.rmtree(run, ignore_errors=True)  # It can only be one that was cut short or damaged.
        draft.rename(run)


def sum_up(folder: Path, groups: Sequence[Group], comparisons: Sequence[Comparison]) -> list[Table]:
    """Writes the tables, the figures and the report. Returns the tables that a terminal shows."""
    runs, plots = [run for group in groups for run in group.runs], plots_of(comparisons)
    raced = [*map(tables.race_table, races := races_of(comparisons))]
    compared = [*raced, *tables.comparison_tables(comparisons)]
    metrics = list(dict.fromkeys(key for each in comparisons for key in each.metrics))
    everything = tables.groups_table(groups, metrics)
    pdfs = {_FIGURES.replace("*", plot.chart.name): plot.pdf for plot in plots}
    index = {
        "format": FORMAT,
        "groups": [*map(data.group_data, groups)],
        "comparisons": [*map(data.comparison_data, comparisons)],
        "races": [*map(data.race_data, races)],
        "figures": [*pdfs],
    }
    subtitle = f"{len(runs)} runs in {len(groups)} configurations"
    blocks: list[Table | Chart] = [*compared, *(plot.chart for plot in plots), everything]
    with drafting(folder, _earlier_figures(folder)) as draft, writing(draft):
        write_csv(draft / CSV, data.tidy_rows(runs))
        write_atomically(draft / LATEX, "\n".join(map(to_latex, compared)))
        write_atomically(draft / MARKDOWN, "\n".join(map(to_markdown, [*compared, everything])))
        write_atomically(draft / INDEX, to_json(index))
        for name, pdf in pdfs.items():
            write_atomically(draft / name, pdf)
        write_page(Page("Sweep", subtitle, blocks), draft / REPORT)
    rivals = len(comparisons[0].best) > 1 and len(groups) > 12
    return raced or ([*map(tables.means_table, comparisons)] if rivals else [everything])
