"""A sweep's figures, each as wide as one column of a two-column paper."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpsdn.report.canvas import INK, MUTED, STYLE, Chart, averaged, chart, colour, log_scale
from bpsdn.results.folder import SERIES
from bpsdn.sweep.grid import Condition
from bpsdn.sweep.metrics import METRICS
from bpsdn.sweep.race import LOSS, Race, losses, races_of
from bpsdn.sweep.statistics import Comparison, Group, Run, grouped
from bpsdn.sweep.tables import describe
from bpsdn.verdict.figures.completion import finished_share
from topologies import timeline
from topologies.scenario import LinkState
from topologies.utility import Floats

_COLUMN_INCHES = 3.33
_PAPER: Any = STYLE | {
    "font.size": 8,
    "legend.fontsize": 7,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "axes.edgecolor": INK,
    "axes.xmargin": 0.04,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
}
_MARKERS, _DASHES = "os^vD<>pPXh*", ("-", "--", "-.", ":")
_MOST_POINTS = 400
_STEPS = 30  # Of a line between two plan times, which the logarithmic axis bends.
_BEFORE_S = 1.0  # Enough of the time before an event to show the level that it disturbs.


@dataclass(frozen=True)
class Plot:
    """One figure, for the report and as a PDF."""

    chart: Chart
    pdf: bytes


def plots_of(comparisons: Sequence[Comparison]) -> list[Plot]:
    """Figures of one name are numbered if there are several."""
    with matplotlib.rc_context(_PAPER), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Data has no positive")
        return [
            _finished(axes, name + f"-{number}" * (len(alike) > 1), title, condition)
            for name, alike in grouped(_drawn(comparisons), lambda each: each[1]).items()
            for number, (axes, _, title, condition) in enumerate(alike, 1)
        ]


def _drawn(comparisons: Sequence[Comparison]) -> Iterator[tuple[Axes, str, str, Condition]]:
    """Each figure with its name and its title. The metrics are drawn for the least plan time."""
    for race in races_of(comparisons):
        yield _by_plan_time(race), "plan-time", "undelivered data by plan time", race.condition
    for each in comparisons:
        if all(_event_slots(run) for group in each.best for run in group.runs):
            yield _around_event(each), "event", "delivered traffic around the event", each.condition
    least_s = min(each.condition.plan_time_s or 0 for each in comparisons)
    first = [each for each in comparisons if (each.condition.plan_time_s or 0) == least_s]
    for condition, own in grouped(first, lambda each: replace(each.condition, load=None)).items():
        for key in own[0].metrics:
            yield _by_metric(own, key), key, METRICS[key].title, condition
    for each in first:
        for axes, name, title in _distributions(each):
            yield axes, name, title, each.condition


def _new_axes() -> Axes:
    return Figure(figsize=(_COLUMN_INCHES, 2.6), layout="constrained").add_subplot()


def _name(group: Group) -> str:
    return group.rival + " †" * any(run.summary.verdict != "pass" for run in group.runs)


def _look(index: int, group: Group, **more: Any) -> dict[str, Any]:
    """Lines differ in their markers and dashes too, for print in grey."""
    marker, dashes = _MARKERS[index % len(_MARKERS)], _DASHES[index // 3 % len(_DASHES)]
    label = " " + textwrap.fill(_name(group), 16)  # A legend hides a name that starts with _.
    return {"color": colour(index), "marker": marker, "ls": dashes, "label": label} | more


def _by_metric(comparisons: Sequence[Comparison], key: str) -> Axes:
    """Against load if that varies, and otherwise with a row for each algorithm."""
    axes, metric, drawn = _new_axes(), METRICS[key], []
    ordered = sorted(comparisons, key=lambda each: each.condition.load or 0)
    loads, against_load = [each.condition.load or 0 for each in ordered], len(ordered) > 1
    for index, groups in enumerate(zip(*(each.best for each in ordered), strict=True)):
        found = [(group.estimates[key].mean, group.estimates[key].ci95) for group in groups]
        means, halves = metric.shown_times * np.array(found, dtype=float).T
        look = _look(index, groups[0], capsize=1.5, elinewidth=0.5)
        if against_load:
            axes.errorbar(loads, means, np.nan_to_num(halves), **look)
        else:
            del look["label"]
            axes.errorbar(means, [index], xerr=np.nan_to_num(halves), **look)
        drawn += means[np.isfinite(means)].tolist()
    if against_load:
        axes.set(xlabel="load", ylabel=metric.title, xticks=loads)
    else:
        names = [textwrap.fill(_name(group), 16) for group in ordered[0].best]
        axes.set_yticks(range(len(names)), names)
        axes.set(xlabel=metric.title, ylim=(len(names) - 0.5, -0.5))
    if drawn and 0 < 20 * min(drawn) < max(drawn):
        log_scale(axes, x=not against_load)
        (axes.set_ylim if against_load else axes.set_xlim)(min(drawn) / 2, max(drawn) * 2)
    return axes


def _by_plan_time(race: Race) -> Axes:
    """The axis is logarithmic from the least plan time above 0. Lines are as interpolated."""
    axes, times_s, metric = _new_axes(), race.times_s, METRICS[LOSS]
    between_s = np.linspace(times_s[:-1], times_s[1:], _STEPS).T.ravel()
    for index, groups in enumerate(race.rivals):
        look = _look(index, min(groups, key=lambda group: _name(group) == group.rival))
        means = metric.shown_times * losses(groups)
        halves = metric.shown_times * np.array([g.estimates[LOSS].ci95 or 0 for g in groups])
        if groups[0].plans:
            axes.errorbar(times_s, means, halves, fmt="none", ecolor=look["color"], elinewidth=0.5)
            marked = [*range(0, len(between_s), _STEPS), -1]
            axes.plot(between_s, np.interp(between_s, times_s, means), markevery=marked, **look)
        else:
            axes.axhline(means[0], color=look["color"], ls=look["ls"], label=look["label"])
            axes.axhspan(*(means[0] + halves[0] * np.array([-1, 1])), fc=look["color"], alpha=0.1)
    levels = {group.rival: metric.shown_times * losses([group])[0] for group in race.agents}
    crossings = [
        (c.plan_time_s, levels[c.agents]) for c in race.crossovers() if c.plan_time_s is not None
    ]
    if crossings:
        ring: dict[str, Any] = {"ms": 7, "mfc": "none", "mec": INK, "clip_on": False}
        axes.plot(*np.transpose(crossings), "o", label=" crossover", zorder=5, **ring)
    axes.set_xscale("symlog", linthresh=min(filter(None, times_s)), linscale=0.6)
    axes.set_xticks(times_s, [f"{time_s:g}" for time_s in times_s])
    axes.minorticks_off()
    axes.set(xlabel="plan time (s)", ylabel=metric.title)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -0.03 * axes.get_ylim()[1]))
    return axes


def _event_slots(run: Run) -> range:
    """The phase that the sweep's failure opens, or else the first event after the warm-up."""
    summary, link = run.summary, run.cell.failed_link
    for phase in summary.phases[1:]:
        failure = link and timeline.describe(LinkState(0.0, link, up=False))
        warm = phase.start_s + 1e-9 >= summary.run.settings.warm_up_s
        if warm and (not failure or failure in phase.events):
            return range(
                *(round(time_s / summary.slot_s) for time_s in (phase.start_s, phase.end_s))
            )
    return range(0)


def _around_event(comparison: Comparison) -> Axes:
    """The mean over each algorithm's runs, and so over the links that fail."""
    axes, slot_s = _new_axes(), comparison.baseline.runs[0].summary.slot_s
    phases = [_event_slots(run) for group in comparison.best for run in group.runs]
    before = min(timeline.slot_of(_BEFORE_S, slot_s), *(phase.start for phase in phases))
    slots = np.arange(-before, min(map(len, phases)))

    def totals_bps(run: Run) -> Floats:
        rows = _event_slots(run).start + slots
        with np.load(run.folder / SERIES) as series:
            intervals = np.searchsorted(series["interval_slot"], rows, "right") - 1
            rates = series["delivered_bps"][rows], series["interval_optimal_bps"][intervals]
        return np.nansum(rates, axis=2)

    for index, group in enumerate(comparison.best):
        delivered, optimal = np.mean([*map(totals_bps, group.runs)], axis=0) / 1e6
        look = _look(index, group, markevery=(index / 30, 0.2))
        axes.plot(*averaged((slots + 0.5) * slot_s, delivered), **look)
    optimum: dict[str, Any] = {"color": MUTED, "lw": 2.5, "alpha": 0.5, "zorder": 1}
    axes.plot(*averaged((slots + 0.5) * slot_s, optimal), label=" optimum", **optimum)
    axes.axvline(0, color=MUTED, lw=0.6)
    axes.ticklabel_format(useOffset=False)
    axes.set(xlabel="time since the event (s)", ylabel="delivered (Mbit/s)")
    return axes


def _distributions(comparison: Comparison) -> Iterator[tuple[Axes, str, str]]:
    kinds = [("utilisation", "link utilisation (%)", _utilisation)]
    if comparison.baseline.estimates["fct_p50_ms"].n:
        kinds.append(("completion", "completion time (ms)", _completion))
    for name, title, samples in kinds:
        axes = _new_axes()
        for index, group in enumerate(comparison.best):
            values, known = map(np.concatenate, zip(*map(samples, group.runs), strict=True))
            values, shares = finished_share(values, known)
            stride = max(len(values) // _MOST_POINTS, 1)
            look = _look(index, group, markevery=(index / 60, 0.2))
            axes.step(values[::-stride][::-1], shares[::-stride][::-1], where="post", **look)
        axes.set(xlabel=title, ylabel="cumulative share", ylim=(0, 1.02))
        if name == "completion":
            log_scale(axes, x=True)
        yield axes, name, title


def _warm_up_slots(run: Run) -> int:
    return timeline.slot_of(run.summary.run.settings.warm_up_s, run.summary.slot_s)


def _utilisation(run: Run) -> tuple[Floats, Any]:
    """Of every link, in every interval of the demands or every second, after the warm-up."""
    with np.load(run.folder / SERIES) as series:
        loads = 100 * series["span_link_load"][series["span_slot"] >= _warm_up_slots(run)].ravel()
    loads = loads[np.isfinite(loads)]
    return loads, np.ones(len(loads), dtype=bool)


def _completion(run: Run) -> tuple[Floats, Any]:
    """A flow that did not finish is known only to take longer than it had."""
    with np.load(run.folder / SERIES) as series:
        warm = series["flow_start_s"] >= _warm_up_slots(run) * run.summary.slot_s
        fct_ms, start_s = series["flow_fct_ms"][warm], series["flow_start_s"][warm]
    had_ms = 1e3 * (run.summary.slots * run.summary.slot_s - start_s)
    return np.where(np.isnan(fct_ms), had_ms, fct_ms), ~np.isnan(fct_ms)


def _finished(axes: Axes, name: str, title: str, condition: Condition) -> Plot:
    figure: Any = axes.figure
    if labels := axes.get_legend_handles_labels()[1]:
        figure.legend(loc="outside upper center", ncols=3, columnspacing=0.8, handletextpad=0.1)
        figure.set_figheight(2.2 + 0.15 * -(-len(labels) // 3))
    pdf = io.BytesIO()
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    figure.set_layout_engine("none")  # The page's copy keeps the layout, which is slow to find.
    caption = f"{describe(condition)}. The file for a paper is figure-{name}.pdf."
    if any("†" in text for text in (*labels, *(t.get_text() for t in axes.get_yticklabels()))):
        caption += " A † marks an algorithm with runs that did not pass; the tables say why."
    return Plot(chart(figure, name, title[0].upper() + title[1:], caption), pdf.getvalue())
