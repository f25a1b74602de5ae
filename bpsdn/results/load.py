"""Opening a stored result, also one that a killed run left."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import weakref
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import msgspec
import numpy as np

from bpsdn.results import upgrade
from bpsdn.results.drafts import located
from bpsdn.results.folder import RECORDS, REPORT, RUN, SCENARIO, SERIES, SUMMARY, SWEEP, Result
from bpsdn.verdict.summary import Series
from bpsdn.verdict.trace.references import bounds_of, references_for
from controller.algorithms.registry import BUILT_IN
from controller.option import checked
from controller.problem import Problem
from controller.units import Units
from emulation.preparation import check_positive, claims_of
from emulation.records import ControllerInfo, LiveInfo, Record, SimulationInfo, decode_record
from emulation.simulator.recording import SimulatedTrace
from topologies.errors import InputError
from topologies.files.load import load_scenario


class RecordFile:
    """Records that can be gone through more than once, without all being in memory.

    Each pass gives the same ones, even if a running controller adds to the file or replaces it.
    """

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb")
        weakref.finalize(self, self._file.close)
        self.stat = os.fstat(self._file.fileno())

    def __iter__(self) -> Iterator[Record]:
        return filter(None, takewhile(bool, self.follow(self.stat.st_size)))

    def follow(self, length: int = sys.maxsize) -> Iterator[Record | None]:
        """Gives None whenever no whole line is left. A killed run may never finish its last."""
        position = 0
        while True:
            self._file.seek(position)
            if (line := self._file.readline(length - position)).endswith(b"\n"):
                position += len(line)
                yield decode_record(line)
            else:
                yield None


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a stored result. One that was cut short is worked out from its records."""
    path = Path(folder)
    if not located(path, SUMMARY).exists():
        return replace(judge_afresh(path), folder=path)
    with _damage_named(path):
        summary, series = _read_json(located(path, SUMMARY)), _read_series(path)
        afresh = None if "interval_slot" in series else partial(judge_afresh, path)
        result = Result(summary, series, path, afresh)
        _ = result.typed_summary  # Names a missing or mistyped key.
        return result


def judge_afresh(path: Path) -> Result:
    """Believes no stored verdict, writes nothing, and runs no algorithm and no plugin."""
    run, problem, records = open_result(path)

    from bpsdn.verdict.judge_counters import judge_counters
    from bpsdn.verdict.judge_records import judge_records
    from bpsdn.verdict.judge_simulation import judge_simulation

    with _damage_named(path):
        references = references_for(problem, run)
        unloaded = run.claims.bounds and not references.own_limits
        stored = _read_series(path) if unloaded and located(path, SERIES).exists() else {}
        if isinstance(run, LiveInfo):
            if not records:
                raise InputError(f"{path} has no {RECORDS}, from which a live run is judged")
            judge = judge_counters if isinstance(run, ControllerInfo) else judge_records
            return Result.of(*judge(run, records, references, stored))
        trace = stored_trace(path, run, problem)
        judged = Result.of(*judge_simulation(run, trace, references, stored))
        return judged if trace.has_links else _with_stored_figures(judged, path, problem)


def _with_stored_figures(judged: Result, path: Path, problem: Problem) -> Result:
    """The first release's series give a verdict, but too little to work its figures out again."""
    stored = load_result(path)
    verdict = {key: judged.summary[key] for key in ("verdict", "reason", "checks")}
    listed = upgrade.listed_queues(stored.typed_summary, problem)
    series = upgrade.first_release_series(judged.series, stored.series, listed)
    return Result(stored.summary | verdict, series)


def open_result(path: Path) -> tuple[LiveInfo | SimulationInfo, Problem, RecordFile | None]:
    """A set-up, and the records that belong to it, also while a controller writes to the folder.

    The records are opened first, since a reload stores its sessions before it records them. If a
    new part has taken their place by the time the set-up is read, both are read again.
    """
    with _damage_named(path):
        while (file := located(path, RECORDS)).is_file():
            records, (run, problem) = RecordFile(file), open_run(path)
            if os.path.samestat(records.stat, located(path, RECORDS).stat()):
                return run, problem, records
    return *open_run(path), None


def open_run(path: Path) -> tuple[LiveInfo | SimulationInfo, Problem]:
    found = {name for name in (RUN, RECORDS, SERIES) if located(path, name).exists()}
    if not found and located(path, SWEEP).exists():
        raise InputError(
            f"{path} holds a sweep, whose report is {path / REPORT}; "
            f"name one of its runs, which are in {path / 'runs'}"
        )
    if not found > {RUN}:
        raise InputError(f"{path} holds no result: it needs {RUN}, and {RECORDS} or {SERIES}")
    with _damage_named(path):
        kinds = LiveInfo | SimulationInfo | ControllerInfo
        run = msgspec.convert(
            upgrade.upgraded_run(_read_json(located(path, RUN))), kinds, strict=False
        )
        checked(run.settings)
        check_positive(slot=run.slot_s, tolerance=getattr(run, "tolerance", None))
        problem = Problem.of(load_scenario(located(path, SCENARIO)), getattr(run, "pooled", False))
        if run.settings.algorithm in BUILT_IN:  # Its claims are not the folder's to make.
            claims = claims_of(problem, run.settings)
            if run.claims.of_earlier_release:
                names = {subject: bound.name for subject, bound in bounds_of(run).items()}
                claims = msgspec.structs.replace(claims, bounds=names, paced=None)
            run = msgspec.structs.replace(run, claims=claims)
        return run, problem


def stored_trace(path: Path, run: SimulationInfo, problem: Problem) -> SimulatedTrace:
    with _damage_named(path):
        stored, units = _read_series(path), Units(run.slot_s, problem.scenario.unit_bps)
        trace = SimulatedTrace(problem, units, len(stored["delivered_bps"]), run.settings.warm_up_s)
        if upgrade.is_first_release(stored):
            summary = Result(_read_json(located(path, SUMMARY)), stored).typed_summary
            upgrade.restore_first_trace(trace, stored, summary, problem)
        else:
            upgrade.restore_trace(trace, stored)
        return trace


def stored_verdict(path: Path) -> object:
    with contextlib.suppress(InputError), _damage_named(path):
        return _read_json(located(path, SUMMARY))["verdict"]
    return None


@contextlib.contextmanager
def _damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, LookupError, TypeError, ValueError, BadZipFile, zlib.error) as error:
        raise InputError(f"{path} holds a damaged result: {error}") from None


def _read_series(path: Path) -> Series:
    with np.load(located(path, SERIES), allow_pickle=False) as arrays:
        return dict(arrays)


def _read_json(path: Path) -> dict[str, Any]:
    data = json.loads(path.read_bytes())
    upgrade.check_format(data, path)
    return data
