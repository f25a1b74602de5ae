"""Other people's Mininet programs under `bpsdn virtual`, beside two busy loops."""

from __future__ import annotations

import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.live import Row
from benchmarks.virtual import BPSDN, busy_loops

_EXAMPLES = Path("/usr/lib/python3/dist-packages/mininet/examples")
_NEEDS_MORE = re.compile("__init__|cluster.*|consoles|miniedit|hwintf")
"""A display, a cluster or a real interface."""
_LONGEST_S = 150


def _in_guest(*command: object, typed: str = "", seed: int = 0) -> tuple[str, str]:
    """Its outcome, and the wall time."""
    began, example = time.monotonic(), Path(__file__).parents[1] / "examples/mininet"
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(example, folder, dirs_exist_ok=True)
        line = [
            "env",
            f"BPSDN_GUEST_SEED={seed}",
            "timeout",
            str(_LONGEST_S),
            BPSDN,
            "virtual",
            "--",
            *map(str, command),
        ]
        done = subprocess.run(
            line, cwd=folder, input=typed, capture_output=True, text=True, errors="replace"
        )
    said = (done.stdout + done.stderr).strip()
    pings = ", ".join(dict.fromkeys(re.findall(r"\d+% dropped", said)))
    outcome = f"status {done.returncode}: {said.rpartition(chr(10))[2][:100]}"
    return (
        outcome if done.returncode else f"ends well {pings}".strip(),
        f"{time.monotonic() - began:.0f} s",
    )


def example_rows(_: int) -> Iterator[Row]:
    """One that opens a prompt is given `pingall`, unless it has 64 hosts or more."""
    yield ["example", "outcome", "wall time"]

    def row(path: Path) -> Row:
        typed = "" if path.stem.startswith("tree") else "pingall\n"
        return [path.stem, *_in_guest("/usr/bin/python3", path, typed=typed)]

    paths = sorted(path for path in _EXAMPLES.glob("*.py") if not _NEEDS_MORE.fullmatch(path.stem))
    with busy_loops(2), ThreadPoolExecutor(4) as pool:
        yield from pool.map(row, paths)


def repeat_rows(_: int) -> Iterator[Row]:
    """examples/mininet, with another seed for the guest each time."""
    yield ["runs", "passed", "longest wall time"]
    test = sys.executable, "-m", "pytest", "-q", "test_rerouting.py"
    with busy_loops(2), ThreadPoolExecutor(4) as pool:
        runs = [*pool.map(lambda seed: _in_guest(*test, seed=seed), range(50))]
    passed = sum(outcome.startswith("ends well") for outcome, _ in runs)
    yield [str(len(runs)), str(passed), max((took for _, took in runs), key=lambda t: int(t[:-2]))]
