"""Keeping packets out of loops with only what neighbours say (docs/explanation/agents.md)."""

from __future__ import annotations

import numpy as np

from controller.forwarding.cycles import TOKEN, arcs_on_cycles
from controller.forwarding.link_states import KnownRoutes
from controller.forwarding.node_sets import NodeSets, joined, meet, own_nodes
from controller.problem import NEGLIGIBLE_RATE, Bools, Problem, total_by
from controller.problem.routes import NO_ARC
from topologies.utility import Floats

_ROUNDING = 1e-6
"""Of a grant. Two opposite ones that differ by less may be equal, since messages are rounded."""
_ANNOUNCING_EXCHANGES = 3
"""Enough for word of a new arc to go round a short loop, and for an objection to come back."""
_HOLD_DOWN_SLOTS = 7
"""The least arc of a cycle stays out this long, while word goes round that another replaces it.
Arcs that have yielded together must not return together, so each waits a random part of this."""
_WITHHELD_SLOTS = 4
"""Of a node's capacity. A larger backlog is no passing effect, and the algorithm must see it."""


class LoopGuard:
    """Each queue tells upstream which nodes its packets may visit, and sends none back to itself.

    It tells downstream of the grants that it does not follow, so that they are cancelled all the
    way round their cycle. That leaves each queue's net flow as the algorithm granted it.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._random = problem, np.random.default_rng(0)
        self._own = own_nodes(problem)
        self._tail = self._own.take(problem.arc_tail, axis=1)
        self._on_no_cycle = np.full(problem.arcs, True)
        self._on_no_cycle[arcs_on_cycles(problem, np.ones(problem.arcs))] = False
        self._visited = np.zeros_like(self._tail)
        """By arc, what its tail has heard from `upstream`."""
        self._unfollowed = np.zeros((2 + len(self._own), problem.arcs))
        """By arc, what its head has heard from `downstream`."""
        self.heard = self._visited, self._unfollowed
        self.downstream = self._unfollowed.copy()
        """Rows by arc: a grant that may meet an opposite one, what else is cancelled, and the
        nodes where that began."""
        self.routes, self._age = np.zeros((2, problem.arcs))
        """By arc. An age is the slots since it was announced, and is negative in a hold-down."""
        self.withheld = np.zeros(problem.queues)
        """By queue, the backlog that cancelling may have caused, since word travels slowly."""
        self._most_withheld = _WITHHELD_SLOTS * problem.outgoing_capacity(problem.capacity)

    def upstream(self) -> NodeSets:
        used = np.flatnonzero(self._age > 0)
        visited = joined(self._own, self._problem.arc_tail[used], self._visited[:, used])
        return visited.take(self._problem.arc_head, axis=1)

    def forget(self, outgoing: Bools, incoming: Bools) -> None:
        """What was heard over these arcs."""
        self._visited[:, outgoing] = self._unfollowed[:, incoming] = 0

    def loop_free(self, known: KnownRoutes) -> Bools:
        """By arc. Two nodes can close a loop at the same moment. Each loop has an arc that leads
        no nearer, and that one yields."""
        return (~self._leads_back | known.nearer & (self._age > 0)) & (self._age >= 0)

    def follow(self, mu: Floats, known: KnownRoutes, exchanges: int) -> Floats:
        """Returns the grants that packets may follow in a slot of this many `exchanges`, and sets
        the `routes`."""
        problem, allowed = self._problem, self.loop_free(known) & known.usable
        opposite = np.append(self._unfollowed[0], 0)[problem.arc_reverse]
        net = mu - opposite
        net *= net > NEGLIGIBLE_RATE + _ROUNDING * mu
        cancelled, origins = self._cancelled(net, allowed)
        self.downstream = np.vstack([mu * (~known.nearer | (opposite > 0)), cancelled, origins])
        grants = net - cancelled
        announced, displaced = grants > 0, allowed & (net > 0) & (grants == 0)
        # An arc that leads no nearer is announced before its use.
        grants *= (
            known.nearer | (self._age * exchanges >= _ANNOUNCING_EXCHANGES) | self._on_no_cycle
        )
        held_back = problem.outflow(net - grants) - problem.inflow(0.0, self._unfollowed[1])
        self.withheld = np.clip(self.withheld + held_back, 0, self._most_withheld)
        quickest = known.shortest[(problem.outflow(grants) == 0) & (known.shortest != NO_ARC)]
        self.routes = grants.copy()
        self.routes[quickest] = TOKEN * (allowed & ~displaced)[quickest]
        announced |= self.routes > 0
        yielded = (self._age > 0) & self._leads_back & ~known.nearer
        self._age = np.where(announced, self._age + 1, np.minimum(self._age + 1, 0))
        waits = self._random.integers(_HOLD_DOWN_SLOTS, size=len(problem.degree))
        self._age[yielded] = -waits[problem.link_tail[problem.arc_link[yielded]]]
        self._age[displaced] = -_HOLD_DOWN_SLOTS
        return grants

    def _cancelled(self, net: Floats, allowed: Bools) -> tuple[Floats, NodeSets]:
        """What is cancelled on the way in is cancelled on the arcs that lead to where it began."""
        problem, tail, blocked = self._problem, self._problem.arc_tail, net * ~allowed
        cancelled, told = self._unfollowed[1], np.flatnonzero(self._unfollowed[1])
        sets = self._unfollowed[2:, told].astype(np.uint16)
        origins = joined(0 * self._own, problem.arc_head[told], sets)
        returned = problem.outflow(blocked) * meet(origins, self._own)[: problem.queues]
        owed = np.maximum(total_by(problem.arc_head, cancelled, problem.queues) - returned, 0)
        origins = origins.take(tail, axis=1) & self._visited
        towards = net * (allowed & origins.any(axis=0))
        passed = towards * np.minimum(owed / np.maximum(problem.outflow(towards), 1e-300), 1)[tail]
        return blocked + passed, np.where(blocked > 0, self._tail, origins * (passed > 0))

    @property
    def _leads_back(self) -> Bools:
        return meet(self._visited, self._tail)
