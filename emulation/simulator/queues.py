"""The paper's three queue models, and how data crosses the links in one slot."""

from __future__ import annotations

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

    def advance(
        self, arrivals: Floats, forwarding: Forwarding, capacity: Floats, mu: Floats | None = None
    ) -> Floats:
        """One slot, with `arrivals` from outside by queue. Returns what each arc really carried.

        Q and Y follow `mu`, if the algorithm granted more than is forwarded.
        """
        problem, paced, grants = (
            self._problem,
            forwarding.held,
            self._problem.outflow(forwarding.grants),
        )
        mu = forwarding.grants if mu is None else mu
        injection = arrivals + problem.net_injection(np.zeros(problem.sessions), mu)
        self.virtual = self.virtual + injection
        self.y = np.maximum(self.y + injection, 0)

        self.handed, carried = np.zeros((2, problem.arcs))
        self.delivered, self.on_link = np.zeros(problem.sessions), self.on_link.copy()
        # Model Z: only what was there at the start of the slot can leave, and a node that is
        # short of data fills its grants in proportion.
        leaving = np.minimum(self._buffered, grants)
        self._buffered += arrivals
        self._land(*self.wires.next_slot())
        assured = None if paced.all() else forwarding.grants
        leaving, spare = np.where(paced, leaving, self._buffered), capacity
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
        link_up = capacity[problem.arc_link[routed]] > 0
        waiting = np.minimum(self.on_link[routed], self._buffer[routed]) * link_up
        excess, self.on_link[routed] = self.on_link[routed] - waiting, waiting
        self.dropped = total_by(problem.arc_session[routed], excess, problem.sessions)
        self.dropped, self._emptied = self.dropped + self._emptied, np.zeros(problem.sessions)
        self.physical = self._buffered + total_by(tails, waiting, problem.queues)
        return carried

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
