"""Yu and Neely's backpressure algorithm on real packets. Only the names here are public.

Each is imported on first use. pytest imports this package in every project that shares an
environment with it, so importing it must be quick, and must not depend on the user's own files.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bpsdn.shadowing import refuse_shadows

if TYPE_CHECKING:
    from bpsdn.lab import Lab, run
    from bpsdn.results.folder import Result
    from bpsdn.results.load import load_result
    from bpsdn.simulation import simulate
    from controller.algorithms.agents import DistributedAlgorithm
    from controller.algorithms.interface import Algorithm, Bound, Decision, Observation
    from controller.algorithms.node_agent import NodeAgent
    from controller.algorithms.registry import algorithm_class, register_algorithm
    from controller.paths.path_set import PathSet
    from controller.problem import Problem
    from controller.settings import Settings
    from emulation.errors import LabError
    from emulation.options import RunOptions
    from topologies.errors import InputError
    from topologies.files.importers.graphs import from_mininet, from_networkx
    from topologies.files.load import load_scenario
    from topologies.files.writer import dump_scenario
    from topologies.scenario import Scenario
    from topologies.utility import Utility, register_utility

__all__ = [
    "Algorithm", "Bound", "Decision", "DistributedAlgorithm", "InputError", "Lab", "LabError",
    "NodeAgent", "Observation", "PathSet", "Problem", "Result", "RunOptions", "Scenario",
    "Settings", "Utility", "algorithm_class", "dump_scenario", "from_mininet", "from_networkx",
    "load_result", "load_scenario", "register_algorithm", "register_utility", "run", "simulate",
]  # fmt: skip

_HOMES = {
    "Algorithm": "controller.algorithms.interface",
    "Bound": "controller.algorithms.interface",
    "Decision": "controller.algorithms.interface",
    "DistributedAlgorithm": "controller.algorithms.agents",
    "InputError": "topologies.errors",
    "Lab": "bpsdn.lab",
    "LabError": "emulation.errors",
    "NodeAgent": "controller.algorithms.node_agent",
    "Observation": "controller.algorithms.interface",
    "PathSet": "controller.paths.path_set",
    "Problem": "controller.problem",
    "Result": "bpsdn.results.folder",
    "RunOptions": "emulation.options",
    "Scenario": "topologies.scenario",
    "Settings": "controller.settings",
    "Utility": "topologies.utility",
    "algorithm_class": "controller.algorithms.registry",
    "dump_scenario": "topologies.files.writer",
    "from_mininet": "topologies.files.importers.graphs",
    "from_networkx": "topologies.files.importers.graphs",
    "load_result": "bpsdn.results.load",
    "load_scenario": "topologies.files.load",
    "register_algorithm": "controller.algorithms.registry",
    "register_utility": "topologies.utility",
    "run": "bpsdn.lab",
    "simulate": "bpsdn.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    refuse_shadows()
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
