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
    """By link, the data that waits in its link queues. What is caught on a link that has
    silently slowed is left out, so that it holds back no session that has another route."""
    admitted: Floats
    """By session, the rate that entered in the last slot. It is the last x, if that could enter."""
    arrived: Floats
    """By session, the rate that reached its meter in the last slot, refused packets included."""
    offered: Floats
    """By session, what its sender wants: its arrivals, and for TCP what waits in queues too.
    It is infinite until it has been measured."""
    demand: Floats
    """By session, a limit for its rate: a little more than `offered` if the sender offered less
    than the last x, and otherwise infinite."""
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
    """By arc. False where the link is down or leads to a dead end. A grant there is obeyed."""
    detour: Floats
    """By arc, what taking it adds to its queue's quickest route, in links of the mean length."""
    slot: int
    """How many slots this controller has decided so far."""
    slot_s: float
    """The length of a slot."""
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
    """For an algorithm that is not `paced`: the queues that are held to their Σμ in this slot."""


@dataclass(frozen=True)
class Bound:
    """A limit that an algorithm is proved to keep, and that each of its runs is held to."""

    name: str
    """What reports call it, such as "Corollary 1"."""
    limit: Callable[[Problem, Any, Optimum], Floats | float]
    """It gives the limit in units, from the problem, the parameters and a phase's optimum, which
    has `x`, `mu`, `link_price` and `capacity`. For `backlog` that is one number, or one for each
    queue. For `utility_gap` it is a ζ, such that the gap after t slots is at most ζ/t. For
    `virtual_queue` it is the largest |Q|."""


class Algorithm(ABC):
    """A method of rate control and routing. Its class says all that the rest needs to know."""

    name: ClassVar[str]
    """What `--algorithm` calls it."""

    Params: ClassVar[Any] = make_dataclass("Params", [], frozen=True)
    """A frozen dataclass of its own parameters, whose values are in `self.params`. Each value is
    converted to its field's type, and a ValueError from `__post_init__` refuses it. A field's
    `metadata={"help": …}` is shown by `bpsdn algorithms`."""

    proved_bounds: ClassVar[Mapping[str, Bound]] = {}
    """Its bounds, by what they limit: `backlog`, `utility_gap` or `virtual_queue`."""
    optimal: ClassVar[bool] = False
    """Whether it claims to reach the optimum. If so, a run that does not reach it fails."""
    lossless: ClassVar[bool] = True
    """Whether it claims to lose no packet. If so, it gets large buffers, and a loss fails a run."""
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
        """The network. An event may change the weights of its `utilities` between two slots."""
        self.settings = settings
        self.params = read_params(self.Params, settings)

    @classmethod
    def why_unproved(cls, problem: Problem, params: Any) -> str | None:
        """Why its bounds do not hold for this problem and these parameters, if they do not."""
        return None

    @abstractmethod
    def decide(self, observation: Observation) -> Decision:
        """One slot's rates. A negative rate, or grants above a link's capacity, are an error."""
