"""How agents learn of failures: each tells its neighbours what it knows, a hop in each exchange."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from controller.problem import Bools, Ints, Problem
from controller.problem.routes import NO_ARC, Reachability
from controller.problem.topology import Topology
from topologies.utility import Floats


@dataclass(frozen=True)
class KnownRoutes:
    """Like a `Reachability`, but each entry is what its own node believes."""

    usable: Bools
    nearer: Bools
    detour: Floats
    shortest: Ints
    connected: Bools


class LinkStates:
    """Each node's topology, and the routes that follow from it."""

    def __init__(self, problem: Problem, nodes: Bools) -> None:
        """Routes are found only for these `nodes`."""
        self._problem, self._nodes = problem, np.flatnonzero(nodes).tolist()
        self._initial = Topology.initial(problem)
        self.topology = [self._initial] * len(nodes)
        """By node."""
        self._found = self._initial.state, np.array(self._initial.delay_s)
        self._reach = lru_cache(4)(partial(Reachability, problem))
        self._routes: KnownRoutes | None = None

    def find(self, state: Ints, delay_s: Floats) -> None:
        """By link, what its tail has found."""
        changed = (state != self._found[0]) | (delay_s != self._found[1])
        self._found = state, delay_s
        for node in {*self._problem.link_tail[changed].tolist()}:
            self._know(node, self.topology[node])

    def hear(self, told: Mapping[int, Topology], listener: Ints) -> None:
        """Both are by link."""
        for link, topology in told.items():
            self._know(node := int(listener[link]), self.topology[node].heard(topology))

    def forget(self, node: int) -> None:
        self._know(node, self._initial)

    def _know(self, node: int, topology: Topology) -> None:
        """A node that has restarted hears its own old reports, and must overrule them."""
        topology = topology.found(*self._found, self._problem.link_tail == node)
        if topology != self.topology[node]:
            self.topology[node], self._routes = topology, None

    @property
    def routes(self) -> KnownRoutes:
        if self._routes is None:
            self._routes = self._assembled()
        return self._routes

    def _assembled(self) -> KnownRoutes:
        problem, believers = self._problem, dict[Topology, list[int]]()
        (usable, nearer), detour = np.zeros((2, problem.arcs), dtype=bool), np.zeros(problem.arcs)
        shortest = np.full(problem.queues, NO_ARC)
        for node in self._nodes:
            believers.setdefault(self.topology[node], []).append(node)
        for topology, nodes in believers.items():
            reach, queues = self._reach(topology), np.isin(problem.queue_node, nodes)
            arcs = queues[problem.arc_tail]
            usable[arcs], detour[arcs] = reach.usable[arcs], reach.detour[arcs]
            nearer[arcs], shortest[queues] = reach.nearer[arcs], reach.shortest[queues]
        return KnownRoutes(usable, nearer, detour, shortest, problem.connected(usable))
