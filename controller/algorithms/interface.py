"""The one interface through which the simulator and the live network drive an algorithm."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, make_dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from controller.algorithms.parameters import read_params
from controller.problem import Bools, Problem
from controller.settings import Settings
from topologies.utility import Floats

if TYPE_CHECKING:
    from controller.theory.optimum import Optimum

FLAGS = ("optimal", "lossless", "paced", "keeps_cycles", "hashed")
BOUNDED = ("backlog", "utility_gap", "virtual_queue")
"""What an algorithm can have a bound on. Each is also the name of a check."""


@dataclass(frozen=True, kw_only=True)
class Observation:
    """What is known at the start of a slot. Data is in units: one unit rate for one slot."""

    backlog: Floats
    """Z, by queue, without what waits on a link that is known to have slowed."""
    link_backlog: Floats
    """By link, the part of that backlog that waits on it."""
    admitted: Floats
    """By session, what entered in the last slot. Exactly the last x, unless it could not be."""
    arrived: Floats
    """By session, the rate that reached its meter in the last slot, refused packets included."""
    offered: Floats
    """By session, what its sender wants: its arrivals, and for TCP what waits in queues too.
    It is infinite until it has been measured."""
    demand: Floats
    """By session, a little more than `offered`. Infinite unless that fell short of the last x."""
    forwarded: Floats
    """By queue, the rate that it handed to its links in the last slot."""
    elastic: Bools
    """By session, whether it may carry TCP, whose senders slow down to what is admitted."""
    active: Bools
    """By session. False before it starts, after it stops and while it is cut off."""
    capacity: Floats
    """By link, as far as it is known. 0 for a link that is down."""
    delay_s: Floats
    """By link, its one-way propagation delay."""
    usable: Bools
    """By arc. False where the link is down or leads to a dead end."""
    detour: Floats
    """By arc, what taking it adds to its queue's quickest route, in links of the mean length."""
    slot: int
    """How many slots this controller has decided so far."""
    slot_s: float
    frame: float = 0.0
    """The size of a full frame. It is 0 in the model, where data is a fluid."""
    time_budget_s: float = 0.0
    """How long `decide` may compute. 0 asks for a single iteration."""
    iteration_budget: int | None = None
    """In virtual time, where computing takes no time: how often `decide` may iterate instead."""


@dataclass(frozen=True)
class Decision:
    """What an algorithm chooses for one slot, in units."""

    x: Floats
    """The rate to admit, by session."""
    mu: Floats
    """The rate to carry, by arc."""
    paced: Bools | bool = False
    """By queue: in this slot it sends no faster than its Σμ, though its class is unpaced."""


@dataclass(frozen=True)
class Bound:
    """A limit that an algorithm is proved to keep, and that each of its runs is held to."""

    name: str
    """What reports call it, such as "Corollary 1"."""
    limit: Callable[[Problem, Any, Optimum], Floats | float]
    """It gives the limit in units, from the problem, the parameters and a phase's optimum."""


class Algorithm(ABC):
    """A method of rate control and routing. Its class says all that the rest needs to know."""

    name: ClassVar[str]

    Params: ClassVar[Any] = make_dataclass("Params", [], frozen=True)
    """A frozen dataclass of its own parameters. Their values are in `self.params`."""

    proved_bounds: ClassVar[Mapping[str, Bound]] = {}
    """Its bounds, by what they limit: `backlog`, `utility_gap` or `virtual_queue`."""
    optimal: ClassVar[bool] = False
    """Whether it claims to reach the optimum. If so, a run that does not reach it fails."""
    lossless: ClassVar[bool] = True
    """Whether it claims to admit no more than the network can carry."""
    paced: ClassVar[bool] = True
    """Whether a node sends no faster than its Σμ, as in the paper. If not, μ only sets shares."""
    keeps_cycles: ClassVar[bool] = False
    """Whether packets follow the cycles in its μ. If not, those are cancelled before it is used."""
    hashed: ClassVar[bool] = False
    """Whether a hash picks each connection's next hop, however unevenly that splits the bytes."""
    scales: ClassVar[bool] = False
    """Whether it can decide for a pooled problem, whose sessions share queues by destination."""
    quicker: ClassVar[str | None] = None
    """The algorithm to suggest when a run is too short for this one to settle."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        """An event may change the weights of its `utilities` between two slots."""
        self.settings = settings
        self.params = read_params(self.Params, settings)

    @classmethod
    def why_unproved(cls, problem: Problem, params: Any) -> str | None:
        """Why its bounds do not hold for this problem and these parameters, if they do not."""
        return None

    @abstractmethod
    def decide(self, observation: Observation) -> Decision:
        """One slot's rates."""
