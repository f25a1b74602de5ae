"""A session's `match`, as OpenFlow match fields."""

from __future__ import annotations

import socket
from collections.abc import Iterator
from itertools import product
from typing import Any

from topologies.scenario import EVERY_PROTOCOL, Ports, Scenario

_PROTOCOLS = {"tcp": socket.IPPROTO_TCP, "udp": socket.IPPROTO_UDP}
FRAGMENT_RANK = 19


def packet_kinds(
    scenario: Scenario, session: int, ipv6: bool
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each as its rank, and its fields besides the addresses."""
    match = scenario.matches[session]
    if match.protocol == EVERY_PROTOCOL:
        yield match.rank, {}
        return
    for protocol in match.protocols:
        ends = _blocks(f"{protocol}_dst", match.port), _blocks(f"{protocol}_src", match.source_port)
        for destination, source in product(*ends):
            yield match.rank, {"ip_proto": _PROTOCOLS[protocol]} | destination | source
    if session == _owner_of_fragments(scenario, session):
        # A switch reads a fragment's ports as 0.
        yield FRAGMENT_RANK, {"ip_proto": socket.IPPROTO_UDP, "udp_dst": 0}
        if ipv6:
            yield FRAGMENT_RANK, {"ip_proto": socket.IPPROTO_FRAGMENT}


def aligned_blocks(numbers: range) -> Iterator[tuple[int, int]]:
    """A switch matches a range as blocks, each a power of two long: their starts and lengths."""
    first = numbers.start
    while first < numbers.stop:
        size = 1 << (numbers.stop - first).bit_length() - 1
        size = min(size, first & -first or size)
        yield first, size
        first += size


def _blocks(field: str, ports: Ports) -> list[dict[str, Any]]:
    if not isinstance(ports, range):
        return [{} if ports is None else {field: ports}]
    blocks = aligned_blocks(ports)
    return [{field: (first, 2**16 - size) if size > 1 else first} for first, size in blocks]


def _owner_of_fragments(scenario: Scenario, session: int) -> int | None:
    """Only a datagram's first fragment has ports, so all between two hosts go to one session.

    It is the first that names UDP, or else the first that takes it.
    """
    ends = scenario.sessions[session].source, scenario.sessions[session].destination
    takers = [
        (match.protocol is None, index)
        for index, (other, match) in enumerate(
            zip(scenario.sessions, scenario.matches, strict=True)
        )
        if (other.source, other.destination) == ends and "udp" in match.protocols
    ]
    return min(takers)[1] if takers else None
