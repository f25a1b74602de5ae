"""The network's conditions as the arrays that algorithms and the solver work with."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from controller.problem.arrays import Bools, Problem
from topologies.timeline import Conditions
from topologies.utility import Floats


@dataclass(frozen=True)
class Environment:
    """The truth, silent changes included. A controller never sees this; see `Observation`."""

    capacity: Floats
    """By link; 0 for one that is down, or that leaves a switch whose own controller is dead."""
    usable: Bools
    active: Bools
    """The sessions that have started, have not stopped, are not cut off and are not silent."""
    demand: Floats
    """By session, the mean; infinite where the sender offers more than can be carried."""
    weight: tuple[float, ...]

    @classmethod
    def of(cls, problem: Problem, conditions: Conditions | None = None) -> Environment:
        conditions = conditions or Conditions.initial(problem.scenario)
        up = np.array(conditions.up)[problem.link_cable]
        up &= ~np.isin(problem.scenario.nodes, conditions.uncontrolled)[problem.link_tail]
        usable = problem.usable_arcs(up)
        demand_bps = np.array([np.inf if bps is None else bps for bps in conditions.demand_bps])
        demand_bps *= [session.arrivals.share_on for session in problem.scenario.sessions]
        return cls(
            capacity=problem.per_link(conditions.capacity_bps) * up,
            usable=usable,
            active=np.array(conditions.active) & problem.connected(usable) & (demand_bps > 0),
            demand=demand_bps / problem.scenario.unit_bps,
            weight=conditions.weight,
        )
