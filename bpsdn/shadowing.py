"""Three of our packages have common names, and a user's module of the same name hides them."""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

_HOME = Path(__file__).resolve().parent.parent
_PACKAGES = ("topologies", "controller", "emulation")


def refuse_shadows() -> None:
    """Raise an ImportError that names each file in the way. None of them is run."""
    if shadows := _shadows():
        hidden = "; ".join(f"{file} hides the package `{name}`" for name, file in shadows.items())
        raise ImportError(
            f"backpressure-sdn cannot be used from this program: {hidden}. Rename yours, or move "
            "it into a package. The `bpsdn` command works either way"
        )


def import_ours() -> None:
    """For a process that is ours alone: take our packages, whatever PYTHONPATH holds."""
    sys.path.insert(0, str(_HOME))
    for name in _PACKAGES:
        import_module(name)
    del sys.path[0]


def _shadows() -> dict[str, str]:
    files = {name: (spec := find_spec(name)) and spec.origin for name in _PACKAGES}
    return {
        name: file
        for name, file in files.items()
        if file and Path(file).resolve() != _HOME / name / "__init__.py"
    }
