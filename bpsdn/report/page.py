"""One offline HTML page, with its figures inside it and beside it."""

from __future__ import annotations

import base64
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path

import jinja2

from bpsdn.report import tables
from bpsdn.report.canvas import Chart, styled
from bpsdn.report.comparison import comparison_charts, run_labels
from bpsdn.report.figures import run_charts
from bpsdn.report.network import flows_tables, names_tables
from bpsdn.report.tables import Table
from bpsdn.report.traffic_tables import closing_tables, flows_table, metrics_table
from bpsdn.results.files import write_atomically, writing
from bpsdn.results.folder import REPORT, Result
from bpsdn.verdict.summary import Summary
from topologies.errors import InputError

_log = logging.getLogger(__name__)

_SIGNATURE = '<meta name="generator" content="backpressure-sdn">'


@dataclass(frozen=True)
class Page:
    """What a report shows, from top to bottom."""

    title: str
    subtitle: str
    blocks: Sequence[Table | Chart]
    verdict: str = ""
    reason: str = ""
    partial: bool = False
    highlights: Sequence[tuple[str, str]] = field(default_factory=tuple)


def write_report(results: Sequence[Result], out: Path | None = None) -> Path:
    single = len(results) == 1
    path = out or ((results[0].folder or Path()) / REPORT if single else Path("comparison.html"))
    with styled():
        return write_page(_run_page(results[0]) if single else _comparison_page(results), path)


def write_page(page: Page, path: Path) -> Path:
    """Replaces an earlier report, but no other file."""
    _log.info("writing %s", path)
    if path.suffix.lower() not in (".html", ".htm") and not path.is_dir():
        raise InputError(
            f"a report is a web page, so --out must end in .html, and {path} does not; "
            "for a PDF, print the page from a browser"
        )
    figures = path.with_name(f"{path.stem}-figures")
    with writing(path.parent):
        if path.is_dir() or (path.exists() and _SIGNATURE.encode() not in path.read_bytes()[:1000]):
            raise InputError(f"{path} exists and is not a report; choose another --out")
        figures.mkdir(exist_ok=True)
        for block in page.blocks:
            if isinstance(block, Chart):
                write_atomically(figures / f"{block.name}.svg", block.svg)
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        environment.filters["base64"] = lambda text: base64.b64encode(text.encode()).decode()
        template = environment.from_string((files("bpsdn.report") / "page.html").read_text("utf-8"))
        write_atomically(path, template.render(page=page))
    return path


def _run_page(result: Result) -> Page:
    summary = result.typed_summary
    return Page(
        title=summary.scenario,
        subtitle=tables.headline(summary).removeprefix(f"{summary.scenario}: "),
        verdict=summary.verdict,
        reason=summary.reason,
        partial=summary.partial,
        highlights=_highlights(summary),
        blocks=[
            *closing_tables(summary),
            *run_charts(result),
            *flows_tables(summary.network, len(summary.sessions)),
            *names_tables(summary.network),
            *tables.ledger_tables(summary),
            *tables.notices_table(summary),
            tables.setup_table(summary),
        ],
    )


def _highlights(summary: Summary) -> list[tuple[str, str]]:
    mean_delay = (tables.delay(tables.overall_delay_ms(summary)), "mean delay")
    if summary.changes and (metrics := summary.metrics) and metrics.satisfied_demand is not None:
        least = tables.number(metrics.mlu_least_mean, ".1%")
        last = (tables.number(metrics.stretch, ".2f"), "stretch")
        if summary.flows and summary.flows.fct_p99_ms:
            last = (tables.delay(summary.flows.fct_p99_ms), "99th-percentile completion")
        return [
            (f"{metrics.satisfied_demand:.2%}", "satisfied demand"),
            (tables.number(metrics.mlu_mean, ".1%"), f"mean MLU (least {least})"),
            mean_delay,
            last,
        ]
    delivered = sum(session.delivered_bps for session in summary.sessions.values())
    backlog = (tables.size(summary.queue.mean_total_bytes), "mean total backlog")
    if summary.claims_bound_on("backlog"):
        backlog = (f"{summary.queue.peak_over_bound:.0%}", "peak backlog ÷ bound")
    settled = summary.settled_slot
    return [
        (tables.rate(delivered), "total delivered"),
        ("not settled" if settled is None else f"slot {settled}", "within 1% from"),
        backlog,
        mean_delay,
    ]


def _side_by_side(labels: Sequence[str], each: Sequence[Table | None]) -> list[Table]:
    """One table of the first rows of these."""
    found = [(label, table) for label, table in zip(labels, each, strict=True) if table]
    rows = [[label, *table.rows[0]] for label, table in found]
    return [Table(t.title.partition(" (")[0], ["run", *t.columns], rows) for _, t in found[:1]]


def _comparison_page(results: Sequence[Result]) -> Page:
    labels, summaries = run_labels(results), [result.typed_summary for result in results]
    labels = [label + " (partial)" * s.partial for label, s in zip(labels, summaries, strict=True)]
    sessions = [
        replace(tables.sessions_table(s), title=label)
        for label, s in zip(labels, summaries, strict=True)
    ]
    return Page(
        title=", ".join(dict.fromkeys(summary.scenario for summary in summaries)),
        subtitle=f"{len(results)} runs side by side",
        blocks=[
            *_side_by_side(labels, [*map(metrics_table, summaries)]),
            *_side_by_side(labels, [flows_table(s) if s.live else None for s in summaries]),
            tables.comparison_table(labels, summaries),
            *comparison_charts(labels, results),
            *sessions,
        ],
    )
