"""Rocketfuel's `weights.intra` and `latencies.intra`: two routers and a number to a line.

Their names hold commas, and their numbers are no capacities, so they are not read as tables.
"""

from __future__ import annotations

from topologies.errors import InputError
from topologies.files.importers.lines import filled_lines
from topologies.files.importers.raw import RawEdge, RawNetwork, Unit, Way


def read_rocketfuel(text: str, source: str, key: str) -> RawNetwork:
    """`key` is the attribute that the numbers are."""
    raw = RawNetwork(source, delay_unit=Unit("ms", "as is Rocketfuel's rule"))
    for place, line in filled_lines(text, source):
        if len(words := line.split()) != 3:
            raise InputError(f"{place}: expected two routers and a number, not {line[:40]!r}")
        raw.add_link(RawEdge(words[0], words[1], {key: words[2]}, place, Way.LISTED))
    return raw


def add_delays(raw: RawNetwork, latencies: RawNetwork) -> None:
    by_hop = {(edge.tail, edge.head): edge.attributes for edge in latencies.edges}
    for edge in raw.edges:
        edge.attributes.update(by_hop.get((edge.tail, edge.head), {}))
    found = sum("delay" in edge.attributes for edge in raw.edges)
    raw.notes.append(
        f"read the delays of {found} of {len(raw.edges)} edges from {latencies.source}"
    )
