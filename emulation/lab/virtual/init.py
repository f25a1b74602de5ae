"""A guest's first process: it mounts the file systems, runs one command, and powers off.

It imports nothing of ours, since every import is slow here. Output goes to files, because virtual
time would race ahead while a console waited for the host to read it. Input comes by consoles.
"""

from __future__ import annotations

import base64
import contextlib
import ctypes
import fcntl
import json
import os
import resource
import select
import shutil
import socket
import stat
import struct
import subprocess
import sys
import termios
import threading
import time
import tty
from collections.abc import Callable
from functools import partial
from typing import IO, Any

_TMP = "/dev/tmp"
"""The guest's own. It is not under /tmp, which may be the working folder."""
_UPPER = "/dev/overlays"
_HOMES = ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR")
"""The variables that name where programs keep their own files."""
_SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_READ_ONLY, _REMOUNT, _BIND = 0x1, 0x20, 0x1000
_POWER_OFF = 0x4321FEDC
_SET_INTERFACE_FLAGS, _UP = 0x8914, 0x1
_CANNOT_RUN, _NOT_FOUND = 126, 127
_LAST_READS = 20
_FIRST_MINUTE_S = 60
"""Open vSwitch counts no cores in a machine's first moments, and then forwards nothing."""
_SETTINGS = {
    "vm/panic_on_oom": 1,
    # Computing takes no time here, so whatever is sent in one instant must be able to wait.
    "net/core/netdev_max_backlog": 2**20,
    # All hosts share one table of neighbours, which by default holds those of 32.
    **{f"net/ipv{v}/neigh/default/gc_thresh{k}": 2**20 for v in (4, 6) for k in (1, 2, 3)},
}

_libc = ctypes.CDLL(None, use_errno=True)


def _mount(source: str, place: str, kind: str = "", flags: int = 0, options: str = "") -> None:
    if _libc.mount(os.fsencode(source), os.fsencode(place), kind.encode(), flags, options.encode()):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), place)


def _mount_new(kind: str, place: str, options: str = "") -> None:
    os.makedirs(place, exist_ok=True)
    _mount(kind, place, kind, 0, options)


def _bind(source: str, place: str, flags: int) -> None:
    if stat.S_ISDIR(os.stat(source).st_mode):
        os.makedirs(place, exist_ok=True)
    else:
        os.mknod(place)
    _mount(source, place, flags=_BIND)
    _mount("", place, flags=_REMOUNT | _BIND | flags)


def _overlay(place: str, upper: str) -> None:
    """The folder keeps its contents, and what is written there vanishes with the guest."""
    os.makedirs(f"{upper}/work")
    os.mkdir(f"{upper}/files")
    os.chmod(f"{upper}/files", (about := os.stat(place)).st_mode)
    os.chown(f"{upper}/files", about.st_uid, about.st_gid)
    lower = f"/proc/self/fd/{os.open(place, os.O_PATH)}"
    _mount_new("overlay", place, f"lowerdir={lower},upperdir={upper}/files,workdir={upper}/work")


def _mount_all(folders: list[str], variables: dict[str, str]) -> None:
    """The host's files change only in these folders. /tmp is new, and shows what it held."""
    host_tmp = f"/proc/self/fd/{os.open('/tmp', os.O_PATH)}"
    writable = {path: f"/proc/self/fd/{os.open(path, os.O_PATH)}" for path in folders}
    _mount("", "/", flags=_REMOUNT | _BIND | _READ_ONLY)
    for kind, place in (("proc", "/proc"), ("sysfs", "/sys"), ("devtmpfs", "/dev")):
        _mount_new(kind, place)
    _mount_new("devpts", "/dev/pts", "ptmxmode=666")
    for place in ("/dev/shm", "/run", "/tmp", _TMP, _UPPER):
        _mount_new("tmpfs", place)
    _mount("cgroup", "/sys/fs/cgroup", "tmpfs")
    for controller in ("cpu", "cpuacct", "cpuset"):  # Mininet knows only this first version.
        os.mkdir(place := f"/sys/fs/cgroup/{controller}")
        _mount(controller, place, "cgroup", options=controller)
    os.symlink("/proc/self/fd", "/dev/fd")
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        os.symlink(f"fd/{number}", f"/dev/{name}")
    for entry in os.scandir(host_tmp):
        with contextlib.suppress(OSError):  # It has gone meanwhile.
            if entry.is_symlink():
                os.symlink(os.readlink(entry.path), f"/tmp/{entry.name}")
            elif entry.is_dir() or entry.is_file():
                _bind(entry.path, f"/tmp/{entry.name}", _READ_ONLY)
    usual = {os.path.realpath(variables.get(name) or "/") for name in _HOMES} | {
        "/etc",
        "/var",
        "/root",
    }
    usual = {*filter(os.path.isdir, usual - {"/", "/tmp"})}
    for number, place in enumerate(usual):
        if not any(place.startswith(f"{other}/") for other in usual):
            _overlay(place, f"{_UPPER}/{number}")
    for place, source in writable.items():
        _bind(source, place, 0)


def _start_open_vswitch() -> None:
    """With an empty database, whatever the host's holds. `ovs-ctl` would take seconds longer."""
    for place in (
        "/etc/openvswitch",
        "/var/lib/openvswitch",
        "/var/log/openvswitch",
        "/run/openvswitch",
    ):
        _mount_new("tmpfs", place)
    daemon, rows = (
        ["--pidfile", "--detach", "--log-file", "-vconsole:off"],
        "/etc/openvswitch/conf.db",
    )
    for command in (
        ["ovsdb-tool", "create", rows],
        ["ovsdb-server", rows, "--remote=punix:/run/openvswitch/db.sock", *daemon],
        ["ovs-vsctl", "--no-wait", "init"],
        ["ovs-vswitchd", *daemon],
    ):
        subprocess.run(command, env={"PATH": _SYSTEM_PATH}, check=True)


def _streams(order: dict[str, Any]) -> tuple[list[int], list[int]]:
    """The command's ends of its three standard streams, and ours."""
    if not order["terminal"]:
        pipes = os.pipe()[::-1], os.pipe(), os.pipe()
        theirs = [pipe[1] for pipe in pipes]
        return [*theirs[:2], theirs[2 - order["one_output"]]], [pipe[0] for pipe in pipes]
    ours, terminal = os.openpty()
    termios.tcsetwinsize(ours, order["terminal"][::-1])
    return [terminal] * 3, [ours, ours]


def _console(number: int) -> IO[bytes]:
    descriptor = os.open(f"/dev/tty{number}", os.O_RDWR | os.O_NOCTTY)
    tty.setraw(descriptor)
    return open(descriptor, "rb")


def _pass_input(first: bytes, lines: IO[bytes], descriptor: int) -> None:
    """Each line holds some bytes in Base64. An empty one is the end."""
    with contextlib.suppress(OSError), open(descriptor, "wb") as command:
        data = first or base64.b64decode(lines.readline())
        while data:
            command.write(data)
            command.flush()
            data = base64.b64decode(lines.readline())


def _pass_signals(numbers: IO[bytes], group: int) -> None:
    with contextlib.suppress(OSError):
        while number := numbers.read(1):
            os.killpg(group, number[0])


def _reap(command: int, report: int) -> None:
    """Orphans too. The command's exit status is reported as a shell would give it."""
    while (ended := os.wait())[0] != command:
        pass
    status = os.waitstatus_to_exitcode(ended[1])
    os.write(report, bytes([status if status >= 0 else 128 - status]))


def _spawn(work: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=work, args=arguments, daemon=True).start()


def _run(shared: str) -> int:
    with open(f"{shared}/order.json", "rb") as file:
        order = json.load(file)
    _mount_all([*[folder := order["folder"]] * order["may_write"], shared], order["environment"])
    for name, value in _SETTINGS.items():
        with open(f"/proc/sys/{name}", "w") as setting:
            print(value, file=setting)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 2**19))
    socket.sethostname("localhost")
    with socket.socket(type=socket.SOCK_DGRAM) as any_socket:
        fcntl.ioctl(any_socket, _SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", _UP))
    time.sleep(_FIRST_MINUTE_S - time.monotonic())

    if order["machine"] and shutil.which("ovs-vswitchd", path=_SYSTEM_PATH):
        _start_open_vswitch()
    files = [os.open(f"{shared}/{name}", os.O_WRONLY) for name in ("stdout", "stderr")]
    (theirs, (typed, *outputs)), (report, reporting) = _streams(order), os.pipe()
    lines, numbers = _console(1), _console(2)
    os.mkdir(f"{shared}/listening")
    # What a program prints must get out even if it then spins.
    os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(2))
    try:
        command = subprocess.Popen(
            order["command"],
            stdin=theirs[0],
            stdout=theirs[1],
            stderr=theirs[2],
            cwd=folder if os.path.isdir(folder) else shared,
            env=order["environment"] | {"TMPDIR": _TMP},
            start_new_session=True,
            preexec_fn=order["terminal"] and partial(fcntl.ioctl, 0, termios.TIOCSCTTY, 0),
        )
    except OSError as error:
        os.write(files[1], os.fsencode(f"bpsdn: {order['command'][0]}: {error.strerror}\n"))
        return _NOT_FOUND if isinstance(error, FileNotFoundError) else _CANNOT_RUN
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(2))  # For these threads too.
    _spawn(
        _pass_input,
        base64.b64decode(order["input"]),
        lines,
        os.dup(typed) if order["terminal"] else typed,
    )
    _spawn(_pass_signals, numbers, command.pid)
    _spawn(_reap, command.pid, reporting)

    file_of = dict(zip(outputs, files, strict=False))
    while True:
        ready = select.select([*file_of, report], [], [])[0]
        for pipe in file_of.keys() & ready:
            os.write(file_of[pipe], os.read(pipe, 2**20))
        if report in ready:
            for _ in range(_LAST_READS):  # A terminal hands its output over a little at a time.
                for pipe in select.select([*file_of], [], [], 1e-3)[0]:
                    os.write(file_of[pipe], os.read(pipe, 2**20))
            return os.read(report, 1)[0]


if __name__ == "__main__" and os.getpid() == 1:
    outcome = _run(sys.argv[1])
    with open(f"{sys.argv[1]}/status", "w") as written:
        print(outcome, file=written)
    _libc.reboot(_POWER_OFF)
