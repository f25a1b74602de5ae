"""Sends evenly paced UDP for all sessions, until told to stop or its time is up."""

from __future__ import annotations

import contextlib
import socket
import time

from controller.records import Ready
from emulation.records import Offered
from emulation.traffic.endpoint import (
    FRAME_BYTES,
    HEADER_BYTES,
    MAGIC,
    PROBE,
    Commands,
    SendAt,
    SenderSetup,
    emit,
    socket_in,
)

_TICK_S = 0.004
_CATCH_UP_S = 0.25
"""After a stall, at most this much is sent at once."""


class _Stream:
    def __init__(self, pid: int, address: str, port: int, source_port: int) -> None:
        self._socket = socket_in(pid, socket.AF_INET, socket.SOCK_DGRAM, 2**22)
        if source_port:  # Sessions to different hosts may share it.
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind(("", source_port))
        self._target = (address, port)
        self._payload = bytearray(FRAME_BYTES - HEADER_BYTES)
        self._due = 0.0
        self.rate_bps = 0.0
        self.sent = 0

    def advance(self, elapsed_s: float) -> None:
        self._due += min(elapsed_s, _CATCH_UP_S) * self.rate_bps / (8 * FRAME_BYTES)
        count, self._due = divmod(self._due, 1)
        with contextlib.suppress(OSError):  # The socket is full, or a user took the cable down.
            for _ in range(int(count)):
                PROBE.pack_into(self._payload, 0, MAGIC, self.sent, time.time_ns())
                self._socket.sendto(self._payload, self._target)
                self.sent += 1


def main() -> None:
    commands = Commands()
    streams = {f: _Stream(*target) for f, target in commands.next(SenderSetup).streams.items()}
    emit(Ready())
    end, last = float("inf"), time.monotonic()
    with contextlib.suppress(EOFError):
        while last < end:
            if command := commands.poll(SendAt, _TICK_S):
                end = command.end
                for session, stream in streams.items():
                    stream.rate_bps = command.rates_bps[session]
            now = time.monotonic()
            for stream in streams.values():
                stream.advance(now - last)
            last = now
        commands.next(SendAt)
    emit(Offered([(session, stream.sent) for session, stream in streams.items()]))


if __name__ == "__main__":
    main()
