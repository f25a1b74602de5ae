"""All that the supervisor is told. It crosses into the namespaces as JSON."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from emulation.traffic.endpoint import FRAME_BYTES

Record = dict[str, Any]

BUFFER_BYTES = 2**28
"""Each queue's limit: far above any bound, so that a backlog under its bound proves something."""
PLAIN_BUFFER_BYTES = 1000 * FRAME_BYTES
"""Linux's usual limit, for algorithms that leave it to full buffers to drop the excess."""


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
