"""The one interface through which the simulator and the live network drive an algorithm."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from controller.problem import Bools, Problem
from controller.settings import Settings
from topologies.utility import Floats


@dataclass(frozen=True, kw_only=True)
class Observation:
    """What is known at the start of a slot. Data is in units: one unit rate for one slot."""

    backlog: Floats
    """Z, by queue, without what waits on a link that is known to have slowed."""
    admitted: Floats
    """By session, what entered in the last slot. Exactly the last x, unless it could not be,
    or more was lent."""
    demand: Floats
    """By session, a little more than its sender seems to want. Infinite unless it falls short."""
    link_backlog: Floats
    """By link, the part of the backlog that waits on it."""
    capacity: Floats
    """By link, as far as it is known. 0 for a link that is down."""
    usable: Bools
    """By arc. False where the link is down or leads to a dead end."""
    active: Bools
    """By session. False before it starts, after it stops and while it is cut off."""
    offered: Floats | None = None
    """Like `demand`, but what the sender seems to want, with no room added."""
    stranded: Floats | None = None
    """By queue: the part of `backlog` that is in link queues, which it will take long to leave."""
    frame: float = 0.0
    """The size of a full frame. It is 0 in the model, where data is a fluid."""
    time_budget_s: float = 0.0
    """How long `decide` may compute. 0 asks for a single iteration."""


@dataclass(frozen=True)
class Decision:
    x: Floats
    """The rate to admit, by session."""
    mu: Floats
    """The rate to carry, by arc."""


class Algorithm(ABC):
    name: ClassVar[str]
    optimal: ClassVar[bool] = False
    """Whether it claims to reach the optimum. If so, a run that does not reach it fails."""
    lossless: ClassVar[bool] = True
    """Whether it claims to admit no more than the network can carry."""
    paced: ClassVar[bool] = True
    """Whether a node sends no faster than its Σμ, as in the paper. If not, μ only sets shares."""
    keeps_cycles: ClassVar[bool] = False
    """Whether packets follow the cycles in its μ. If not, those are cancelled before it is used."""
    lends: ClassVar[bool] = False
    """Whether a sender that leaves its share unused may send a burst beyond its x, unpaced."""
    hashed: ClassVar[bool] = False
    """Whether a hash picks each connection's next hop, however unevenly that splits the bytes."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.settings = settings

    @abstractmethod
    def decide(self, observation: Observation) -> Decision:
        """One slot's rates."""
