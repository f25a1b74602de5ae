"""Tables in LaTeX and in Markdown, in which every name stays text."""

from __future__ import annotations

import re
from collections.abc import Callable

from bpsdn.report.tables import Table

_LATEX = str.maketrans(
    {character: "\\" + character for character in "#$%&_{}"}
    | {character: "{" + character + "}" for character in "[]*!?"}  # These could begin a command.
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"`": r"\textasciigrave{}", '"': r"\texttt{\char34}", "\n": " ", "\r": " "}
    | {"±": r"$\pm$", "α": r"$\alpha$", "→": r"$\rightarrow$", "–": r"\textendash{}"}
    | {"↑": r"$\uparrow$", "↓": r"$\downarrow$", "†": r"\dag{}", "‡": r"\ddag{}"}
    | {"ζ": r"$\zeta$", "×": r"$\times$", "≥": r"$\geq$", "≤": r"$\leq$"}
)


def _latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", text.translate(_LATEX))


def _latex_cell(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", _latex(text))


def _cells(table: Table, escaped: Callable[[str], str], bold: str) -> list[list[str]]:
    """The headings, and then the rows. `bold` is a template for `%`."""
    return [
        [(bold if (row, k) in table.bold else "%s") % escaped(text) for k, text in enumerate(texts)]
        for row, texts in enumerate([table.columns, *table.rows], -1)
    ]


def to_latex(table: Table) -> str:
    """A float as wide as a two-column page. It needs no package."""
    first = r"p{0.27\textwidth}" if max(len(row[0]) for row in table.rows) > 25 else "l"
    header, *rows = (" & ".join(row) + r" \\" for row in _cells(table, _latex_cell, r"\textbf{%s}"))
    lines = [
        r"\begin{table*}\centering\footnotesize",
        r"\caption{" + _latex(f"{table.title}. {table.note}") + "}",
        r"\begin{tabular}{" + first + "r" * (len(table.columns) - 1) + "}",
        *(r"\hline", header, r"\hline"),
        *(r"\raggedright " * (first != "l") + row for row in rows),
        *(r"\hline", r"\end{tabular}"),
        *(r"\par\raggedright " + _latex(footnote) for footnote in table.footnotes),
        *(r"\end{table*}", ""),
    ]
    return "\n".join(lines)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", " ".join(text.split()))


def to_markdown(table: Table) -> str:
    header, *rows = (f"| {' | '.join(row)} |" for row in _cells(table, _markdown, "**%s**"))
    notes = [_markdown(note) + "\n" for note in (table.note, *table.footnotes)]
    rule = "|---|" + "--:|" * (len(table.columns) - 1)
    return "\n".join([f"## {_markdown(table.title)}", "", header, rule, *rows, "", *notes])
