"""Starting the supervisor in namespaces of its own, and talking to it.

The supervisor is the first process of a PID namespace and exits when this connection closes. So
however the caller ends, the kernel takes every lab process, interface and namespace with it.
"""

from __future__ import annotations

import contextlib
import json
import os
import select
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from emulation.errors import LabError
from emulation.lab.host import as_root, find_program
from emulation.lab.plan import Record

_UNSHARE = ("--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc")
_EXIT_TIMEOUT_S = 10


class LabProcess:
    def __init__(self, interactive: bool = False) -> None:
        """An `interactive` lab shares this terminal."""
        # sudo closes inherited descriptors, so the two sides meet at a path.
        with tempfile.TemporaryDirectory(prefix="bpsdn-", dir="/tmp") as folder:
            path = str(Path(folder, "lab"))
            with socket.socket(socket.AF_UNIX) as listener:
                listener.bind(path)
                listener.listen(1)
                unshare = [find_program("unshare") or "unshare", *_UNSHARE]
                self._process = subprocess.Popen(
                    as_root([*unshare, *python_command("emulation.lab.enter"), path]),
                    stdin=None if interactive else subprocess.DEVNULL,
                    stdout=None if interactive else 2,
                    # sudo remembers a password by terminal, so it must keep this one.
                    start_new_session=not interactive and os.geteuid() == 0,
                )
                while not select.select([listener], [], [], 0.05)[0]:
                    if (status := self._process.poll()) is not None:
                        raise LabError(
                            f"the lab could not start (exit status {status}); run `bpsdn doctor`"
                        )
                self._socket, _ = listener.accept()

    def send(self, command: Record) -> None:
        with contextlib.suppress(OSError):  # A lab that is gone shows in `lines`.
            self._socket.sendall(json.dumps(command).encode() + b"\n")

    def lines(self) -> Iterator[bytes]:
        """The lab's records, one JSON object to a line, until it ends."""
        with contextlib.suppress(OSError), self._socket.makefile("rb") as stream:
            yield from (line for line in stream if line.endswith(b"\n"))

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()
        try:
            self._process.wait(_EXIT_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def python_command(module: str) -> list[str]:
    """Run one of our modules. -P keeps a `controller` in the working directory from shadowing
    ours, and -B keeps root from leaving files in the user's folders."""
    return [sys.executable, "-P", "-B", "-m", module]
