"""Counts, slot by slot, the frames that reach each session's host, and their one-way delay.

It listens beside the applications, on packet sockets, so it measures any program's traffic. The
kernel stamps each frame, so reading them late changes nothing.
"""

from __future__ import annotations

import contextlib
import math
import socket
import struct
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from controller.records import Ready, Start
from emulation.records import DELAY_BINS_PER_E, Arrivals, Received
from emulation.traffic.endpoint import (
    HEADER_BYTES,
    MAGIC,
    PROBE,
    Commands,
    ReceiverSetup,
    emit,
    socket_in,
)

_ETH_P_IP, _ETH_P_ALL = 0x0800, 0x0003
_SO_TIMESTAMPNS, _SOL_PACKET, _PACKET_STATISTICS = 35, 263, 6
_TIMESPEC = struct.Struct("ll")
_FRAME_START = struct.Struct("!6xHH6xH")
"""The label's prefix and session, and the IP packet's length."""
_REMEMBER_S = 30.0


@dataclass
class _Tally:
    frame_bytes: int = 0
    packets: int = 0
    reordered: int = 0
    delays: Counter[int] = field(default_factory=Counter)


class _Listener:
    def __init__(self, pid: int, interface: str, protocol: int) -> None:
        self._socket = socket_in(pid, socket.AF_PACKET, socket.SOCK_RAW, 2**25)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self._socket.bind((interface, protocol))

    def frames(self, packet_type: int) -> Iterator[tuple[bytes, int]]:
        """The start of each waiting frame of this type, and its time in ns."""
        with contextlib.suppress(OSError):  # Nothing waits, or a user took the cable down.
            while True:
                frame, ancillary, _, address = self._socket.recvmsg(64, 64)
                if address[2] == packet_type:
                    seconds, nanoseconds = _TIMESPEC.unpack(ancillary[0][2])
                    yield frame, seconds * 10**9 + nanoseconds

    def overflowed(self) -> int:
        return struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1]


class _Receiver:
    def __init__(self, setup: ReceiverSetup) -> None:
        self._slot_s, self._label_prefix = setup.slot_s, setup.label_prefix
        self._arrivals = [_Listener(pid, name, _ETH_P_IP) for pid, name in setup.destinations]
        # Other programs put no time in their packets, so these are stamped as they leave.
        self._departures = [
            _Listener(pid, name, _ETH_P_ALL) for pid, name in setup.application_sources
        ]
        # An open port keeps the host from answering each packet with an ICMP error.
        self._sinks = []
        for pid, port in setup.udp_sinks:
            self._sinks.append(socket_in(pid, socket.AF_INET, socket.SOCK_DGRAM, 0))
            self._sinks[-1].setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._sinks[-1].bind(("", port))
        self._left_at: dict[bytes, int] = {}
        self._left_earlier: dict[bytes, int] = {}
        self._forget_at = 0.0
        self._newest_ns: Counter[int] = Counter()
        self._tallies: defaultdict[tuple[int, int], _Tally] = defaultdict(_Tally)

    def read(self, epoch: float) -> None:
        if time.monotonic() > self._forget_at:
            self._left_earlier, self._left_at = self._left_at, {}
            self._forget_at = time.monotonic() + _REMEMBER_S
        for listener in self._departures:
            for frame, time_ns in listener.frames(socket.PACKET_OUTGOING):
                self._left_at[frame[14:]] = time_ns
        epoch_ns = time.time_ns() - (time.monotonic() - epoch) * 1e9
        for listener in self._arrivals:
            for frame, time_ns in listener.frames(socket.PACKET_HOST):
                self._count(frame, time_ns, max(int((time_ns - epoch_ns) / 1e9 / self._slot_s), 0))

    def _count(self, frame: bytes, time_ns: int, slot: int) -> None:
        prefix, session, ip_bytes = _FRAME_START.unpack_from(frame)
        if prefix & ~1 != self._label_prefix:
            return
        tally = self._tallies[slot, session]
        tally.frame_bytes += 14 + ip_bytes
        tally.packets += 1
        if frame.startswith(MAGIC, HEADER_BYTES) and len(frame) >= HEADER_BYTES + PROBE.size:
            sent_ns = PROBE.unpack_from(frame, HEADER_BYTES)[2]
        elif not (
            sent_ns := self._left_at.pop(frame[14:], 0) or self._left_earlier.get(frame[14:])
        ):
            return
        tally.delays[round(DELAY_BINS_PER_E * math.log(max((time_ns - sent_ns) / 1e3, 1)))] += 1
        if sent_ns < self._newest_ns[session]:
            tally.reordered += 1
        else:
            self._newest_ns[session] = sent_ns

    def report(self, before_slot: int | None) -> None:
        rows = []
        for key in [key for key in self._tallies if before_slot is None or key[0] < before_slot]:
            t = self._tallies.pop(key)
            delays = [*t.delays], [*t.delays.values()]
            rows.append(Arrivals(*key, t.frame_bytes, t.packets, t.reordered, *delays))
        emit(Received(before_slot, rows, sum(listener.overflowed() for listener in self._arrivals)))


def main() -> None:
    commands = Commands()
    setup = commands.next(ReceiverSetup)
    receiver = _Receiver(setup)
    emit(Ready())
    epoch, slot_s = commands.next(Start).epoch, setup.slot_s
    stride = math.ceil(0.05 / slot_s)
    with contextlib.suppress(EOFError):
        while True:
            # Work in the second half of a slot, when the controller has finished.
            slot = max(int((time.monotonic() - epoch) / slot_s), 0) + stride
            commands.poll(Start, epoch + (slot + 0.6) * slot_s - time.monotonic())
            receiver.read(epoch)
            receiver.report(slot)
    receiver.read(epoch)
    receiver.report(None)


if __name__ == "__main__":
    main()
