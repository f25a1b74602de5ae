"""Long-running child processes: their records are passed on, and their death is noticed."""

from __future__ import annotations

import contextlib
import logging
import os
import signal
import subprocess
import tempfile
import threading
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import msgspec

from controller.openflow.config import ControllerConfig
from controller.records import Message
from emulation.errors import LabError
from emulation.lab.host.priority import (
    Priority,
    granted,
    hurry_thread,
    ordinarily,
    prioritise_session,
)
from emulation.lab.host.privilege import python_command

_log = logging.getLogger(__name__)
_FINISH_S = 30
_RECORD_PIPE_BYTES = 2**20
"""Linux's usual limit. A child must not have to wait while we are busy."""


class Child:
    """A process that we need, in a session of its own, so that a terminal's signals pass it by."""

    def __init__(
        self,
        name: str,
        command: list[str],
        on_death: Callable[[str], None],
        on_line: Callable[[bytes], None] | None = None,
        environment: Mapping[str, str] | None = None,
        priority: Priority | None = Priority.ORDINARY,
        pass_fds: Collection[int] = (),
    ) -> None:
        """In a lab, what it prints besides its records goes to the log.

        Outside one, `priority` is None. It then keeps our priority and our standard error.
        """
        self._name, self._on_death, self._on_line = name, on_death, on_line
        self._expected_to_end, self._in_lab = False, priority is not None
        command = ordinarily(command) if priority is Priority.ORDINARY else command
        priority = priority and granted(priority)
        reading, writing = os.pipe()
        self._process = subprocess.Popen(
            ["nice", "-n", str(priority), *command] if priority else command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE if on_line else writing,
            stderr=writing if self._in_lab else None,
            env={**os.environ, **(environment or {})},
            pass_fds=pass_fds,
            pipesize=_RECORD_PIPE_BYTES if on_line else -1,
            start_new_session=True,
        )
        os.close(writing)
        self.pid, self._last_words = self._process.pid, list[str]()
        _log.info("started %s as process %d", name, self.pid)
        self._listener = threading.Thread(target=self._pass_to_log, args=[reading], daemon=True)
        self._listener.start()
        if priority:
            prioritise_session(self.pid, priority)
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    @property
    def status(self) -> int:
        """Once it has ended: its exit status, or minus the number of the signal that ended it."""
        return self._process.returncode

    def send(self, command: Message) -> None:
        assert self._process.stdin
        # The pipe is broken if it died, which the watcher reports, and closed if we ended it.
        with contextlib.suppress(BrokenPipeError, ValueError):
            self._process.stdin.write(command.line())
            self._process.stdin.flush()

    def abandon(self) -> None:
        """From now on, its end is no failure."""
        self._expected_to_end = True

    def finish(self) -> None:
        """Close its input, and wait for its last records."""
        assert self._process.stdin
        self.abandon()
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.close()
        self._watcher.join(_FINISH_S)
        if self._watcher.is_alive():
            raise LabError(f"{self._name} has hung: it did not end within {_FINISH_S} s")

    def kill(self) -> None:
        self.abandon()
        self._process.kill()
        self.finish()

    def _pass_to_log(self, descriptor: int) -> None:
        with open(descriptor, errors="replace") as output:
            for line in filter(None, map(str.strip, output)):
                _log.info("%s says: %s", self._name, line)
                self._last_words = [line]

    def _watch(self) -> None:
        if self._on_line and (output := self._process.stdout):
            if self._in_lab:
                hurry_thread()
            with output:
                for line in output:
                    if line.endswith(b"\n"):
                        self._on_line(line)
        status = self._process.wait()
        self._listener.join(1)  # A process that it started may hold the pipe open.
        if self._expected_to_end:
            return
        if status < 0:
            self._on_death(f"{self._name} was killed by {signal.Signals(-status).name}")
        else:
            self._on_death(
                ": ".join([f"{self._name} exited with status {status}", *self._last_words])
            )


def start_controller(
    config: ControllerConfig,
    framework: str,
    on_death: Callable[[str], None],
    on_line: Callable[[bytes], None],
    environment: Mapping[str, str],
) -> Child:
    """It takes commands on its standard input, and ends when that closes."""
    with tempfile.TemporaryFile() as file:
        file.write(msgspec.json.encode(replace(config, supervised=True)))
        file.seek(0)
        variables = {"BPSDN_CONFIG": f"/dev/fd/{file.fileno()}", "BPSDN_FRAMEWORK": framework}
        return Child(
            "the controller" + ("" if config.node is None else f" of {config.node!r}"),
            python_command("controller.openflow"),
            on_death,
            on_line,
            {**environment, **variables},
            Priority.TIMED if config.lab else None,
            [file.fileno()],
        )
