"""Making one report of each slot from those of a controller for each switch."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from controller.records import SlotReport
from topologies.utility import Floats

_PATIENCE_SLOTS = 3
"""A controller that is this far behind another is no longer waited for, and the slot is late."""


class Gathering:
    """Each report is 0 for all that is not its own node's, so the whole is their sum."""

    def __init__(self, nodes: int) -> None:
        self._awaited = dict.fromkeys(range(nodes), -1)
        """For each controller that is running, the last slot that it reported."""
        self._waiting = defaultdict[int, dict[int, SlotReport]](dict)
        self._last: dict[int, SlotReport] = {}
        self._totals: Floats = np.zeros(1)
        self._counted: dict[int, Floats] = {}
        self._next_slot = 0

    def ended(self, node: int) -> None:
        """Its successor counts from 0 again, and is waited for once it has reported."""
        self._awaited.pop(node, None)
        self._counted.pop(node, None)

    def take(self, node: int, report: SlotReport) -> Iterator[SlotReport]:
        """The slots that this report completes."""
        assert report.messages and report.handed_bytes
        counts = np.array([*report.messages, *report.handed_bytes])
        self._totals = self._totals + counts - self._counted.get(node, 0)
        self._counted[node], self._awaited[node] = counts, report.slot
        reports = self._waiting[max(report.slot, self._next_slot)]
        if overdue := reports.get(node):  # Its own slot was passed on without it.
            offered = np.add(overdue.offered_bytes or [], report.offered_bytes or [])
            report = replace(report, offered_bytes=offered.tolist())
        reports[node] = report
        done = max(min(self._awaited.values()), report.slot - _PATIENCE_SLOTS)
        for slot in sorted(slot for slot in self._waiting if slot <= done):
            self._next_slot = slot + 1
            yield self._whole(slot, self._waiting.pop(slot))

    def _whole(self, slot: int, reports: dict[int, SlotReport]) -> SlotReport:
        """A dead controller's last word stands for it, since its switch goes on."""
        skipped = (self._awaited.keys() & self._last.keys()) - reports.keys()
        self._last |= reports
        fresh, last = reports.values(), self._last.values()
        slowest = max(fresh, key=lambda report: report.time_s + report.work_ms / 1e3)
        decided = np.array([report.decided_bps for report in last], dtype=float).sum(axis=0)
        *messages, handed, on_grants = self._totals.tolist()
        return SlotReport(
            slot=slot,
            time_s=slowest.time_s,
            work_ms=slowest.work_ms,
            read_ms=slowest.read_ms,
            late=bool(skipped) or any(report.late for report in fresh),
            unanswered=sum(report.unanswered for report in fresh),
            decided_bps=[None if np.isnan(bps) else bps for bps in decided.tolist()],
            admitted_bytes=np.sum([report.admitted_bytes for report in last], axis=0).tolist(),
            backlog_bytes=np.sum([report.backlog_bytes for report in last], axis=0).tolist(),
            slowed_links=[link for report in fresh for link in report.slowed_links],
            rss_bytes=max(report.rss_bytes for report in fresh),
            messages=tuple(map(int, messages)),
            offered_bytes=np.sum([r.offered_bytes or [] for r in fresh], axis=0).tolist(),
            handed_bytes=(handed, on_grants),
        )
