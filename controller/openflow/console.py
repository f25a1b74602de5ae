"""Whom the controller reports to: its parent, in JSON lines, or a person, in sentences."""

from __future__ import annotations

import os
import sys
import time

import msgspec

from controller.records import (
    ControllerCommand,
    ControllerRecord,
    Failure,
    Notice,
    Ready,
    SlotReport,
    Start,
)
from topologies.scenario import Scenario

_STATUS_EVERY_S = 5.0


class PipeConsole:
    """Commands come on standard input, and records leave on standard output."""

    def __init__(self) -> None:
        self._pending = b""
        self._output = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # What a plugin prints must not land among the records.
        os.set_blocking(0, False)

    def emit(self, record: ControllerRecord) -> None:
        self._output.write(record.line())
        self._output.flush()

    def commands(self) -> list[ControllerCommand]:
        try:
            # Unlike os.read, eventlet leaves readv alone, so that it does not wait.
            buffer = bytearray(2**16)
            if (count := os.readv(0, [buffer])) == 0:
                raise SystemExit(0)
        except BlockingIOError:
            return []
        *lines, self._pending = (self._pending + buffer[:count]).split(b"\n")
        return [msgspec.json.decode(line, type=ControllerCommand) for line in lines]


class TerminalConsole:
    """Starts as soon as the switches are ready, and prints a line every few seconds."""

    def __init__(self, scenario: Scenario, node: str | None) -> None:
        """The controller of one `node` knows the rates of only the sessions that start there."""
        self.scenario, self._node = scenario, node
        self._commands: list[ControllerCommand] = []
        self._status_at = 0.0

    def emit(self, record: ControllerRecord) -> None:
        match record:
            case Ready():
                self._commands.append(Start(time.monotonic()))
                text = "all switches are programmed"
                text += f", except {record.absent} not yet connected" * (record.absent > 0)
                text = text if self._node is None else f"switch {self._node!r} is programmed"
            case SlotReport() if record.time_s >= self._status_at:
                self._status_at = (record.time_s // _STATUS_EVERY_S + 1) * _STATUS_EVERY_S
                rates = ", ".join(
                    f"{session.name} " + ("unlimited" if bps is None else f"{bps / 1e6:.3g} Mbit/s")
                    for session, bps in zip(self.scenario.sessions, record.decided_bps, strict=True)
                    if self._node in (None, session.source)
                )
                text = f"{record.time_s:.0f} s: {rates or 'no session starts here'}"
            case Notice():
                text = record.message
            case Failure():
                text = f"bpsdn: {record.message}"
            case _:
                return
        print(text, file=sys.stderr, flush=True)

    def commands(self) -> list[ControllerCommand]:
        commands, self._commands = self._commands, []
        return commands
