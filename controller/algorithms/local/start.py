"""What every agent works out alike from the scenario, before it has measured or heard anything."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from controller.problem import Problem, total_by
from controller.problem.routes import cheapest, link_lengths

_COST = 1e-4
"""ε, as a share of the least marginal utility. Ten times more leaves rates 1% off their optimum."""
_MOST_SHARES = 10
"""Demands that fit a network are rarely this many equal shares of their routes."""


class Start:
    """Its arrays are by queue of the whole network."""

    def __init__(self, problem: Problem) -> None:
        most = problem.outgoing_capacity(problem.capacity)[problem.source]
        self.cost = _COST * max(float((problem.utilities.worth(most) / most).min()), 1e-150)
        """ε."""
        delay_s = problem.by_link([link.delay_s for link in problem.scenario.links])
        lengths = link_lengths(delay_s)
        self.mean_length_s, self.hop_s = float(lengths.mean()), float((lengths - delay_s).mean())
        by_arc = (lengths / lengths.mean())[problem.arc_link]
        self.distance, first = cheapest(problem, np.full(problem.arcs, True), by_arc)
        """The length of the quickest route, in links of the mean length."""
        link, head = problem.arc_link[first], problem.arc_head[first]
        crossing, queues = np.zeros(problem.links), problem.source
        while len(queues):
            crossing += total_by(link[queues], np.ones(len(queues)), problem.links)
            queues = head[queues][head[queues] < problem.queues]
        self.equal_share = (problem.capacity / np.maximum(crossing, 1))[link]
        """The least equal share of a link on that route, if every session takes its quickest."""
        for queue in np.argsort(self.distance):
            if head[queue] < problem.queues:
                self.equal_share[queue] = self.equal_share[[queue, head[queue]]].min()
        by_arc = problem.capacity[problem.arc_link]
        ends = np.minimum(problem.outflow(by_arc), problem.delivery(by_arc)[problem.queue_session])
        self.too_much = np.minimum(ends, _MOST_SHARES * self.equal_share)
        """A sender that offers more than this is unlikely ever to get it."""


@lru_cache(1)
def start_of(problem: Problem) -> Start:
    """Agents in one process share the work."""
    return Start(problem)
