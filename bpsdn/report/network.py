"""The network, with the routing that was measured."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from bpsdn.report.canvas import INK, LIMIT, MUTED, WIDTH, Chart, chart, colour, legend
from bpsdn.report.layout import node_places
from bpsdn.report.tables import scaled_unit
from bpsdn.verdict.summary import NetworkSummary, SessionSummary

_DETAILED_SESSIONS, _DETAILED_LINKS, _LABELLED_NODES, _ARROWED_LINKS = 4, 30, 60, 300


def network_chart(
    network: NetworkSummary,
    sessions: dict[str, SessionSummary],
    name: str = "network",
    title: str = "Routing",
) -> Chart:
    links, names = network.links, list(sessions)
    figure = Figure(figsize=(WIDTH, 4.2 if len(network.nodes) <= 12 else 6.5))
    axes = figure.add_axes((0.02, 0.02, 0.96, 0.9))
    axes.set_axis_off()
    place = node_places(network.nodes, ((k.tail, k.head) for k in links), network.positions)
    detailed = len(names) <= _DETAILED_SESSIONS and len(links) <= _DETAILED_LINKS
    largest_bps = max(max(link.capacity_bps for link in links), 1)
    factor, unit = scaled_unit(largest_bps, "bit/s")
    one_way = {(k.tail, k.head) for k in links} - {(k.head, k.tail) for k in links}
    for link in links:
        ends = place[link.tail], place[link.head]
        flows = link.sessions_bps.items() if detailed else ()
        bend = 0.0 if (link.tail, link.head) in one_way else 0.08
        if link.capacity_bps == 0:
            _arrow(axes, ends, bend, LIMIT, 1, dashed=True)
        elif not detailed and link.load > 0.005:
            shade = LIMIT if link.load > 0.97 else colour(0)
            _arrow(
                axes, ends, bend, shade, 0.5 + 2.5 * min(link.load, 1), len(links) <= _ARROWED_LINKS
            )
        elif not flows:
            _arrow(axes, ends, bend, "#c9cfd6", 1, len(links) <= _ARROWED_LINKS)
        for order, (session, bps) in enumerate(flows):
            curve = bend + 0.24 * (order - (len(flows) - 1) / 2 * (bend == 0))
            shade = colour(names.index(session))
            _arrow(axes, ends, curve, shade, 0.8 + 4 * bps / largest_bps)
            step = (ends[1] - ends[0]) * figure.get_size_inches()
            middle = (ends[0] + ends[1]) / 2 + curve / 2 * np.array(
                [step[1], -step[0]]
            ) / figure.get_size_inches()
            box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": "none"}
            axes.text(
                middle[0],
                middle[1],
                f"{bps / factor:.2f}",
                color=shade,
                weight="bold",
                ha="center",
                va="center",
                bbox=box,
            )
    if len(place) <= _LABELLED_NODES:
        for node, point in place.items():
            box = {
                "boxstyle": "circle,pad=0.5" if len(node) <= 2 else "round,pad=0.3",
                "fc": "white",
                "ec": INK,
            }
            axes.text(
                point[0],
                point[1],
                node[:18],
                ha="center",
                va="center",
                bbox=box,
                size=10 if len(place) <= 12 else 7,
            )
    else:
        axes.plot(*np.array(list(place.values())).T, "o", ms=3, color=INK)
    axes.set(xlim=(0, 1), ylim=(0, 1))
    if detailed:
        keys = [
            (colour(i), f"{n}: {s.source} → {s.destination}")
            for i, (n, s) in enumerate(sessions.items())
        ]
        caption = f"Each session's mean rate on each link, in {unit}. Grey links are idle."
    else:
        keys = [(LIMIT, "full"), (colour(0), "in use"), (MUTED, "idle")]
        caption = "Each link's mean load; a wider line is a fuller link."
    legend(figure, [(Line2D([], [], color=shade, lw=3), label) for shade, label in keys])
    down = any(link.capacity_bps == 0 for link in links)
    return chart(figure, name, title, caption + " Dashed links are down." * down)


def _arrow(
    axes: Axes,
    ends: tuple[Any, Any],
    bend: float,
    shade: str,
    width: float,
    head: bool = True,
    dashed: bool = False,
) -> None:
    gap = 14 if head else 0
    axes.add_artist(
        FancyArrowPatch(
            *ends,
            connectionstyle=f"arc3,rad={bend}",
            arrowstyle="-|>" if head else "-",
            mutation_scale=8 + 1.5 * width,
            shrinkA=gap,
            shrinkB=gap,
            color=shade,
            linewidth=width,
            linestyle="--" if dashed else "-",
            joinstyle="miter",
            capstyle="butt",
        )
    )
