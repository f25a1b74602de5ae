"""The optimum of problem (1)–(6), with a certificate that does not rest on the solver's word.

A solver fails on the link formulation of a large network, so this works with paths: CVXPY solves
for the paths known so far, its link prices point to better ones, and so on. A flow that fits the
capacities bounds the optimum from below; the prices and cheapest routes bound it from above.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csc_array, diags_array

from controller.problem import Ints, Problem, total_by
from controller.problem.environment import Environment
from controller.problem.routes import Router, follow
from topologies.utility import TINY, Fair, Floats, Linear, Log, Log1p, Utility

CERTIFIED_GAP = 1e-6
"""The largest relative gap at which an answer is called the optimum."""

_SOUGHT_GAP = 2e-9
_MAX_ROUNDS = 120
_SEEDING_ROUNDS = 25


@dataclass(frozen=True)
class Optimum:
    x: Floats
    mu: Floats
    link_price: Floats
    utility: float
    """The utility of the feasible flow (x, μ)."""
    upper_bound: float
    """No feasible flow has more utility than this."""
    relative_gap: float
    """`upper_bound` − `utility`, as a share of Σx·U′(x)."""

    @property
    def certified(self) -> bool:
        return self.relative_gap <= CERTIFIED_GAP


def solve(problem: Problem, environment: Environment | None = None) -> Optimum:
    """The best flow found. Check `certified` before calling it the optimum."""
    environment = environment or Environment.of(problem)
    if not environment.active.any():
        nothing = np.zeros(problem.sessions), np.zeros(problem.arcs), np.zeros(problem.links)
        return Optimum(*nothing, utility=0.0, upper_bound=0.0, relative_gap=0.0)
    return _PathGeneration(problem, environment).run()


def solve_convex(program: cp.Problem) -> bool:
    """Solve with Clarabel, more cautiously if it stumbles. False if it gives no answer."""
    tight = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    for options in (tight, {"max_step_fraction": 0.8}, {"max_step_fraction": 0.5}):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Callers check the answer itself.
                program.solve(solver=cp.CLARABEL, warm_start=False, **options)
        except cp.SolverError:
            continue
        if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return True
    return False


class _PathGeneration:
    def __init__(self, problem: Problem, environment: Environment) -> None:
        self._problem = problem
        self._active = environment.active
        self._router = Router(problem, environment.usable)
        # No usable arc lies on a link that is down, so any positive capacity serves there.
        self._capacity = np.where(environment.capacity > 0, environment.capacity, 1.0)
        outgoing = problem.outgoing_capacity(environment.capacity)[problem.source]
        self._demand = environment.demand
        self._ceiling = np.minimum(environment.demand, outgoing) * environment.active
        self._paths: dict[tuple[int, ...], None] = {}
        self._tangents: list[Floats] = [self._ceiling * share for share in (1e-3, 0.1, 0.5, 1)]

    def run(self) -> Optimum:
        flow = self._seed()
        best = self._certify(flow, np.zeros(self._problem.links), None)
        x, stalled = best.x, 0
        for _ in range(_MAX_ROUNDS):
            answer = self._solve_for_known_paths(x)
            if answer is None:
                break
            flow, price = answer
            candidate = self._certify(flow, price, best)
            progress = candidate.relative_gap < 0.9 * best.relative_gap
            best, x = candidate, total_by(self._sessions(), flow, self._problem.sessions)
            self._tangents.append(x)
            added = self._add_cheapest_paths(price + 1e-12 * price.max())
            stalled = 0 if progress or (added and not best.certified) else stalled + 1
            if best.relative_gap <= _SOUGHT_GAP or stalled > (0 if best.certified else 4):
                break
        return best

    def _add_cheapest_paths(self, price: Floats) -> int:
        """Adds each active session's cheapest path, and returns how many were new."""
        known = len(self._paths)
        self._paths.update(dict.fromkeys(self._cheapest_paths(price)))
        return len(self._paths) - known

    def _cheapest_paths(self, price: Floats) -> list[tuple[int, ...]]:
        _, first = self._router.to_destination(price)
        return [tuple(follow(self._problem, first, int(f))) for f in np.flatnonzero(self._active)]

    def _seed(self) -> Floats:
        """Collect likely paths by raising prices on crowded links. Returns a feasible flow."""
        price = 1 / self._capacity
        for _ in range(_SEEDING_ROUNDS):
            paths = self._cheapest_paths(price)
            self._paths.update(dict.fromkeys(paths))
            routes = [self._problem.arc_link[list(path)] for path in paths]
            rates = np.repeat([1 / price[route].sum() for route in routes], [*map(len, routes)])
            load = total_by(np.concatenate(routes), rates, len(price)) / self._capacity
            price = price * np.clip(load, 0.3, 3) ** 0.5
        return self._fitted(self._bottlenecks())

    def _sessions(self) -> Ints:
        return self._problem.arc_session[[path[0] for path in self._paths]]

    def _incidence(self, by_link: bool) -> csc_array:
        """Links (or arcs) by paths."""
        arcs = np.concatenate([*self._paths])
        rows = self._problem.arc_link[arcs] if by_link else arcs
        starts = np.cumsum([0, *map(len, self._paths)])
        height = self._problem.links if by_link else self._problem.arcs
        return csc_array((np.ones(len(arcs)), rows, starts), shape=(height, len(self._paths)))

    def _least_along_paths(self, by_link: Floats) -> Floats:
        incidence = self._incidence(by_link=True)
        return np.minimum.reduceat(by_link[incidence.indices], incidence.indptr[:-1])

    def _bottlenecks(self) -> Floats:
        return self._least_along_paths(self._capacity)

    def _fitted(self, flow: Floats) -> Floats:
        """`flow`, cut back until it strictly fits every capacity and demand."""
        flow, sessions = np.maximum(flow, 0), self._sessions()
        x = total_by(sessions, flow, self._problem.sessions)
        flow = flow / np.maximum(x / self._demand, 1)[sessions]
        load = self._incidence(by_link=True) @ flow
        return flow * self._least_along_paths(self._capacity / np.maximum(load, self._capacity))

    def _solve_for_known_paths(self, guess: Floats) -> tuple[Floats, Floats] | None:
        """Path flows and link prices. Everything is scaled to be near 1 when x is near `guess`."""
        problem, sessions = self._problem, self._sessions()
        scale = np.maximum(guess, 1e-3 * self._ceiling) + ~self._active
        worth = self._worth(scale) / self._active.sum()
        path_scale = np.minimum(self._bottlenecks(), scale[sessions])
        flow = cp.Variable(len(sessions), nonneg=True)
        entries = (path_scale / scale[sessions], (sessions, np.arange(len(sessions))))
        share = csc_array(entries, shape=(problem.sessions, len(sessions))) @ flow
        loads = diags_array(1 / self._capacity) @ self._incidence(True) @ diags_array(path_scale)
        constraints = [loads @ flow <= 1]
        if len(limited := np.flatnonzero(np.isfinite(self._demand))):
            constraints.append(share[limited] <= self._demand[limited] / scale[limited])
        objective = 0
        for utility, members in problem.utilities.groups:
            if len(members := members[self._active[members]]):
                term = self._term(utility, members, share[members], scale[members], constraints)
                objective += problem.utilities.weight[members] / worth @ term
        if not solve_convex(cp.Problem(cp.Maximize(objective), constraints)):
            return None
        price = np.maximum(constraints[0].dual_value, 0) * worth / self._capacity
        return self._fitted(flow.value * path_scale), price

    def _term(
        self, utility: Utility, members: Ints, share: Any, scale: Floats, constraints: list[Any]
    ) -> Any:
        """U(scale·share) for CVXPY, up to a constant. Other utilities are cut out by tangents."""
        match utility:
            case Log():
                return cp.log(share)
            case Log1p():
                return cp.log(1 / (1 + scale) + cp.multiply(scale / (1 + scale), share))
            case Linear():
                return cp.multiply(scale, share)
            case Fair(a=a):
                return cp.multiply(scale ** (1 - a) / (1 - a), cp.power(share, 1 - a, approx=False))
        term = cp.Variable(len(members))
        at = np.maximum([x[members] for x in self._tangents], 1e-4 * scale).ravel()
        each = np.tile(np.arange(len(members)), len(self._tangents))
        rise = cp.multiply(utility.slope(at), cp.multiply(scale[each], share[each]) - at)
        constraints.append(term[each] <= utility.value(at) + rise)
        return term

    def _worth(self, x: Floats) -> float:
        """Σx·U′(x): a yardstick that ignores U's offset. Where U may be flat, a chord serves."""
        utilities, x = self._problem.utilities, np.maximum(x, TINY)
        with np.errstate(over="ignore"):
            chord = utilities.value(x) - utilities.value(x / 64)
            gain = np.where(utilities.strictly_concave, x * utilities.slope(x), chord)
        return max(float(np.abs(gain[self._active]).sum()), 1e-12)

    def _certify(self, flow: Floats, price: Floats, best: Optimum | None) -> Optimum:
        """The better of this flow and the best one so far, and likewise of the two bounds."""
        problem, utilities = self._problem, self._problem.utilities
        x = total_by(self._sessions(), flow, problem.sessions)
        mu, lower = self._incidence(False) @ flow, float(utilities.value(x)[self._active].sum())
        cost = np.where(self._active, self._router.to_destination(price)[0][problem.source], 1)
        wanted = utilities.response(cost, self._ceiling)
        surplus = (utilities.value(wanted) - cost * wanted)[self._active].sum()
        upper = float(surplus + price @ self._capacity)
        if best and best.utility > lower:
            x, mu, lower = best.x, best.mu, best.utility
        if best and best.upper_bound < upper:
            price, upper = best.link_price, best.upper_bound
        return Optimum(x, mu, price, lower, upper, max(upper - lower, 0) / self._worth(x))
