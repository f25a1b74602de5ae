"""Scenarios: networks, sessions, utilities and events. Only the names here are public."""

from typing import TYPE_CHECKING

from topologies.lazy import lazy_exports

if TYPE_CHECKING:
    from topologies.errors import InputError
    from topologies.importers.graphs import from_mininet, from_networkx
    from topologies.load import load_scenario
    from topologies.scenario import Scenario
    from topologies.utility import Utility, register_utility
    from topologies.writer import dump_scenario

__all__ = [
    "InputError",
    "Scenario",
    "Utility",
    "dump_scenario",
    "from_mininet",
    "from_networkx",
    "load_scenario",
    "register_utility",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "InputError": "errors",
        "Scenario": "scenario",
        "Utility": "utility",
        "dump_scenario": "writer",
        "load_scenario": "load",
        "register_utility": "utility",
        "from_mininet": "importers.graphs",
        "from_networkx": "importers.graphs",
    },
)
