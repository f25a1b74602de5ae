"""What a run is held against, given what its algorithm claims."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from controller.algorithms.interface import Bound
from controller.algorithms.parameters import read_params
from controller.algorithms.registry import ALGORITHMS
from controller.problem import Problem
from controller.theory.optimum import Optimum
from controller.theory.reference import Optima, References
from emulation.records import RunInfo
from topologies.utility import Floats


def _paced_local(problem: Problem, _: object, optimum: Optimum) -> Floats:
    capacity = np.maximum(problem.capacity, optimum.capacity)
    outgoing = problem.outgoing_capacity(capacity)
    return 4 * outgoing + 4 * problem.inflow(outgoing[problem.source], capacity[problem.arc_link])


EARLIER_BOUNDS = {"local": {"backlog": Bound("4C + 4I", _paced_local)}}
"""By algorithm: the bounds that earlier releases' results were held to, and still are."""


def bounds_of(run: RunInfo) -> Mapping[str, Bound]:
    """A plugin's are there only if it is loaded."""
    if run.claims.of_earlier_release and run.settings.algorithm in EARLIER_BOUNDS:
        return EARLIER_BOUNDS[run.settings.algorithm]
    return getattr(ALGORITHMS.get(run.settings.algorithm), "proved_bounds", {})


def references_for(problem: Problem, run: RunInfo, optima: Optima | None = None) -> References:
    """The optimum and the bounds of a run."""
    if not (run.claims.bounds and (bounds := bounds_of(run))):
        return References(problem, None, optima)
    params = read_params(ALGORITHMS[run.settings.algorithm].Params, run.settings)

    def limit(subject: str, weighted: Problem, optimum: Optimum) -> Floats | float:
        return bounds[subject].limit(weighted, params, optimum)

    return References(problem, {subject: partial(limit, subject) for subject in bounds}, optima)
