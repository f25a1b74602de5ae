"""Which port queues the switches have. Each costs them time in every slot, even when idle."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from controller.dataplane.wiring import Wiring
from controller.problem import Bools, Ints, Problem, spread
from topologies.utility import Floats

FEW_PORT_QUEUES = 256
"""Up to this many cost less than waiting for one to be made."""


def made_on_demand(problem: Problem, paced: bool) -> bool:
    """A paced algorithm finds its routes by sending everywhere, so it soon needs nearly all."""
    return problem.arcs + problem.queues > FEW_PORT_QUEUES and not paced


def made_first(wiring: Wiring, paced: bool) -> Bools:
    """By port queue: whether it is there whatever the routes, as shapers and control queues are."""
    first = np.full(len(wiring.port_queues), True)
    first[: wiring.node_buffers.stop] = not made_on_demand(wiring.problem, paced)
    return first


class Provision:
    """Link queues and node buffers are made when a route first needs them, and then kept.

    An arc is used only once it has a link queue, and the queue that it feeds has a node buffer.
    So no packet ever meets a port queue that is not there.
    """

    def __init__(self, wiring: Wiring, paced: bool, routes: Floats, nodes: Bools) -> None:
        """The switches of these `nodes` get what `routes` need before the first slot.

        Another controller's switch may send any session, and is taken to be ready for any.
        """
        self._wiring, self._problem = wiring, wiring.problem
        self.needed = made_first(wiring, paced)
        """By port queue."""
        self.needed[wiring.node_buffers.start + self._problem.source] = True
        self.need(np.flatnonzero(~nodes[self._problem.link_tail][self._problem.arc_link]))
        self.prepare_for(routes)
        self._made = self.needed | ~nodes[wiring.port_queue_node]

    @property
    def missing(self) -> Bools:
        return self.needed & ~self._made

    def take_note(self, listed: Bools) -> None:
        """These are on the switches. Those that an earlier controller made may hold packets."""
        self._made |= listed
        self.needed |= listed

    def inherit(self, earlier: Provision) -> None:
        """The switches have what they had under an earlier wiring, and nothing else yet."""
        had = {*compress(_places(earlier._wiring), earlier._made)}
        self._made = np.array([place in had for place in _places(self._wiring)])
        self.needed |= self._made

    def prepare_for(self, routes: Floats) -> bool:
        """Need the arcs of `routes` that a packet could reach. Returns whether any is new."""
        problem, count = self._problem, self.needed.sum()
        arcs = np.flatnonzero(routes)
        tail, head = problem.arc_tail[arcs], problem.arc_head[arcs]
        buffered = np.append(self.needed[self._wiring.node_buffers], [False] * problem.sessions)
        self.need(arcs[spread(buffered, tail, head)[tail]])
        return bool(self.needed.sum() > count)

    def need(self, arcs: Ints | Sequence[int]) -> None:
        wiring, heads = self._wiring, self._problem.arc_head[arcs]
        self.needed[wiring.link_queues][arcs] = True
        self.needed[wiring.node_buffers][heads[heads < self._problem.queues]] = True

    def open_arcs(self) -> Bools:
        """Those that packets may be sent on."""
        wiring, problem = self._wiring, self._problem
        can_receive = np.append(self._made[wiring.node_buffers], [True] * problem.sessions)
        return self._made[wiring.link_queues] & can_receive[problem.arc_head]

    def open_sources(self) -> Bools:
        """The sessions whose packets may enter: they have their node buffer, and any shaper."""
        wiring = self._wiring
        ready = self._made[wiring.node_buffers][self._problem.source]
        ready[wiring.shaped] &= self._made[wiring.shapers]
        return ready


def _places(wiring: Wiring) -> Iterator[tuple[int, int, int]]:
    return ((port.node, port.number, queue) for port, queue in wiring.port_queues)
