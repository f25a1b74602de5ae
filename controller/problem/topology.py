"""The links as one node knows them: which are up, and how long they are."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from controller.problem.arrays import Bools, Ints, Problem
from topologies.utility import Floats


class State(IntEnum):
    """Of a link, as the node that it leaves finds it."""

    UP = 0
    SILENT = 1
    """The agent at its head says nothing, so it serves only the sessions that end there."""
    DOWN = 2


@dataclass(frozen=True)
class Topology:
    """Only a link's tail raises its version, so of two reports the higher is the later."""

    version: tuple[int, ...]
    """By link. Its remainder, on division by the number of states, is the link's state."""
    delay_s: tuple[float, ...]

    @classmethod
    def initial(cls, problem: Problem) -> Topology:
        delay_s = problem.by_link([link.delay_s for link in problem.scenario.links])
        return cls((0,) * problem.links, tuple(delay_s.tolist()))

    @cached_property
    def state(self) -> Ints:
        return np.array(self.version) % len(State)

    @cached_property
    def link_up(self) -> Bools:
        return self.state != State.DOWN

    @cached_property
    def digest(self) -> int:
        """16 bits, by which neighbours tell that they know different things."""
        return zlib.crc32(np.array([self.version, self.delay_s], ">f8").tobytes()) % 2**16

    def found(self, state: Ints, delay_s: Floats, links: Bools | bool = True) -> Topology:
        """With what has been found of these links at first hand."""
        changed = links & ((state != self.state) | (delay_s != self.delay_s))
        raised = self.version + changed * ((state - self.state - 1) % len(State) + 1)
        return self._taking(changed, raised, delay_s)

    def heard(self, other: Topology) -> Topology:
        """With whatever a neighbour knows better.

        A tail that has restarted may use a version again. The longer delay then wins, so that the
        tail either is believed, or hears the old report and overrules it.
        """
        version, delay_s = np.array(other.version), np.array(other.delay_s)
        later = np.where(version == self.version, delay_s > self.delay_s, version > self.version)
        return self._taking(later, version, delay_s)

    def _taking(self, links: Bools, version: Ints, delay_s: Floats) -> Topology:
        if not links.any():
            return self
        parts = np.where(links, version, self.version), np.where(links, delay_s, self.delay_s)
        return Topology(*(tuple(part.tolist()) for part in parts))
