"""Algorithms that run as one agent per node, each of which hears only from its neighbours."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from controller.algorithms.interface import Algorithm, Decision, Observation
from controller.algorithms.messages import AgentMessage, Exchange, Kind
from controller.problem import Bools, Ints, Problem, total_by
from controller.problem.utilities import Utilities
from topologies.errors import InputError
from topologies.utility import Floats

EXCHANGES_HELP = "iterations in a slot, as far as round trips on the slowest link fit into it"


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

    @property
    def queues(self) -> int:
        return len(self.queue_node)

    def inflow(self, by_source: Floats, by_arc: Floats) -> Floats:
        """By queue, what its source and its incoming arcs bring."""
        total = total_by(self.in_queue, by_arc, self.queues)
        return total + total_by(self.source_queue, by_source, self.queues)

    def outflow(self, by_arc: Floats) -> Floats:
        """By queue, the sum over its outgoing arcs."""
        return total_by(self.out_queue, by_arc, self.queues)

    def node_capacity(self, capacity: Floats) -> Floats:
        """By queue, the capacity of all the links that leave its node."""
        return total_by(self.link_node, capacity, self.queue_node.max(initial=0) + 1)[
            self.queue_node
        ]

    def upstream(self, *by_queue: Floats) -> Floats:
        """A row for each, by incoming arc. Where a session ends, all are 0."""
        rows = np.zeros((len(by_queue), self.queues + 1))
        rows[:, :-1] = by_queue
        return rows.take(self.in_queue, axis=1)


@dataclass(frozen=True)
class NodeView:
    """An agent's own part of an `Observation`."""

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
    frame: float
    slot: int


@dataclass
class Inbox:
    """By arc: the last values that a neighbour sent, in rows, and whether they are this slot's."""

    rows: Floats
    fresh: Bools


class NodeAgent(ABC):
    """In each slot it announces weights upstream, and then decides and tells those downstream."""

    weight_bytes: ClassVar[tuple[int, ...]] = (8,)
    """For each row that `announce` returns, the bytes that a value takes in band: 2, 4 or 8."""
    grant_bytes: ClassVar[tuple[int, ...]] = (8,)
    """For each row that `decide` returns, the bytes that a value takes in band."""

    def __init__(self, config: NodeConfig) -> None:
        self.config = config
        self.x, self.mu = np.zeros(len(config.source_queue)), np.zeros(len(config.out_link))

    @abstractmethod
    def announce(self, seen: NodeView, grants: Inbox) -> Floats:
        """Returns the rows to send upstream, with a column for each incoming arc."""

    @abstractmethod
    def decide(self, seen: NodeView, weights: Inbox) -> Floats:
        """Sets `x` and `mu`, and returns the rows to send downstream, by outgoing arc."""

    def conclude(self, seen: NodeView) -> None:  # noqa: B027
        """After a slot's last exchange, it may set `x` and `mu` once more."""


class _Placement:
    """An agent, which of the network's parts are its own, and its inboxes."""

    def __init__(self, kind: type[NodeAgent], problem: Problem, nodes: Sequence[int], params: Any):
        self._queues = np.flatnonzero(np.isin(problem.queue_node, nodes))
        self._links = np.flatnonzero(np.isin(problem.link_tail, nodes))
        self._sessions = np.flatnonzero(np.isin(problem.queue_node[problem.source], nodes))
        arcs = np.flatnonzero(np.isin(problem.link_tail, nodes)[problem.arc_link])
        incoming = np.flatnonzero(np.isin(problem.link_head, nodes)[problem.arc_link])
        out_links = problem.arc_link[arcs]
        self.agent = kind(
            NodeConfig(
                params=params,
                problem=problem,
                queue_number=self._queues,
                utilities=Utilities([problem.scenario.sessions[f] for f in self._sessions]),
                source_queue=np.searchsorted(self._queues, problem.source[self._sessions]),
                queue_node=problem.queue_node[self._queues] - nodes[0],
                queue_degree=problem.degree[problem.queue_node[self._queues]],
                link_node=problem.link_tail[self._links] - nodes[0],
                out_link=np.searchsorted(self._links, out_links),
                out_queue=np.searchsorted(self._queues, problem.arc_tail[arcs]),
                out_degree=problem.degree[problem.link_head[out_links]],
                in_queue=np.searchsorted(self._queues, problem.arc_head[incoming]),
            )
        )
        # A slice copies nothing, which matters where one agent stands in for a large network.
        self._own_arcs = slice(None) if len(arcs) == problem.arcs else arcs
        links = {Kind.WEIGHTS: out_links, Kind.GRANTS: problem.arc_link[incoming]}
        self._widths = {Kind.WEIGHTS: kind.weight_bytes, Kind.GRANTS: kind.grant_bytes}
        self.inboxes = {
            k: Inbox(
                np.zeros((len(self._widths[k]), len(by_arc))), np.zeros(len(by_arc), dtype=bool)
            )
            for k, by_arc in links.items()
        }
        self._incoming_links = links[Kind.GRANTS]
        self._columns = {k: _runs(by_arc) for k, by_arc in links.items()}

    def reweight(self, weight: Floats) -> None:
        self.agent.config.utilities.weight[:] = weight[self._sessions]

    def view(self, seen: Observation, margin: Floats) -> NodeView:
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
            usable=seen.usable[self._own_arcs],
            detour=seen.detour[self._own_arcs],
            frame=seen.frame,
            slot=seen.slot,
        )

    def write(self, x: Floats, mu: Floats) -> None:
        """Put the agent's decision into the whole network's."""
        x[self._sessions], mu[self._own_arcs] = self.agent.x, self.agent.mu

    def checked(self, kind: Kind, rows: Floats) -> Floats:
        """A plugin's mistake is named here, before it is sent."""
        shape = len(self._widths[kind]), len(self.inboxes[Kind(1 - kind)].fresh)
        if (rows := np.asarray(rows, dtype=float)).shape != shape:
            raise InputError(
                f"{type(self.agent).__name__} gave {kind.name.lower()} of shape {rows.shape}; "
                f"they need {shape}: a row for each entry of its {kind.name.lower()[:-1]}_bytes"
            )
        return rows

    def messages(self, kind: Kind, slot: int, rows: Floats) -> list[AgentMessage]:
        """A message goes back over the arcs by which the other kind comes."""
        columns, widths = self._columns[Kind(1 - kind)], self._widths[kind]
        return [
            AgentMessage(kind, link, slot, rows[:, part], widths) for link, part in columns.items()
        ]

    def forget_grants(self, link_down: Bools) -> None:
        """A missed message leaves the last grants in use, unless their link is down."""
        inbox = self.inboxes[Kind.GRANTS]
        inbox.rows[:, link_down[self._incoming_links] & ~inbox.fresh] = 0

    def receive(self, message: AgentMessage) -> None:
        inbox, part = self.inboxes[message.kind], self._columns[message.kind][message.link]
        inbox.rows[:, part], inbox.fresh[part] = message.values, True


def _runs(links: Ints) -> dict[int, slice]:
    """Where each link's arcs are. They are sorted by link."""
    found = zip(
        *map(np.ndarray.tolist, np.unique(links, return_index=True, return_counts=True)),
        strict=True,
    )
    return {link: slice(first, first + count) for link, first, count in found}


class DistributedAlgorithm(Algorithm):
    """Hands each agent its own node's measurements, and passes their messages to an exchange.

    One agent can stand in for all the nodes, which is quicker and gives the same decisions. It
    does so unless the exchange wants them `apart`. With no exchange, it hears itself.
    """

    agent: ClassVar[type[NodeAgent]]
    """The class of which each node gets an instance."""

    _exchange: Exchange | None = None
    _slot = 0

    def connect(self, exchange: Exchange) -> None:
        """Before the first slot, have the agents' messages travel by this exchange."""
        self._exchange = exchange

    @cached_property
    def agents_problem(self) -> Problem:
        """The queues and arcs that the agents decide for."""
        return self.problem

    @property
    def _apart(self) -> bool:
        return bool(self._exchange and self._exchange.apart)

    @cached_property
    def _placements(self) -> list[_Placement]:
        nodes = range(len(self.problem.degree))
        groups = [[node] for node in nodes] if self._apart else [[*nodes]]
        return [_Placement(self.agent, self.agents_problem, group, self.params) for group in groups]

    def decide(self, observation: Observation) -> Decision:
        problem, seen = self.agents_problem, observation
        # Real packets may take one next hop per slot, so a whole slot's x can reach a node at once.
        margin = problem.outgoing_capacity(seen.capacity) + seen.admitted[problem.queue_session]
        for place in self._placements:
            place.reweight(problem.utilities.weight)
        views = {place: place.view(seen, margin) for place in self._placements}
        for _ in range(self._most_exchanges(seen)):
            self._exchange_once(views, link_down=seen.capacity == 0)
            if self._exchange and not self._exchange.has_time():
                break
        for place, view in views.items():
            place.agent.conclude(view)
        x, mu = np.zeros(problem.sessions), np.zeros(problem.arcs)
        for place in self._placements:
            place.write(x, mu)
        return Decision(x, mu)

    def _most_exchanges(self, seen: Observation) -> int:
        """An exchange takes a round trip on the slowest link."""
        round_trips = seen.slot_s / max(2 * float(seen.delay_s.max()), 1e-9)
        return max(min(getattr(self.params, "exchanges", 1), int(round_trips + 1e-9)), 1)

    def _exchange_once(self, views: dict[_Placement, NodeView], link_down: Bools) -> None:
        self._deliver(self.problem.link_head)  # The last grants have had until now to travel.
        for place in self._placements if link_down.any() else ():
            place.forget_grants(link_down)
        weights = {p: p.agent.announce(view, p.inboxes[Kind.GRANTS]) for p, view in views.items()}
        self._send(Kind.WEIGHTS, weights)
        self._deliver(self.problem.link_tail)
        grants = {p: p.agent.decide(view, p.inboxes[Kind.WEIGHTS]) for p, view in views.items()}
        self._send(Kind.GRANTS, grants)
        self._slot += 1

    def _send(self, kind: Kind, rows: dict[_Placement, Floats]) -> None:
        rows = {place: place.checked(kind, values) for place, values in rows.items()}
        for place, values in rows.items():
            place.inboxes[kind].fresh[:] = not self._exchange
            if not self._exchange:
                place.inboxes[kind].rows = values
        if self._exchange:
            messages = (m for p in rows for m in p.messages(kind, self._slot, rows[p]))
            self._exchange.send(sorted(messages, key=lambda message: message.link))

    def _deliver(self, node_of_link: Ints) -> None:
        for message in self._exchange.receive() if self._exchange else ():
            self._placements[node_of_link[message.link] * self._apart].receive(message)
