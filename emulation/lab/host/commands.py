"""Running tools and waiting for conditions, with failures that say why."""

from __future__ import annotations

import logging
import subprocess
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from emulation.errors import LabError

_log = logging.getLogger(__name__)
TIMEOUT_S = 120


def run(
    *command: str, stdin: str = "", own_session: bool = True, timeout_s: float | None = TIMEOUT_S
) -> str:
    """With its `own_session`, Ctrl-C passes it by. But sudo remembers a password by terminal."""
    _log.debug("running %.200s", " ".join(command))
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            check=False,
            timeout=timeout_s,
            start_new_session=own_session,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise LabError(f"{command[0]}: {error}") from None
    if done.returncode:
        raise LabError(f"`{' '.join(command)[:200]}` failed: {done.stderr.strip()}")
    return done.stdout


def tc(lines: Iterable[str]) -> None:
    run("tc", "-batch", "-", stdin="\n".join(lines) + "\n")


def in_host(pid: int, *command: str) -> list[str]:
    """`command`, run in the namespaces of the Mininet host whose shell is `pid`."""
    return ["mnexec", "-a", str(pid), *command]


def wait_for(condition: Callable[[], object], what: str, timeout_s: float = TIMEOUT_S) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            raise LabError(f"gave up waiting for {what} after {timeout_s:g} s")
        time.sleep(0.01)


def is_listening(port: int, pid: int | str = "self") -> bool:
    """Whether a TCP port is open in a process's network namespace, without connecting to it."""
    tables = (path.read_text() for path in Path(f"/proc/{pid}/net").glob("tcp*"))
    rows = (line.split() for table in tables for line in table.splitlines()[1:])
    return any(row[1].endswith(f":{port:04X}") and row[3] == "0A" for row in rows)
