"""Running a sweep's cells on a Dask cluster."""

from __future__ import annotations

import contextlib
import socket
import sys
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from ipaddress import ip_address
from typing import Any

from bpsdn.sweep.grid import Cell
from bpsdn.sweep.isolation import WrongSoftware, differences, run_isolated
from bpsdn.sweep.workers import Answer, Files
from emulation.errors import LabError
from emulation.provenance import versions
from topologies.errors import InputError

_CONNECT_S = 10
_DESERTED_S = 120
"""How long a cluster may be without workers."""
_RESUMES = "the same command resumes the sweep"


def run_on_dask(
    cells: Sequence[Cell], scheduler: str, insecure: bool = False
) -> Iterator[tuple[Cell, Files]]:
    """With `insecure`, a scheduler on another machine may be reached without TLS."""
    try:
        import distributed
    except ImportError:
        raise InputError('--dask needs the extra: pip install ".[dask]" in the checkout') from None
    try:
        exposed = not insecure and _is_exposed(scheduler)
        client = None if exposed else distributed.Client(scheduler, timeout=_CONNECT_S)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise LabError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
    if client is None:
        raise InputError(
            f"{scheduler} is neither on loopback nor TLS, so whoever can reach it can run code "
            "here and on its workers; use tls:// (docs/reference/sweeps.md), or --dask-insecure"
        )
    with client:
        try:
            yield from _spread(cells, client)
        except (OSError, CancelledError, distributed.client.ClosedClientError):
            raise LabError(f"lost the Dask scheduler at {scheduler}; {_RESUMES}") from None


def _is_exposed(scheduler: str) -> bool:
    from distributed.comm.addressing import get_address_host, parse_address

    if parse_address(scheduler)[0] == "tls":
        return False
    addresses = socket.getaddrinfo(get_address_host(scheduler), None)
    return not all(ip_address(address[4][0]).is_loopback for address in addresses)


def _spread(cells: Sequence[Cell], client: Any) -> Iterator[tuple[Cell, Files]]:
    """Hands out no more cells than there are threads, so that a worker that joins gets some.

    Dask gives a dead worker's cell to another. One that still fails holds up no other cell.
    """
    import distributed

    waiting, causes = deque(cells), []
    workers = _Workers(client, cells[0].software if cells else {})
    running: dict[Any, tuple[Cell, set[str]]] = {}
    while waiting or running:
        threads = workers.threads()
        for future in [f for f, (_, allowed) in running.items() if allowed.isdisjoint(threads)]:
            future.cancel()
            waiting.appendleft(running.pop(future)[0])
        while waiting and len(running) < sum(threads.values()):
            future = client.submit(_run_on_worker, waiting[0], pure=False, workers=[*threads])
            running[future] = waiting.popleft(), set(threads)
        with contextlib.suppress(TimeoutError):
            distributed.wait([*running], timeout=1, return_when="FIRST_COMPLETED")
        for future in [future for future in running if future.done()]:
            cell, _ = running.pop(future)
            try:
                answer = future.result(_DESERTED_S)
            except TimeoutError:  # Its worker died just after it.
                waiting.appendleft(cell)
            except WrongSoftware as error:  # Its worker's files were changed meanwhile.
                workers.refuse(*error.args)
                waiting.appendleft(cell)
            except CancelledError:
                raise
            except Exception as error:  # Whatever a worker raised, or that it kept dying.
                died = isinstance(error, distributed.KilledWorker)
                causes.append("its workers died" if died else str(error) or repr(error))
                print(f"a run of {cell.condition.scenario} failed: {causes[-1]}", file=sys.stderr)
            else:
                yield cell, answer.received()
    if causes:
        raise LabError(
            f"{len(causes)} of {len(cells)} runs gave no result, the first because {causes[0]}; "
            f"the others are stored, and {_RESUMES}"
        )


def _run_on_worker(cell: Cell) -> Answer:
    import distributed

    try:
        return run_isolated(cell)
    except WrongSoftware as error:
        raise WrongSoftware(distributed.get_worker().address, str(error)) from None


class _Workers:
    """Keeps cells from the workers whose software is not ours, since a run's key vouches for it."""

    def __init__(self, client: Any, software: dict[str, str]) -> None:
        self._client, self._software = client, software
        self._examined, self._refused = set[str](), set[str]()

    def refuse(self, address: str, why: str) -> None:
        if address not in self._refused:
            self._refused.add(address)
            print(f"refused the worker at {address}: {why}", file=sys.stderr)

    def threads(self) -> dict[str, int]:
        """By the address of each worker that may take cells. It waits until there is one."""
        deadline = time.monotonic() + _DESERTED_S
        while time.monotonic() < deadline:
            if self._client.status != "running":
                raise ConnectionError
            present = self._client.nthreads()
            self._examine(present.keys() - self._examined)
            if threads := {at: count for at, count in present.items() if at not in self._refused}:
                return threads
            if present and self._examined == self._refused:
                raise LabError(
                    "every worker's software differs from ours; install the same version on them"
                )
            time.sleep(0.5)
        raise LabError(f"the Dask cluster has no workers; {_RESUMES}")

    def _examine(self, addresses: set[str]) -> None:
        self._examined |= addresses
        for address in addresses:
            found = self._client.run(versions, (), workers=[address], on_error="return")[address]
            if isinstance(found, Exception):
                self.refuse(address, f"it cannot load this version of bpsdn ({found})")
            elif unlike := differences(self._software, found):
                self.refuse(address, unlike)
