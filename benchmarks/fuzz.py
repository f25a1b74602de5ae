"""Feeds one importer files that atheris mutates, and stops at any error but InputError, or a hang.

    python -m benchmarks.fuzz net.gml 600

The name is one of those in tests/topologies/importers/writers.py, and the number is seconds.
"""

import contextlib
import random
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["topologies"]):
    from topologies.errors import InputError
    from topologies.files.importers.convert import to_scenario
    from topologies.files.importers.files import read_network
    from topologies.files.importers.raw import Choices

from tests.topologies.importers.writers import WRITERS, random_network


def main(name: str, seconds: str) -> None:
    folder = Path(tempfile.mkdtemp(prefix="fuzz-"))
    (corpus := folder / "corpus").mkdir()
    for seed in range(8):
        draw = random.Random(seed)
        (corpus / str(seed)).write_text(WRITERS[name](random_network(draw), draw), "utf-8")
    for sample in Path(__file__).parents[1].glob(f"tests/data/{name}"):
        (corpus / "sample").write_bytes(sample.read_bytes())

    def try_one(data: bytes) -> None:
        (folder / name).write_bytes(data)
        with contextlib.suppress(InputError):
            to_scenario(read_network(folder / name), Choices())

    options = [f"-max_total_time={seconds}", "-timeout=60", f"-artifact_prefix={folder}/"]
    atheris.Setup([sys.argv[0], str(corpus), *options], try_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
