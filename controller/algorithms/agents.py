"""Algorithm 1 as the distributed algorithm that it is: one agent per node."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from controller.algorithms import equations
from controller.algorithms.interface import Algorithm, Decision, Observation
from controller.algorithms.messages import Exchange, Kind, Message
from controller.problem import Bools, Ints, Problem, total_by
from controller.problem.utilities import Utilities
from controller.settings import Settings
from topologies.utility import Floats


@dataclass(frozen=True)
class NodeConfig:
    """All that an agent is told at the start. Queues are numbered within the node."""

    queues: int
    alpha: float
    utilities: Utilities
    """Of the sessions that start here."""
    source_queue: Ints
    out_links: Ints
    out_link: Ints
    """By outgoing arc: its place in `out_links`."""
    out_queue: Ints
    out_alpha: Floats
    """By outgoing arc: α here plus α at the neighbour."""
    in_queues: dict[int, Ints]
    """By incoming link: the queue that each arc feeds, or `queues` where its session ends."""


class NodeAgent:
    """Knows its own queues and links, and whatever its neighbours' messages say."""

    def __init__(self, config: NodeConfig) -> None:
        self._config = config
        self.x = np.zeros(len(config.source_queue))
        self.mu = np.zeros(len(config.out_link))
        self._arcs_of = {
            int(link): np.flatnonzero(config.out_link == place)
            for place, link in enumerate(config.out_links)
        }
        self._queue, self._lowest_queue, self._weight = np.zeros((3, config.queues))
        self._neighbour_weight = np.zeros_like(self.mu)
        self._granted = np.zeros_like(self.mu)
        self._grants = {link: np.zeros(len(arcs)) for link, arcs in config.in_queues.items()}
        self._counted = {link: np.zeros(len(arcs)) for link, arcs in config.in_queues.items()}
        self._reported: dict[int, Floats] = {}

    def receive(self, message: Message) -> None:
        if message.kind == Kind.WEIGHTS:
            self._neighbour_weight[self._arcs_of[message.link]] = message.values
        else:
            self._grants[message.link], self._reported[message.link] = np.split(message.values, 2)

    def announce(
        self, slot: int, admitted: Floats, backlog: Floats, margin: Floats
    ) -> list[Message]:
        """Close the last slot, form W, and tell the upstream neighbours."""
        config = self._config
        injection = -total_by(config.out_queue, self.mu, config.queues)
        injection[config.source_queue] += admitted
        queue = self._queue.copy()
        for link, queues in config.in_queues.items():
            # A lost message leaves the last grants in use. The next one's totals set Q right.
            assumed = self._counted[link] + self._grants[link]
            self._counted[link] = self._reported.pop(link, assumed)
            injection += total_by(queues, self._grants[link], config.queues)
            queue += total_by(queues, self._counted[link] - assumed, config.queues)
        queue += injection
        self._lowest_queue = np.minimum(self._lowest_queue, queue)
        self._queue = equations.raised_to_backlog(queue, self._lowest_queue, backlog, margin)
        self._weight = equations.weights(self._queue, injection)
        announced = np.append(self._weight, 0)
        return [
            Message(Kind.WEIGHTS, link, slot, announced[queues])
            for link, queues in config.in_queues.items()
        ]

    def decide(
        self, slot: int, admitted: Floats, active: Bools, capacity: Floats, usable: Bools
    ) -> list[Message]:
        """Choose x and μ, and tell the downstream neighbours what they will be sent."""
        config = self._config
        alpha = np.full(len(self.x), config.alpha)
        x = equations.source_update(
            config.utilities, self._weight[config.source_queue], self.x, alpha
        )
        self.x = active * equations.without_windup(x, self.x, admitted, capacity.sum())
        differential = self._weight[config.out_queue] - self._neighbour_weight
        self.mu = equations.link_update(
            np.where(usable, differential, -np.inf),
            self.mu,
            config.out_alpha,
            config.out_link,
            capacity,
        )
        self._granted += self.mu
        return [
            Message(Kind.GRANTS, link, slot, np.append(self.mu[arcs], self._granted[arcs]))
            for link, arcs in self._arcs_of.items()
            if len(arcs)
        ]


@dataclass(frozen=True)
class _Placement:
    """An agent, and which of the network's queues, sessions, links and arcs are its own."""

    agent: NodeAgent
    queues: Ints
    sessions: Ints
    links: Ints
    arcs: Ints


class YuNeelyAgents(Algorithm):
    """Hands each agent its own node's measurements, and passes their messages to an exchange."""

    name = "yu-neely"
    optimal = True
    lends = True

    def __init__(self, problem: Problem, settings: Settings, exchange: Exchange) -> None:
        super().__init__(problem, settings)
        alpha = equations.node_alpha(problem, settings.alpha)
        self._placements = [_placement(problem, node, alpha) for node in range(len(alpha))]
        self._exchange = exchange
        self._slot = 0

    def decide(self, observation: Observation) -> Decision:
        problem, seen, slot = self.problem, observation, self._slot
        margin = problem.outgoing_capacity(seen.capacity) + seen.admitted[problem.queue_session]
        # The last slot's grants have had the whole slot to travel.
        for message in self._exchange.receive():
            self._placements[problem.link_head[message.link]].agent.receive(message)
        weights = [
            message
            for s in self._placements
            for message in s.agent.announce(
                slot, seen.admitted[s.sessions], seen.backlog[s.queues], margin[s.queues]
            )
        ]
        self._exchange.send(weights)
        for message in self._exchange.receive():
            self._placements[problem.link_tail[message.link]].agent.receive(message)

        x, mu = np.zeros(problem.sessions), np.zeros(problem.arcs)
        grants = []
        for s in self._placements:
            grants += s.agent.decide(
                slot,
                seen.admitted[s.sessions],
                seen.active[s.sessions],
                seen.capacity[s.links],
                seen.usable[s.arcs],
            )
            x[s.sessions], mu[s.arcs] = s.agent.x, s.agent.mu
        self._exchange.send(grants)
        self._slot += 1
        return Decision(x, mu)


def _placement(problem: Problem, node: int, alpha: Floats) -> _Placement:
    queues = np.flatnonzero(problem.queue_node == node)
    sessions = np.flatnonzero(problem.queue_node[problem.source] == node)
    links = np.flatnonzero(problem.link_tail == node)
    arcs = np.flatnonzero(problem.link_tail[problem.arc_link] == node)
    incoming = np.unique(problem.arc_link[problem.link_head[problem.arc_link] == node])
    config = NodeConfig(
        queues=len(queues),
        alpha=alpha[node],
        utilities=Utilities([problem.scenario.sessions[f] for f in sessions]),
        source_queue=np.searchsorted(queues, problem.source[sessions]),
        out_links=links,
        out_link=np.searchsorted(links, problem.arc_link[arcs]),
        out_queue=np.searchsorted(queues, problem.arc_tail[arcs]),
        out_alpha=alpha[node] + alpha[problem.link_head[problem.arc_link[arcs]]],
        in_queues={
            int(link): np.searchsorted(queues, problem.arc_head[problem.arc_link == link])
            for link in incoming
        },
    )
    return _Placement(NodeAgent(config), queues, sessions, links, arcs)
