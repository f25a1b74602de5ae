"""What node agents tell their neighbours, and how it travels within one process."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from controller.problem import Bools, Ints, Problem
from controller.problem.topology import Topology
from topologies.utility import Floats

HEADER_BYTES, PAYLOAD_BYTES = 22, 1440
"""Of one frame. The header includes Ethernet's."""
DIGEST_BYTES, REPORT_BYTES = 2, 14
"""Of a topology's digest, and of the report on one of its links."""


class Kind(IntEnum):
    """The two kinds of message, which travel in opposite directions."""

    WEIGHTS = 0
    """From a link's head to its tail."""
    GRANTS = 1
    """From a link's tail to its head."""

    def ends(self, problem: Problem) -> tuple[Ints, Ints]:
        """By link, the node that speaks and the node that listens."""
        tail, head = problem.link_tail, problem.link_head
        return (tail, head) if self else (head, tail)

    @property
    def routing_type(self) -> np.dtype[Any]:
        """Of the loop guard's values, in a frame."""
        return np.dtype(">f4" if self else ">u2")


@dataclass(frozen=True)
class Messages:
    """The messages of one kind in one exchange: one on each of `links`."""

    problem: Problem
    kind: Kind
    links: Bools
    rows: Floats
    """The agents' own, with a column for each arc of the network."""
    widths: tuple[int, ...]
    """By row, the leading bytes of a value that are sent. The widest row sets the type."""
    routing: NDArray[Any]
    """The loop guard's rows."""
    digest: Ints
    """By link, that of the speaker's topology."""
    topologies: dict[int, Topology]
    """By link, the speaker's topology, unless the listener is known to have the same."""

    def frame_bytes(self) -> Floats:
        """By link. Each value has a bit that says whether it is sent, and 0 is not."""
        rows, sizes = [*self.rows, *self.routing], [*self.widths]
        sizes += [self.kind.routing_type.itemsize] * len(self.routing)
        by_arc = sum(np.uint8(size) * (row != 0) for size, row in zip(sizes, rows, strict=True))
        arcs = self.problem.link_arcs
        payload = self.problem.link_load(np.asarray(by_arc)) + np.ceil(len(rows) * arcs / 8)
        for link, topology in self.topologies.items():
            payload[link] += REPORT_BYTES * np.count_nonzero(topology.version)
        payload += DIGEST_BYTES
        return (payload + HEADER_BYTES * np.ceil(payload / PAYLOAD_BYTES)) * self.links


class Exchange:
    """Hands messages over in memory, drops a share of them on purpose, and keeps count."""

    takes_time: ClassVar[bool] = False
    """If so, a slot's further exchanges are spread over it by the controller's clock."""

    def __init__(self, loss: float = 0.0, seed: int | list[int] = 0) -> None:
        self._loss, self._random = loss, np.random.default_rng(seed)
        self._travelling: dict[Kind, Messages] = {}
        self.sent = self.bytes = self.malformed = 0
        self.link_bytes: Floats | float = 0.0
        """By link, of the messages about it that were handed over in memory."""
        self.missed = 0
        """Messages that were lost, or were overtaken by the next before they were used."""

    @property
    def counts(self) -> tuple[int, ...]:
        return self.sent, self.missed, self.bytes, self.malformed

    def send(self, messages: Messages) -> None:
        kept = self._not_lost(messages.links)
        self.sent += int(messages.links.sum())
        self.missed += int((messages.links & ~kept).sum())
        self.link_bytes = self.link_bytes + (sizes := messages.frame_bytes())
        self.bytes += int(sizes.sum())
        self._travelling[messages.kind] = replace(messages, links=kept)

    def _not_lost(self, links: Bools) -> Bools:
        return links & (self._random.random(len(links)) >= self._loss) if self._loss else links

    def receive(self, kind: Kind) -> Messages | None:
        """Those that have arrived since this was last asked."""
        return self._travelling.pop(kind, None)
