"""Runs a controller on a simulated or an emulated network, and yields records.

The public names here belong to `bpsdn`, and are forwarded for programs that import them from here.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bpsdn import Lab, LabError, Result, RunOptions, load_result, run, simulate

__all__ = ["Lab", "LabError", "Result", "RunOptions", "load_result", "run", "simulate"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import bpsdn

    return getattr(bpsdn, name)
