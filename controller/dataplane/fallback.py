"""Routes and rates that stay safe when the controller is gone and the queue rates are frozen."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from controller.dataplane.wiring import Wiring
from controller.problem import Bools, Problem
from controller.problem.routes import Router, follow
from topologies.utility import Floats

_OF_GUARANTEE = 0.98
"""A route that is given all of its frozen rate never makes up for a burst."""
_OF_CAPACITY = 0.8
"""Above its guarantee a queue must borrow, and borrowing falls short on a noisy host."""
_LEASE_S = 2
"""The shortest lease, which is that of slots up to 0.5 s."""
_LEASE_SLOTS = 4
"""A lease is renewed four times in its life, and at most once in a slot."""


def lease_s(slot_s: float) -> int:
    """How long after the controller's last word the switches fall back, in OpenFlow's seconds."""
    return max(_LEASE_S, math.ceil(_LEASE_SLOTS * slot_s))


@dataclass(frozen=True)
class Fallback:
    """One route and one rate for each session."""

    problem: Problem
    paths: list[list[int]]
    """By session, the arcs of its one route; none if it is cut off."""
    x: Floats

    @cached_property
    def steps(self) -> dict[int, list[tuple[int, int | None]]]:
        """By node: each of its queues on a route, with its arc. A source with no route has None."""
        problem = self.problem
        steps: dict[int, list[tuple[int, int | None]]] = defaultdict(list)
        for source, path in zip(problem.source.tolist(), self.paths, strict=True):
            if not path:
                steps[int(problem.queue_node[source])].append((source, None))
            for queue, arc in zip(problem.arc_tail[path].tolist(), path, strict=True):
                steps[int(problem.queue_node[queue])].append((queue, arc))
        return steps


def plan_fallback(
    problem: Problem, router: Router, mu: Floats, capacity: Floats, active: Bools
) -> Fallback:
    """Each session keeps its widest route at the rate guaranteed there, and shares what is left."""
    _, first = router.to_destination((mu + 1e-3 * capacity[problem.arc_link] + 1e-9) ** -2, True)
    paths = [follow(problem, first, session) for session in range(problem.sessions)]
    crosses = np.zeros((problem.links, problem.sessions))
    x = np.zeros(problem.sessions)
    for session in np.flatnonzero(active):
        crosses[problem.arc_link[paths[session]], session] = 1
        x[session] = _OF_GUARANTEE * mu[paths[session]].min()
    spare = np.maximum(_OF_CAPACITY * capacity - crosses @ x, 0) / np.maximum(
        crosses.sum(axis=1), 1
    )
    extra = np.where(crosses > 0, spare[:, None], np.inf).min(axis=0)
    return Fallback(problem, paths, x + np.where(active, extra, 0))


def control_routes(
    wiring: Wiring, link_up: Bools, lengths: Floats | None = None
) -> list[dict[int, int]]:
    """By node, its port towards each host, for packets of no session.

    They take the quickest route, and cables work both ways for them.
    """
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(wiring.nodes)))
    for link in np.flatnonzero(link_up):
        (near, far), weight = wiring.link_ports[link], 1 if lengths is None else lengths[link]
        for here, there in ((near, far), (far, near)):
            if weight <= graph.get_edge_data(here.node, there.node, {}).get("weight", np.inf):
                graph.add_edge(here.node, there.node, port=here.number, weight=weight)
    routes = [{index: node.host_port} for index, node in enumerate(wiring.nodes)]
    for host in graph:
        for node, nearer in nx.dijkstra_predecessor_and_distance(graph, host)[0].items():
            if nearer:  # Hosts take turns among routes that tie.
                routes[node][host] = graph[node][nearer[host % len(nearer)]]["port"]
    return routes


class FloodTree:
    """The cables on which a packet with no known destination reaches every host once.

    It changes only to replace a cable that has failed. So while some switches still hold the
    last tree, the two together have no cycle that works.
    """

    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._cables = wiring, set[int]()

    def ports(self, link_up: Bools) -> list[list[int]]:
        """By node, its ports in the tree."""
        wiring, graph = self._wiring, nx.MultiGraph()
        for cable in np.unique(wiring.problem.link_cable[link_up]).tolist():
            near, far = wiring.cables[cable]
            graph.add_edge(near.node, far.node, cable, weight=cable not in self._cables)
        self._cables = {cable for *_, cable in nx.minimum_spanning_edges(graph, data=False)}
        ports = [[node.host_port] for node in wiring.nodes]
        for end in (end for cable in sorted(self._cables) for end in wiring.cables[cable]):
            ports[end.node].append(end.number)
        return ports
