"""The limits that the host puts on a guest's kernel, which is an ordinary process to it."""

from __future__ import annotations

import contextlib
import ctypes
import os
import resource
import signal
import socket
import struct
from collections.abc import Iterable, Iterator

_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
"""Landlock's system calls."""
_ASK_VERSION = _PATH_BENEATH = 1
_WRITE_FILE = 0x2
_WRITING = {1: 0x1FF2, 2: 0x3FF2, 3: 0x7FF2}
"""By Landlock's version: the rights to write, make, remove, move and truncate."""
_SET_PARENT_DEATH_SIGNAL, _SET_NO_NEW_PRIVILEGES = 1, 38

_libc = ctypes.CDLL(None, use_errno=True)


def confine(writable: Iterable[str], core: int) -> None:
    """For a child, just before it becomes the kernel."""
    _checked(_libc.prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGTERM, 0, 0, 0))
    _checked(_libc.prctl(_SET_NO_NEW_PRIVILEGES, 1, 0, 0, 0))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    os.sched_setaffinity(0, {core})
    _write_only_in(writable)


def _write_only_in(folders: Iterable[str]) -> None:
    """The guest's root can undo a read-only mount, but not this. It needs a host with Landlock."""
    if (version := _libc.syscall(_CREATE_RULESET, None, ctypes.c_size_t(0), _ASK_VERSION)) < 1:
        return
    rights = _WRITING[min(version, max(_WRITING))]
    rules = _checked(
        _libc.syscall(_CREATE_RULESET, struct.pack("Q", rights), ctypes.c_size_t(8), 0)
    )
    for path, allowed in (dict.fromkeys(folders, rights) | {os.devnull: _WRITE_FILE}).items():
        rule = struct.pack("=Qi", allowed, os.open(path, os.O_PATH))
        _checked(_libc.syscall(_ADD_RULE, rules, _PATH_BENEATH, rule, 0))
    _checked(_libc.syscall(_RESTRICT_SELF, rules, 0))


def _checked(result: int) -> int:
    """A guest must not start with fewer limits than the host can give it."""
    if result < 0:
        cause = os.strerror(ctypes.get_errno())
        os.write(2, f"cannot confine the guest: {cause}\n".encode())
        os._exit(1)  # An exception would reach the parent without its cause.
    return result


@contextlib.contextmanager
def free_core() -> Iterator[int]:
    """One that no other guest has, if there is one.

    The kernel and its programs take turns at every system call, which is much quicker on one core.
    """
    cores = sorted(os.sched_getaffinity(0), reverse=True)
    with socket.socket(socket.AF_UNIX) as lock:
        for sharers in range(64):
            for core in cores:
                try:
                    lock.bind(f"\0bpsdn-guest-{core}-{sharers}")
                except OSError:
                    continue
                yield core
                return
        yield cores[0]
