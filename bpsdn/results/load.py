"""Opening a stored result, also one that a killed run left."""

from __future__ import annotations

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bpsdn.results.folder import FORMAT, RECORDS, RUN, SCENARIO, SERIES, SUMMARY, Result
from topologies.errors import InputError


def load_result(folder: str | os.PathLike[str]) -> Result:
    """A complete result is read as it is. One that was cut short is worked out from its records."""
    path = Path(folder)
    try:
        if (path / SUMMARY).exists():
            summary = _read_json(path / SUMMARY)
            with np.load(path / SERIES, allow_pickle=False) as arrays:
                return Result(summary, dict(arrays), path)
        if not ((path / RUN).exists() and (path / RECORDS).exists()):
            raise InputError(f"{path} holds no result: it has neither {SUMMARY} nor {RECORDS}")

        from bpsdn.verdict.live import summarise_live
        from topologies.files.load import load_scenario

        result = summarise_live(
            _read_json(path / RUN), load_scenario(path / SCENARIO), path / RECORDS
        )
        return Result(result.summary, result.series, path)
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
