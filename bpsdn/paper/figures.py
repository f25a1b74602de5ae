"""The paper's figures, drawn from our runs."""

from __future__ import annotations

from dataclasses import replace

import msgspec
import numpy as np

from bpsdn.paper.experiment import SLOTS, Experiment, backlog_of, rates_of
from bpsdn.report.canvas import INK, Chart, chart, colour, legend, panels
from bpsdn.report.network import network_chart
from bpsdn.verdict.summary import LinkSummary


def paper_charts(experiment: Experiment) -> list[Chart]:
    return [
        *_networks(experiment),
        _convergence(experiment),
        _queues(experiment),
        _appendix(experiment),
    ]


def _networks(experiment: Experiment) -> list[Chart]:
    summary = experiment.ours.typed_summary
    flows: dict[tuple[str, str], dict[str, float]] = {}
    for name, session in experiment.solution["sessions"].items():
        for flow in session["routing"]:
            by_session = flows.setdefault((flow["from"], flow["to"]), {})
            by_session[name] = flow["rate_bps"] / summary.unit_bps

    def drawn(name: str, title: str, caption: str, routed: bool) -> Chart:
        links = [
            LinkSummary(k.tail, k.head, 1, 0, flows.get((k.tail, k.head), {}) if routed else {})
            for k in summary.network.links
        ]
        network = msgspec.structs.replace(summary.network, links=links)
        return replace(network_chart(network, summary.sessions, name, title), caption=caption)

    reconstruction = (
        "A reconstruction: the paper gives its size, its sessions and its optimum, but the figure "
        "is missing from its source. Every link has capacity 1. "
        "The utilities are log x and 1.5 log x."
    )
    routing = "Each session's rate on each link, from the solver."
    return [
        drawn("network", "The network", reconstruction, routed=False),
        drawn("optimal-routing", "The optimal routing", routing, routed=True),
    ]


def _convergence(experiment: Experiment) -> Chart:
    figure, [whole, start, end] = panels(3, 3, height=3.2)
    keys = []
    for index, (label, result) in enumerate(
        (
            ("Algorithm 1", experiment.ours),
            ("drift-plus-penalty, V = 500", experiment.baseline[500]),
        )
    ):
        x, slots = rates_of(result), np.arange(SLOTS)
        keys.append((whole.plot(slots, x, color=colour(index))[0], label))
        start.plot(slots[:1000], x[:1000], color=colour(index))
        end.plot(slots[-100:], x[-100:, 0], color=colour(index))
    for axes, title in (
        (whole, "both sessions"),
        (start, "zoom: the first 1000 slots"),
        (end, "zoom: session 1, at the end"),
    ):
        axes.set(title=title, xlabel="slot")
        axes.locator_params(axis="x", nbins=4)
    whole.set_ylabel("source rate")
    start.set_ylim(1.1, 2.05)
    end.ticklabel_format(axis="y", useOffset=False)
    legend(figure, keys)
    return chart(
        figure,
        "convergence",
        "Source rates",
        "The optimum is (1.2, 1.8). Drift-plus-penalty only comes near it.",
    )


def _queues(experiment: Experiment) -> Chart:
    figure, [whole, zoom] = panels(2, 2, height=3.2)
    runs = {"Algorithm 1": experiment.ours} | {
        f"V = {v}": result for v, result in experiment.baseline.items()
    }
    keys = []
    for index, (label, result) in enumerate(runs.items()):
        keys.append((whole.plot(backlog_of(result), color=colour(index))[0], label))
        zoom.plot(backlog_of(result)[:300], color=colour(index))
    whole.set(xlabel="slot", ylabel="total physical backlog", title="the whole run")
    zoom.set(xlabel="slot", ylim=(0, 40), title="zoom")
    legend(figure, keys)
    return chart(
        figure, "physical-queues", "Physical queues", "The sum of Z over all nodes and sessions."
    )


def _appendix(experiment: Experiment) -> Chart:
    figure, [axes] = panels(height=2.8)
    keys = []
    for index, (k, (y, z)) in enumerate(experiment.appendix.items()):
        slots = np.arange(1, len(z) + 1)
        keys.append((axes.plot(slots, z, color=colour(index))[0], f"Z, k = {k}"))
        [flat] = axes.plot(slots, y, color=INK, ls="--")
    axes.set(xlabel="slot", ylabel="backlog at node 0")
    legend(figure, [*keys, (flat, "Y, every k")])
    caption = (
        "Model Y lets a packet cross its whole path in one slot, "
        "and so misses a backlog that grows with k."
    )
    return chart(figure, "appendix-b", "Appendix B: Y and Z drift apart", caption)
