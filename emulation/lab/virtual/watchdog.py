"""Telling from outside that a guest is stuck, or why it died."""

from __future__ import annotations

import contextlib
import os
import re
import time
from pathlib import Path

from emulation.errors import LabError
from emulation.lab.virtual.order import MEMORY_VARIABLE, PATIENCE_VARIABLE, Order

_EVERY_S = 0.5
_PROGRESS_NS = 1_000_000
_ANSWER_S, _ANSWER_NS = 5.0, 50_000
"""A guest that takes a signal has moved its clock further than the second within the first."""
HOST_MEMORY = (
    "out of memory on the host",
    "a program in the guest was ended, since the host refused it memory; each of its pages can be "
    "a mapping of its own, so a large one needs a higher vm.max_map_count on the host",
)
"""What the kernel prints, and what that means."""


class Watchdog:
    """A program that never waits is never interrupted, so only the host can end it."""

    def __init__(self, kernel: int, order: Order) -> None:
        self._kernel, self._order = kernel, order
        self._check_at, self._moved_to_ns = time.monotonic() + _EVERY_S, 0
        self._stalled_from_cpu_s: float | None = None
        self._signal: tuple[int, int, float] | None = None
        """The last one: its number, and when it was sent in virtual and in real time."""

    def expect_answer_to(self, number: int) -> None:
        self._signal = number, self._virtual_ns(), time.monotonic()

    def check(self) -> int | None:
        """Returns a signal that the guest is too busy to take. Raises LabError if it spins."""
        if (now := time.monotonic()) < self._check_at:
            return None
        self._check_at, virtual_ns = now + _EVERY_S, self._virtual_ns()
        if self._signal:
            number, sent_ns, sent_s = self._signal
            if virtual_ns < sent_ns + _ANSWER_NS and now > sent_s + _ANSWER_S:
                return number
        if virtual_ns >= self._moved_to_ns + _PROGRESS_NS:
            self._moved_to_ns, self._stalled_from_cpu_s = virtual_ns, None
        elif self._stalled_from_cpu_s is None:
            self._stalled_from_cpu_s = self._cpu_s()
        elif self._cpu_s() > self._stalled_from_cpu_s + self._order.patience_s:
            raise LabError(
                f"a program in the guest spins: it computed for {self._order.patience_s} s without "
                "waiting, and virtual time stands still until everything waits; "
                f"if it only needs longer, set {PATIENCE_VARIABLE}"
            )
        return None

    def _virtual_ns(self) -> int:
        """Where the host does not let a parent read its child's memory, time seems to pass."""
        with contextlib.suppress(OSError), open(f"/proc/{self._kernel}/mem", "rb", 0) as memory:
            return int.from_bytes(os.pread(memory.fileno(), 8, self._order.clock_address), "little")
        return time.monotonic_ns()

    def _cpu_s(self) -> float:
        """Of the kernel's process group. A busy host, unlike the wall time, does not add to it."""
        ticks = 0
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with contextlib.suppress(OSError):
                fields = stat.read_bytes().rpartition(b")")[2].split()
                ticks += sum(map(int, fields[11:15])) * (int(fields[2]) == self._kernel)
        return ticks / os.sysconf("SC_CLK_TCK")


def cause_of_death(console: str, order: Order) -> str:
    """From what the kernel printed."""
    causes = {
        "Out of memory": (
            f"the guest ran out of memory: it has {order.memory_mb} MB, "
            f"and {MEMORY_VARIABLE} gives it more"
        ),
        "ran out of space": "the guest ran out of memory, as the host's /dev/shm or /tmp is full",
        HOST_MEMORY[0]: HOST_MEMORY[1],
        "sleep forever": "every program in the guest waits for something that will never come",
        "ptrace": "the guest's kernel cannot use ptrace here; a container may forbid it",
    }
    end = "\n".join(line for line in console.splitlines() if not line.endswith("OK"))
    if known := [cause for sign, cause in causes.items() if sign in end]:
        return known[0]
    last_words = re.findall(r"\w*Error: .*|.*: not found|Kernel panic.*", console)[:1]
    return ": ".join(["the guest's kernel ended unexpectedly", *map(str.strip, last_words)])
