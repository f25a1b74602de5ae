"""Algorithms that run as one agent per node, each of which hears only from its neighbours."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from controller.algorithms.interface import Algorithm, Decision, Observation
from controller.algorithms.messages import Exchange, Kind, Messages
from controller.algorithms.node_agent import Inbox, NodeAgent, NodeView, Placement
from controller.forwarding.cycles import along_shortest
from controller.forwarding.link_states import LinkStates
from controller.forwarding.loop_guard import LoopGuard
from controller.problem import Bools, Problem
from controller.problem.topology import State, Topology
from topologies.utility import Floats

EXCHANGES_HELP = "iterations in a slot, as far as round trips on the slowest link fit into it"

_SILENT_GAPS = 12
"""A neighbour is silent once it is unheard for this many of the usual gaps between its messages,
so that lost messages do not pass for silence."""
_SILENT_SLOTS = 3
"""And for this many slots, so that a busy host does not."""
_GAP_MEMORY = 0.1
"""The weight of one message in the usual gap."""

_Views = list[tuple[Placement, NodeView]]


class Agents:
    """The agents of one controller's nodes, with what each has heard.

    Every array is of the whole network, but an entry is read and written only for its own node.
    So one agent can stand in for all the nodes, which is quicker and gives the same decisions.
    """

    def __init__(self, algorithm: DistributedAlgorithm, nodes: Bools) -> None:
        self._algorithm, self._problem = algorithm, (problem := algorithm.agents_problem)
        self._running, settings, kind = nodes.copy(), algorithm.settings, algorithm.agent
        self.exchange = Exchange(settings.message_loss, settings.seed)
        self.link_states, self._guard = LinkStates(problem, nodes), LoopGuard(problem)
        # A node whose controller is restarted needs an agent of its own, to be made anew.
        alone = nodes & np.isin(problem.scenario.nodes, problem.scenario.controllers_named)
        groups = [nodes & ~alone, *(np.arange(len(nodes)) == n for n in np.flatnonzero(alone))]
        self._placements = [self._placed(group) for group in groups if group.any()]
        self._widths = kind.weight_bytes, kind.grant_bytes
        self._heard = [np.zeros((len(widths), problem.arcs)) for widths in self._widths]
        self._unheard, self._gap = np.zeros((2, problem.links)), np.ones((2, problem.links))
        """By kind and link, in exchanges."""
        self._silent = np.zeros((2, problem.links), dtype=bool)
        self._digest = np.full((2, problem.links), Topology.initial(problem).digest)
        self._widest_in = np.zeros(problem.queues + problem.sessions)
        np.maximum.at(self._widest_in, problem.arc_head, problem.capacity[problem.arc_link])
        self.connected, self.grants = np.full(problem.sessions, True), np.zeros(problem.arcs)
        self.routes = along_shortest(problem, self.grants, self.link_states.routes.shortest)
        """By arc, what packets follow in this slot. Only `routes` has the token grants."""

    def _placed(self, nodes: Bools) -> Placement:
        return Placement(self._algorithm.agent, self._problem, nodes, self._algorithm.params)

    def keep_running(self, nodes: Bools) -> None:
        """For the simulator. An agent that starts again has forgotten everything."""
        started, self._running = nodes & ~self._running, nodes.copy()
        self._placements = [
            self._placed(place.nodes) if started[place.nodes].any() else place
            for place in self._placements
        ]
        links = np.array([started[kind.ends(self._problem)[1]] for kind in Kind])
        self._unheard[links], self._gap[links] = 0, 1
        self._forget(links)
        for node in np.flatnonzero(started).tolist():
            self.link_states.forget(node)

    def blank(self, kind: Kind) -> Messages:
        """With room for a message on each link, and none yet."""
        problem, guard = self._problem, self._guard
        links, digest = np.zeros(problem.links, dtype=bool), np.zeros_like(self._digest[kind])
        rows, routing = np.zeros_like(self._heard[kind]), np.zeros_like(guard.heard[kind])
        return Messages(problem, kind, links, rows, self._widths[kind], routing, digest, {})

    def _forget(self, links: Bools) -> None:
        """`links` is by kind and link."""
        outgoing, incoming = links[:, self._problem.arc_link]
        self._heard[Kind.GRANTS][:, incoming] = 0
        self._guard.forget(outgoing, incoming)

    def per_slot(self, slot_s: float) -> int:
        """An exchange takes a round trip on the slowest link, as that was at the start."""
        slowest_s = max(link.delay_s for link in self._problem.scenario.links)
        round_trips = int(slot_s / max(2 * slowest_s, 1e-9) + 1e-9)
        return max(min(getattr(self._algorithm.params, "exchanges", 1), round_trips), 1)

    def decide(self, seen: Observation) -> Decision:
        """A slot's first exchange, and its decision. The others follow while that is in force."""
        problem, self._seen = self._problem, seen
        # Paced packets may take one next hop per slot, so a whole link's worth can come at once.
        self._margin = self._widest_in[: problem.queues] * ~seen.elastic[problem.queue_session]
        self._margin += problem.outgoing_capacity(seen.capacity)
        self._margin += self._guard.withheld
        self._margin[problem.source] += seen.admitted
        self._link_up = seen.capacity > 0
        grants = self._iterate()
        x, mu = np.zeros(problem.sessions), np.zeros(problem.arcs)
        for place, view in self._views():
            place.agent.conclude(view)
            place.write(x, mu)
        known, exchanges = self.link_states.routes, self.per_slot(seen.slot_s)
        self.connected, mu = known.connected, np.where(known.usable, mu, 0)
        if self._algorithm.keeps_cycles:
            self.grants, self.routes = mu, along_shortest(problem, mu, known.shortest)
        else:
            self.grants, self.routes = self._guard.follow(mu, known, exchanges), self._guard.routes
        self.exchange.send(replace(grants, routing=self._guard.downstream))
        for _ in range(0 if self.exchange.takes_time else exchanges - 1):
            self.exchange_again()
        return Decision(np.where(known.connected, x, 0), mu)

    def exchange_again(self) -> None:
        self.exchange.send(self._iterate())

    def _iterate(self) -> Messages:
        """An exchange, up to the grants that are to be sent."""
        grants = self._listen(Kind.GRANTS)  # They have had since the last exchange to travel.
        state = np.where(self._link_up, State.SILENT * self._silent[Kind.WEIGHTS], State.DOWN)
        self.link_states.find(state, self._seen.delay_s)
        views, known = self._views(), [*self.link_states.topology]
        self.exchange.send(self._speak(Kind.WEIGHTS, views, grants, known))
        return self._speak(Kind.GRANTS, views, self._listen(Kind.WEIGHTS), known)

    def _views(self) -> _Views:
        known, seen = self.link_states.routes, self._seen
        active = seen.active & known.connected
        seen = replace(seen, active=active, usable=known.usable, detour=known.detour)
        loop_free, running = self._guard.loop_free(known), self._running
        return [
            (place, place.view(seen, self._margin, loop_free))
            for place in self._placements
            if running[place.nodes].all()
        ]

    def _speak(
        self,
        kind: Kind,
        views: _Views,
        heard: Inbox,
        known: list[Topology],
    ) -> Messages:
        problem, (speaker, _) = self._problem, kind.ends(self._problem)
        rows, links = np.zeros_like(self._heard[kind]), self._running[speaker] & self._link_up
        for place, view in views:
            place.speak(kind, view, heard, rows)
        routing = self._guard.downstream if kind else self._guard.upstream()
        digest = np.array([topology.digest for topology in known])[speaker]
        differ = np.flatnonzero(links & (digest != self._digest[1 - kind])).tolist()
        told = {link: known[speaker[link]] for link in differ}
        return Messages(problem, kind, links, rows, self._widths[kind], routing, digest, told)

    def _listen(self, kind: Kind) -> Inbox:
        """A missed message leaves the last values in use, until its link is down or silent."""
        problem, (_, listener) = self._problem, kind.ends(self._problem)
        links = np.zeros(problem.links, dtype=bool)
        if messages := self.exchange.receive(kind):
            links = messages.links & self._running[listener] & self._link_up
        fresh = links[problem.arc_link]
        if messages:
            np.copyto(self._heard[kind], messages.rows, where=fresh)
            np.copyto(self._guard.heard[kind], messages.routing, where=fresh)
            self._digest[kind, links] = messages.digest[links]
            told = {link: each for link, each in messages.topologies.items() if links[link]}
            self.link_states.hear(told, listener)
        unheard, gap = self._unheard[kind] + 1, self._gap[kind]
        patience = np.maximum(_SILENT_GAPS * gap, _SILENT_SLOTS * self.per_slot(self._seen.slot_s))
        gap += _GAP_MEMORY * (np.minimum(unheard, patience) - gap) * links
        self._unheard[kind] = unheard * (~links & self._link_up)
        self._silent[kind] = self._unheard[kind] > patience
        if (gone := self._silent | ~self._link_up).any():
            self._forget(gone)
        return Inbox(self._heard[kind], fresh)


class DistributedAlgorithm(Algorithm):
    """An algorithm whose decisions are made by an agent at each node. It needs no `decide`."""

    agent: ClassVar[type[NodeAgent]]
    """The class of which each node gets an instance."""

    @cached_property
    def agents_problem(self) -> Problem:
        """The queues and arcs that the agents decide for."""
        return self.problem

    @cached_property
    def agents(self) -> Agents:
        """Those of all the nodes, unless a controller that owns fewer has replaced them."""
        return Agents(self, np.full(len(self.problem.scenario.nodes), True))

    def decide(self, observation: Observation) -> Decision:
        return self.agents.decide(observation)

    def forwarding(self, mu: Floats) -> tuple[Floats, Floats]:
        """The grants that packets follow, and their routes, given the last decision's μ."""
        return np.minimum(mu, self.agents.grants), self.agents.routes
