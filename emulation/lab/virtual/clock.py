"""Which clock this process lives by, and the wall time whichever it is."""

from __future__ import annotations

import contextlib
import os
import time
from functools import cache
from pathlib import Path

from controller.option import checked
from emulation.clocks import CLOCKS, REAL, VIRTUAL, Clock
from emulation.options import RunOptions
from topologies.errors import InputError

FOLDER_PARAMETER = "bpsdn.folder"
"""On a guest kernel's command line."""


@cache
def guest_folder() -> Path | None:
    """Inside a guest, the folder that it shares with the host. Outside, None."""
    with contextlib.suppress(OSError):
        for word in Path("/proc/cmdline").read_text().split():
            if word.startswith(f"{FOLDER_PARAMETER}="):
                return Path(word.partition("=")[2])
    return None


def own_clock() -> str:
    return (VIRTUAL if guest_folder() else REAL).name


def clock_of(options: RunOptions) -> Clock:
    """The one that they name, or else this process's own."""
    clock = CLOCKS[checked(options).clock or own_clock()]
    if clock.uses_host_kernel and guest_folder():
        raise InputError("there is no real clock under `bpsdn virtual`")
    return clock


def wall_time_s() -> float:
    """Only differences mean anything. A guest reads it off a file that the host has dated."""
    if not (folder := guest_folder()):
        return time.monotonic()
    (stamp := folder / f"stamp-{os.urandom(8).hex()}").write_bytes(b"")
    try:
        return stamp.stat().st_mtime
    finally:
        stamp.unlink()
