"""What the sender and the receiver share: sockets inside hosts, commands, and the probe header."""

from __future__ import annotations

import ctypes
import json
import os
import select
import socket
import struct
from typing import Any

PROBE = struct.Struct("!4sQQ")
"""The start of a built-in sender's UDP payload: MAGIC, a sequence number, the time in ns."""
MAGIC = b"BPSD"
FRAME_BYTES = 1250
"""The size of the built-in senders' Ethernet frames."""
HEADER_BYTES = 42
"""Ethernet, IPv4 and UDP."""

_CLONE_NEWNET = 0x40000000
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33


def socket_in(pid: int, family: int, kind: int, buffer_bytes: int) -> socket.socket:
    """A non-blocking socket in a host's network namespace. It stays there for good."""
    with open(f"/proc/{pid}/ns/net") as namespace:
        if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), "cannot enter a host's network namespace")
    endpoint = socket.socket(family, kind | socket.SOCK_NONBLOCK)
    force_buffers(endpoint, buffer_bytes, buffer_bytes)
    return endpoint


def force_buffers(endpoint: socket.socket, send_bytes: int, receive_bytes: int) -> None:
    """Sizes a socket's buffers whatever the host's sysctls allow."""
    endpoint.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, send_bytes)
    endpoint.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, receive_bytes)


def emit(record: dict[str, Any]) -> None:
    print(json.dumps(record, separators=(",", ":")), flush=True)


class Commands:
    """JSON lines on standard input. Its end is the order to stop."""

    def __init__(self) -> None:
        self._pending = b""

    def next(self, timeout_s: float | None = None) -> Any:
        """The next command, or None if none comes in time. Raises EOFError at the end."""
        while b"\n" not in self._pending:
            if not select.select([0], [], [], timeout_s and max(timeout_s, 0))[0]:
                return None
            if not (data := os.read(0, 2**16)):
                raise EOFError
            self._pending += data
        line, _, self._pending = self._pending.partition(b"\n")
        return json.loads(line)
