"""Running a sweep's cells on a Dask cluster."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

from bpsdn.sweep.apart import WrongSoftware, differences, run_apart
from bpsdn.sweep.grid import Cell
from bpsdn.sweep.workers import Answer, Files
from emulation.errors import LabError
from emulation.provenance import versions
from topologies.errors import InputError

_DESERTED_S = 120
"""How long a cluster may be without workers."""


def run_on_dask(cells: Sequence[Cell], scheduler: str) -> Iterator[tuple[Cell, Files]]:
    """Dask gives a dead worker's cell to another. One that still fails holds up no other cell."""
    try:
        import distributed
    except ImportError:
        raise InputError('--dask needs the extra: pip install ".[dask]" in the checkout') from None
    try:
        client = distributed.Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise LabError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
    causes = []
    with client:
        workers = _Workers(client, cells[0].software if cells else {})
        futures = {workers.submit(cell): cell for cell in cells}
        while futures:
            for future in _finished(client, list(futures), workers):
                try:
                    answer = future.result(_DESERTED_S)
                except TimeoutError:  # Its worker died just after it, so it is being run again.
                    continue
                except WrongSoftware as error:  # Its worker joined, or was changed, meanwhile.
                    workers.refuse(*error.args)
                    cell = futures.pop(future)
                    futures[workers.submit(cell)] = cell
                except Exception as error:  # Whatever a worker raised, or that it kept dying.
                    died = isinstance(error, distributed.KilledWorker)
                    causes.append("its workers died" if died else str(error) or repr(error))
                    scenario = futures.pop(future).condition.scenario
                    print(f"a run of {scenario} failed: {causes[-1]}", file=sys.stderr)
                else:
                    yield futures.pop(future), answer.received()
    if causes:
        raise LabError(
            f"{len(causes)} of {len(cells)} runs gave no result, the first because {causes[0]}; "
            "the others are stored, and the same command resumes the sweep"
        )


def _run_on_worker(cell: Cell) -> Answer:
    import distributed

    try:
        return run_apart(cell)
    except WrongSoftware as error:
        raise WrongSoftware(distributed.get_worker().address, str(error)) from None


class _Workers:
    """Keeps cells from the workers whose software is not ours, since a run's key vouches for it."""

    def __init__(self, client: Any, software: dict[str, str]) -> None:
        self._client, self._refused = client, dict[str, str]()
        self._chosen: list[str] | None = None
        for address, found in client.run(versions, (), on_error="return").items():
            if isinstance(found, Exception):
                self.refuse(address, f"it cannot load this version of bpsdn ({found})")
            elif unlike := differences(software, found):
                self.refuse(address, unlike)

    def refuse(self, address: str, why: str) -> None:
        if address not in self._refused:
            self._refused[address] = why
            print(f"refused the worker at {address}: {why}", file=sys.stderr)

    def any_left(self) -> bool:
        """Whether some worker may take the cells that were submitted last."""
        present = self._client.nthreads().keys()
        return bool(present if self._chosen is None else present & {*self._chosen})

    def submit(self, cell: Cell) -> Any:
        if self._refused:
            self._chosen = [*self._client.nthreads().keys() - self._refused]
        if self._chosen == []:
            raise LabError(
                "every worker's software differs from ours; install the same version on them"
            )
        return self._client.submit(_run_on_worker, cell, pure=False, workers=self._chosen)


def _finished(client: Any, futures: list[Any], workers: _Workers) -> list[Any]:
    import distributed

    deadline = time.monotonic() + _DESERTED_S
    while not (done := [future for future in futures if future.done()]):
        with contextlib.suppress(TimeoutError):
            distributed.wait(futures, timeout=1, return_when="FIRST_COMPLETED")
        if client.status == "running" and workers.any_left():
            deadline = time.monotonic() + _DESERTED_S
        elif time.monotonic() > deadline:
            raise LabError("the Dask cluster has no workers; the same command resumes the sweep")
    return done
