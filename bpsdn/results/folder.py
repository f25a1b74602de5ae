"""The result folder: claiming it, writing it, and reading it back."""

from __future__ import annotations

import contextlib
import csv
import json
import math
import os
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from topologies.errors import InputError
from topologies.files.writer import dump_scenario
from topologies.scenario import Scenario
from topologies.utility import Floats

FORMAT = 1

RUN, SCENARIO, RECORDS = "run.json", "scenario.yaml", "records.jsonl"
SUMMARY, SERIES, SLOTS, REPORT = "summary.json", "series.npz", "slots.csv", "report.html"
FIGURES = "report-figures"
_FILES = (RUN, SCENARIO, RECORDS, SUMMARY, SERIES, SLOTS, REPORT)

_SLOT_COLUMNS = ("decided_bps", "admitted_bps", "delivered_bps", "backlog_bytes", "delay_p50_ms")


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any]
    """The contents of summary.json."""
    series: dict[str, Floats]
    """The arrays of series.npz."""
    folder: Path | None = None

    @property
    def passed(self) -> bool:
        return bool(self.summary["verdict"] == "pass")


def default_folder(name: str) -> Path:
    stem = re.sub(r"[^\w.-]+", "-", name, flags=re.ASCII).strip("-.")[:60] or "run"
    folder = Path("results", f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}")
    return folder.with_name(f"{folder.name}-{os.getpid()}") if folder.exists() else folder


def check_free(folder: Path, overwrite: bool, files: Sequence[str] = _FILES) -> None:
    """Refuse to write over anything but a result (marked by `files[0]`), and that only if asked."""
    if os.path.exists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file; --out takes a folder")
    taken = [name for name in files if os.path.lexists(folder / name)]
    if files[0] in taken and not overwrite:
        raise InputError(f"{folder} already holds a result; choose another --out, or --overwrite")
    if taken and files[0] not in taken:
        raise InputError(f"{folder} already holds a {taken[0]}; choose another --out")


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Makes the folder, names it in any failure, and leaves what is new to whoever ran sudo."""
    new_folders = [path for path in (folder, *folder.parents) if not os.path.exists(path)]
    before = set() if new_folders else {*folder.glob("*"), *folder.glob("*-figures/*")}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    finally:
        if "SUDO_UID" in os.environ and os.geteuid() == 0:
            owner = int(os.environ["SUDO_UID"]), int(os.environ["SUDO_GID"])
            for path in {*new_folders, *folder.glob("*"), *folder.glob("*-figures/*")} - before:
                with contextlib.suppress(OSError):
                    os.lchown(path, *owner)


def start_result(folder: Path, overwrite: bool, run: dict[str, Any], scenario: Scenario) -> None:
    """Start a result. Of two runs that are given one folder, only the first gets it."""
    check_free(folder, overwrite)
    with writing(folder):
        if overwrite:
            remove_result(folder)
        with (folder / RUN).open("x", encoding="utf-8") as file:
            file.write(to_json({"format": FORMAT} | run))
        (folder / SCENARIO).write_text(dump_scenario(scenario), "utf-8")


def remove_result(folder: Path) -> None:
    """Remove a result's own files, and nothing else."""
    for path in (*(folder / name for name in _FILES), *(folder / FIGURES).glob("*.svg")):
        path.unlink(missing_ok=True)


def save(result: Result, folder: Path) -> Result:
    with writing(folder):
        np.savez_compressed(folder / SERIES, allow_pickle=False, **result.series)
        write_csv(folder / SLOTS, _slot_rows(result))
        # The summary comes last and whole: a folder that has one is complete.
        write_atomically(folder / SUMMARY, to_json(result.summary))
    return Result(result.summary, result.series, folder)


def write_atomically(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, "utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def to_json(data: Any) -> str:
    return json.dumps(plain(data), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def plain(data: Any) -> Any:
    """`data` in JSON's own types. What is not finite becomes null."""
    if isinstance(data, dict):
        return {key: plain(value) for key, value in data.items()}
    if isinstance(data, np.ndarray | np.generic):
        return plain(data.tolist())
    if isinstance(data, list | tuple):
        return [plain(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" + value if value.startswith(("=", "+", "-", "@")) else value
        if isinstance(value, float):
            return f"{value:.10g}" if math.isfinite(value) else ""
        return value

    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(map(cell, row) for row in rows)


def _slot_rows(result: Result) -> Iterator[Sequence[Any]]:
    columns = [name for name in _SLOT_COLUMNS if name in result.series]
    yield ["slot", "time_s", "session", *columns]
    for slot in range(result.summary["slots"]):
        values = zip(*(result.series[name][slot].tolist() for name in columns), strict=True)
        for session, row in zip(result.summary["sessions"], values, strict=True):
            yield [slot, slot * result.summary["slot_s"], session, *row]
