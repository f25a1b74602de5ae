"""Algorithms, the optimum and the OpenFlow controller. Only the names here are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controller.algorithm import Algorithm, Decision, Observation
    from controller.problem import Problem
    from controller.registry import register_algorithm
    from controller.settings import Settings

_HOMES = {
    "Algorithm": "algorithm",
    "Decision": "algorithm",
    "Observation": "algorithm",
    "Problem": "problem",
    "Settings": "settings",
    "register_algorithm": "registry",
}

__all__ = ["Algorithm", "Decision", "Observation", "Problem", "Settings", "register_algorithm"]


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `bpsdn --help` does not wait for SciPy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
