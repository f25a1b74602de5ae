"""All that the supervisor is told. It crosses into the namespaces as JSON."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

Record = dict[str, Any]

FRAME_BYTES = 1250
"""The size of the built-in senders' Ethernet frames."""


@dataclass(frozen=True, kw_only=True)
class LabPlan:
    scenario: dict[str, Any]
    settings: dict[str, Any]
    slot_s: float
    duration_s: float
    senders: list[str]
    """By session: udp, tcp or none."""
    shaped: list[int]
    flood_bps: list[float]
    """By session: a rate that the network cannot carry."""
    buffer_bytes: int
    datapath: str
    framework: str
    shell: bool = False
