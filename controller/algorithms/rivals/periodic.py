"""What traffic engineering has in common: it measures demands, and plans paths periodically."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.algorithms.interface import Algorithm, Decision, Observation
from controller.algorithms.parameters import Count
from controller.paths.path_set import Choice, PathSet
from controller.problem import Problem
from controller.problem.routes import Metric
from controller.settings import Settings
from topologies.utility import Floats


class PeriodicPlanner(Algorithm):
    """Plans once in each period, and at once when a path or the set of sessions changes."""

    paced = False

    @dataclass(frozen=True)
    class Params:
        k: Count = field(default=4, metadata={"help": "the most paths that a session has"})
        period: Count = field(default=10, metadata={"help": "the slots from one plan to the next"})
        paths: Choice = field(default="shortest", metadata={"help": "how the paths are chosen"})
        metric: Metric = field(default="hops", metadata={"help": "what makes a route short"})

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.paths = self._path_set()
        self._arrivals: list[Floats] = []
        self._active, self._flow = np.empty(0, dtype=bool), np.empty(0)
        self._slot = 0

    def _path_set(self) -> Any:
        params = self.params
        return PathSet(self.problem, params.k, params.metric, params.paths, self.settings.seed)

    def decide(self, observation: Observation) -> Decision:
        if self._slot:
            self._arrivals = [*self._arrivals, observation.arrived][-self.params.period :]
        changed = self.paths.update(observation.usable, observation.delay_s)
        changed |= not np.array_equal(observation.active, self._active)
        # The first plan has no measurement to go by, so a second follows as soon as there is one.
        if changed or (self._slot - 1) % self.params.period == 0:
            measured = np.mean(self._arrivals or [np.zeros(self.problem.sessions)], axis=0)
            self._flow = self.plan(measured, observation)
        self._active, self._slot = observation.active, self._slot + 1
        flow = self.paths.fitted(self._flow, observation.capacity)
        x = self.paths.by_session(flow) if self.lossless else np.full(len(self._active), np.inf)
        return Decision(x, self.paths.by_arc(flow))

    @abstractmethod
    def plan(self, measured: Floats, observation: Observation) -> Floats:
        """Each path's flow, given each session's mean arrivals over the last period."""
