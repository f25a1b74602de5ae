"""Replacing a folder's files as a set: one writer at a time, and all of them or none.

The new files are written to a draft inside the folder. Renaming that draft is the one step that
makes them the result, and they are then moved to their places. If the writer is killed while it
moves them, readers find the rest with `located`, and the next writer finishes the move. The folder
itself is never renamed, since it may be a mount point or a working directory, or hold other files.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from bpsdn.results.files import writing
from topologies.errors import InputError

DRAFT = ".bpsdn-unfinished"
_FINISHED = ".bpsdn-finished"
_GONE = ".gone"
"""In a finished draft, an empty file with this suffix says that its namesake is to be removed."""


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps other threads and processes out. The lock ends with its holder, however that ends."""
    with contextlib.ExitStack() as undo:
        new = not os.path.exists(folder)
        with writing(folder):
            undo.callback(os.close, lock := os.open(folder, os.O_RDONLY))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"{folder} is in use by another run; wait for its end, or choose another --out"
                ) from None
            undo.callback(fcntl.flock, lock, fcntl.LOCK_UN)  # A forked child shares the lock.
            _move_into_place(folder)
        try:
            yield
        finally:
            if new:
                with contextlib.suppress(OSError):  # It is removed only if it is still empty.
                    folder.rmdir()


def in_use(folder: Path) -> bool:
    """Whether anyone holds its lock."""
    with contextlib.suppress(FileNotFoundError), contextlib.ExitStack() as undo:
        undo.callback(os.close, lock := os.open(folder, os.O_RDONLY))
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def result_folder(folder: Path) -> Path:
    """Of a draft, the folder that it is meant for."""
    return folder.parent if folder.name == DRAFT else folder


def located(folder: Path, name: str) -> Path:
    """Where to read one of a result's files."""
    waiting = folder / _FINISHED / name
    return waiting if os.path.exists(waiting) else folder / name


def new_draft(folder: Path) -> Path:
    """An empty draft, in a folder whose lock the caller holds."""
    discard_draft(folder)
    with writing(folder):
        (folder / DRAFT).mkdir()
    return folder / DRAFT


def discard_draft(folder: Path) -> None:
    shutil.rmtree(folder / DRAFT, ignore_errors=True)


def publish(folder: Path, earlier: Iterable[Path]) -> None:
    """The draft's files take the place of the `earlier` ones."""
    draft = folder / DRAFT
    with writing(folder):
        for path in earlier:
            if not (namesake := draft / path.relative_to(folder)).exists():
                namesake.parent.mkdir(exist_ok=True)
                namesake.with_name(namesake.name + _GONE).touch()
        for path in draft.rglob("*"):  # After a power cut, the new files must not be empty.
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        draft.rename(folder / _FINISHED)
        _move_into_place(folder)


@contextlib.contextmanager
def drafting(folder: Path, earlier: Iterable[Path]) -> Iterator[Path]:
    """A draft that is published if the block ends well, and discarded if not."""
    try:
        yield new_draft(folder)
        publish(folder, earlier)
    finally:
        discard_draft(folder)


def _move_into_place(folder: Path) -> None:
    """It can be cut short and repeated."""
    finished = folder / _FINISHED
    if finished.is_symlink() or not finished.exists():
        return
    for path in sorted(finished.rglob("*")):
        place = folder / path.relative_to(finished)
        if path.is_dir():
            place.mkdir(exist_ok=True)
        elif path.suffix == _GONE:
            place.with_suffix("").unlink(missing_ok=True)
        else:
            shutil.move(path, place)
    shutil.rmtree(finished)
