"""How a controller process is set up, and how it fails."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from controller.settings import Settings

DEFAULT_OVSDB = "unix:/var/run/openvswitch/db.sock"
OPENFLOW_PORT = 6653


class SwitchError(RuntimeError):
    """A switch or its database refused something, or lacks something."""


@dataclass(frozen=True)
class Tls:
    """The files that secure the connections to the switches."""

    private_key: str
    certificate: str
    ca_certificate: str


@dataclass(frozen=True, kw_only=True)
class ControllerConfig:
    """All that a controller process is told when it starts."""

    scenario: str | dict[str, Any]
    """A file, a built-in name, or the scenario's data."""
    node: str | None = None
    """The one node whose switch it controls. None is all of them."""
    offset_s: float = 0.0
    """How long after the run's slots its own begin."""
    sharing_database: int = 1
    """How many controllers write to its database. Each write makes every queue be set up anew."""
    settings: Settings = field(default_factory=Settings)
    slot_s: float | None = None
    shaped: tuple[int, ...] | None = None
    """The sessions that are queued at their source, not policed. None: all but UDP ones."""
    listen_host: str = "127.0.0.1"
    listen_port: int = OPENFLOW_PORT
    ovsdb: str = DEFAULT_OVSDB
    tls: Tls | None = None
    wired: bool = False
    """Whether a lab's wires lie between the switches."""
    marked: bool = False
    """Whether a lab marks tickets on the packets that ask for one."""
    control_delay_s: float = 0.0
    iteration_budget: int | None = None
    """In virtual time, it takes the place of the time that an algorithm may compute for."""
    supervised: bool = False
    """Whether commands come on standard input, and records go to standard output."""
    lab: bool = False
    """Whether the switches are a lab's. They are then all ours, and none may fail to obey."""
    remove: bool = False
    """Take everything of ours off the switches, and exit."""

    @classmethod
    def from_environment(cls) -> ControllerConfig:
        """From the JSON file BPSDN_CONFIG, or from BPSDN_SCENARIO and its companions."""
        if "BPSDN_CONFIG" not in os.environ:
            return cls(
                scenario=os.environ.get("BPSDN_SCENARIO", "six-node"),
                settings=Settings(algorithm=os.environ.get("BPSDN_ALGORITHM", Settings.algorithm)),
                ovsdb=os.environ.get("BPSDN_OVSDB", DEFAULT_OVSDB),
            )
        return msgspec.json.decode(Path(os.environ["BPSDN_CONFIG"]).read_bytes(), type=cls)
