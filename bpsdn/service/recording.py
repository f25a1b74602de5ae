"""A controller's result, written as it runs.

The folder holds the latest part, which is kept small enough to be judged in seconds when the
controller stops. Each earlier part is a result in a folder of its own, and the oldest are removed.
"""

from __future__ import annotations

import contextlib
import shutil
from collections import deque
from pathlib import Path

from msgspec.structs import replace

from bpsdn.results.drafts import drafting
from bpsdn.results.files import write_atomically, writing
from bpsdn.results.folder import (
    RECORDS,
    RUN,
    SCENARIO,
    Result,
    check_free,
    claimed,
    own_files,
    remove_judgement,
    remove_result,
    save,
    start_result,
)
from bpsdn.results.load import judge_afresh, open_run
from bpsdn.service.part import Part
from bpsdn.service.reloading import other_network
from bpsdn.verdict.judge_counters import CONTINUED
from controller.records import Failure, Message, Notice, SlotReport
from emulation.preparation import now
from emulation.records import ControllerInfo
from topologies.errors import InputError
from topologies.files.writer import dump_scenario
from topologies.scenario import Scenario
from topologies.timeline import Conditions

KEEP_MB = 1000
"""For the earlier parts: about two days of a small network."""

_MOST_SLOTS = 18_000
"""Half an hour of the usual slots. Judging takes time for each, even one that was skipped."""
_MOST_BYTES = 8e6
"""Judging takes about a second for every 3 MB of records."""
_MOST_CHANGES = 16
"""Each may need an optimum of its own, and on a backbone these take about five seconds."""
_CARRIED_SLOTS = 300
"""A part begins with the last slots of the phase under way, so that it has a verdict at once."""
_LEAST_SLOTS = 4 * _CARRIED_SLOTS
"""However large a network's records are, most of a part's slots are new."""
_PART_FILES = (RUN, SCENARIO, RECORDS)


class Recording:
    """It holds its folder until `close`, and writes to it from the first slot on."""

    def __init__(
        self,
        folder: Path,
        overwrite: bool,
        run: ControllerInfo,
        given: Scenario,
        keep_mb: float = KEEP_MB,
    ) -> None:
        self._folder, self._run, self._given, self._keep_bytes = folder, run, given, 1e6 * keep_mb
        self._part, self._length, self._began = Part(given, run.slot_s), 0, False
        self._carried: deque[SlotReport] = deque()
        self._conditions: Conditions | None = None
        with contextlib.ExitStack() as lock:
            lock.enter_context(claimed(folder, overwrite=True))
            if (folder / RUN).exists() and not overwrite:
                self._resume()
            elif parts := self._earlier_parts():
                check_free(folder, overwrite, [parts[0].name])
            self._lock = lock.pop_all()

    def close(self) -> None:
        self._lock.close()

    def _resume(self) -> None:
        """Go on with the result of an earlier controller, if it ran as this one does."""
        folder, (run, problem) = self._folder, open_run(self._folder)
        alike = isinstance(run, ControllerInfo) and not other_network(problem.scenario, self._given)
        if not (alike and _set_up(run) == _set_up(self._run)):
            raise InputError(
                f"{folder} already holds a result of another network, command or settings; "
                "choose another --out, or --overwrite"
            )
        self._length = self._part.resume(problem.scenario, folder / RECORDS)
        overlong = [folder] * (self._part.slot_of() > _MOST_SLOTS)
        if (held := sum(map(_size, self._earlier_parts() + overlong))) > self._keep_bytes:
            raise InputError(
                f"{folder} holds {held / 1e6:.1f} MB of earlier records, and --keep would remove "
                "some at once; raise --keep, move them away, or choose another --out"
            )

    def reloaded(self, scenario: Scenario) -> None:
        self._given = self._part.given = scenario
        self._carried.clear()

    def take(self, record: Message) -> None:
        if isinstance(record, SlotReport):
            self._take_slot(record)
        elif self._began and isinstance(record, Notice | Failure):
            self._append([self._part.notice(record.message)])

    def finish(self) -> Result | None:
        """The latest part, judged, or None if no slot was recorded."""
        return save(judge_afresh(self._folder), self._folder) if self._began else None

    def _take_slot(self, report: SlotReport) -> None:
        assert report.counted
        if report.counted.conditions:
            self._conditions = report.counted.conditions
            self._carried.clear()
        self._carried.append(report)
        while self._carried[0].slot <= report.slot - _CARRIED_SLOTS:
            self._carried.popleft()
        part, slot = self._part, self._part.slot_of(report)
        too_large = self._length > _MOST_BYTES and slot >= _LEAST_SLOTS
        if not self._length or too_large or slot >= _MOST_SLOTS or part.changes >= _MOST_CHANGES:
            self._begin_part(continued=self._length > 0)
        else:
            stored, records = part.stored, [*part.records_of(report)]
            if part.stored is not stored:  # The controller has restarted or reloaded.
                with writing(self._folder):
                    write_atomically(self._folder / SCENARIO, dump_scenario(part.stored))
                    remove_judgement(self._folder)
            self._append(records)
        self._began = True

    def _begin_part(self, continued: bool) -> None:
        """In one step it takes the folder, and the part that it continues moves to its own."""
        folder, self._part = self._folder, Part(self._given, self._run.slot_s)
        first, *others = self._carried
        assert first.counted
        first = replace(first, counted=replace(first.counted, conditions=self._conditions))
        records: list[Message] = [Notice(0.0, CONTINUED)] * continued
        records += [each for report in (first, *others) for each in self._part.records_of(report)]
        with writing(folder), drafting(folder, own_files(folder)) as draft:
            if continued:
                self._put_aside(draft)
            start_result(draft, False, replace(self._run, started=now()), self._part.stored)
            with writing(draft):
                self._length = (draft / RECORDS).write_bytes(_lines(records))
        if not continued:  # Any are of a result that has been overwritten.
            with writing(folder):
                self._leave_at_most(0)

    def _put_aside(self, draft: Path) -> None:
        numbers = [int(part.name.removeprefix("part-")) for part in self._earlier_parts()]
        room = self._keep_bytes - _size(self._folder)
        self._leave_at_most(room)
        if room >= 0:
            with writing(aside := draft / f"part-{max(numbers, default=0) + 1:08}"):
                for name in _PART_FILES:
                    shutil.copyfile(self._folder / name, aside / name)

    def _leave_at_most(self, room_bytes: float) -> None:
        """Of the earlier parts. Files that a user has added to one stay."""
        for part in reversed(self._earlier_parts()):
            if (room_bytes := room_bytes - _size(part)) < 0:
                remove_result(part)
                with contextlib.suppress(OSError):
                    part.rmdir()

    def _earlier_parts(self) -> list[Path]:
        """The oldest first."""
        return sorted(run.parent for run in self._folder.glob(f"part-{'[0-9]' * 8}/{RUN}"))

    def _append(self, records: list[Message]) -> None:
        try:
            with (self._folder / RECORDS).open("r+b") as file:
                if not self._began:  # A killed controller may have left a line unfinished.
                    file.truncate(self._length)
                file.seek(self._length)
                self._length += file.write(_lines(records))
        except OSError as error:
            raise InputError(f"cannot write to {self._folder}: {error.strerror}") from None


def _lines(records: list[Message]) -> bytes:
    return b"".join(record.line() for record in records)


def _size(part: Path) -> int:
    return sum(file.stat().st_size for file in part.iterdir() if file.name in _PART_FILES)


def _set_up(run: object) -> tuple[object, ...]:
    return tuple(getattr(run, name) for name in ("settings", "slot_s", "tolerance", "clock"))
