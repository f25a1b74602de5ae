"""Building the virtual clock's kernel, as an ordinary user."""

from __future__ import annotations

import contextlib
import fcntl
import logging
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from emulation.errors import LabError
from emulation.lab.virtual.guest import Guest
from emulation.lab.virtual.kernel import OPTIONS, SETUP, Kernel, cache_folder, obstacle
from emulation.lab.virtual.patches import patch
from topologies.errors import InputError

_log = logging.getLogger(__name__)
Progress = Callable[[str, float], None]
"""It is told the present step, and the share of all the work that is done."""

_PACKAGE_OF = {
    "gcc": "build-essential",
    "make": "build-essential",
    "bc": "bc",
    "bison": "bison",
    "flex": "flex",
    "xz": "xz-utils",
}
_OLDEST = (5, 15)
_FILES = 900
"""About as many are compiled."""
_FREE_BYTES = 2.5e9


def build_kernel(tarball: Path | None, progress: Progress) -> Kernel:
    """Builds it, boots it once, and only then puts it in this user's cache.

    Without a `tarball`, one that is there already will do.
    """
    if cause := obstacle():
        raise LabError(f"the virtual clock cannot work here: {cause}")
    if tarball and not tarball.is_file():
        raise InputError(f"{tarball}: no such file; name a tarball of the Linux source")
    if not tarball and (kernel := Kernel.installed()):
        return kernel
    if missing := [tool for tool in _PACKAGE_OF if not shutil.which(tool)]:
        packages = " ".join(dict.fromkeys(map(_PACKAGE_OF.__getitem__, missing)))
        raise LabError(f"the build needs {', '.join(missing)}: sudo apt-get install {packages}")
    try:
        Kernel.folder().mkdir(parents=True, exist_ok=True)
        with (Kernel.folder() / "lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                progress("Waiting for another build", 0)
                fcntl.flock(lock, fcntl.LOCK_EX)
            return (None if tarball else Kernel.installed()) or _build(tarball, progress)
    except OSError as error:
        raise LabError(f"cannot build the kernel: {error}") from None


def _build(tarball: Path | None, progress: Progress) -> Kernel:
    with _workspace() as work:
        progress("Getting the source", 0)
        tarball = tarball or _distribution_source(work)
        progress(f"Unpacking {tarball.name}", 0.02)
        source = _unpacked(tarball.resolve(), work)
        _compile(source, progress)
        progress("Booting it once", 1)
        return _install(source)


@contextlib.contextmanager
def _workspace() -> Iterator[Path]:
    """The kernel's Makefile refuses a path with a space or a colon."""
    for place in (cache_folder(), Path(tempfile.gettempdir()), Path("/var/tmp")):
        if re.fullmatch(r"[\w./-]+", str(place)) and shutil.disk_usage(place).free > _FREE_BYTES:
            with tempfile.TemporaryDirectory(prefix="bpsdn-build-", dir=place) as folder:
                yield Path(folder)
            return
    raise LabError(f"the build needs {_FREE_BYTES / 1e9:g} GB; set TMPDIR to a folder with room")


def _version(name: object) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", str(name).rpartition("linux-source-")[2])[:2]))


def _distribution_source(work: Path) -> Path:
    """The tarball of the newest linux-source package. apt downloads it without root."""
    listed = []
    if shutil.which("apt-cache"):
        listed = [*_lines("apt-cache", "pkgnames", "linux-source-", folder=work)]
    present = [*Path("/usr/src").glob("linux-source-*.tar.*")]
    # One that is installed already comes first, and so wins a tie.
    newest = max([*present, *listed], key=_version, default=None)
    if newest is None or _version(newest) < _OLDEST:
        raise LabError(
            "apt lists no package of the Linux source; run `sudo apt-get update`, or download "
            f"Linux 6.12 yourself and run `{SETUP} --source TARBALL`"
        )
    if isinstance(newest, Path):
        return newest
    _run("apt-get", "download", str(newest), folder=work)
    _run("dpkg-deb", "--extract", str(next(work.glob("*.deb"))), "package", folder=work)
    return next(path for path in work.rglob("linux-source-*.tar.*") if not path.is_symlink())


def _unpacked(tarball: Path, work: Path) -> Path:
    (source := work / "linux").mkdir()
    large_and_unused = "--exclude=*/drivers/gpu/drm/amd/include"
    _run("tar", "-xf", str(tarball), "--strip-components=1", large_and_unused, folder=source)
    if not (source / "arch/um").is_dir():
        raise InputError(f"{tarball} is not the source of Linux: it has no arch/um")
    patch(source)
    return source


def _compile(source: Path, progress: Progress) -> None:
    make = ("make", "ARCH=um", f"--jobs={len(os.sched_getaffinity(0))}")
    shutil.copy(OPTIONS, source / "wanted.config")
    _run(*make, "KCONFIG_ALLCONFIG=wanted.config", "allnoconfig", folder=source)
    wanted = {line for line in OPTIONS.read_text().splitlines() if line.startswith("CONFIG")}
    wanted.remove("CONFIG_CPUSETS_V1=y")  # Before Linux 6.12 it is always on, and has no name.
    if lacking := wanted - set((source / ".config").read_text().splitlines()):
        raise LabError(f"this source lacks {', '.join(sorted(lacking))}; Linux 6.12 has them all")
    compiled = 0
    for line in _lines(*make, "linux", folder=source):
        compiled += line.startswith("CC ")
        progress(
            "Compiling, which takes about twelve minutes of CPU time",
            0.05 + 0.94 * min(compiled / _FILES, 1),
        )


def _install(source: Path) -> Kernel:
    if not (
        clock := re.search(r"(\w+) \w time_travel_time\n", (source / "System.map").read_text())
    ):
        raise LabError("this kernel keeps its clock in an unknown place; Linux 6.12 works")
    release = (source / "include/config/kernel.release").read_text().strip()
    folder = Kernel.folder()
    draft = Path(shutil.copy(source / "linux", folder / f"linux-{os.getpid()}"))
    try:
        kernel = Kernel(str(draft), release, int(clock[1], 16))
        if status := Guest(kernel, ["true"], False, subprocess.DEVNULL).wait():
            raise LabError(f"the kernel was built, but a program in it ended with status {status}")
        (folder / "kernel.json").unlink(missing_ok=True)
        draft.replace(folder / "linux")
        (folder / "kernel.json").write_bytes(msgspec.json.encode(kernel))
    finally:
        draft.unlink(missing_ok=True)
    return Kernel.required()


def _run(*command: str, folder: Path) -> None:
    for _ in _lines(*command, folder=folder):
        pass


def _lines(*command: str, folder: Path) -> Iterator[str]:
    """Each line that a tool prints. Its failure is an error that ends with the last few."""
    printed = []
    with subprocess.Popen(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as tool:
        try:
            for line in map(str.strip, tool.stdout or ()):
                _log.debug("%s: %s", command[0], line)
                printed.append(line)
                yield line
        except BaseException:
            tool.terminate()
            raise
    if tool.returncode:
        raise LabError("\n".join([f"`{' '.join(command)}` failed:", *printed[-12:]]))
