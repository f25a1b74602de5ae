"""What crosses into the lab's namespaces, and the answers that come back beside its records."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

from controller.records import Message
from emulation.clocks import CLOCKS, Clock
from emulation.datapaths import DATAPATHS, Datapath
from emulation.lab.host.privilege import User
from emulation.records import LiveInfo


class LabPlan(Message, frozen=True):
    """The first message: all that the supervisor needs to know."""

    scenario: dict[str, Any]
    nodes: tuple[str, ...]
    run: LiveInfo
    flood_bps: list[float]
    """By session: a rate that the network cannot carry."""
    shell: bool
    user: User
    first_nodes: list[int]
    """By ovs-vswitchd: the first of the consecutive nodes that it serves."""
    control_delays_s: list[float]
    """By node."""

    @property
    def clock(self) -> Clock:
        return CLOCKS[self.run.clock]

    @property
    def datapath(self) -> Datapath:
        return DATAPATHS[self.run.datapath]

    @property
    def shares(self) -> list[range]:
        """By ovs-vswitchd: its nodes."""
        return [range(*ends) for ends in pairwise([*self.first_nodes, len(self.nodes)])]


class Stop(Message, frozen=True):
    """The order to count the packets and end."""


class Inject(Message, frozen=True):
    """The order to make an event happen now."""

    event: dict[str, Any]
    id: int = 0


class Execute(Message, frozen=True):
    """The order to run a program on a host, or beside the switches."""

    node: int | None
    argv: list[str]
    timeout_s: float
    as_user: bool
    id: int = 0


class Terminate(Message, frozen=True):
    """The order to end the program that the order with this id started."""

    id: int


class Answer(Message, frozen=True):
    """The outcome of the order that had this id."""

    id: int
    status: int = 0
    stdout: str = ""
    stderr: str = ""


class LogLine(Message, frozen=True):
    """One line of the lab's log."""

    text: str
