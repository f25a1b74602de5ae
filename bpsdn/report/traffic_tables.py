"""The figures of a whole run as tables of text, and the tables that close a run."""

from __future__ import annotations

import heapq
import math
from dataclasses import replace

from msgspec import structs

from bpsdn.report import tables
from bpsdn.report.tables import Table, delay, number
from bpsdn.verdict.summary import SHOWN_METRICS, FlowFigures, Summary

_REPORTED = 2000  # The report lists all sessions if there are no more than this.
_FEW = 8  # The terminal lists all sessions or phases if there are no more than this.
_WORST_SESSIONS = 5  # Of many sessions it lists these, so that the verdict stays on the screen.
_WORST_PHASES = 4  # Of many phases it lists these, each of which takes several lines.
_PHASE_LINES = 12  # The terminal's phases share about this many lines for their sessions.
_SIZES = {"small": "up to 100 kB", "medium": "100 kB to 10 MB", "large": "over 10 MB"}


def closing_tables(summary: Summary, listed: int = _REPORTED, shown: int = 100) -> list[Table]:
    """Where demand changes, the whole run comes first, since no one window stands for it.

    Of more sessions than can be `listed`, the worst are `shown`, after any that the verdict names.
    """
    few, note, count = summary, "", len(summary.sessions)
    if count > listed:
        errors = {
            name: abs(tables.session_error(s) or 0) * (s.certain is not False)
            for name, s in summary.sessions.items()
        }
        errors |= {name: math.inf for name in errors if f"session {name!r}" in summary.reason}
        worst = heapq.nlargest(shown, errors, errors.__getitem__)
        few = structs.replace(summary, sessions={name: summary.sessions[name] for name in worst})
        place = "the report" if count <= _REPORTED else "summary.json"
        note = f": the worst {shown} of {count:,}; {place} has them all"
    by_session = (
        make(few) for make in (tables.sessions_table, tables.delays_table, tables.order_table)
    )
    steady = [
        *(replace(t, title=t.title + note) for t in by_session if t),
        tables.phases_table(summary),
    ]
    whole = [metrics_table(summary), flows_table(summary)]
    found = (*whole, *steady) if summary.changes else (*steady, *whole)
    return [table for table in (*found, tables.checks_table(summary)) if table]


def terminal_tables(summary: Summary) -> list[Table]:
    """Of many sessions or phases, only the worst few."""
    found = []
    for table in closing_tables(summary, _FEW, _WORST_SESSIONS):
        if table.columns[0] == "session" and len(summary.sessions) > _FEW:
            found += [table] * table.title.startswith("Sessions")
        elif table.title == "Phases":
            table = tables.phases_table(summary, _PHASE_LINES) or table
            ranks = [
                {"fail": 2.0, "not judged": 1.0}.get(p.verdict or "", 0)
                + 1.5 * bool(p.disconnected)
                for p in summary.phases
            ]
            found.append(_worst(table, ranks, _WORST_PHASES) if ranks[_FEW:] else table)
        else:
            found.append(table)
    return found


def _worst(table: Table, badness: list[float], count: int) -> Table:
    chosen = sorted(sorted(range(len(badness)), key=lambda k: -badness[k])[:count])
    title = f"{table.title}: the worst {count} of {len(badness):,}; the report has them all"
    return replace(table, title=title, rows=[table.rows[k] for k in chosen])


def metrics_table(summary: Summary) -> Table | None:
    """A steady run whose senders offer all they can is fully described by its sessions."""
    if not (m := summary.metrics) or not (summary.changes or m.satisfied_demand is not None):
        return None
    figures = {
        title: delay(getattr(m, name)) if form == "ms" else number(getattr(m, name), form)
        for name, (title, form, *_) in SHOWN_METRICS.items()
    }
    warm_up_s = summary.run.settings.warm_up_s
    after = f", after a warm-up of {warm_up_s:g} s" * bool(warm_up_s)
    note = (
        f"Over all {m.intervals:,} intervals{after}. "
        "Undelivered data is a share of what was due under the optimum. "
        "The MLU is the load of an interval's fullest link. "
        "Stretch is the routes' length over the shortest, and churn the traffic that changed its "
        "route from one interval, or second, to the next."
    )
    return Table.of(f"The whole run{after}", [figures], note)


def flows_table(summary: Summary) -> Table | None:
    if not (flows := summary.flows):
        return None
    classes = {"all": flows} | {_SIZES[k]: of for k, of in flows.by_size.items() if of.count}
    if flows.note:
        rows = [[name, f"{of.count:,}"] for name, of in classes.items()]
        return Table(f"Flows ({flows.note})", ["size", "flows"], rows)

    def row(of: FlowFigures) -> list[str]:
        least = "≥ " * bool(of.at_least)
        times = [delay(of.fct_p50_ms), least + delay(of.fct_p99_ms)]
        slowdowns = [
            number(of.slowdown_p50, ".1f", "×"),
            least + number(of.slowdown_p99, ".1f", "×"),
        ]
        return [f"{of.count:,}", number(of.unfinished, ",d"), *times, *slowdowns]

    title = f"Flows (99% started within {delay(flows.late_p99_ms)} of their time)"
    columns = ["size", "flows", "unfinished", "completion p50", "p99", "slowdown p50", "p99"]
    note = (
        "A slowdown is the completion time over the least that physics allows. "
        "An unfinished flow counts as taking longer than it had."
    )
    return Table(title, columns, [[name, *row(of)] for name, of in classes.items()], note)
