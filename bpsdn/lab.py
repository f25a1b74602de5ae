"""Live runs from Python: `run` for an experiment, `Lab` for a network to work with."""

from __future__ import annotations

import math
import os
import shlex
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from bpsdn.results.folder import Result, default_folder
from bpsdn.runner import LiveRun
from controller.dataplane.wiring import Wiring
from emulation.errors import LabError
from emulation.lab.supervisor.protocol import Execute
from emulation.lab.virtual.clock import clock_of, own_clock
from emulation.options import RunOptions
from topologies.errors import InputError, suggestion
from topologies.files.load import ScenarioSource

_POLL_S = 0.05


def run(
    scenario: ScenarioSource,
    options: RunOptions | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = True,
) -> Result:
    """Run a scenario on packets, and store the result in `out` (by default, under results/)."""
    folder = Path(out or default_folder("run"))
    live = LiveRun(scenario, options or RunOptions(), folder, overwrite, unattended=True)
    live.start()
    try:
        live.wait_for_start()
        return live.finish(report)
    finally:
        live.abort()


class Program:
    """A program that `Lab.start` has started."""

    def __init__(self, live: LiveRun, command: Execute) -> None:
        self._live, self._command, self._order = live, command, live.order(command)

    def poll(self) -> int | None:
        """Its exit status, or None while it runs."""
        return self.wait().returncode if self._order.done.is_set() else None

    def wait(self, timeout_s: float | None = None) -> subprocess.CompletedProcess[str]:
        """Wait for its end. After `timeout_s`, raise TimeoutError and leave it running."""
        if timeout_s is not None and not self._order.done.wait(timeout_s):
            raise TimeoutError(f"{self._command.argv[0]} still runs after {timeout_s:g} s")
        done = self._live.answer(self._order, self._command.timeout_s)
        return subprocess.CompletedProcess(
            self._command.argv, done.status, done.stdout, done.stderr
        )

    def stop(self) -> subprocess.CompletedProcess[str]:
        """End it with SIGTERM, or SIGKILL a second later, and return what it printed."""
        self._live.terminate(self._order)
        return self.wait()


class Lab:
    """A running network. It ends on leaving the `with` block, or at its duration if that is sooner.

    With no `options`, it lasts for ten minutes. With no `out`, its result's files are discarded.
    Its rates are those after any scaling. `scale=1` in the options forbids scaling.
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        options: RunOptions | None = None,
        *,
        out: str | os.PathLike[str] | None = None,
    ) -> None:
        if options and clock_of(options).name != own_clock():
            raise InputError(
                "virtual time would race ahead while this program thinks, so the program must be "
                "in it too: start it with `bpsdn virtual -- COMMAND`"
            )
        self._scratch = None if out else tempfile.TemporaryDirectory(prefix="bpsdn-")
        folder = Path(self._scratch.name if self._scratch else out or "")
        self._live = LiveRun(scenario, options or RunOptions(duration_s=600), folder)
        self._sessions = [session.name for session in self._live.scenario.sessions]
        self._result: Result | None = None

    def __enter__(self) -> Self:
        self._live.start()
        try:
            self._live.wait_for_start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._live.abort()
        if self._scratch:
            self._scratch.cleanup()

    def stop(self) -> Result:
        """End the run in good order, with its ledger, summary and report."""
        if self._result is None:
            self._live.stop()
            self._result = self._live.finish()
        return self._result

    @property
    def time_s(self) -> float:
        """The seconds since slot 0."""
        return self._live.monitor.time_s

    def address(self, node: str | int, *, ipv6: bool = False) -> str:
        """The address of a node's host."""
        if ipv6:
            return Wiring(self._live.problem).nodes[self._node(node)].host_address6
        return self._live.host_addresses[self._node(node)]

    def delivered_bps(self, window_s: float = 2.0) -> dict[str, float]:
        """By session, what the receivers counted over the last `window_s`."""
        return dict(
            zip(self._sessions, self._live.monitor.delivered_bps(window_s).tolist(), strict=True)
        )

    def backlog_bytes(self) -> dict[str, float]:
        """By session, what the kernel's queues hold now."""
        return dict(
            zip(self._sessions, self._live.monitor.session_backlog_bytes().tolist(), strict=True)
        )

    def run(
        self,
        node: str | int | None,
        command: str | Sequence[str],
        timeout_s: float = 30.0,
        *,
        as_user: bool = False,
    ) -> subprocess.CompletedProcess[str]:
        """Run a program on a node's host, with no shell. With `node=None`, it sees the switches.

        It runs as root, unless `as_user`: then it runs as whoever started the lab.
        """
        return self.start(node, command, timeout_s, as_user=as_user).wait()

    def start(
        self,
        node: str | int | None,
        command: str | Sequence[str],
        timeout_s: float | None = None,
        *,
        as_user: bool = False,
    ) -> Program:
        """Like `run`, but it returns at once. Without `timeout_s`, it ends with the lab."""
        timeout_s = self._live.run.duration_s + 1 if timeout_s is None else timeout_s
        argv = shlex.split(command) if isinstance(command, str) else list(map(os.fspath, command))
        if not (argv and 0 < timeout_s < math.inf):
            raise InputError("a command must not be empty, and needs a positive `timeout_s`")
        index = None if node is None else self._node(node)
        return Program(self._live, Execute(index, argv, float(timeout_s), bool(as_user)))

    def inject(self, **event: Any) -> None:
        """Make an event happen now. It takes a scenario event's keys, without `at`."""
        self._live.inject(event)

    def wait_until(
        self, condition: Callable[[], object], timeout_s: float = 30.0, what: str = "the condition"
    ) -> float:
        """Wait until `condition()` is true. Like every wait, it returns the seconds that it took,
        or raises a TimeoutError that gives the rates and backlogs."""
        start = time.monotonic()
        while not condition():
            if self._live.ended.wait(_POLL_S):
                raise LabError(self._live.failure or f"the lab ended while waiting for {what}")
            if time.monotonic() - start > timeout_s:
                rates = {name: round(bps) for name, bps in self.delivered_bps().items()}
                raise TimeoutError(
                    f"waited {timeout_s:g} s for {what}; delivered bit/s are {rates}, "
                    f"and backlogs in bytes {self.backlog_bytes()}"
                )
        return time.monotonic() - start

    def wait_for_rates(
        self,
        rates_bps: Mapping[str, float],
        tolerance: float = 0.05,
        timeout_s: float = 30.0,
        window_s: float = 2.0,
    ) -> float:
        """Wait until these rates are delivered, over a window that begins after this call."""
        for name in rates_bps.keys() - set(self._sessions):
            raise InputError(f"unknown session {name!r}; {suggestion(name, self._sessions)}")
        fresh_at = self.time_s + window_s + 2 * self._live.run.slot_s

        def reached() -> bool:
            now = self.delivered_bps(window_s)
            close = all(abs(now[name] - bps) <= tolerance * bps for name, bps in rates_bps.items())
            return close and self.time_s >= fresh_at

        return self.wait_until(
            reached, timeout_s, f"rates within {100 * tolerance:g}% of {dict(rates_bps)}"
        )

    def wait_for_backlog(self, below_bytes: float, timeout_s: float = 30.0) -> float:
        """Wait until the whole network holds less than this."""
        what = f"a backlog under {below_bytes:g} bytes"
        return self.wait_until(
            lambda: sum(self.backlog_bytes().values()) < below_bytes, timeout_s, what
        )

    def _node(self, node: str | int) -> int:
        nodes = self._live.scenario.nodes
        if str(node) not in nodes:
            raise InputError(f"unknown node {str(node)!r}; {suggestion(str(node), nodes)}")
        return nodes.index(str(node))
