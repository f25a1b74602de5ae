"""The figures of one run."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bpsdn.report.canvas import (
    INK,
    LIMIT,
    MUTED,
    Chart,
    averaged,
    chart,
    colour,
    legend,
    log_scale,
    panels,
)
from bpsdn.report.names import short_names
from bpsdn.report.network import network_chart
from bpsdn.report.tables import scaled_unit
from bpsdn.report.traffic_figures import traffic_charts
from bpsdn.results.folder import Result
from bpsdn.verdict.summary import Summary
from topologies.utility import Floats

NAMED_SESSIONS = 8
"""With more than this, rates are drawn as shares of their optimum, and not named."""
_WIDEST_RATIO = 30  # Of the largest session's rate to the smallest, on one axis.
_SHOWN_SESSIONS = 40  # More lines than this cannot be told apart.
_SHOWN_QUEUES = 8  # Two rows of four panels.
_LABELLED_EVENTS = 8  # With more phases than this, their labels would overlap.


def run_charts(result: Result) -> list[Chart]:
    summary = result.typed_summary
    if not summary.slots:
        return []
    last, title = summary.phases[-1], "Routing" + " in the last phase" * (len(summary.phases) > 1)
    when = (
        f" The means are from {(last.start_s + last.end_s) / 2:g} s to {last.end_s:g} s. "
        "The command bpsdn watch shows any other time."
    )
    charts = [
        *traffic_charts(result),
        network_chart(summary.network, summary.sessions, title=title, when=when),
        _rates(result),
        *([] if summary.demand_changes else [_gap(result)]),
        _queues(result),
    ]
    if summary.from_counters:
        return [*charts, _work(result)]
    if summary.live:
        return [*charts, _delay(result), _timing(result)]
    return [*charts, _models(result)]


def times_of(result: Result) -> Floats:
    return np.arange(result.typed_summary.slots, dtype=np.float64) * result.typed_summary.slot_s


def optimum_bps(result: Result) -> Floats:
    """Slots by sessions: the optimum in force."""
    if (starts := result.series.get("interval_slot")) is not None:
        rows = np.searchsorted(starts, np.arange(result.typed_summary.slots), "right") - 1
        return result.series["interval_optimal_bps"][rows]
    optimum, slot_s = np.zeros_like(result.series["delivered_bps"]), result.typed_summary.slot_s
    for phase in result.typed_summary.phases:
        optimum[round(phase.start_s / slot_s) :] = [s.optimal_bps for s in phase.sessions.values()]
    return optimum


def smoothing(result: Result) -> int:
    """Slots per point for rates that were counted in packets."""
    return max(round(1 / result.typed_summary.slot_s), 1) if result.typed_summary.live else 1


def _time_axis(axes: Axes, result: Result, label: str, name_events: bool = False) -> None:
    summary = result.typed_summary
    axes.set(xlabel="time (s)", ylabel=label, xlim=(0, summary.slots * summary.slot_s))
    for phase in summary.phases[1:]:
        axes.axvline(phase.start_s, color=MUTED, lw=0.8, ls=":")
        if name_events and len(summary.phases) <= _LABELLED_EVENTS:
            [text] = short_names([" " + ", ".join(phase.events)], 40).values()
            axes.text(
                phase.start_s,
                0.02,
                text,
                transform=axes.get_xaxis_transform(),
                rotation=90,
                va="bottom",
                ha="right",
                size=8,
            )


def _key(label: str, shade: str = INK, **style: Any) -> tuple[Line2D, str]:
    return Line2D([], [], color=shade, **style), label


def _session_keys(result: Result) -> list[tuple[Line2D, str]]:
    names = list(result.typed_summary.sessions)
    return [
        _key(name, colour(f), lw=4) for f, name in enumerate(names) if len(names) <= NAMED_SESSIONS
    ]


def _rates(result: Result) -> Chart:
    figure, [axes] = panels(height=3.4)
    times, optimum, series = times_of(result), optimum_bps(result), result.series
    named = optimum.shape[1] <= NAMED_SESSIONS
    factor, unit = scaled_unit(optimum.max(), "bit/s")
    peaks = optimum.max(axis=0)
    # On one axis, a session would vanish beside another that is a hundred times larger.
    named &= bool(peaks.max() <= _WIDEST_RATIO * peaks[peaks >= 1].min(initial=np.inf))
    scale = np.full_like(optimum, factor) if named else np.where(optimum >= 1, optimum, np.nan)
    for f in np.sort(np.argsort(-optimum.sum(axis=0))[:_SHOWN_SESSIONS]).tolist():
        delivered = averaged(times, series["delivered_bps"][:, f] / scale[:, f], smoothing(result))
        axes.plot(*delivered, color=colour(f), lw=3.5 if named else 1, alpha=0.4 if named else 0.8)
        if named:
            axes.plot(
                *averaged(times, series["decided_bps"][:, f] / factor), color=colour(f), lw=1.1
            )
            axes.plot(*averaged(times, optimum[:, f] / factor), color=INK, lw=0.9, ls="--")
    if not named:
        axes.axhline(1, color=INK, lw=0.9, ls="--")
    axes.set_ylim(0, None if named else np.clip(axes.get_ylim()[1], 1.2, 2.5))
    _time_axis(axes, result, f"rate ({unit})" if named else "delivered ÷ optimum", name_events=True)
    keys = [_key("delivered", lw=3.5, alpha=0.4), _key("decided", lw=1.1)] * named
    legend(figure, [*_session_keys(result), *keys, _key("optimum", lw=0.9, ls="--")])
    live, counted = result.typed_summary.live, result.typed_summary.from_counters
    where = "as they leave on their last links" if counted else "at the receiving hosts"
    caption = (
        f"Delivered rates are counted {where}, as one-second means."
        if live
        else "Rates in the slotted model."
    )
    if optimum.shape[1] > _SHOWN_SESSIONS:
        caption += f" The {_SHOWN_SESSIONS} largest sessions are drawn."
    return chart(figure, "rates", "Rates against the optimum", caption)


def _gap(result: Result) -> Chart:
    figure, [axes] = panels(height=2.8)
    summary, times, gap = result.typed_summary, times_of(result), result.series["utility_gap"]
    bound = np.full_like(gap, np.nan)
    for phase in summary.phases:
        first = round(phase.start_s / summary.slot_s)
        bound[first:] = phase.zeta / np.arange(1, len(gap) - first + 1)
    axes.plot(*averaged(times, np.where(gap > 0, gap, np.nan)), color=colour(0))
    axes.plot(*averaged(times, np.where(gap < 0, -gap, np.nan)), color=colour(2))
    keys = [_key("below the optimum by", colour(0)), _key("above it by", colour(2))]
    if drawn := summary.claims_bound_on("utility_gap"):
        axes.plot(*averaged(times, bound), color=LIMIT, ls="--")
        keys.append(_key(f"ζ/t ({summary.run.claims.bounds['utility_gap']})", LIMIT, ls="--"))
    log_scale(axes)
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, high / 1e6), high)
    _time_axis(axes, result, "utility gap")
    legend(figure, keys)
    subject = "utility of the mean admitted rates" if summary.live else "mean utility of the rates"
    caption = f"The {subject} so far. It can be above the optimum while the queues fill."
    if not summary.run.claims.lossless:
        caption = "The utility of the mean delivered rates so far."
    return chart(figure, "utility-gap", "Utility gap", caption + _bounds_note(summary, drawn))


def _bounds_note(summary: Summary, drawn: bool) -> str:
    bounds = summary.bounds
    if not drawn:
        return f" No bound is drawn: {bounds.note}."
    if bounds.strict or not summary.claims_bound_on("utility_gap"):
        return ""
    return f" The bound does not strictly apply: {bounds.note}."


def _queues(result: Result) -> Chart:
    summary, series = result.typed_summary, result.series
    queues = summary.queue.worst
    fullest = sorted(
        range(len(queues)), key=lambda k: -queues[k].peak_bytes / max(queues[k].bound_bytes, 1)
    )
    shown, claimed = sorted(fullest[:_SHOWN_QUEUES]), summary.claims_bound_on("backlog")
    top = max(max(max(queues[k].peak_bytes, queues[k].bound_bytes * claimed) for k in shown), 1)
    factor, unit = scaled_unit(top, "B")
    columns = min(len(shown), 4)
    figure, grid = panels(len(shown), columns, height=2.1)
    times = series["worst_queue_slot"] * summary.slot_s
    sessions, nodes = short_names(summary.sessions, 13), short_names(summary.network.nodes, 13)
    for place, (axes, k) in enumerate(zip(grid, shown, strict=True)):
        shade = colour(list(summary.sessions).index(queues[k].session))
        axes.fill_between(times, series["worst_queue_bytes"][:, k] / factor, color=shade, lw=0.5)
        if claimed:
            axes.axhline(queues[k].bound_bytes / factor, color=LIMIT, ls="--")
        axes.set_title(f"{sessions[queues[k].session]} at {nodes[queues[k].node]}", y=1, size=9)
        axes.set_ylim(0, 1.08 * top / factor)
        axes.locator_params(nbins=3)
        _time_axis(axes, result, "" if place % columns else f"backlog ({unit})")
    legend(figure, [_key("proved bound", LIMIT, ls="--")] * claimed)
    source = "the kernel's queues" if summary.live else "model Z"
    source = "the switches' counters" if summary.from_counters else source
    which = (
        f"The {len(shown)} fullest backlogs"
        if len(shown) < len(queues)
        else "Each session's backlog at each node"
    )
    return chart(
        figure,
        "queues",
        "Queues against their bounds" if claimed else "Queues",
        f"{which}, from {source}.{_bounds_note(summary, claimed)}",
    )


def _delay(result: Result) -> Chart:
    figure, [axes] = panels(height=2.6)
    times, series = times_of(result), result.series
    for f in range(min(len(result.typed_summary.sessions), _SHOWN_SESSIONS)):
        at, median = averaged(times, series["delay_p50_ms"][:, f], smoothing(result))
        axes.plot(at, median, color=colour(f))
        if len(result.typed_summary.sessions) <= NAMED_SESSIONS:
            _, tail = averaged(times, series["delay_p99_ms"][:, f], smoothing(result))
            axes.fill_between(at, median, tail, color=colour(f), alpha=0.18, lw=0)
    axes.set_ylim(bottom=0)
    _time_axis(axes, result, "one-way delay (ms)")
    legend(figure, _session_keys(result))
    caption = (
        "Each slot's median delay from sender to receiver, "
        "shaded up to its 99th percentile; one-second means."
    )
    if len(result.typed_summary.sessions) > _SHOWN_SESSIONS:
        caption += f" The first {_SHOWN_SESSIONS} sessions are drawn."
    return chart(figure, "delay", "Delay", caption)


def _plot_work(axes: Axes, result: Result) -> list[tuple[Line2D, str]]:
    axes.plot(*averaged(times_of(result), result.series["work_ms"]), color=colour(0), lw=0.8)
    axes.axhline(1e3 * result.typed_summary.slot_s, color=LIMIT, ls="--")
    axes.set_ylim(bottom=0)
    _time_axis(axes, result, "work per slot (ms)")
    return [_key("work", colour(0)), _key("slot", LIMIT, ls="--")]


def _work(result: Result) -> Chart:
    figure, [axes] = panels(1, 1, height=2.7)
    legend(figure, _plot_work(axes, result))
    caption = "The time to read the counters, decide and send the changes."
    return chart(figure, "loop", "The control loop", caption)


def _timing(result: Result) -> Chart:
    figure, [work, view] = panels(2, 2, height=2.7)
    times, series, keys = times_of(result), result.series, _plot_work(work, result)
    kernel = series["backlog_bytes"].sum(axis=1)
    factor, unit = scaled_unit(np.nanmax(kernel, initial=1), "B")
    view.plot(*averaged(times, kernel / factor, smoothing(result)), color=MUTED, lw=3.5, alpha=0.6)
    view.plot(
        *averaged(times, series["controller_backlog_bytes"] / factor, smoothing(result)),
        color=INK,
        lw=1,
    )
    view.set_ylim(bottom=0)
    _time_axis(view, result, f"total backlog ({unit})")
    keys.append(_key("kernel's count", MUTED, lw=3.5, alpha=0.6))
    legend(figure, [*keys, _key("controller's view", lw=1)])
    caption = (
        "Left: the time to read the counters, decide and send the changes. "
        "Right: the backlog that the controller derives from them, beside the kernel's own."
    )
    return chart(figure, "loop", "The control loop", caption)


def _models(result: Result) -> Chart:
    figure, [axes] = panels(height=2.6)
    series, summary = result.series, result.typed_summary
    unit_bytes = summary.unit_bps * summary.slot_s / 8
    curves = {
        "total Z (physical)": series["backlog_bytes"].sum(axis=1),
        "total Y": series["y_total_bytes"],
        "largest |Q| (virtual)": series["largest_virtual_bytes"],
    }
    for index, values in enumerate(curves.values()):
        axes.plot(*averaged(times_of(result), values / unit_bytes), color=colour(index))
    axes.set_ylim(0, max(axes.get_ylim()[1], 0.01))  # A smaller backlog is only rounding error.
    _time_axis(axes, result, "backlog (units)")
    legend(figure, [_key(label, colour(index)) for index, label in enumerate(curves)])
    return chart(
        figure,
        "queue-models",
        "The three queue models",
        "All three are driven by the same decisions.",
    )
