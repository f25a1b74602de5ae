"""Sessions to one destination share their prices and their routes, as in classic backpressure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from controller.algorithms.interface import Observation
from controller.problem import Problem, total_by
from topologies.utility import Floats

_LEAST_SHARE = 1e-4
"""A smaller share of a queue's traffic is not worth a port queue."""
_IDLE_RATE = 1e-4
"""Of its node's capacity: what a queue is granted while it has nothing, so that it has routes."""


class Commodities:
    """A commodity is all unrestricted sessions to one node, or one with `allow` or `paths`.

    `merged` is the problem with a queue and an arc for each commodity, in place of each session.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, sessions = problem, problem.scenario.sessions
        nodes = {name: number for number, name in enumerate(problem.scenario.nodes)}
        restricted = np.array([bool(s.allow or s.paths) for s in sessions])
        ends = np.array([nodes[session.destination] for session in sessions])
        # Each commodity is named by its first session.
        _, firsts, commodity = np.unique(
            np.where(restricted, -1 - np.arange(len(ends)), ends),
            return_index=True,
            return_inverse=True,
        )
        leader = firsts[commodity][problem.queue_session]
        place = np.where(restricted[leader], np.arange(problem.queues), problem.queue_node)
        keys = leader * (problem.queues + len(nodes)) + place
        _, queues, self._of_queue = np.unique(keys, return_index=True, return_inverse=True)
        keys = problem.arc_link * len(queues) + self._of_queue[problem.arc_tail]
        _, arcs, self._of_arc = np.unique(keys, return_index=True, return_inverse=True)
        heads = np.append(self._of_queue, len(queues) + firsts[commodity])
        self.merged = replace(
            problem,
            queue_node=problem.queue_node[queues],
            queue_session=leader[queues],
            source=self._of_queue[problem.source],
            arc_link=problem.arc_link[arcs],
            arc_tail=self._of_queue[problem.arc_tail[arcs]],
            arc_head=heads[problem.arc_head[arcs]],
        )

    def observed(self, seen: Observation) -> Observation:
        """The same observation, by commodity."""
        backlog = total_by(self._of_queue, seen.backlog, self.merged.queues)
        return replace(seen, backlog=backlog)

    def grants(self, routes: Floats, x: Floats, seen: Observation) -> Floats:
        """By arc of each session: its commodity's share of what its queue is expected to send.

        A node needs only its own counters for this.
        """
        problem, tail = self._problem, self._problem.arc_tail
        total = np.maximum(self.merged.outflow(routes), 1e-300)
        shares = routes / total[self.merged.arc_tail]
        shares = (shares * (shares > _LEAST_SHARE))[self._of_arc]
        sending = seen.forwarded.copy()
        sending[problem.source] = np.minimum(x, seen.offered)
        sending += seen.backlog + _IDLE_RATE * problem.outgoing_capacity(seen.capacity)
        mu = shares * sending[tail]
        fitting = seen.capacity / np.maximum(problem.link_load(mu), 1e-300)
        scale, used = np.ones(problem.queues), np.flatnonzero(mu)
        np.minimum.at(scale, tail[used], fitting[problem.arc_link[used]])
        return mu * scale[tail]

    def by_arc(self, merged: Floats) -> Floats:
        """A value for each commodity's arc, as one for each session's."""
        return merged[self._of_arc]
