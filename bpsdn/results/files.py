"""Writing files: whole or not at all, for the right owner, and with text that stays text."""

from __future__ import annotations

import contextlib
import json
import math
import os
import re
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec

from bpsdn.verdict.summary import plain
from topologies.errors import InputError
from topologies.files.text import printable


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Makes the folder, names it in any failure, and leaves what is new to whoever ran sudo."""
    new_folders = [path for path in (folder, *folder.parents) if not os.path.exists(path)]
    before = set() if new_folders else {*folder.glob("*"), *folder.glob("*-figures/*")}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    finally:
        if "SUDO_UID" in os.environ and os.geteuid() == 0:
            owner = int(os.environ["SUDO_UID"]), int(os.environ["SUDO_GID"])
            for path in {*new_folders, *folder.glob("*"), *folder.glob("*-figures/*")} - before:
                with contextlib.suppress(OSError):
                    os.lchown(path, *owner)


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A file to write, which replaces `path` if the block ends well."""
    draft = path.with_name(f".{path.name}.{threading.get_native_id()}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, content: str | bytes) -> None:
    with atomically(path) as draft:
        draft.write_bytes(printable(content).encode() if isinstance(content, str) else content)


def to_json(data: Any) -> str:
    return indented_json(plain(data))


def indented_json(data: Any) -> str:
    """Of data that is `plain` already. The standard library indents ten times more slowly."""
    text = printable(json.dumps(data, ensure_ascii=False, allow_nan=False))
    return msgspec.json.format(text, indent=2) + "\n"


def csv_cell(value: Any) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if isinstance(value, float):
        return f"{value:.10g}" if math.isfinite(value) else ""
    if not isinstance(value, str):
        return "" if value is None else csv_cell(str(value)).lstrip("'")
    text = "'" + value if value.startswith(("=", "+", "-", "@")) else value
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\r\n]', text) else text


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(",".join(map(csv_cell, row)) + "\r\n" for row in rows)
