"""What a guest is asked to do."""

from __future__ import annotations

import json
import signal
from dataclasses import asdict, dataclass

PASSED_ON = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
"""The signals that a launcher passes on to its guest's command."""
END_NOW = signal.SIGQUIT

MEMORY_VARIABLE, PATIENCE_VARIABLE = "BPSDN_GUEST_MEMORY_MB", "BPSDN_GUEST_PATIENCE_S"
SEED_VARIABLE = "BPSDN_GUEST_SEED"


@dataclass(frozen=True, kw_only=True)
class Order:
    """It travels as the standard library's JSON, which can hold any file name or variable."""

    kernel: str
    clock_address: int
    memory_mb: int
    patience_s: int
    """The CPU time for which virtual time may stand still."""
    caller: int
    """The process with which the guest must end."""
    command: list[str]
    environment: dict[str, str]
    folder: str
    """Where the command starts."""
    may_write: bool
    """Whether it may write there."""
    seed: int
    """Of the guest's random numbers."""
    machine: bool
    """Whether it runs Open vSwitch, as a user's commands expect. A lab starts its own."""
    terminal: tuple[int, int] | None
    """The columns and lines of the terminal that the command is to have."""
    input: str
    """In Base64: what its standard input holds from the first instant."""
    one_output: bool
    """Whether its standard output and error go to one place, and so must keep their order."""

    def encode(self) -> bytes:
        return json.dumps(asdict(self)).encode()

    @classmethod
    def decode(cls, data: bytes) -> Order:
        return cls(**json.loads(data))
