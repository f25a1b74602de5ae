"""Giving a scenario's links their delays: all the same, or from where their nodes are."""

from __future__ import annotations

import math
import statistics
from dataclasses import replace

from topologies.errors import InputError
from topologies.scenario import Scenario
from topologies.units import format_duration, parse_delay

GEOGRAPHIC = "geo"

_EARTH_RADIUS_M = 6_371_000
_SIGNAL_M_PER_S = 299_792_458 * 2 / 3


def with_delays(scenario: Scenario, delay: str, notes: list[str]) -> Scenario:
    """`delay` is a time, or GEOGRAPHIC to read the nodes' positions as longitude and latitude."""
    if delay.strip().casefold() == GEOGRAPHIC:
        delays_s = _geographic_delays_s(scenario, notes)
    else:
        delays_s = [parse_delay(delay)] * len(scenario.links)
    links = (replace(link, delay_s=s) for link, s in zip(scenario.links, delays_s, strict=True))
    return replace(scenario, links=tuple(links))


def _geographic_delays_s(scenario: Scenario, notes: list[str]) -> list[float]:
    places, instead = scenario.positions, "give one for all links, like --delay 10ms"
    for node, (longitude, latitude) in places.items():
        if abs(longitude) > 180 or abs(latitude) > 90:
            raise InputError(
                f"node {node!r} is at ({longitude:g}, {latitude:g}), which is not a longitude and "
                f"a latitude, so --delay geo cannot tell the delays; {instead}"
            )
    known = {
        link: round(_distance_m(places[link.tail], places[link.head]) / _SIGNAL_M_PER_S, 6)
        for link in scenario.links
        if link.tail in places and link.head in places
    }
    if not known:
        raise InputError(f"no link has coordinates at both ends for --delay geo; {instead}")
    median_s = statistics.median_low(known.values())
    notes.append(
        "read the nodes' positions as longitude and latitude, which gives delays from "
        f"{format_duration(min(known.values()))} to {format_duration(max(known.values()))}"
    )
    if unknown := len(scenario.links) - len(known):
        notes.append(
            f"ASSUMED a delay of {format_duration(median_s)}, the median of the others, "
            f"for {unknown} of the links, since a node has no coordinates"
        )
    return [known.get(link, median_s) for link in scenario.links]


def _distance_m(here: tuple[float, float], there: tuple[float, float]) -> float:
    """Along a great circle, by the haversine formula."""
    east1, north1, east2, north2 = map(math.radians, (*here, *there))
    across = math.cos(north1) * math.cos(north2) * math.sin((east2 - east1) / 2) ** 2
    haversine = math.sin((north2 - north1) / 2) ** 2 + across
    return 2 * _EARTH_RADIUS_M * math.asin(math.sqrt(min(haversine, 1)))
