"""The virtual clock's kernel: where a user's copy is kept, and whether it can work here."""

from __future__ import annotations

import contextlib
import hashlib
import os
import platform
import sys
from pathlib import Path

import msgspec

from emulation.errors import LabError
from emulation.lab.virtual.clock import guest_folder
from emulation.lab.virtual.patches import PATCHES

OPTIONS = Path(__file__).with_name("kernel.config")
SETUP = "bpsdn setup-virtual"


class Kernel(msgspec.Struct, frozen=True):
    """A kernel that has been built, and has booted on this machine."""

    program: str
    release: str
    clock_address: int
    """Where its memory holds the virtual time, in nanoseconds."""

    @staticmethod
    def folder() -> Path:
        """It changes with the options and patches, so no release boots another's kernel."""
        lines = (line for line in OPTIONS.read_text().splitlines() if line.startswith("CONFIG"))
        digest = hashlib.sha256(repr((sorted(lines), PATCHES)).encode()).hexdigest()
        return cache_folder() / f"kernel-{digest[:12]}"

    @classmethod
    def installed(cls) -> Kernel | None:
        with contextlib.suppress(OSError, msgspec.DecodeError):
            kernel = msgspec.json.decode((cls.folder() / "kernel.json").read_bytes(), type=cls)
            # The cache may have been moved, or be shared by several machines.
            kernel = msgspec.structs.replace(kernel, program=str(cls.folder() / "linux"))
            return kernel if os.access(kernel.program, os.X_OK) else None
        return None

    @classmethod
    def required(cls) -> Kernel:
        if cause := obstacle():
            raise LabError(f"the virtual clock cannot work here: {cause}")
        if kernel := cls.installed():
            return kernel
        if not any(cache_folder().glob("kernel-*/kernel.json")):
            raise LabError(f"the virtual clock needs its kernel; build that once with `{SETUP}`")

        from emulation.lab.virtual.build import build_kernel

        note = "the cached kernel has older options, so it is rebuilt now, which takes some minutes"
        print(f"bpsdn: {note}", file=sys.stderr, flush=True)
        return build_kernel(None, lambda *_: None)


def cache_folder() -> Path:
    chosen = os.environ.get("XDG_CACHE_HOME", "")
    return Path(chosen if os.path.isabs(chosen) else Path.home() / ".cache", "bpsdn")


def obstacle() -> str | None:
    """Why no kernel could run on this machine, if none could."""
    if platform.system() != "Linux":
        return f"it needs Linux, and this is {platform.system()}"
    if platform.machine() != "x86_64":
        return f"User-Mode Linux runs only on x86-64, and this machine is {platform.machine()}"
    with contextlib.suppress(OSError):
        if (scope := int(Path("/proc/sys/kernel/yama/ptrace_scope").read_text())) > 1 + (
            os.geteuid() == 0
        ):
            return f"it needs ptrace, which kernel.yama.ptrace_scope = {scope} forbids"
    return None


def offer() -> str:
    """What a message about the real clock's limits ends with, where the virtual clock can help."""
    if obstacle() or guest_folder():
        return ""
    first = "" if Kernel.installed() else f", after `{SETUP}`"
    return f"; or use --clock virtual, which needs neither root nor a quick host{first}"
