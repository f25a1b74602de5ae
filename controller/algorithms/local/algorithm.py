"""What `local` claims, and how its agents' routes become each session's grants."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

from controller.algorithms.agents import EXCHANGES_HELP, DistributedAlgorithm
from controller.algorithms.interface import Bound, Decision, Observation
from controller.algorithms.local.agent import LocalAgent
from controller.algorithms.local.commodities import Commodities
from controller.algorithms.local.flow_control import PACED_SLOTS, backlog_bound
from controller.algorithms.parameters import Count
from controller.forwarding.cycles import TOKEN
from controller.problem import Problem
from topologies.utility import Floats


class Local(DistributedAlgorithm):
    """Backpressure on prices by destination, with steps that each node adapts."""

    name = "local"
    agent = LocalAgent
    optimal = True
    paced = False
    scales = True
    proved_bounds: ClassVar = {"backlog": Bound("flow control", backlog_bound)}

    @dataclass(frozen=True)
    class Params:
        exchanges: Count = field(default=5, metadata={"help": EXCHANGES_HELP})

    @cached_property
    def _commodities(self) -> Commodities:
        return Commodities(self.problem)

    @cached_property
    def agents_problem(self) -> Problem:
        return self._commodities.merged

    def decide(self, observation: Observation) -> Decision:
        problem, plan = self.problem, super().decide(self._commodities.observed(observation))
        mu = self._commodities.grants(self.agents.grants, plan.x, observation)
        long = observation.backlog > PACED_SLOTS * problem.outgoing_capacity(observation.capacity)
        return Decision(plan.x, mu, paced=long | (problem.outflow(mu) == 0))

    def forwarding(self, mu: Floats) -> tuple[Floats, Floats]:
        """Its μ already follows its commodities' routes."""
        idle = (self.problem.outflow(mu) == 0)[self.problem.arc_tail]
        return mu, mu + TOKEN * idle * (self._commodities.by_arc(self.agents.routes) > 0)
