"""The paper's three queue models, and how data crosses the links in one slot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from controller.forwarding.forwarder import Forwarding
from controller.problem import Ints, Problem, total_by
from emulation.simulator.wires import ModelWires
from topologies.timeline import Conditions
from topologies.utility import Floats


class Queues:
    """Q, Y and Z, all driven by the same decisions."""

    def __init__(self, problem: Problem, buffer: Floats | float = np.inf) -> None:
        """`buffer` is by arc: the most that can wait for its link."""
        self._problem, self._buffer = problem, np.broadcast_to(buffer, problem.arcs)
        self.virtual, self.y, self._buffered, self.physical = np.zeros((4, problem.queues))
        self.on_link = np.zeros(problem.arcs)
        """Sent towards a link that had no room for it. In the paper's model it is 0."""
        self.handed = np.zeros(problem.arcs)
        """What each arc's link was given to carry in the last slot."""
        self.delivered, self.dropped = np.zeros((2, problem.sessions))
        """What reached each destination in the last slot, and what the nodes dropped."""
        self.excess = np.zeros(problem.arcs)
        """By arc, what its link dropped."""
        self._emptied = np.zeros(problem.sessions)
        """What restarts and failing wires have taken since the last slot."""
        self.wires = ModelWires(problem)

    def tune_wires(self, conditions: Conditions, slot_s: float) -> None:
        problem, lost = self._problem, self.wires.tune(conditions, slot_s)
        self._emptied += total_by(problem.arc_session, lost, problem.sessions)

    def empty(self, node: int) -> None:
        """The node loses what its buffers and its link queues hold."""
        problem, kept = self._problem, self._problem.queue_node != node
        self._emptied += total_by(problem.queue_session, self.physical * ~kept, problem.sessions)
        self._buffered, self.physical = self._buffered * kept, self.physical * kept
        self.on_link = self.on_link * kept[problem.arc_tail]

    def advance_as_printed(self, arrivals: Floats, mu: Floats) -> None:
        """The paper's model, in which each arc carries its grant and nothing else happens."""
        problem = self._problem
        forwarding = Forwarding(problem, mu, mu, np.full(problem.queues, True))
        self.advance(arrivals, [(1.0, forwarding)], problem.capacity, mu)

    def advance(
        self,
        arrivals: Floats,
        parts: Sequence[tuple[float, Forwarding]],
        capacity: Floats,
        mu: Floats,
    ) -> Floats:
        """One slot, with `arrivals` from outside by queue. Returns what each arc really carried.

        Each of `parts` holds for its share of the slot. Q and Y follow the algorithm's own `mu`.
        """
        problem = self._problem
        injection = arrivals + problem.net_injection(np.zeros(problem.sessions), mu)
        self.virtual = self.virtual + injection
        self.y = np.maximum(self.y + injection, 0)

        self.handed, carried = np.zeros((2, problem.arcs))
        self.delivered, self.on_link = np.zeros(problem.sessions), self.on_link.copy()
        # Model Z: only what was there at the start of the slot can leave, and a node that is
        # short of data fills its grants in proportion.
        at_start = self._buffered.copy()
        self._land(*self.wires.next_slot())
        for share, forwarding in parts:
            self._buffered += share * arrivals
            ready = share * np.minimum(at_start, problem.outflow(forwarding.grants))
            self._forward(forwarding, share, np.minimum(ready, self._buffered), capacity, carried)
        arcs = np.flatnonzero(self.on_link)
        link_up = capacity[problem.arc_link[arcs]] > 0
        waiting = np.minimum(self.on_link[arcs], self._buffer[arcs]) * link_up
        excess, self.on_link[arcs] = self.on_link[arcs] - waiting, waiting
        self.excess = total_by(arcs, excess, problem.arcs)
        self.dropped = total_by(problem.arc_session[arcs], excess, problem.sessions)
        self.dropped, self._emptied = self.dropped + self._emptied, np.zeros(problem.sessions)
        self.physical = self._buffered + total_by(problem.arc_tail[arcs], waiting, problem.queues)
        return carried

    def _forward(
        self, forwarding: Forwarding, share: float, ready: Floats, capacity: Floats, carried: Floats
    ) -> None:
        """Adds to `carried`, for this share of a slot. `ready` is what paced queues may send."""
        problem, paced = self._problem, forwarding.held
        assured = None if paced.all() else share * forwarding.grants
        leaving, spare = np.where(paced, ready, self._buffered), share * capacity
        routed = np.flatnonzero((forwarding.shares > 0) | (self.on_link > 0))
        tails, shares = problem.arc_tail[routed], forwarding.shares[routed]
        has_route = total_by(tails, shares, problem.queues) > 0
        # Nodes that hold nothing pass data on within the slot, as they do on packets.
        for _ in problem.scenario.nodes:
            sent = shares * leaving[tails]
            busy = np.flatnonzero(sent + self.on_link[routed])
            arcs, self._buffered = routed[busy], self._buffered - leaving * has_route
            crossed, spare = self._cross(arcs, sent[busy], spare, assured)
            carried[arcs] += crossed
            if not (leaving := self._buffered * ~paced).any():
                break
            assured = None

    def _cross(
        self, arcs: Ints, sent: Floats, spare: Floats, assured: Floats | None
    ) -> tuple[Floats, Floats]:
        """One hop on these arcs. Returns what each carried, and each link's room that is left."""
        links, waiting = self._problem.arc_link[arcs], self.on_link[arcs] + sent
        carried = np.zeros(len(arcs))
        for most in (
            (waiting,) if assured is None else (np.minimum(waiting, assured[arcs]), waiting)
        ):
            load = total_by(links, most - carried, len(spare))
            carried += (most - carried) * np.minimum(spare / np.maximum(load, 1e-200), 1)[links]
            spare = np.maximum(spare - load, 0)
        self.handed[arcs] += sent
        self.on_link[arcs] = np.maximum(waiting - carried, 0)
        self._land(arcs, self.wires.carry(arcs, carried))
        return carried, spare

    def _land(self, arcs: Ints, arrived: Floats) -> None:
        problem = self._problem
        ends = total_by(problem.arc_head[arcs], arrived, problem.queues + problem.sessions)
        self._buffered += ends[: problem.queues]
        self.delivered += ends[problem.queues :]
