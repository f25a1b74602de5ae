"""Running a cell in a process of its own, as each thread of a Dask worker does.

Threads would share one core, and one sweep's plugins would stay loaded for the next.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from bpsdn.sweep.grid import Cell
from bpsdn.sweep.workers import Answer
from emulation.errors import LabError
from emulation.provenance import versions

_MACHINES_OWN = ("python", "kernel", "plugins")


class WrongSoftware(LabError):
    """A worker's code or libraries are not the client's."""


def differences(wanted: dict[str, str], found: dict[str, str]) -> str:
    """In words, or nothing if a result of one would be a result of the other."""
    return ", ".join(
        f"its {name} is {found.get(name)} and ours is {version}"
        for name, version in wanted.items()
        if name not in _MACHINES_OWN and found.get(name) != version
    )


def run_isolated(cell: Cell) -> Answer:
    with tempfile.TemporaryDirectory(prefix="bpsdn-") as scratch:
        (file := Path(scratch, "cell")).write_bytes(pickle.dumps(cell))
        # The worker's own folder stays off the search path, lest it stand in for a plugin's module.
        command = [sys.executable, "-P", "-c", f"from {__name__} import main; main()", str(file)]
        threads = {"OPENBLAS_NUM_THREADS": "1"}
        with subprocess.Popen(command, stdin=subprocess.PIPE, env=threads | os.environ) as child:
            if status := child.wait():
                raise LabError(f"its process ended with status {status}")
        answer: Answer | Exception = pickle.loads(file.read_bytes())
    if isinstance(answer, Exception):
        raise answer
    return answer


def main() -> None:
    def end_with_worker() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=end_with_worker, daemon=True).start()
    cell = pickle.loads((file := Path(sys.argv[1])).read_bytes())
    answer: Answer | Exception
    try:
        unlike = differences(cell.software, versions(()))
        answer = WrongSoftware(unlike) if unlike else Answer.of(cell)
    except Exception as error:  # A plugin's own class of error could not be read by the worker.
        answer = LabError(str(error) or repr(error))
    file.write_bytes(pickle.dumps(answer))
