"""The scenario: a network, its sessions, and what happens to them. Plain, frozen data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from topologies.traffic.arrivals import EVEN, Arrivals
from topologies.traffic.flows import Flows
from topologies.traffic.series import DemandSeries
from topologies.utility import Log, Utility

FORMAT = 1
DEFAULT_SLOT_S = 0.1
FIRST_PORT = 5001
"""A session without a `match` owns TCP and UDP port FIRST_PORT + its position."""
MAX_SESSIONS = 20_000
"""That are listed one by one, or that have queues of their own."""
MAX_DEMANDS = 1_250_000
"""All sessions, with those of a file of demands."""
MAX_PAIRS = 20_000_000
"""Directed links times sessions, or times commodities where sessions share their queues."""

Hop = tuple[str, str]


def most_sessions(directed_links: int) -> int:
    """That can be listed, and can have queues of their own."""
    return min(MAX_SESSIONS, MAX_PAIRS // directed_links)


@dataclass(frozen=True)
class Cable:
    """One cable. In an undirected scenario it has the full capacity each way."""

    tail: str
    head: str
    capacity_bps: float
    delay_s: float = 0.0
    """One way."""
    loss: float = 0.0
    """The chance that a frame is lost, from 0 to 1."""


Ports = int | range | None
"""One port, several, or any."""
EVERY_PROTOCOL = "all"


@dataclass(frozen=True)
class Match:
    """Which packets from the source host to the destination host are a session's."""

    protocol: str | None = None
    """tcp, udp or EVERY_PROTOCOL. None is the first two."""
    port: Ports = None
    source_port: Ports = None

    @property
    def protocols(self) -> tuple[str, ...]:
        return (self.protocol,) if self.protocol else ("tcp", "udp")

    @property
    def rank(self) -> int:
        """From 0 to 18. Of two matches that fit a packet, the higher one gets it."""
        if self.protocol == EVERY_PROTOCOL:
            return 0
        port, source_port = (
            0 if ports is None else 1 if isinstance(ports, range) else 2
            for ports in (self.port, self.source_port)
        )
        return 1 + 6 * port + 2 * source_port + (self.protocol is not None)


def port_range(ports: Ports) -> range:
    return range(ports, ports + 1) if isinstance(ports, int) else ports or range(2**16)


def format_ports(ports: Ports) -> int | str | None:
    return f"{ports[0]}-{ports[-1]}" if isinstance(ports, range) else ports


@dataclass(frozen=True, slots=True)
class Session:
    """The traffic from one node to another that is controlled as one."""

    name: str
    source: str
    destination: str
    utility: Utility = field(default_factory=Log)
    weight: float = 1.0
    allow: tuple[Hop, ...] | None = None
    paths: tuple[tuple[str, ...], ...] | None = None
    start_s: float = 0.0
    stop_s: float | None = None
    demand_bps: float | None = None
    """Of a series, this is its peak. Of flows, it is their mean."""
    match: Match | None = None
    arrivals: Arrivals = EVEN
    series: DemandSeries | None = None
    flows: Flows | None = None

    @property
    def uneven(self) -> bool:
        """Whether its sender comes and goes at its own whim."""
        return self.arrivals != EVEN or self.flows is not None

    @property
    def carries_tcp(self) -> bool:
        """Whether it is known to, whatever a lab's senders are."""
        return bool(self.flows or (self.match and self.match.protocol == "tcp"))

    def with_demand_scaled(self, factor: float) -> Session:
        return replace(
            self,
            demand_bps=self.demand_bps and self.demand_bps * factor,
            series=self.series and self.series.scaled(factor),
            flows=self.flows and self.flows.scaled(factor),
        )


@dataclass(frozen=True)
class LinkState:
    """A link goes down or comes back."""

    at_s: float
    link: Hop
    up: bool


@dataclass(frozen=True)
class LinkCapacity:
    """A link's capacity changes. The controller is not told of a silent change."""

    at_s: float
    link: Hop
    capacity_bps: float
    silent: bool = False


@dataclass(frozen=True)
class LinkQuality:
    """A link's delay or its loss changes, or both. None leaves one as it is."""

    at_s: float
    link: Hop
    delay_s: float | None
    loss: float | None


@dataclass(frozen=True)
class SessionState:
    """A session starts or stops."""

    at_s: float
    session: str
    active: bool


@dataclass(frozen=True)
class SessionDemand:
    """A sender changes what it offers. None is more than the network can carry."""

    at_s: float
    session: str
    demand_bps: float | None


@dataclass(frozen=True)
class SessionWeight:
    """A session's utility gets another weight."""

    at_s: float
    session: str
    weight: float


@dataclass(frozen=True)
class ControllerState:
    """The controller's process is killed, or started again."""

    at_s: float
    running: bool
    node: str | None = None
    """Where each switch has a controller: the one that is meant, if not all."""


@dataclass(frozen=True)
class SwitchRestart:
    """A switch loses its connection, flows, meters and groups."""

    at_s: float
    node: str


Event = (
    LinkState
    | LinkCapacity
    | LinkQuality
    | SessionState
    | SessionDemand
    | SessionWeight
    | ControllerState
    | SwitchRestart
)


@dataclass(frozen=True)
class SwitchConfig:
    """How to find a switch that was started elsewhere. What is None follows the lab's own plan."""

    dpid: int | None = None
    ovsdb: str | None = None
    host_address: str | None = None
    host_port: int | None = None
    loop_ports: tuple[int, int] | None = None
    ports: Mapping[str, int] = field(default_factory=dict)
    host_address6: str | None = None


@dataclass(frozen=True)
class Scenario:
    """A checked scenario. Make one with `load_scenario`, `from_networkx` or `from_mininet`."""

    name: str
    nodes: tuple[str, ...]
    links: tuple[Cable, ...]
    sessions: tuple[Session, ...]
    unit_bps: float
    directed: bool = False
    slot_s: float | None = None
    events: tuple[Event, ...] = ()
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    switches: Mapping[str, SwitchConfig] = field(default_factory=dict)

    @cached_property
    def hops(self) -> dict[Hop, int]:
        """The paper's directed links, in order, each with the index of its cable in `links`."""
        hops = {}
        for cable, link in enumerate(self.links):
            hops[link.tail, link.head] = cable
            if not self.directed:
                hops[link.head, link.tail] = cable
        return hops

    @cached_property
    def matches(self) -> tuple[Match, ...]:
        """Each session's match, with the default filled in."""
        return tuple(s.match or Match(port=FIRST_PORT + i) for i, s in enumerate(self.sessions))

    @property
    def tcp_sessions(self) -> list[int]:
        return [f for f, session in enumerate(self.sessions) if session.carries_tcp]

    @cached_property
    def commodities(self) -> list[list[int]]:
        """The sessions that can share queues: those to one node, unless restricted or TCP."""
        found: dict[str | int, list[int]] = {}
        for f, session in enumerate(self.sessions):
            alone = session.allow or session.paths or session.carries_tcp
            found.setdefault(f if alone else session.destination, []).append(f)
        return [*found.values()]

    @property
    def controllers_named(self) -> list[str]:
        """The nodes whose own controller an event kills or starts."""
        events = (event for event in self.events if isinstance(event, ControllerState))
        return [event.node for event in events if event.node is not None]

    @property
    def has_delay_or_loss(self) -> bool:
        changes = any(isinstance(event, LinkQuality) for event in self.events)
        return changes or any(link.delay_s or link.loss for link in self.links)

    @property
    def longest_delay_s(self) -> float:
        """Of any link, at any time."""
        later = (event for event in self.events if isinstance(event, LinkQuality))
        return max(max(link.delay_s for link in self.links), 0, *(e.delay_s or 0 for e in later))

    def without_delay_or_loss(self) -> Scenario:
        return replace(
            self,
            links=tuple(replace(link, delay_s=0.0, loss=0.0) for link in self.links),
            events=tuple(event for event in self.events if not isinstance(event, LinkQuality)),
        )

    @property
    def series_end_s(self) -> float | None:
        """When the longest series of demands or of flows' loads ends, if there is one."""
        every = (s.flows.series if s.flows else s.series for s in self.sessions)
        return max((series.end_s for series in every if series), default=None)

    def with_demands_scaled(self, factor: float) -> Scenario:
        events = (
            replace(event, demand_bps=event.demand_bps * factor)
            if isinstance(event, SessionDemand) and event.demand_bps
            else event
            for event in self.events
        )
        sessions = (session.with_demand_scaled(factor) for session in self.sessions)
        return replace(self, sessions=tuple(sessions), events=tuple(events))

    def scaled(self, factor: float) -> Scenario:
        """The same problem with every rate multiplied by `factor`."""
        events = (
            replace(event, capacity_bps=event.capacity_bps * factor)
            if isinstance(event, LinkCapacity)
            else event
            for event in self.events
        )
        return replace(
            self,
            unit_bps=self.unit_bps * factor,
            links=tuple(replace(k, capacity_bps=k.capacity_bps * factor) for k in self.links),
            events=tuple(events),
        ).with_demands_scaled(factor)
