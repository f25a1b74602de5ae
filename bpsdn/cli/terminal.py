"""Tables and verdicts on a terminal. Users' text is never read as markup."""

from __future__ import annotations

import sys
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from bpsdn.report.tables import Table, headline
from bpsdn.report.traffic_tables import terminal_tables
from bpsdn.results.files import indented_json
from bpsdn.results.folder import REPORT, Result

_STYLES = {
    "pass": "bold green",
    "fail": "bold red",
    "inconclusive": "bold yellow",
    "not judged": "yellow",
}
_UNWRAPPED_WIDTH = 160


def console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _UNWRAPPED_WIDTH
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def rich_table(table: Table) -> RichTable:
    drawn = RichTable(
        title=Text(table.title, "bold"), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False
    )
    drawn.min_width = len(table.title)
    for column in table.columns:
        drawn.add_column(Text(column))
    for number, row in enumerate(table.rows):
        styles = (
            _STYLES.get(cell, "") if table.holds_status(k) else "bold" * ((number, k) in table.bold)
            for k, cell in enumerate(row)
        )
        drawn.add_row(*map(Text, row, styles))
    return drawn


def print_tables(tables: Iterable[Table], stderr: bool = False) -> None:
    output = console(stderr)
    for table in tables:
        output.print(rich_table(table))
        if table.footnotes:
            output.print("\n".join(table.footnotes), end="\n\n", soft_wrap=True)


def print_result(result: Result, as_json: bool) -> int:
    """Returns the exit status. With `as_json`, standard output gets the summary alone."""
    summary, output = result.typed_summary, console(stderr=as_json)
    if as_json:
        sys.stdout.write(indented_json(result.summary))
    else:
        output.print(headline(summary), end="\n\n")
        print_tables(terminal_tables(summary))
    verdict = Text(summary.verdict.upper(), _STYLES[summary.verdict])
    output.print(verdict + Text(f": {summary.reason}", "not bold default"), soft_wrap=True)
    if result.folder:
        output.print(f"Report: {result.folder / REPORT}", soft_wrap=True)
    return summary.exit_status
