"""The network, with the routing that was measured."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Text

from bpsdn.report.canvas import INK, LIMIT, WIDTH, Chart, chart, colour, legend
from bpsdn.report.layout import LOAD_COLOURS, NODE_NAME_WIDTH, node_places
from bpsdn.report.names import short_names
from bpsdn.report.tables import Table, rate, scaled_unit
from bpsdn.verdict.summary import LinkSummary, NetworkSummary, SessionSummary
from topologies.utility import Floats

_DETAILED_SESSIONS = 4  # With more sessions, a link shows its load and not a line for each.
_DETAILED_LINKS = 30  # With more links, the labels of the sessions' lines would overlap.
_LABELLED_NODES = 60  # The names of more nodes would hide the links.
_ARROWED_LINKS = 300  # The arrowheads of more links would hide the nodes.
_IDLE = "#c9cfd6"
_IDLE_LOAD = 0.005  # A load that rounds to 0% is drawn as idle.
_LINE_GAP_INCHES = 0.075  # Between the parallel lines of one link.


def network_chart(
    network: NetworkSummary,
    sessions: dict[str, SessionSummary],
    name: str = "network",
    title: str = "Routing",
    when: str = "",
) -> Chart:
    links, names = network.links, list(sessions)
    size = np.array([WIDTH, 4.2 if len(network.nodes) <= 12 else 6.5])
    axes = (figure := Figure(figsize=tuple(size))).add_axes((0, 0, 1, 1))
    axes.set(xlim=(0, size[0]), ylim=(0, size[1]))  # In inches, so that a right angle is one.
    axes.set_axis_off()
    places = node_places(network.nodes, ((k.tail, k.head) for k in links), network.positions)
    place = {node: point * (size - [0, 0.35]) for node, point in places.items()}
    detailed = len(names) <= _DETAILED_SESSIONS and len(links) <= _DETAILED_LINKS
    hops = {(link.tail, link.head) for link in links}
    labels: list[tuple[str, str, Floats, Floats]] = []
    for link in sorted(links, key=lambda link: link.load or 0):  # The busiest lie on top.
        lines = _lines(link, names if detailed else None)
        first = 0.5 if (link.head, link.tail) in hops else (1 - len(lines)) / 2
        tail, along = place[link.tail], place[link.head] - place[link.tail]
        right = _LINE_GAP_INCHES * np.array([along[1], -along[0]]) / max(np.hypot(*along), 1e-9)
        for offset, (style, label) in enumerate(lines):
            start = tail + (first + offset) * right * (1 if detailed else 0.6)
            _arrow(axes, start, start + along, len(links) <= _ARROWED_LINKS, **style)
            labels += [(label, style["color"], start, along)] * bool(label)
    if len(place) <= _LABELLED_NODES:
        for node, label in short_names(place, NODE_NAME_WIDTH).items():
            shape = "circle,pad=0.5" if len(node) <= 2 else "round,pad=0.3"
            box = {"boxstyle": shape, "fc": "white", "ec": INK}
            _text(axes, place[node], label, box, size=10 if len(place) <= 12 else 8)
    else:
        axes.plot(*np.array(list(place.values())).T, "o", ms=3, color=INK)
    unlabelled = sum(not _label(axes, *label) for label in reversed(labels)) > 0
    keys = [(shade, text) for _, shade, text in LOAD_COLOURS]
    caption = "Each link's mean load, as a share of its own capacity."
    if detailed:
        keys = [(colour(f), name) for f, name in enumerate(names)]
        caption = "Each session's mean rate on each link. A wider line fills more of its link."
    keys.append((_IDLE, "idle"))
    legend(figure, [(Line2D([], [], color=shade, lw=3), label) for shade, label in keys])
    down = any(link.capacity_bps == 0 for link in links)
    caption += " Dashed links are down." * down + when
    return chart(
        figure,
        name,
        title,
        caption + " A rate that had no room is in the table of rates below." * unlabelled,
    )


def _label(axes: Axes, label: str, shade: str, start: Floats, along: Floats) -> bool:
    """On its line, as near the middle as it can be without covering other text, if anywhere."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        # A glyph that Matplotlib's font lacks can be wider in the browser.
        taken = [text.get_window_extent().expanded(1.2, 1).padded(6) for text in axes.texts]
    box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none"}
    text = _text(axes, start, label, box, color=shade, weight="bold", size=8.5)
    for share in sorted(np.linspace(0.15, 0.85, 29), key=lambda share: abs(share - 0.5)):
        text.set_position(tuple(start + share * along))
        if not text.get_window_extent().count_overlaps(taken):
            return True
    text.remove()
    return False


def flows_tables(network: NetworkSummary, sessions: int) -> list[Table]:
    """All the rates that the map has a line for."""
    rows = [
        [f"{link.tail} → {link.head}", session, rate(bps)]
        for link in network.links
        for session, bps in link.sessions_bps.items()
    ]
    detailed = sessions <= _DETAILED_SESSIONS and len(network.links) <= _DETAILED_LINKS
    return [Table("Rates on the map", ["link", "session", "rate"], rows)] * (
        detailed and bool(rows)
    )


def names_tables(network: NetworkSummary) -> list[Table]:
    """The names that the map could not show in full."""
    short = short_names(network.nodes, NODE_NAME_WIDTH).items()
    rows = [[label, name] for name, label in short if label != name]
    return [Table("Nodes with long names", ["on the map", "name"], rows)] * bool(rows)


def _lines(link: LinkSummary, sessions: list[str] | None) -> list[tuple[dict[str, Any], str]]:
    """The style and the label of each line that stands for a link."""
    if link.capacity_bps == 0:
        return [({"color": LIMIT, "linewidth": 1, "linestyle": "--"}, "")]
    lines = []
    for session, bps in link.sessions_bps.items() if sessions else ():
        factor, unit = scaled_unit(bps, "bit/s")
        shade = colour((sessions or []).index(session))
        style = {"color": shade, "linewidth": 0.8 + 3.5 * min(bps / link.capacity_bps, 1)}
        lines.append((style, f"{bps / factor:.3g} {unit}"))
    if not sessions and (link.load or 0) > _IDLE_LOAD:
        shade = next(shade for most, shade, _ in LOAD_COLOURS if link.load < most)
        lines.append(({"color": shade, "linewidth": 0.8 + 2 * min(link.load, 1)}, ""))
    return lines or [({"color": _IDLE, "linewidth": 1}, "")]


def _text(axes: Axes, point: np.ndarray, text: str, box: dict[str, str], **style: Any) -> Text:
    return axes.text(point[0], point[1], text, ha="center", va="center", bbox=box, **style)


def _arrow(axes: Axes, tail: Any, head: Any, pointed: bool, **style: Any) -> None:
    gap = 14 * pointed
    axes.add_artist(
        FancyArrowPatch(
            tail,
            head,
            arrowstyle="-|>" if pointed else "-",
            mutation_scale=7 + style["linewidth"],
            shrinkA=gap,
            shrinkB=gap,
            joinstyle="miter",
            capstyle="butt",
            in_layout=False,
            **style,
        )
    )
