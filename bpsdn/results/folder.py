"""A result, and the folder that holds it."""

from __future__ import annotations

import base64
import contextlib
import hashlib
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from bpsdn.results.drafts import located, locked
from bpsdn.results.files import (
    atomically,
    csv_cell,
    indented_json,
    to_json,
    write_atomically,
    write_csv,
    writing,
)
from bpsdn.results.tables import SLOT_COLUMNS, TABLES, flow_columns
from bpsdn.results.upgrade import upgraded_summary
from bpsdn.verdict.summary import FORMAT, Series, Summary, plain
from emulation.lab.virtual.clock import guest_folder
from emulation.records import RunInfo
from topologies.errors import InputError, suggestion
from topologies.files.writer import dump_scenario
from topologies.scenario import Scenario

if TYPE_CHECKING:
    import pandas

RUN, SCENARIO, RECORDS = "run.json", "scenario.yaml", "records.jsonl"
SUMMARY, SERIES, SLOTS, REPORT = "summary.json", "series.npz", "slots.csv", "report.html"
FIGURES, LOG, FLOWS, DEMANDS = "report-figures", "lab.log", "flows.csv", "scenario-demands.npz"
SWEEP = "sweep.json"
"""It marks a sweep's folder."""
_FILES = (RUN, SCENARIO, RECORDS, SUMMARY, SERIES, SLOTS, REPORT, LOG, FLOWS, DEMANDS)


@dataclass(frozen=True)
class Result:
    """What a run measured, and how it was judged."""

    summary: dict[str, Any]
    """The contents of summary.json."""
    series: Series
    """The arrays of series.npz."""
    folder: Path | None = None
    _judged_afresh: Callable[[], Result] | None = field(default=None, repr=False, compare=False)
    """For a result of an earlier release, whose series lack those that the tables need."""

    @classmethod
    def of(cls, summary: Summary, series: Series, folder: Path | None = None) -> Result:
        return cls(plain(summary, keep_unknown=summary.live), series, folder)

    @cached_property
    def typed_summary(self) -> Summary:
        return msgspec.convert(upgraded_summary(self.summary), Summary, strict=False)

    @property
    def passed(self) -> bool:
        """Whether the verdict is `pass`."""
        return bool(self.summary["verdict"] == "pass")

    def table(self, name: str) -> pandas.DataFrame:
        """The tidy table of `sessions`, `links`, `queues` or `flows`."""
        import pandas

        if name not in TABLES:
            raise InputError(f"there is no table {name!r}; {suggestion(str(name), TABLES)}")
        result = self._judged_afresh() if self._judged_afresh else self
        return pandas.DataFrame(TABLES[name](result.typed_summary, result.series))


def default_folder(name: str) -> Path:
    """The random ending tells apart runs that begin in the same second."""
    stem = re.sub(r"[^\w.-]+", "-", name, flags=re.ASCII).strip("-.")[:60] or "run"
    # Every guest draws the same numbers, but has a folder of its own.
    ending = hashlib.sha256(os.urandom(8) + os.fsencode(guest_folder() or "")).hexdigest()[:6]
    return Path("results", f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}-{ending}")


def check_free(folder: Path, overwrite: bool, files: Sequence[str] = _FILES) -> None:
    """Refuse to write over anything but a result (marked by `files[0]`), and that only if asked."""
    if os.path.exists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file; --out takes a folder")
    taken = [name for name in files if os.path.lexists(located(folder, name))]
    if files[0] in taken and not overwrite:
        raise InputError(f"{folder} already holds a result; choose another --out, or --overwrite")
    if taken and files[0] not in taken:
        raise InputError(f"{folder} already holds a {taken[0]}; choose another --out")


@contextlib.contextmanager
def claimed(folder: Path, overwrite: bool, files: Sequence[str] = _FILES) -> Iterator[None]:
    """Locks a folder that `check_free` allows. "In use" is said before "holds a result"."""
    check_free(folder, True, files)
    with locked(folder):
        check_free(folder, overwrite, files)
        yield


def start_result(folder: Path, overwrite: bool, run: RunInfo, scenario: Scenario) -> None:
    """Write a result's first files. With `overwrite`, an earlier result is removed at once."""

    def store(arrays: bytes) -> str:
        (folder / DEMANDS).write_bytes(arrays)
        return DEMANDS

    check_free(folder, overwrite)
    with writing(folder):
        if overwrite:
            remove_result(folder)
        with (folder / RUN).open("x", encoding="utf-8") as file:
            file.write(to_json(msgspec.structs.replace(run, format=FORMAT)))
        (folder / SCENARIO).write_text(dump_scenario(scenario, store), "utf-8")


def own_files(folder: Path) -> list[Path]:
    """Those of the result that the folder holds. Any other file is the user's."""
    files = [folder / name for name in _FILES if (folder / name).exists()]
    return [*own_figures(folder), *(files if folder / RUN in files else [])]


def own_figures(folder: Path) -> list[Path]:
    """Those that the report shows. A user may keep others beside them."""
    with contextlib.suppress(OSError):
        report, figures = (folder / REPORT).read_bytes(), (folder / FIGURES).glob("*.svg")
        return [f for f in figures if b',%s"' % base64.b64encode(f.read_bytes()) in report]
    return []


def remove_result(folder: Path) -> None:
    for path in own_files(folder):
        path.unlink()


def remove_judgement(folder: Path) -> None:
    """Remove what was worked out from a live run's records."""
    made = (folder / name for name in (SUMMARY, SERIES, SLOTS, REPORT, FLOWS))
    for path in (*made, *own_figures(folder)):
        path.unlink(missing_ok=True)


def save(result: Result, folder: Path) -> Result:
    with writing(folder):
        with atomically(folder / SERIES) as draft, draft.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **result.series)
        if not result.typed_summary.pooled:  # It would have millions of rows.
            _write_slots(result, folder / SLOTS)
        if result.typed_summary.flows:
            columns = flow_columns(result.typed_summary, result.series)
            rows = zip(*(column.tolist() for column in columns.values()), strict=True)
            write_csv(folder / FLOWS, [[*columns], *rows])
        # The summary comes last and whole: a folder that has one is complete.
        write_atomically(folder / SUMMARY, indented_json(result.summary))
    return Result(result.summary, result.series, folder)


def _write_slots(result: Result, path: Path) -> None:
    """A slot is formatted at once, since the `csv` module would take a minute over a week."""
    columns, summary = [c for c in SLOT_COLUMNS if c in result.series], result.typed_summary
    names = [csv_cell(name) for name in summary.sessions]
    form = "\n".join([",".join(["%.10g"] * len(columns))] * len(names))
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(["slot", "time_s", "session", *columns]) + "\r\n")
        for slot in range(summary.slots):
            values = np.transpose([result.series[name][slot] for name in columns]).ravel()
            rows = (form % tuple(values.tolist())).replace("nan", "").replace("inf", "").split("\n")
            start = f"{slot},{slot * summary.slot_s:.10g}"
            file.write("".join([f"{start},{a},{b}\r\n" for a, b in zip(names, rows, strict=True)]))
