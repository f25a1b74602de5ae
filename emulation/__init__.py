"""The simulator, the live lab, results and reports. Only the names here are public."""

from typing import TYPE_CHECKING

from topologies.lazy import lazy_exports

if TYPE_CHECKING:
    from emulation.errors import LabError
    from emulation.live import Lab, run
    from emulation.options import RunOptions
    from emulation.results.load import load_result
    from emulation.results.result import Result
    from emulation.simulation import simulate

__all__ = ["Lab", "LabError", "Result", "RunOptions", "load_result", "run", "simulate"]

__getattr__ = lazy_exports(
    __name__,
    {
        "Lab": "live",
        "LabError": "errors",
        "Result": "results.result",
        "RunOptions": "options",
        "load_result": "results.load",
        "run": "live",
        "simulate": "simulation",
    },
)
