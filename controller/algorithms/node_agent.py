"""One node's agent: what it is told, what it sees, and which parts of the network are its own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from controller.algorithms.interface import Observation
from controller.algorithms.messages import Kind
from controller.problem import Bools, Ints, Problem, total_by
from controller.problem.utilities import Utilities
from topologies.errors import InputError
from topologies.utility import Floats


@dataclass(frozen=True)
class NodeConfig:
    """All that an agent is told at the start. Queues, links and arcs are numbered within it.

    One agent can stand in for several nodes, since it keeps their parts apart.
    """

    params: Any
    """The algorithm's own parameters."""
    problem: Problem
    """The whole network, as it was at the start."""
    queue_number: Ints
    """By queue, its number in `problem`."""
    utilities: Utilities
    """The utilities of the sessions that start here. An event may change their weights."""
    source_queue: Ints
    """For each session that starts here, its queue."""
    queue_node: Ints
    """By queue, its node."""
    queue_degree: Ints
    """By queue, the number of links that enter or leave its node."""
    link_node: Ints
    """By outgoing link, the node that it leaves."""
    out_link: Ints
    """By outgoing arc, its link."""
    out_queue: Ints
    """By outgoing arc, the queue that it leaves."""
    out_degree: Ints
    """By outgoing arc, the number of links that enter or leave the neighbour."""
    in_queue: Ints
    """By incoming arc, the queue that it feeds, or `queues` where its session ends."""
    out_arc: Ints
    """By outgoing arc, its number in `problem`."""
    in_arc: Ints
    """By incoming arc, its number in `problem`."""

    @property
    def queues(self) -> int:
        return len(self.queue_node)

    def inflow(self, by_source: Floats, by_arc: Floats) -> Floats:
        """By queue, what its source and its incoming arcs bring."""
        total = total_by(self.in_queue, by_arc, self.queues)
        return total + total_by(self.source_queue, by_source, self.queues)

    def outflow(self, by_arc: Floats | Bools) -> Floats:
        """By queue, the sum over its outgoing arcs."""
        return total_by(self.out_queue, by_arc, self.queues)

    def node_capacity(self, capacity: Floats) -> Floats:
        """By queue, the capacity of all the links that leave its node."""
        return total_by(self.link_node, capacity, self.queue_node.max(initial=0) + 1)[
            self.queue_node
        ]

    def upstream(self, *by_queue: Floats) -> Floats:
        """A row for each array: by incoming arc, its queue's value, or 0 where the session ends."""
        rows = np.zeros((len(by_queue), self.queues + 1))
        rows[:, :-1] = by_queue
        return rows.take(self.in_queue, axis=1)


@dataclass(frozen=True)
class NodeView:
    """An agent's own part of an `Observation`, with the routes as its node knows them.

    Its arrays are by the node's queues, its outgoing links and arcs, and the sessions that start
    there. `usable`, `detour`, `active` and `loop_free` can change within a slot.
    """

    backlog: Floats
    link_backlog: Floats
    margin: Floats
    """By queue, how far its backlog can rise in one slot without any fault."""
    admitted: Floats
    demand: Floats
    offered: Floats
    active: Bools
    capacity: Floats
    delay_s: Floats
    usable: Bools
    detour: Floats
    loop_free: Bools
    """By outgoing arc: as far as the neighbour has said, packets would not come back."""
    frame: float
    slot: int


@dataclass
class Inbox:
    """The last values that an agent's neighbours sent."""

    rows: Floats
    """What the neighbours' `announce` or `decide` last returned, with a column for each arc."""
    fresh: Bools
    """By arc, whether its column came in this exchange."""


class NodeAgent(ABC):
    """One node's part of an algorithm. In an exchange, it sends its weights against the direction
    of each arc, and then its grants along it. A row of a message has one number for each arc.

    A slot has one exchange, or up to `exchanges` if the algorithm's `Params` has that field.
    """

    weight_bytes: ClassVar[tuple[int, ...]] = (8,)
    """For each row that `announce` returns, the bytes that a value takes in band: 2, 4 or 8."""
    grant_bytes: ClassVar[tuple[int, ...]] = (8,)
    """For each row that `decide` returns, the bytes that a value takes in band."""

    def __init__(self, config: NodeConfig) -> None:
        self.config = config
        """Its node's queues, links and arcs, and the algorithm's `params`."""
        self.x = np.zeros(len(config.source_queue))
        """The rate to admit, for each session that starts here."""
        self.mu = np.zeros(len(config.out_link))
        """The rate to grant, by outgoing arc."""

    @abstractmethod
    def announce(self, seen: NodeView, grants: Inbox) -> Floats:
        """Returns the rows to send upstream, with a column for each incoming arc."""

    @abstractmethod
    def decide(self, seen: NodeView, weights: Inbox) -> Floats:
        """Sets `x` and `mu`, and returns the rows to send downstream, by outgoing arc."""

    def conclude(self, seen: NodeView) -> None:  # noqa: B027
        """It may change `x` and `mu` just before they are installed, after the first exchange."""


class Placement:
    """An agent for some nodes. It is handed their parts of the network's arrays, and no others."""

    def __init__(self, kind: type[NodeAgent], problem: Problem, nodes: Bools, params: Any) -> None:
        self.nodes, self._problem = nodes, problem
        self._queues = np.flatnonzero(nodes[problem.queue_node])
        self._links = np.flatnonzero(nodes[problem.link_tail])
        self._sessions = np.flatnonzero(nodes[problem.queue_node[problem.source]])
        arcs, incoming = (
            np.flatnonzero(nodes[ends][problem.arc_link])
            for ends in (problem.link_tail, problem.link_head)
        )
        out_links, number = problem.arc_link[arcs], nodes.cumsum() - 1
        self.agent = kind(
            NodeConfig(
                params=params,
                problem=problem,
                queue_number=self._queues,
                utilities=Utilities([problem.scenario.sessions[f] for f in self._sessions]),
                source_queue=np.searchsorted(self._queues, problem.source[self._sessions]),
                queue_node=number[problem.queue_node[self._queues]],
                queue_degree=problem.degree[problem.queue_node[self._queues]],
                link_node=number[problem.link_tail[self._links]],
                out_link=np.searchsorted(self._links, out_links),
                out_queue=np.searchsorted(self._queues, problem.arc_tail[arcs]),
                out_degree=problem.degree[problem.link_head[out_links]],
                in_queue=np.searchsorted(self._queues, problem.arc_head[incoming]),
                out_arc=arcs,
                in_arc=incoming,
            )
        )
        # A slice copies nothing, which matters where one agent stands in for a large network.
        self._out, self._in = (slice(None) if nodes.all() else each for each in (arcs, incoming))

    def view(self, seen: Observation, margin: Floats, loop_free: Bools) -> NodeView:
        self.agent.config.utilities.weight[:] = self._problem.utilities.weight[self._sessions]
        return NodeView(
            seen.backlog[self._queues],
            seen.link_backlog[self._links],
            margin[self._queues],
            admitted=seen.admitted[self._sessions],
            demand=seen.demand[self._sessions],
            offered=seen.offered[self._sessions],
            active=seen.active[self._sessions],
            capacity=seen.capacity[self._links],
            delay_s=seen.delay_s[self._links],
            usable=seen.usable[self._out],
            detour=seen.detour[self._out],
            loop_free=loop_free[self._out],
            frame=seen.frame,
            slot=seen.slot,
        )

    def speak(self, kind: Kind, view: NodeView, heard: Inbox, rows: Floats) -> None:
        """Writes the agent's part of `rows`, given the other kind as it was `heard`."""
        agent, upstream = self.agent, kind == Kind.WEIGHTS
        arcs, step = (self._in, agent.announce) if upstream else (self._out, agent.decide)
        said = np.asarray(step(view, Inbox(heard.rows[:, arcs], heard.fresh[arcs])), dtype=float)
        shape = len(rows), len(agent.config.in_queue if upstream else agent.config.out_queue)
        if said.shape != shape:
            raise InputError(
                f"{type(agent).__name__} gave {kind.name.lower()} of shape {said.shape}; "
                f"they need {shape}: a row for each entry of its {kind.name.lower()[:-1]}_bytes"
            )
        rows[:, arcs] = said

    def write(self, x: Floats, mu: Floats) -> None:
        """Put the agent's decision into the whole network's."""
        x[self._sessions], mu[self._out] = self.agent.x, self.agent.mu
