"""How far each switch is from its controller."""

from __future__ import annotations

import networkx as nx
import numpy as np

from controller.settings import Settings
from topologies.errors import InputError, suggestion
from topologies.scenario import Scenario
from topologies.utility import Floats


def control_delays_s(scenario: Scenario, settings: Settings) -> Floats:
    """By node, one way. The control channel has its own cables, which no event touches."""
    if (place := settings.controller_at) is None:
        return np.full(len(scenario.nodes), settings.control_delay_s)
    if place not in scenario.nodes:
        hint = suggestion(place, scenario.nodes)
        raise InputError(f"--controller-at: {scenario.name} has no node {place!r}; {hint}")
    graph = nx.MultiGraph([(k.tail, k.head, {"weight": k.delay_s}) for k in scenario.links])
    graph.add_node(place)
    delay_s = nx.single_source_dijkstra_path_length(graph, place)
    for node in (node for node in scenario.nodes if node not in delay_s):
        raise InputError(f"--controller-at: no link leads from {place!r} to {node!r}")
    return settings.control_delay_s + np.array([delay_s[node] for node in scenario.nodes])
