"""The host's process that boots a guest, stands in for its command, and cleans up after it.

It has a session of its own, so it outlives a caller that is killed, and then ends the guest.
"""

from __future__ import annotations

import base64
import contextlib
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path
from typing import IO

from emulation.errors import LabError
from emulation.lab.virtual.clock import FOLDER_PARAMETER
from emulation.lab.virtual.confinement import confine, free_core
from emulation.lab.virtual.order import END_NOW, PASSED_ON, Order
from emulation.lab.virtual.patches import SEED_PARAMETER
from emulation.lab.virtual.watchdog import HOST_MEMORY, Watchdog, cause_of_death

_POLL_S = 0.02
_BROKEN_PIPE = 128 + signal.SIGPIPE


class _Launcher:
    def __init__(self, order: Order) -> None:
        self._order = order
        self._signals: list[int] = []
        """Those that have come, and have not been acted on yet."""
        for number in (*PASSED_ON, END_NOW):
            signal.signal(number, lambda number, _: self._signals.append(number))

    def run(self) -> int:
        order, (lines, self._lines), (numbers, self._numbers) = self._order, os.pipe(), os.pipe()
        with contextlib.ExitStack() as stack:
            shared, memory = (
                stack.enter_context(tempfile.TemporaryDirectory(prefix="bpsdn-guest-", dir=place))
                for place in ("/tmp", _memory_folder(order.memory_mb))
            )
            self._shared, writable = (
                Path(shared),
                [shared, memory, *[order.folder] * order.may_write],
            )
            outputs = [stack.enter_context(self._spool(name)) for name in ("stdout", "stderr")]
            kernel = subprocess.Popen(
                self._boot_command(lines, numbers),
                stdin=subprocess.DEVNULL,
                stdout=stack.enter_context(self._spool("console")),
                stderr=subprocess.STDOUT,
                env={"TMPDIR": memory, "HOME": shared},
                pass_fds=(lines, numbers),
                process_group=0,
                preexec_fn=partial(confine, writable, stack.enter_context(free_core())),
            )
            stack.callback(_end, kernel)
            return self._attend(kernel.pid, outputs)

    def _spool(self, name: str) -> IO[bytes]:
        return (self._shared / name).open("w+b", buffering=0)

    def _boot_command(self, lines: int, numbers: int) -> list[str]:
        """The kernel's command line cannot hold every path, so a script names `init`."""
        order, shared = self._order, self._shared
        (shared / "order.json").write_bytes(order.encode())
        init = [sys.executable, "-I", "-S", "-B", Path(__file__).with_name("init.py"), shared]
        (shared / "init").write_bytes(os.fsencode(f"exec {shlex.join(map(str, init))}\n"))
        return [
            *(order.kernel, f"mem={order.memory_mb}M", f"uml_dir={shared}", "umid=guest"),
            *("time-travel=inf-cpu", f"time-travel-start={int(time.time()) * 10**9}"),
            *("root=/dev/root", "rootfstype=hostfs", "rootflags=/", "rw", "devtmpfs.mount=0"),
            f"{SEED_PARAMETER}={order.seed}",
            # Without these, every network namespace would begin with devices that nobody made.
            *("bonding.max_bonds=0", "dummy.numdummies=0", "fb_tunnels=none"),
            *("con=null", "console=tty0", "con0=null,fd:1"),
            *(f"con1=fd:{lines},null", f"con2=fd:{numbers},null"),
            *(f"{FOLDER_PARAMETER}={shared}", "init=/bin/sh", "--", f"{shared}/init"),
        ]

    def _attend(self, kernel: int, outputs: list[IO[bytes]]) -> int:
        """Returns the exit status of the guest's command."""
        watchdog, listening = Watchdog(kernel, self._order), False
        while os.getppid() == self._order.caller and END_NOW not in self._signals:
            ended = os.waitid(os.P_PID, kernel, os.WEXITED | os.WNOHANG | os.WNOWAIT)
            for descriptor, output in enumerate(outputs, 1):
                if data := output.read():
                    with open(descriptor, "wb", closefd=False) as ours:
                        ours.write(data)
            if ended:
                return self._status()
            if not listening and (listening := (self._shared / "listening").exists()):
                threading.Thread(target=self._pass_input, daemon=True).start()
            while listening and self._signals and self._signals[0] != END_NOW:
                os.write(self._numbers, bytes([number := self._signals.pop(0)]))
                watchdog.expect_answer_to(number)
            if unanswered := watchdog.check():
                return 128 + unanswered
            time.sleep(_POLL_S)
        return 128 + signal.SIGKILL

    def _status(self) -> int:
        console = (self._shared / "console").read_text(errors="replace")
        with contextlib.suppress(OSError, ValueError):
            status = int((self._shared / "status").read_text())
            if HOST_MEMORY[0] in console:  # It ended a program, but not the guest.
                print(f"bpsdn: {HOST_MEMORY[1]}", file=sys.stderr, flush=True)
            return status
        raise LabError(cause_of_death(console, self._order))

    def _pass_input(self) -> None:
        with open(self._lines, "wb", closefd=False) as lines:
            with contextlib.suppress(OSError):
                while data := os.read(0, 2**15):
                    lines.write(base64.b64encode(data) + b"\n")
                    lines.flush()
            lines.write(b"\n")


def _memory_folder(memory_mb: int) -> str:
    """A guest's memory is a file that it maps to run code from, and which should not be on disk."""
    for place in ("/dev/shm", "/tmp", "/var/tmp"):
        with contextlib.suppress(OSError):
            runs_code = not os.statvfs(place).f_flag & os.ST_NOEXEC
            has_room = shutil.disk_usage(place).free >= memory_mb * 2**19
            if runs_code and has_room and os.access(place, os.W_OK):
                return place
    raise LabError(
        f"the guest's memory needs {memory_mb // 2} MB free in /dev/shm, /tmp or /var/tmp, "
        "on a file system that is not mounted noexec"
    )


def _end(kernel: subprocess.Popen[bytes]) -> None:
    """Each of the guest's programs is a process of the host, in the kernel's group."""
    with contextlib.suppress(ProcessLookupError):
        os.killpg(kernel.pid, signal.SIGKILL)
    kernel.wait()


def main(descriptor: int) -> int:
    """The file holds the order. If the guest fails, the cause is put in its place."""
    with open(descriptor, "r+b", buffering=0) as file:
        order = Order.decode(file.readall())
        file.truncate(0)
        try:
            return _Launcher(order).run()
        except BrokenPipeError:
            return _BROKEN_PIPE
        except (LabError, OSError, subprocess.SubprocessError) as error:
            cause = error if isinstance(error, LabError) else f"the guest could not run: {error}"
            os.pwrite(descriptor, str(cause).encode(errors="replace"), 0)
            return 1


if __name__ == "__main__":
    os._exit(main(int(sys.argv[1])))
