"""Scenarios: networks, sessions, utilities and events. Only the names here are public."""

from typing import TYPE_CHECKING

from topologies.lazy import lazy_exports

if TYPE_CHECKING:
    from topologies.errors import InputError
    from topologies.files.importers.graphs import from_mininet, from_networkx
    from topologies.files.load import load_scenario
    from topologies.files.writer import dump_scenario
    from topologies.scenario import Scenario
    from topologies.utility import Utility, register_utility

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
        "dump_scenario": "files.writer",
        "load_scenario": "files.load",
        "register_utility": "utility",
        "from_mininet": "files.importers.graphs",
        "from_networkx": "files.importers.graphs",
    },
)
