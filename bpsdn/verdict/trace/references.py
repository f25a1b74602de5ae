"""What a run is held against, given what its algorithm claims."""

from __future__ import annotations

from functools import partial

from controller.algorithms.parameters import read_params
from controller.algorithms.registry import ALGORITHMS
from controller.problem import Problem
from controller.theory.optimum import Optimum
from controller.theory.reference import References
from emulation.records import RunInfo
from topologies.utility import Floats


def references_for(problem: Problem, run: RunInfo) -> References:
    """The optimum and the bounds of a run. A plugin's bounds are there only if it is loaded."""
    if not (run.claims.bounds and (algorithm := ALGORITHMS.get(run.settings.algorithm))):
        return References(problem)
    params, bounds = read_params(algorithm.Params, run.settings), algorithm.proved_bounds

    def limit(subject: str, weighted: Problem, optimum: Optimum) -> Floats | float:
        return bounds[subject].limit(weighted, params, optimum)

    return References(problem, {subject: partial(limit, subject) for subject in bounds})
