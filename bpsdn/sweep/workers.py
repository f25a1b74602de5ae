"""Running a sweep's cells on this machine."""

from __future__ import annotations

import contextlib
import math
import multiprocessing
import os
import random
import signal
import socket
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from pathlib import Path

from bpsdn.sweep.grid import Cell
from controller.theory.reference import Optima
from emulation.errors import LabError, RunWarning
from emulation.lab.sizing.speed import usable_cores
from emulation.lab.virtual.clock import clock_of
from emulation.options import RunOptions
from topologies.files.load import ScenarioSource

Files = dict[str, bytes]
"""A result folder's contents, by relative path."""

_LOCK = "\0bpsdn-live-sweep"
_LONGEST_WAIT_S = 25 * 3600


@dataclass(frozen=True)
class Answer:
    """What a run in another process sends back to the sweep."""

    files: Files
    notes: list[str]

    @classmethod
    def of(cls, cell: Cell) -> Answer:
        with warnings.catch_warnings(record=True, action="always", category=RunWarning) as raised:
            files = run_cell(cell)
        return cls(files, [str(warning.message) for warning in raised])

    def received(self) -> Files:
        """Raises the run's notes in this process, which prints each once for the whole sweep."""
        for note in self.notes:
            warnings.warn(note, RunWarning, stacklevel=1)
        return self.files


@lru_cache(maxsize=1)
def _optima(*_: object) -> Optima:
    """The same for as long as this process is given runs with the same arguments."""
    return {}


def run_cell(cell: Cell) -> Files:
    from bpsdn.simulation import simulate

    with tempfile.TemporaryDirectory(prefix="bpsdn-") as scratch:
        folder, out = Path(scratch, "plugins"), Path(scratch, "out")
        plugins = {f"bpsdn-plugin-{n}.py": source for n, source in enumerate(cell.plugins)}
        for place, source in (cell.modules | plugins).items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            (folder / place).write_bytes(source)
        files = tuple(str(folder / name) for name in plugins)
        options = replace(cell.options, settings=replace(cell.options.settings, plugins=files))
        if cell.live:
            _run_live(cell.scenario, options, out)
        else:
            optima = _optima(cell.scenario_key, *cell.software.values())
            simulate(
                cell.scenario,
                options.settings,
                slots=cell.slots,
                slot_s=options.slot_s,
                out=out,
                report=False,
                optima=optima,
            )
        return {str(p.relative_to(out)): p.read_bytes() for p in out.rglob("*") if p.is_file()}


def _run_live(scenario: ScenarioSource, options: RunOptions, out: Path) -> None:
    from bpsdn.lab import run

    cores = math.ceil(usable_cores())
    with _holding(cores if clock_of(options).work_takes_time else 1, cores):
        run(scenario, options, out=out, report=False)


@contextlib.contextmanager
def _holding(wanted: int, cores: int) -> Iterator[None]:
    """A virtual lab takes one core of this machine, and a real one all, whoever started them.

    Each lock is an abstract socket. Unlike a file, it cannot be replaced, and ends with its holder.
    """
    deadline = time.monotonic() + _LONGEST_WAIT_S
    for attempt in count():
        with contextlib.ExitStack() as locks:
            held = 0
            for core in range(cores):
                with contextlib.suppress(OSError):
                    lock = locks.enter_context(socket.socket(socket.AF_UNIX))
                    lock.bind(f"{_LOCK}{core or ''}")
                    held += 1
                if held == wanted:
                    break
            if held == wanted:
                yield
                return
        if time.monotonic() > deadline:
            raise LabError("another sweep has held this machine for over a day")
        if not attempt:
            print("waiting for another live run to end", file=sys.stderr)
        time.sleep(random.uniform(0.25, 0.75))


def run_locally(cells: Sequence[Cell], jobs: int) -> Iterator[tuple[Cell, Files]]:
    if jobs == 1 or len(cells) <= 1:
        yield from ((cell, run_cell(cell)) for cell in cells)
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _end_with_parent)
    try:
        futures = {pool.submit(Answer.of, cell): cell for cell in cells}
        for future in as_completed(futures):
            yield futures.pop(future), future.result().received()
    except BrokenProcessPool:
        raise LabError("a worker process died; the same command resumes the sweep") from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
