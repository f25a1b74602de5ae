"""What a run yields: its description (run.json) and, from a lab, its records (records.jsonl)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, get_type_hints

from msgspec import UNSET, Struct, UnsetType, defstruct, field, json

from controller.records import ControllerRecord, Message
from controller.settings import Settings
from emulation.options import LabOptions

DELAY_BINS_PER_E = 100
"""A delay falls in bin round(DELAY_BINS_PER_E · ln(µs)), so bins are 1% wide."""


class Claims(Struct, frozen=True, omit_defaults=True):
    """What the algorithm promises, and so is held to."""

    optimal: bool
    lossless: bool
    keeps_cycles: bool = False
    hashed: bool = False
    bounds: dict[str, str] = field(default_factory=dict)
    """The name of each bound that the algorithm has, by what it limits."""
    unproved: str | None = None
    """Why those bounds do not hold for this run, if they do not."""
    paced: bool | None = None
    """Earlier releases did not record it."""

    @property
    def of_earlier_release(self) -> bool:
        return self.paced is None

    def holds(self, subject: str) -> bool:
        """Whether the run is held to a bound on this."""
        return subject in self.bounds and not self.unproved


class RunInfo(Struct, frozen=True, kw_only=True, tag_field="kind"):
    """How a run was set up, as run.json holds it."""

    format: int | UnsetType = UNSET
    started: str
    slot_s: float
    settings: Settings
    claims: Claims
    versions: dict[str, str]


class SimulationInfo(RunInfo, frozen=True, tag="simulated"):
    """The set-up of a simulation."""

    pooled: bool = False
    """Whether the sessions to one destination shared their queues."""


if TYPE_CHECKING:

    class _WithLabOptions(RunInfo, LabOptions, frozen=True): ...

else:  # A Struct cannot inherit a dataclass's fields, so they are copied.
    _WithLabOptions = defstruct(
        "_WithLabOptions",
        [(name, t, getattr(LabOptions, name)) for name, t in get_type_hints(LabOptions).items()],
        bases=(RunInfo,),
        kw_only=True,
    )


class LiveInfo(_WithLabOptions, frozen=True, kw_only=True, tag="live"):
    """The set-up of a run on packets: every field of LabOptions, with no choice left open."""

    scale: float
    tolerance: float
    duration_s: float
    senders: list[str]
    """By session: udp, tcp, flows or none."""
    shaped: list[int]
    """The sessions that are queued at their source, and not policed."""
    buffer_bytes: int
    datapath: str
    wire: str = "none"
    """netem, user or none."""
    switch_processes: int = 1
    clock: str = "real"

    @property
    def per_switch(self) -> bool:
        return self.controllers == "per-switch"


class ControllerInfo(LiveInfo, frozen=True, kw_only=True, tag="controller"):
    """The set-up of `bpsdn controller`. The switches, the senders and the end are the user's."""

    scale: float = 1.0
    duration_s: float = 0.0
    senders: list[str] = field(default_factory=lambda: ["none"])
    shaped: list[int] = field(default_factory=list)
    buffer_bytes: int = 0
    datapath: str = "unknown"


class InForce(Message, frozen=True, tag="in force"):
    """`bpsdn controller` has started or reloaded, and its next slots are of these sessions."""

    sessions: list[int]
    """Their places in the result's scenario."""
    scenario: dict[str, Any]
    """As the controller has it."""


class Started(Message, frozen=True, tag="started"):
    """The lab is built, and slot 0 is about to begin."""

    hosts: list[str]
    """By node, its host's address."""


class CpuTicks(Struct, frozen=True):
    """The running totals of /proc/stat."""

    all: int
    idle: int
    stolen: int


class KernelSample(Message, frozen=True, tag="kernel"):
    """The kernel's queues, once a slot. What was sent or dropped is a running total."""

    time_s: float
    backlog_bytes: list[float]
    """By queue."""
    shaper_bytes: list[float]
    """By shaped session."""
    arc_sent_bytes: list[float]
    control_sent_bytes: list[float]
    """By link."""
    dropped_packets: int
    cpu_ticks: CpuTicks
    switch_cpu_s: float = 0.0
    """The CPU time of the thread in which Open vSwitch forwards: the busiest, if it has several."""
    unread_bytes: int = 0
    """What waits for the userspace datapath to read it."""
    overrun_packets: int = 0
    """So far: the frames for which a CPU's input queue had no room."""


class Delivery(NamedTuple):
    """What reached one session's receiver in one slot."""

    slot: int
    session: int
    frame_bytes: float
    packets: int
    reordered: int
    delay_bins: list[int]
    delay_counts: list[int]


class Received(Message, frozen=True, tag="received", omit_defaults=True):
    """What the receiver has counted since its last report."""

    before_slot: int | None
    """The slots before this one are now reported in full. None in the last report."""
    rows: list[Delivery]
    overflowed: int
    """Frames that the receiver itself had no room for."""
    retransmitted: dict[int, int] = field(default_factory=dict)
    """By session: TCP segments that its source has sent again since the last report."""
    low_ttl: int = 0
    """Packets that programs have sent to another host with less than the usual TTL."""


class FlowStart(NamedTuple):
    """One connection, at its call to connect."""

    session: int
    start_s: float
    """When it was due."""
    late_s: float
    size_bytes: int


class FlowEnd(NamedTuple):
    """One connection, when its receiver has the last byte or will get no more."""

    number: int
    """Its place among all the starts of the run."""
    time_s: float
    received_bytes: int


class FlowReport(Message, frozen=True, tag="flows"):
    """The flows that have started or ended since the last report."""

    starts: list[FlowStart]
    ends: list[FlowEnd]


class EventApplied(Message, frozen=True, tag="event", omit_defaults=True):
    """An event has happened."""

    event: dict[str, Any]
    """As a scenario file has it."""
    scheduled: bool
    """Whether it is one of the scenario's own."""
    queued_packets: int = 0
    """What waited on a cable when it went down."""


class Stopping(Message, frozen=True, tag="stopping"):
    """The measured part of the run ends here."""

    time_s: float


class Offered(Message, frozen=True, tag="offered"):
    """What the built-in sender has sent in all, which it reports as it ends."""

    packets: list[tuple[int, int]]
    """Each session of the built-in sender, and how many packets it sent."""


class FinalCounts(Message, frozen=True, tag="ledger"):
    """Taken when every packet has come to rest."""

    arrived_packets: list[int]
    """By session, what reached its first switch."""
    admitted_packets: list[int]
    """By session, what passed its meter."""
    sent_packets: list[int]
    """The sent, dropped and queued packets are counted by port queue."""
    dropped_packets: list[int]
    queued_packets: list[int]
    expired_packets: list[int] = field(default_factory=list)
    """By node: those that had run out of hops."""
    unread_packets: list[tuple[int, int]] = field(default_factory=list)
    """By node: what its switch was too slow to read, from its host and from its other ports."""
    overrun_packets: int = 0
    """The frames, anywhere in the lab, for which a CPU's input queue had no room."""
    replaced_ports: list[tuple[int, int]] = field(default_factory=list)
    """The node and the number of each port whose queues a user replaced."""


class Lateness(Struct, frozen=True):
    """How long after their time the delay line sent its frames."""

    p50_ms: float
    p99_ms: float
    max_ms: float


class WireCounts(Message, frozen=True, tag="wire"):
    """What the wires lost and still hold at the end."""

    lost_packets: list[int]
    """By cable, forwards and then backwards: what its stated loss took, of a session's or not."""
    dropped_packets: int
    """What the wires had no room for."""
    held_packets: int
    lateness: Lateness | None


class Interrupted(Message, frozen=True, tag="interrupted"):
    """The user ended the run before its time."""


class Elapsed(Message, frozen=True, tag="elapsed"):
    """The wall time from the lab's launch to its last record."""

    wall_s: float


class Overloaded(Message, frozen=True, tag="overloaded"):
    """The run is ended early."""

    message: str
    """What saturated, and what would do."""


LabRecord = (
    Started | KernelSample | EventApplied | Stopping | WireCounts | FinalCounts | Interrupted
)
Record = (
    ControllerRecord | LabRecord | Received | FlowReport | Offered | Overloaded | Elapsed | InForce
)

decode_record = json.Decoder[Record](Record).decode
