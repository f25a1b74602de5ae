"""The choices that shape a live run. Each is declared here alone."""

from __future__ import annotations

from dataclasses import dataclass, field

from controller.option import SWITCH, number, one_of, option, same_as, whole
from controller.settings import Settings
from emulation.clocks import CLOCKS
from emulation.datapaths import DATAPATHS
from topologies.units import parse_duration, parse_number, parse_share

TRAFFIC = ("udp", "tcp", "none")
WATCH_PORT = 8642
DEFAULT_SLOTS = 1000
"""Of a simulation."""
NEEDS_PER_SWITCH = "a `controller` event with a `node` needs --controllers per-switch"


@dataclass(frozen=True, kw_only=True)
class LabOptions:
    """The options that are also fields of run.json, where every process of the lab finds them."""

    duration_s: float = option(
        45.0,
        number("TIME", parse_duration, "positive, and at most 24h", lambda s: 0 < s <= 24 * 3600),
        "how long to run (default: 45 s, or on the command line all of a demand series)",
    )
    scale: float | None = option(
        None,
        number("FACTOR", parse_number),
        "multiply every rate by this (default: 1, or what this host can carry)",
    )
    tolerance: float | None = option(
        None,
        number("SHARE", parse_share),
        "how far a rate may be from its optimum (default: 2% with a lab's UDP, or else 10%)",
    )
    datapath: str = option("auto", one_of("auto", *DATAPATHS), "Open vSwitch's datapath")
    framework: str = option("os-ken", one_of("os-ken", "ryu"), "what the controller app runs on")
    controllers: str = option(
        "central",
        one_of("central", "per-switch"),
        "one controller for all switches, or one for each, whose agent hears only its neighbours",
    )
    wire: str = option(
        "auto",
        one_of("auto", "netem", "user", "none"),
        "what gives links their serialisation, delay and loss",
    )
    control_delay_s: float = same_as(Settings, "control_delay_s")
    """In run.json, it is that of the furthest switch."""
    switch_processes: int | None = option(
        None,
        whole(1),
        "how many ovs-vswitchd share the switches (default: one, or more for a large network)",
    )
    clock: str | None = option(
        None,
        one_of(*CLOCKS),
        "virtual time needs no root, and carries fast links (default: real)",
    )

    @property
    def per_switch(self) -> bool:
        return self.controllers == "per-switch"


@dataclass(frozen=True, kw_only=True)
class RunOptions(LabOptions):
    """How a scenario is run on packets. Each field means the same as its flag.

    Those that are added here are used up in planning the lab.
    """

    settings: Settings = field(default_factory=Settings)
    slot_s: float | None = option(
        None,
        number("TIME", parse_duration),
        "the length of a slot (default: the scenario's, or 100ms)",
    )
    traffic: str = option("udp", one_of(*TRAFFIC), "built-in UDP senders, iperf3, or only yours")
    force: bool = option(False, SWITCH, "run even if --scale or --slot asks too much of this host")
