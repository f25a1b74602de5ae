"""A summary as tables of text, for the terminal and the page alike."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass

from bpsdn.verdict.summary import PhaseSession, PhaseSummary, SessionSummary, Summary
from emulation.records import LiveInfo
from topologies.units import format_duration

ABSENT = "–"
_SYMBOLS = {"v": "V", "alpha": "α"}
"""The paper's names for its parameters."""
_PHASE_LINES = 20_000
"""The phases share about this many lines for their sessions, and list the worst first."""
_MOST_IN_A_PHASE = 500


@dataclass(frozen=True)
class Table:
    """Rows of text under a title."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    bold: Collection[tuple[int, int]] = ()
    """The row and the column of each cell that stands out."""
    footnotes: Sequence[str] = ()
    """What the marks in its cells mean. Even a terminal shows these."""

    @classmethod
    def of(cls, title: str, rows: Sequence[dict[str, str]], note: str = "") -> Table:
        """Each row has its cells by their columns' headings."""
        return cls(title, [*rows[0]], [[*row.values()] for row in rows], note)

    def holds_status(self, column: int) -> bool:
        """Only such a column is styled by its words. Any other may hold a user's names."""
        return self.columns[column] in ("result", "verdict")


def scaled_unit(value: float, unit: str) -> tuple[float, str]:
    """The power of 1000 that suits `value`, and the unit with its prefix."""
    for factor, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= factor * 0.9995:
            return factor, prefix + unit
    return 1.0, unit


def rate(bps: float | None) -> str:
    if bps is None or not math.isfinite(bps):
        return ABSENT
    factor, unit = scaled_unit(bps, "bit/s")
    return f"{bps / factor:.{3 if bps >= 1e3 else 0}f} {unit}"


def size(count: float | None) -> str:
    if count is None:
        return ABSENT
    factor, unit = scaled_unit(count, "B")
    return f"{round(count) / factor:.3g} {unit}"


def number(value: float | None, form: str, unit: str = "") -> str:
    return ABSENT if value is None else f"{value:{form}}{unit}"


def delay(ms: float | None) -> str:
    return number(ms, ".2f" if ms is not None and ms < 10 else ",.0f", " ms")


def _parameters(summary: Summary) -> list[str]:
    return [
        f"{_SYMBOLS.get(name, name)} = {format(value, 'g' if isinstance(value, float) else '')}"
        for name, value in summary.run.settings.params.items()
        if value is not None
    ]


def algorithm_label(summary: Summary) -> str:
    settings = summary.run.settings
    details = {
        f"{format_duration(settings.buffer_s or 0)} buffers": settings.buffer_s,
        "in-band": settings.exchange == "in-band",
        f"{settings.message_loss:.0%} of messages dropped": settings.message_loss,
        "no feedback": not settings.feedback,
        "queues by destination": summary.pooled,
    }
    shown = (text for text, applies in details.items() if applies)
    return ", ".join([summary.algorithm, *_parameters(summary), *shown])


def headline(summary: Summary) -> str:
    how = "on packets" if summary.live else "simulated"
    how = "from the switches' counters" if summary.from_counters else how
    how += " in virtual time" * (summary.clock == "virtual")
    scale = f", rates × {summary.scale:g}" if summary.scale not in (None, 1) else ""
    slots = f"{summary.slots} slots of {format_duration(summary.slot_s)}"
    took = (
        f", which took {_wall_time(summary)}"
        if summary.clock == "virtual" and summary.wall_s
        else ""
    )
    return f"{summary.scenario}: {algorithm_label(summary)}, {how}, {slots}{scale}{took}"


def _wall_time(summary: Summary) -> str | None:
    return f"{summary.wall_s:.0f} s" if summary.wall_s else None


def session_error(session: SessionSummary | PhaseSession) -> float | None:
    expected_bps = session.optimal_bps if session.expected_bps is None else session.expected_bps
    return (session.delivered_bps or 0) / expected_bps - 1 if expected_bps >= 1 else None


def sessions_table(summary: Summary) -> Table:
    live = summary.live and not summary.from_counters
    shaped = any(s.source_backlog_bytes is not None for s in summary.sessions.values())
    rows = []
    for name, s in summary.sessions.items():
        row = [name, *map(rate, (s.optimal_bps, s.decided_bps, s.delivered_bps))]
        if s.certain is False:
            row.append("not unique" if summary.utility.certified else "unsure")
        else:
            row.append(number(session_error(s), "+.2%"))
        if live:
            row += [number(s.lost_packets, ",d"), delay(s.delay_p50_ms), delay(s.delay_p99_ms)]
        elif not summary.live:
            row.append(delay(s.delay_mean_ms))
        rows.append(row + [size(s.source_backlog_bytes)] * shaped)
    best = "optimum" if summary.utility.certified else "best found (not certified)"
    columns = ["session", best, "decided", "delivered", "error"]
    columns += ["lost", "delay p50", "p99"] if live else ["mean delay"] * (not summary.live)
    note = "Means over the second half of the run, or of its last phase."
    note += " Lost packets are counted over the whole run." * live
    if any(link.loss for link in summary.network.links):
        note += " The error allows for the links' own loss, which is not counted as lost."
    return Table("Sessions", columns + ["source queue"] * shaped, rows, note)


def delays_table(summary: Summary) -> Table | None:
    sessions = summary.sessions.items()
    rows = [
        {
            "session": name,
            "mean delay": delay(s.delay_mean_ms),
            "= propagation": delay(s.delay_propagation_ms),
            "+ serialisation": delay(s.delay_serialisation_ms),
            "+ queueing": delay(s.delay_queueing_ms),
        }
        for name, s in sessions
    ]
    understated = summary.live and summary.wire in (None, "none")
    title = (
        "Delays" + " (understated: the links had no wires, and let bursts through)" * understated
    )
    note = "The first two parts follow from the routes that the packets took. Queueing is the rest."
    return Table.of(title, rows, note) if any(s.delay_mean_ms for _, s in sessions) else None


def order_table(summary: Summary) -> Table | None:
    """Shown where an application's packets were counted, or packets went round in circles."""
    sessions = summary.sessions.values()
    circles = any((s.looped_bps or 0) > 1e-3 * s.delivered_bps + 1 for s in sessions)
    if not (circles or any(s.retransmitted_packets is not None for s in sessions)):
        return None
    rows = [
        [
            name,
            number(s.reordered_packets, ",d"),
            number(s.retransmitted_packets, ",d"),
            rate(s.looped_bps),
        ]
        for name, s in summary.sessions.items()
    ]
    note = (
        "Packets over the whole run that were overtaken within their connection, and that TCP sent "
        "again. The rate is what links carried round cycles, summed over the links."
    )
    return Table("Order and loops", ["session", "reordered", "retransmitted", "looped"], rows, note)


def checks_table(summary: Summary) -> Table:
    rows = [[check.title, check.status, check.detail] for check in summary.checks]
    return Table("Checks", ["check", "result", "measured"], rows)


def phases_table(summary: Summary, lines: int = _PHASE_LINES) -> Table | None:
    if len(summary.phases) < 2:
        return None

    shown = min(max(lines // len(summary.phases), 1), _MOST_IN_A_PHASE)

    def abridged(lines: Sequence[str], count: int) -> list[str]:
        return [*lines] if count <= shown else [*lines[:shown], f"and {count - shown:,} more"]

    def rates(phase: PhaseSummary) -> str:
        sessions = list(phase.sessions.items())
        if len(sessions) > min(shown, 6):
            sessions.sort(key=lambda item: -abs(session_error(item[1]) or 0))
        lines = [
            f"{name}: paused"
            if s.paused
            else f"{name}: {rate(s.delivered_bps)} of {rate(s.expected_bps or s.optimal_bps)}"
            for name, s in sessions[:shown]
        ]
        return "\n".join(abridged(lines, len(sessions)))

    def events(phase: PhaseSummary) -> str:
        cut = sum(session.paused for session in phase.sessions.values())
        lines = abridged(phase.events, len(phase.events)) or ["start"]
        return "\n".join(lines + [f"{cut:,} session{'s' * (cut > 1)} disconnected"] * bool(cut))

    def recovery(phase: PhaseSummary) -> str:
        never = phase.recovery_s is None and phase.undelivered_bytes is not None
        return "never" if never else number(phase.recovery_s, "g", " s")

    rows = [
        [
            f"{phase.start_s:g} s",
            events(phase),
            rates(phase),
            number(phase.settle_s, ".1f", " s"),
            recovery(phase),
            size(phase.undelivered_bytes),
            number(phase.lost_packets, ",d"),
            phase.verdict or ABSENT,
        ]
        for phase in summary.phases
    ]
    note = (
        "A phase has settled once every decided rate stays within 5% of that phase's optimum, and "
        "has recovered once no delivered rate falls further below it. Undelivered data was due "
        "under that optimum, after any warm-up. A disconnected session is due nothing."
    )
    columns = ["from", "event", "delivered, of the optimum", "settled in", "recovered in"]
    columns += ["undelivered", "lost", "verdict"]
    return Table("Phases", columns, rows, note)


def ledger_tables(summary: Summary) -> list[Table]:
    if not (ledger := summary.ledger):
        return []
    rows = [
        {
            "session": name,
            "offered": f"{s.offered:,}",
            "= refused": f"{s.refused:,}",
            "+ delivered": f"{s.delivered:,}",
            "+ still queued": f"{s.queued:,}",
            "+ lost on wires": f"{s.wire_lost:,}",
            "+ lost": f"{s.lost:,}",
            "queued at a dead end": f"{s.stranded:,}",
        }
        for name, s in ledger.sessions.items()
    ]
    losses = [[k.session, k.place, k.cause, f"{k.packets:,}"] for k in ledger.losses]
    note = (
        "Packets over the whole run, "
        "counted by the senders, the switches, the kernel and the receivers."
    )
    causes = Table("Losses", ["session", "where", "cause", "packets"], losses)
    return [table for table in (Table.of("Packet ledger", rows, note), causes) if table.rows]


def notices_table(summary: Summary) -> list[Table]:
    rows = [[f"{notice.time_s:.1f} s", notice.message] for notice in summary.notices or []]
    return [Table("Notices", ["at", "notice"], rows)] * bool(rows)


def setup_table(summary: Summary) -> Table:
    run = summary.run
    rows = [["started", run.started], ["unit", rate(summary.unit_bps)]]
    if isinstance(run, LiveInfo) and summary.host:
        traffic = "/".join(sorted(set(run.senders)))
        rows += [
            ["lab", f"{run.framework}, {run.datapath} datapath, {traffic} traffic"],
            ["wires", _wires(summary)],
            ["ovs-vswitchd processes", str(run.switch_processes)],
            ["controllers", run.controllers],
            ["control delay", format_duration(run.control_delay_s)],
            ["rate scale", f"{summary.scale:g}"],
            ["buffer per queue", size(run.buffer_bytes)],
            ["clock", run.clock],
            ["wall time", _wall_time(summary) or "–"],
        ]
        rows += [["CPU stolen", number(summary.host.cpu_steal, ".1%")]] * (run.clock == "real")
    if (loop := summary.loop) and summary.clock != "virtual":
        work = f"median {delay(loop.p50_ms)}, 99th percentile {delay(loop.p99_ms)}"
        rows.append(["work per slot", work])
    settings = {k: v for k, v in asdict(run.settings).items() if k not in ("params", *_SYMBOLS)}
    settings |= {"tolerance": run.tolerance} if isinstance(run, LiveInfo) else {}
    rows.append(["parameters", ", ".join(_parameters(summary)) or "none"])
    rows.append(
        ["settings", ", ".join(f"{k} {v}" for k, v in settings.items() if v not in (None, ()))]
    )
    if messages := summary.messages:
        counts = f"{messages.sent:,} sent, {messages.missed:,} late or lost"
        counts += f", {messages.bytes:,} bytes" if messages.bytes else ""
        counts += f", {messages.malformed:,} malformed frames" if messages.malformed else ""
        rows.append(["agents' messages", counts])
    rows.append(
        ["software", ", ".join(f"{name} {version}" for name, version in run.versions.items())]
    )
    if summary.slots and not summary.metrics:
        lacks = "the figures of the whole run, which the release that wrote this did not work out"
        rows.append(["not stored", lacks])
    return Table("Set-up", ["item", "value"], rows)


def _wires(summary: Summary) -> str:
    if not (line := summary.delay_line):
        return "netem" if summary.wire == "netem" else "none, so delays are understated"
    return (
        f"the delay line, late by {delay(line.lateness_p50_ms)} in the median, "
        f"{delay(line.lateness_p99_ms)} at the 99th percentile and {delay(line.lateness_max_ms)} "
        f"at most; it had no room for {line.dropped_packets:,} frames"
    )


def overall_delay_ms(summary: Summary) -> float | None:
    """The mean delay of a delivered packet: the steady one, unless the run has no such thing."""
    if summary.changes and summary.metrics:
        return summary.metrics.delay_mean_ms
    sessions = summary.sessions.values()
    timed = [(s.delay_mean_ms, s.delivered_bps) for s in sessions if s.delay_mean_ms is not None]
    total_bps = sum(bps for _, bps in timed)
    return sum(ms * bps for ms, bps in timed) / total_bps if total_bps else None


def overall_loss(summary: Summary) -> int | None:
    counts = [s.lost_packets for s in summary.sessions.values()]
    return None if None in counts else sum(filter(None, counts))


def comparison_table(
    labels: Sequence[str], summaries: Sequence[Summary], title: str = "Side by side"
) -> Table:
    rows = [
        {
            "run": label,
            "verdict": s.verdict,
            "utility": number(s.utility.delivered, ".4f"),
            "optimum": number(s.utility.optimal, ".4f"),
            "throughput": rate(sum(session.delivered_bps for session in s.sessions.values())),
            "backlog": size(s.queue.mean_total_bytes),
            "mean delay": delay(overall_delay_ms(s)),
            "lost": number(overall_loss(s), ",d"),
            "settled slot": number(s.settled_slot, "d"),
        }
        for label, s in zip(labels, summaries, strict=True)
    ]
    note = "Means over the second half of each run, or of its last phase."
    note += " Delay is over the whole of a run that changes." * any(s.changes for s in summaries)
    note += " Lost packets are counted over the whole run." * any(s.live for s in summaries)
    return Table.of(title, rows, note)
