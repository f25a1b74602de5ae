"""Central planners at each plan time against the algorithms with agents, which have none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bpsdn.sweep.grid import Condition
from bpsdn.sweep.statistics import Comparison, Group, grouped
from topologies.utility import Floats

LOSS = "undelivered_share"


@dataclass(frozen=True)
class Crossover:
    """From which plan time on a planner leaves more undelivered than an algorithm with agents."""

    planner: str
    agents: str
    plan_time_s: float | None
    """Interpolated between two that were tried. None if they do not cross within those."""
    planner_loses: bool
    """Whether it does at the longest plan time."""

    @classmethod
    def of(
        cls, planner: str, agents: str, times_s: Sequence[float], excess: Sequence[float]
    ) -> Crossover:
        """`excess` is by plan time: the planner's loss less the agents'."""
        last = max((k for k, more in enumerate(excess) if more <= 0), default=None)
        if last is None or last == len(excess) - 1:
            return cls(planner, agents, None, last is None)
        pair = slice(last, last + 2)
        return cls(planner, agents, float(np.interp(0, excess[pair], times_s[pair])), True)


@dataclass(frozen=True)
class Race:
    """The comparisons that differ only in their plan time, from the shortest to the longest."""

    comparisons: Sequence[Comparison]

    @property
    def condition(self) -> Condition:
        return replace(self.comparisons[0].condition, plan_time_s=None)

    @property
    def times_s(self) -> list[float]:
        return [each.condition.plan_time_s or 0.0 for each in self.comparisons]

    @property
    def rivals(self) -> list[tuple[Group, ...]]:
        """Each one's group at every plan time."""
        return [*zip(*(each.best for each in self.comparisons), strict=True)]

    @property
    def agents(self) -> list[Group]:
        return [groups[0] for groups in self.rivals if not groups[0].plans]

    def crossovers(self) -> list[Crossover]:
        return [
            Crossover.of(groups[0].rival, agents.rival, self.times_s, excess.tolist())
            for groups in self.rivals
            for agents in self.agents
            if groups[0].plans and np.isfinite(excess := losses(groups) - losses([agents])).all()
        ]


def losses(groups: Sequence[Group]) -> Floats:
    return np.array([group.estimates[LOSS].mean for group in groups], dtype=float)


def races_of(comparisons: Sequence[Comparison]) -> list[Race]:
    ordered = sorted(comparisons, key=lambda each: each.condition.plan_time_s or 0)
    alike = grouped(ordered, lambda each: replace(each.condition, plan_time_s=None))
    return [Race(own) for own in alike.values() if len(own) > 1]
