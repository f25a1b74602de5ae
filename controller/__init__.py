"""Algorithms, the optimum and the OpenFlow controller. Only the names here are public."""

from typing import TYPE_CHECKING

from topologies.lazy import lazy_exports

if TYPE_CHECKING:
    from controller.algorithm import Algorithm, Decision, Observation
    from controller.problem import Problem
    from controller.registry import register_algorithm
    from controller.settings import Settings

__all__ = ["Algorithm", "Decision", "Observation", "Problem", "Settings", "register_algorithm"]

__getattr__ = lazy_exports(
    __name__,
    {
        "Algorithm": "algorithm",
        "Decision": "algorithm",
        "Observation": "algorithm",
        "Problem": "problem",
        "Settings": "settings",
        "register_algorithm": "registry",
    },
)
