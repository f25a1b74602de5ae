"""Opening a stored result, also one that a killed run left."""

from __future__ import annotations

import json
import os
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from bpsdn.results.folder import RECORDS, RUN, SCENARIO, SERIES, SUMMARY, Result
from bpsdn.verdict.summary import FORMAT
from controller.problem import Problem
from emulation.records import LiveInfo, Record, decode_record
from topologies.errors import InputError
from topologies.files.load import load_scenario


@dataclass(frozen=True)
class RecordFile:
    """Records that can be gone through more than once, without all being in memory."""

    path: Path

    def __iter__(self) -> Iterator[Record]:
        with self.path.open("rb") as file:
            # A killed run may have left its last line unfinished.
            yield from (decode_record(line) for line in file if line.endswith(b"\n"))


def load_result(folder: str | os.PathLike[str]) -> Result:
    """A complete result is read as it is. One that was cut short is worked out from its records."""
    path = Path(folder)
    try:
        if (path / SUMMARY).exists():
            summary = _read_json(path / SUMMARY)
            with np.load(path / SERIES, allow_pickle=False) as arrays:
                result = Result(summary, dict(arrays), path)
            _ = result.typed_summary  # Names a missing or mistyped key.
            return result
        if not ((path / RUN).exists() and (path / RECORDS).exists()):
            raise InputError(f"{path} holds no result: it has neither {SUMMARY} nor {RECORDS}")

        from bpsdn.verdict.live import judge_live
        from controller.theory.reference import References

        run = msgspec.convert(_read_json(path / RUN), LiveInfo, strict=False)
        references = References(Problem.of(load_scenario(path / SCENARIO)), run.settings.alpha)
        return Result.of(*judge_live(run, RecordFile(path / RECORDS), references), path)
    except InputError:
        raise
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} holds a damaged result: {error}") from None


def _read_json(path: Path) -> dict[str, Any]:
    data = json.loads(path.read_bytes())
    if data["format"] > FORMAT:
        raise InputError(
            f"{path} has format {data['format']}; this version reads {FORMAT}. Upgrade bpsdn"
        )
    return data
