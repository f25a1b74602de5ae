"""Column generation: a linear program that takes in paths as their prices call for them."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

import highspy
import numpy as np

from controller.problem import Bools, Problem, total_by
from controller.problem.routes import Path, Router, follow
from topologies.utility import Floats

LARGEST_RATE = 1e4
"""HiGHS's tolerances are absolute, so callers scale the largest capacity to this."""

_TOLERANCE = 1e-9
"""HiGHS's, for flows and for costs. It is some hundreds of times the rounding of LARGEST_RATE."""
_PATHS_PER_ROW = 5
"""Beyond this many, unused paths are dropped, because each one slows every pivot."""
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_strategy": 0,  # HiGHS chooses between the primal and the dual method.
    "simplex_scale_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
}


class PathProgram:
    """A minimisation that starts each solve from the basis of the last.

    It has a row for each session's total flow, and then one for each link's load. The caller sets
    their bounds, and adds its own columns before the first path.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.highs = problem, highspy.Highs()
        for name, value in _OPTIONS.items():
            self.highs.setOptionValue(name, value)
        self._rows = np.arange(problem.sessions + problem.links, dtype=np.int32)
        zeros, none = np.zeros(len(self._rows)), np.empty(0, dtype=np.int32)
        self.highs.addRows(len(zeros), zeros, zeros, 0, none, none, np.empty(0))
        self.paths: dict[Path, None] = {}
        self._usable, self._toll = np.empty(0, dtype=bool), np.zeros(problem.links)
        self._capacity = np.zeros(problem.links)
        self.values = np.empty(0)
        """The last solution, in the caller's columns."""
        self.flows: dict[Path, float] = {}
        self.link_dual = np.zeros(problem.links)
        self.cost = np.zeros(problem.sessions)
        """By session, what one more unit of its flow would cost."""

    @property
    def link_price(self) -> Floats:
        return np.maximum(-self.link_dual, 0)

    def bound(self, flow: Floats, load: Floats) -> None:
        """Each session's row must equal `flow`, and each link's must not exceed `load`."""
        low, high = np.append(flow, np.full(len(load), -np.inf)), np.append(flow, load)
        self.highs.changeRowsBounds(len(self._rows), self._rows, low, high)

    def pose(self, flow: Floats, load: Floats, capacity: Floats, usable: Bools) -> None:
        """Bounds the rows, and gives each session a first path over the usable arcs."""
        self.bound(flow, load)
        self._capacity = np.maximum(capacity, 1e-300)
        if not np.array_equal(usable, self._usable):
            self._usable, self._router = usable, Router(self._problem, usable)
            _, first = self._router.to_destination(np.ones(len(load)))
            self.add(tuple(follow(self._problem, first, f)) for f in range(len(flow)))

    def set_toll(self, toll: Floats | float) -> None:
        """A cost for each link, which makes short paths win ties."""
        if np.any(toll != self._toll):
            self._toll[:], columns = toll, self._path_columns()
            self.highs.changeColsCost(len(columns), columns, self._tolls([*self.paths]))

    def _tolls(self, paths: list[Path]) -> Floats:
        owners = np.repeat(np.arange(len(paths)), np.fromiter(map(len, paths), int))
        links = self._problem.arc_link[np.fromiter(chain.from_iterable(paths), int)]
        return total_by(owners, self._toll[links], len(paths))

    def add(self, paths: Iterable[Path]) -> bool:
        """False if none of them is new."""
        problem, new = self._problem, [path for path in paths if path and path not in self.paths]
        if not new:
            return False
        self.paths |= dict.fromkeys(new)
        arcs, hops = np.concatenate(new), np.fromiter(map(len, new), np.int32)
        first = hops.cumsum() - hops
        links = problem.sessions + problem.arc_link[arcs]
        rows = np.insert(links, first, problem.arc_session[arcs[first]]).astype(np.int32)
        starts = (first + np.arange(len(new))).astype(np.int32)
        bounds = np.zeros(len(new)), np.full(len(new), np.inf)
        self.highs.addCols(
            len(new), self._tolls(new), *bounds, len(rows), starts, rows, np.ones(len(rows))
        )
        return True

    def solve(self, pivots: int = 10**6, refactor: bool = False) -> bool:
        """Over the known paths. False if the pivots ran out; the next call then goes on.

        The rounding of HiGHS's pivots adds up to many times its tolerance, even in an answer that
        it calls optimal. With `refactor`, the answer is worked out afresh from its basis.
        """
        highs, sessions = self.highs, self._problem.sessions
        highs.setOptionValue("simplex_iteration_limit", pivots)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
            highs.clearSolver()  # Rounding has spoilt the basis, and a fresh start mends that.
            highs.run()
        if refactor and highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            highs.setBasis(highs.getBasis())
            highs.run()
        if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kIterationLimit:
            return False
        if status != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            raise ArithmeticError(f"HiGHS found no optimum: {highs.modelStatusToString(status)}")
        solution, columns = highs.getSolution(), self._path_columns()
        values, duals = np.array(solution.col_value), np.array(solution.row_dual)
        values *= values > _TOLERANCE / 10
        self.values, flows = np.split(values, [len(values) - len(columns)])
        self.flows = {p: flow for p, flow in zip(self.paths, flows.tolist(), strict=True) if flow}
        self._load = np.array(solution.row_value[sessions:])
        self.cost, self.link_dual = duals[:sessions], duals[sessions:]
        return True

    def add_cheaper_paths(self, running: Bools) -> bool:
        """False if there are none, and so the last solution is optimal over all paths."""
        problem = self._problem
        # Most links have no price. Among routes that tie, the emptiest saves many rounds.
        crowding = _TOLERANCE / 100 * np.exp(2 * np.clip(self._load / self._capacity, -1, 1))
        cost, first = self._router.to_destination(self.link_price + self._toll + crowding)
        cheaper = running & (cost[problem.source] < self.cost * (1 - 1e-13) - _TOLERANCE)
        return self.add(tuple(follow(problem, first, f)) for f in np.flatnonzero(cheaper).tolist())

    def drop_idle_paths(self) -> None:
        """For use between problems. Within one, a path that was dropped could return for ever."""
        if len(self.paths) > _PATHS_PER_ROW * len(self._rows) and self.highs.getBasis().valid:
            columns, (_, basic) = self._path_columns(), self.highs.getBasicVariables()
            idle = ~np.isin(columns, basic)
            self.highs.deleteCols(int(idle.sum()), columns[idle])
            self.paths = {p: None for p, gone in zip(self.paths, idle, strict=True) if not gone}
            self._usable = np.empty(0, dtype=bool)  # The next problem gets its shortest paths back.

    def _path_columns(self) -> np.ndarray:
        end = self.highs.getNumCol()
        return np.arange(end - len(self.paths), end, dtype=np.int32)
