"""The routes of the packets of no session, such as ARP and acknowledgements."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from controller.dataplane.wiring import Wiring
from controller.problem.routes import link_lengths
from controller.problem.topology import State, Topology


@dataclass(frozen=True)
class ControlRoutes:
    """Both lists are by node. Nodes that know the same topology find routes that agree."""

    towards: list[dict[int, int]]
    """Its port towards each host that can be reached."""
    flooding: list[list[int]]
    """Its ports in the tree by which a packet with no known destination reaches each host once."""

    @classmethod
    def of(cls, wiring: Wiring, topology: Topology) -> ControlRoutes:
        """Cables work both ways for these packets, until either direction is known to be down."""
        problem = wiring.problem
        down = problem.link_cable[~topology.link_up]
        links = np.flatnonzero(~np.isin(problem.link_cable, down)).tolist()
        return cls(_quickest(wiring, links, topology), _flood_tree(wiring, links, topology))


def _quickest(wiring: Wiring, links: list[int], topology: Topology) -> list[dict[int, int]]:
    """Dijkstra's search from each host. Hosts take turns among routes that tie.

    A silent node's own routes follow no failure, so it is passed only where there is no other way.
    """
    lengths = link_lengths(np.array(topology.delay_s)).tolist()
    toll = dict.fromkeys(wiring.problem.link_head[topology.state == State.SILENT], sum(lengths))
    entering: list[list[tuple[float, int, int]]] = [[] for _ in wiring.nodes]
    for link in links:
        for here, there in (ends := wiring.link_ports[link], ends[::-1]):
            length = lengths[link] + toll.get(there.node, 0)
            entering[there.node].append((length, here.node, here.number))
    routes: list[dict[int, int]] = [{} for _ in wiring.nodes]
    for host, end in enumerate(wiring.nodes):
        frontier = [(0.0, 0, host, end.host_port)]
        while frontier:
            distance, _, node, port = heapq.heappop(frontier)
            if host not in routes[node]:
                routes[node][host] = port
                for length, before, port in entering[node]:
                    turn = (port + host) % len(entering[before])
                    heapq.heappush(frontier, (distance + length, turn, before, port))
    return routes


def _flood_tree(wiring: Wiring, links: list[int], topology: Topology) -> list[list[int]]:
    """Kruskal's, of the links that have changed least. So a cable that returns changes nothing,
    and while some switches still hold the last tree, the two together have no cycle that works."""
    ports, part = [[node.host_port] for node in wiring.nodes], np.arange(len(wiring.nodes))
    for link in sorted(links, key=topology.version.__getitem__):
        near, far = ends = wiring.link_ports[link]
        if part[near.node] != part[far.node]:
            part[part == part[near.node]] = part[far.node]
            for end in ends:
                ports[end.node].append(end.number)
    return ports
