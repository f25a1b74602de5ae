"""Sends UDP for all sessions, until told to stop or its time is up."""

from __future__ import annotations

import contextlib
import random
import socket
import time
from itertools import cycle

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
    Stream,
    emit,
    socket_in,
)

_TICK_S = 0.004
_CATCH_UP_S = 0.25
"""After a stall, at most this much is sent at once."""


class _Sending:
    def __init__(self, stream: Stream, seed: str) -> None:
        self._sockets = cycle([_bound_socket(stream.pid, port) for port in stream.source_ports])
        self._target, self._arrivals = (stream.address, stream.port), stream.arrivals
        self._begin_s = stream.begin_s
        self._payload = bytearray(FRAME_BYTES - HEADER_BYTES)
        self._random = random.Random(seed)
        self._frames_to_next = self._gap()
        self.rate_bps = 0.0
        self.sent = 0

    def _gap(self) -> float:
        return self._random.expovariate(1) if self._arrivals.poisson else 1.0

    def advance(self, start_s: float, end_s: float) -> None:
        on_s = self._arrivals.seconds_on(
            max(start_s, end_s - _CATCH_UP_S, self._begin_s), max(end_s, self._begin_s)
        )
        self._frames_to_next -= on_s * self.rate_bps / (8 * FRAME_BYTES)
        while self._frames_to_next <= 0:
            self._frames_to_next += self._gap()
            PROBE.pack_into(self._payload, 0, MAGIC, self.sent, time.time_ns())
            try:
                next(self._sockets).sendto(self._payload, self._target)
            except OSError:  # The socket is full, or a user took the cable down.
                continue
            self.sent += 1


def _bound_socket(pid: int, port: int) -> socket.socket:
    endpoint = socket_in(pid, socket.AF_INET, socket.SOCK_DGRAM, 2**22)
    if port:  # Sessions to different hosts may share it.
        endpoint.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        endpoint.bind(("", port))
    return endpoint


def main() -> None:
    commands = Commands()
    setup = commands.next(SenderSetup)
    streams = {f: _Sending(stream, f"{setup.seed} {f}") for f, stream in setup.streams.items()}
    emit(Ready())
    epoch, end, last = 0.0, float("inf"), time.monotonic()
    with contextlib.suppress(EOFError):
        while last < end:
            if command := commands.poll(SendAt, _TICK_S):
                epoch, end = command.epoch, command.end
                for session, stream in streams.items():
                    stream.rate_bps = command.rates_bps[session]
            now = time.monotonic()
            for stream in streams.values():
                stream.advance(last - epoch, now - epoch)
            last = now
        commands.next(SendAt)
    emit(Offered([(session, stream.sent) for session, stream in streams.items()]))


if __name__ == "__main__":
    main()
