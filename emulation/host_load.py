"""Whether the controller kept time, and what the host's counters say of why it did not.

A running lab and a verdict both ask, and get the same answer.
"""

from __future__ import annotations

from dataclasses import dataclass

from controller.records import SlotReport
from emulation.records import EventApplied, KernelSample, Record
from topologies.units import parse_duration

LATE_LIMIT = 0.02
"""A run fails if this share of its slots is late."""
_SLOW_DECISION = 0.8
"""A controller that takes this share of a slot to decide would be late on any host."""
_SATURATED, _NOTABLE_STEAL, _HEAVY_STEAL = 0.9, 0.05, 0.2


class LateSlots:
    """Counts the slots that the controller ended late or skipped, unless it had been killed."""

    def __init__(self, slot_s: float) -> None:
        self._slot_s, self.count = slot_s, 0
        self._due: int | None = 0
        """The slot that should be reported next. It is None while the controller is away."""

    def take(self, record: Record) -> int:
        """Returns how many slots this record adds to the count."""
        before = self.count
        match record:
            case SlotReport():
                self.reach(record.slot)
                self.count, self._due = self.count + record.late, record.slot + 1
            case EventApplied(event={"controller": "kill", "at": at}):
                # The slot in which it dies may not have been reported yet.
                self.reach(int(parse_duration(at) / self._slot_s + 1e-6))
                self._due = None
        return self.count - before

    def reach(self, slot: int) -> None:
        """The slots before this one are over, so those that are not reported were skipped."""
        if self._due is not None and slot > self._due:
            self.count, self._due = self.count + slot - self._due, slot


def slow_to_decide(deciding_ms: float, slot_s: float) -> bool:
    """A host's stalls fall mostly in the wait for the counters, the longest part of a slot."""
    return deciding_ms > 1e3 * _SLOW_DECISION * slot_s


@dataclass(frozen=True)
class HostLoad:
    """How the host spent its time between two samples, in shares."""

    steal: float
    idle: float
    switch: float
    """The share of one core that the busiest ovs-vswitchd took."""

    @classmethod
    def between(cls, first: KernelSample, last: KernelSample) -> HostLoad:
        ticks = max(last.cpu_ticks.all - first.cpu_ticks.all, 1)
        return cls(
            (last.cpu_ticks.stolen - first.cpu_ticks.stolen) / ticks,
            (last.cpu_ticks.idle - first.cpu_ticks.idle) / ticks,
            (last.switch_cpu_s - first.switch_cpu_s) / max(last.time_s - first.time_s, 1e-9),
        )

    def saturation(self) -> str | None:
        """What ran out, if anything did."""
        if self.steal < _HEAVY_STEAL:
            if self.switch > _SATURATED:
                return "Open vSwitch saturated a core"
            if 1 - self.idle > _SATURATED:
                return f"its CPUs were {1 - self.idle:.0%} busy"
        return f"{self.steal:.0%} of the CPU was stolen" if self.steal >= _NOTABLE_STEAL else None
