"""The seam between the slot loop and a network: a `Measurement` in, and an `Allocation` out.

The simulator and Open vSwitch are the two networks. Another kind of switch needs only these two.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from controller.problem import Bools, Problem
from controller.problem.topology import Topology
from topologies.timeline import Conditions
from topologies.utility import Floats

CONTROL_SHARE = 0.2
"""Of a link: what ARP, ping, acknowledgements and agents' messages are sure of. Beyond that, they
get only what the sessions leave."""
SHAPED_HEADROOM = 0.02
"""Capacity left free where TCP runs. It keeps link queues empty, so paths do not reorder."""
UNPACED_HEADROOM = 0.005
"""Without any, a full link never makes up for a burst, and its queue stands."""


def headroom_for(problem: Problem, shaped: Bools, unpaced: bool) -> Floats:
    """By link, the share that packets need left free. `shaped` is by session."""
    carries_tcp = problem.link_load(shaped[problem.arc_session].astype(float)) > 0
    return np.where(carries_tcp, SHAPED_HEADROOM, UNPACED_HEADROOM * unpaced)


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """What the network did since the last one, in the paper's units."""

    slots: float
    arrived: Floats
    """By session: the rate that reached its meter."""
    waiting: Floats
    """By session: what waits in its shaper."""
    shortfall: Floats
    """By session: what was asked for and will not be admitted."""
    backlog: Floats
    """By queue, what waits on its outgoing links included."""
    link_up: Bools
    link_carried: Floats
    handed: Floats
    """By arc: the rate that was handed to its link."""
    arc_backlog: Floats
    """By arc: the part of its queue's backlog that waits on its link."""
    link_overhead: Floats
    """By link: the rate that packets of no session take."""
    headroom: Floats | float = 0.0
    """The share of each link to leave free, unless the link is known to have slowed."""
    link_pace: Floats | float = 1.0
    """By link: the share of its capacity that may be used. It is below 1 while its wire drains."""
    link_read: Bools | bool = True
    """By link: whether its switch answered in time."""
    frame: float = 0.0

    @classmethod
    def idle(cls, problem: Problem, link_up: Bools) -> Measurement:
        """Nothing has been measured, so every sender is taken to have endless data."""
        by_link = np.zeros(problem.links)
        return cls(
            slots=1.0,
            arrived=np.zeros(problem.sessions),
            waiting=np.full(problem.sessions, np.inf),
            shortfall=np.zeros(problem.sessions),
            backlog=np.zeros(problem.queues),
            link_up=link_up,
            link_carried=by_link,
            handed=np.zeros(problem.arcs),
            arc_backlog=np.zeros(problem.arcs),
            link_overhead=by_link,
        )


@dataclass(frozen=True, kw_only=True)
class Allocation:
    """All that the slot loop hands to a network in one slot, in units."""

    x: Floats
    mu: Floats
    """By arc, the algorithm's own grant, with any cycles."""
    grants: Floats
    """The same, less the cycles that its packets must not follow."""
    routes: Floats
    """By arc, its weight among its queue's next hops. A queue with no grant may still have one."""
    paced: Bools
    """By queue, whether it sends no faster than the sum of its grants."""
    active: Bools
    capacity: Floats
    """By link, the capacity that the decision was made for."""
    capacity_share: Floats
    """By link, the share of its announced capacity that it has been found to have."""
    told: Conditions
    """The conditions, as far as events have been announced."""
    topology: list[Topology]
    """By node, the links as they were known where its part was decided."""
