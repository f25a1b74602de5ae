"""A command in virtual time, seen from outside."""

from __future__ import annotations

import base64
import os
import subprocess
import tempfile
import weakref
from collections.abc import Sequence

from emulation.errors import LabError
from emulation.lab.host.privilege import SYSTEM_PATH, current_user, python_command
from emulation.lab.virtual.kernel import Kernel
from emulation.lab.virtual.order import (
    END_NOW,
    MEMORY_VARIABLE,
    PATIENCE_VARIABLE,
    SEED_VARIABLE,
    Order,
)
from topologies.errors import InputError

_MEMORY_MB, _LEAST_MEMORY_MB, _PATIENCE_S = 4096, 64, 60


class Guest:
    """The command runs as the guest's root, who on the host is only the user who started it."""

    def __init__(
        self,
        kernel: Kernel,
        command: Sequence[str],
        may_write: bool,
        connection: int | None = None,
        first_input: bytes = b"",
        terminal: tuple[int, int] | None = None,
    ) -> None:
        """It starts in our working folder. Its streams are `connection`, or else our own.

        Only in the second case is it a user's own command, which finds Open vSwitch running.
        """
        user, path = current_user(), os.environ.get("PATH", "")
        variables = {"SUDO_UID": str(user.uid), "SUDO_GID": str(user.gid)}
        variables["PATH"] = f"{path}:{SYSTEM_PATH}".lstrip(":")
        order = Order(
            kernel=kernel.program,
            clock_address=kernel.clock_address,
            memory_mb=_setting(MEMORY_VARIABLE, _MEMORY_MB, _LEAST_MEMORY_MB),
            patience_s=_setting(PATIENCE_VARIABLE, _PATIENCE_S, 1),
            caller=os.getpid(),
            command=list(command),
            environment=dict(os.environ) | variables,
            folder=os.getcwd(),
            may_write=may_write,
            seed=_setting(SEED_VARIABLE, 0, 0) % 2**64,
            machine=connection is None,
            terminal=terminal,
            input=base64.b64encode(first_input).decode(),
            one_output=connection is None and os.path.sameopenfile(1, 2),
        )
        self._file, path = tempfile.mkstemp(prefix="bpsdn-")
        os.unlink(path)
        weakref.finalize(self, os.close, self._file)
        os.pwrite(self._file, order.encode(), 0)
        self._launcher = subprocess.Popen(
            [*python_command("emulation.lab.virtual.launcher"), str(self._file)],
            stdin=connection,
            stdout=connection,
            pass_fds=[self._file],
            start_new_session=True,
        )

    def send_signal(self, number: int) -> None:
        self._launcher.send_signal(number)

    def end(self) -> str | None:
        """Ends it at once, and waits until it is gone. Returns why it had failed, if it had."""
        self._launcher.send_signal(END_NOW)
        self._launcher.wait()
        return self._failure()

    def wait(self) -> int:
        """Returns the command's exit status. Raises LabError if the guest itself failed."""
        status = self._launcher.wait()
        if cause := self._failure():
            raise LabError(cause)
        return status if status >= 0 else 128 - status

    def _failure(self) -> str | None:
        """The launcher has put it in place of the order, unless a signal ended it before that."""
        return os.pread(self._file, 2**16, 0).decode() if self._launcher.returncode > 0 else None


def _setting(variable: str, default: int, least: int) -> int:
    text = os.environ.get(variable, str(default))
    if not (text.isdecimal() and int(text) >= least):
        raise InputError(f"{variable} must be a whole number, at least {least}, not {text!r}")
    return int(text)
