"""The live terminal view: progress, rates against the optimum, backlog against the bound."""

from __future__ import annotations

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from bpsdn.cli.terminal import console, rich_table
from bpsdn.report.tables import Table, rate, size
from bpsdn.runner import LiveRun
from controller.units import Units
from topologies.timeline import describe, phases

_REFRESH_S, _LINE_EVERY_S, _WINDOW_S = 0.5, 5.0, 2.0
_SHOWN_SESSIONS = 16


def expected(wall_s: float) -> str:
    unit, seconds = next(u for u in (("h", 3600), ("min", 60), ("s", 0)) if wall_s >= 2 * u[1])
    return f"this should take about {float(f'{wall_s / (seconds or 1):.2g}'):g} {unit}"


def watch(live: LiveRun) -> None:
    """Returns when the lab has ended. Off a terminal, prints a line every few seconds instead."""
    output = console(stderr=True)
    if output.is_terminal:
        with Live(console=output, transient=True, auto_refresh=False) as screen:
            while not live.ended.wait(_REFRESH_S):
                screen.update(_screen(live), refresh=True)
        return
    told = 0
    while not live.ended.wait(_LINE_EVERY_S):
        table, notices = _state(live), live.monitor.notices
        rates = "; ".join(f"{row[0]} {row[3]} of {row[1]}" for row in table.rows[:4])
        # Once the senders have stopped, the last window's rates would seem to have fallen.
        sending = live.monitor.time_s + live.run.slot_s < live.run.duration_s
        for line in (*notices[told:], *[f"{table.title}: {rates}"] * sending):
            output.print(line, soft_wrap=True)
        told = len(notices)


def tell_notices(live: LiveRun) -> None:
    """Beside a prompt. Returns when the lab has ended."""
    output, told, ended = console(stderr=True), 0, False
    while not ended:
        ended = live.ended.wait(_REFRESH_S)
        for notice in live.monitor.notices[told:]:
            output.print(f"*** {notice}", soft_wrap=True)
            told += 1


def _screen(live: LiveRun) -> RenderableType:
    monitor = live.monitor
    events = [
        f"{event.at_s:.1f} s: {describe(event)}"
        for phase in phases(live.scenario, monitor.time_s)
        for event in phase.events
    ]
    news = sorted([*events, *monitor.notices], key=lambda line: float(line.split()[0]))
    bar = ProgressBar(total=live.run.duration_s, completed=monitor.time_s, width=60)
    footer = "\n".join(["", *news[-4:], "Ctrl-C stops the run, and keeps what was measured."])
    return Group(rich_table(_state(live)), bar, Text(footer))


def _state(live: LiveRun) -> Table:
    monitor = live.monitor
    conditions = phases(live.scenario, max(monitor.time_s, 1e-9))[-1].conditions
    reference = live.references.under(conditions.at(max(monitor.time_s, 0), live.scenario))
    bounded = live.run.claims.holds("backlog")
    units = Units(live.run.slot_s, live.scenario.unit_bps)
    of_bound = live.references.backlog_over_bound(
        conditions, monitor.backlog_bytes / units.unit_bytes
    )
    delivered_bps, backlog_bytes = monitor.delivered_bps(_WINDOW_S), monitor.session_backlog_bytes()
    rows = [
        [
            session.name,
            rate(reference.optimum.x[f] * units.unit_bps),
            rate(monitor.decided_bps[f]),
            rate(delivered_bps[f]),
            size(backlog_bytes[f]),
            f"{of_bound[f]:.0%}" if bounded else "–",
        ]
        for f, session in enumerate(live.scenario.sessions[:_SHOWN_SESSIONS])
    ]
    late = monitor.late_slots.count
    title = f"{monitor.time_s:.0f} of {live.run.duration_s:g} s, {late} late slots"
    return Table(title, ["session", "optimum", "decided", "delivered", "backlog", "of bound"], rows)
