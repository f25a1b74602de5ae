"""What a controller process reports, and what a lab may tell it: one JSON object to a line."""

from __future__ import annotations

from typing import Any

import msgspec

from topologies.timeline import Conditions


class Message(msgspec.Struct, frozen=True, tag_field="type"):
    """Anything that passes between the processes of a run."""

    def line(self) -> bytes:
        return msgspec.json.encode(self) + b"\n"


class Listening(Message, frozen=True, tag="listening"):
    """A controller process has started."""


class Ready(Message, frozen=True, tag="ready", omit_defaults=True):
    """Every switch that has connected is programmed."""

    absent: int = 0


class Notice(Message, frozen=True, tag="notice"):
    """Something that the user should hear of while the run goes on."""

    time_s: float
    message: str


class Failure(Message, frozen=True, tag="error"):
    """The run cannot go on."""

    message: str


class Counted(msgspec.Struct, frozen=True, omit_defaults=True):
    """How far the switches' counters have risen since the last slot."""

    offered_bytes: list[int]
    """By session."""
    admitted_bytes: list[int]
    arc_sent_bytes: list[int]
    control_sent_bytes: list[int]
    """By link."""
    dropped_packets: int
    """By link queues and node buffers."""
    conditions: Conditions | None = None
    """They are given in the first slot of a scenario, and whenever they have changed."""


class SlotReport(Message, frozen=True, tag="slot", omit_defaults=True):
    """What the controller saw and decided in one slot."""

    slot: int
    time_s: float
    work_ms: float
    read_ms: float
    late: bool
    unanswered: int = msgspec.field(name="unheard")
    """How many switches did not give their counters in time."""
    decided_bps: list[float | None]
    """By session. None is unlimited."""
    admitted_bytes: list[float]
    """By session, the running total of the switch's meter."""
    backlog_bytes: list[float]
    """By queue, as the controller sees it."""
    slowed_links: list[tuple[int, float]]
    """Each link that is thought to be slow, with its estimated bit/s."""
    rss_bytes: int
    messages: tuple[int, ...] | None
    """The node agents' messages so far: sent, missed, their bytes, and the malformed frames.
    Earlier releases have only the first two."""
    counted: Counted | None = None
    """It is left out in a lab, which measures the network without the controller's help."""
    offered_bytes: list[int] | None = None
    """By session, what has reached its meter since the last slot, unless `counted` says so."""
    handed_bytes: tuple[float, float] | None = None
    """So far: what was handed to links, and the part of it on arcs that the algorithm had granted.
    A restarted controller counts this and `messages` from 0 again."""


class Reloaded(Message, frozen=True, tag="reloaded"):
    """The answer to `Reload`. Unless it is refused, later slots are of the new scenario."""

    refusal: str | None = None


class Start(Message, frozen=True):
    """The order to begin."""

    epoch: float
    """The time of slot 0, on the monotonic clock."""


class Tell(Message, frozen=True):
    """An event that the controller could not know of in advance."""

    event: dict[str, Any]
    """As a scenario file has it."""


class Reload(Message, frozen=True):
    """The order to go on with other sessions, on the same network."""

    scenario: dict[str, Any]
    shaped: list[int]


ControllerRecord = Listening | Ready | Notice | Failure | SlotReport | Reloaded
ControllerCommand = Start | Tell | Reload
