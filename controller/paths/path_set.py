"""Each session's paths, and the two linear programs that path-based algorithms are made of."""

from __future__ import annotations

from itertools import chain, islice, pairwise
from typing import Literal

import numpy as np

from controller.problem import Bools, Problem, total_by
from controller.problem.routes import Metric, Path, link_metric
from controller.solvers.linear.paths import LARGEST_RATE, PathProgram
from topologies.utility import Floats

Choice = Literal["shortest", "raecke"]

_ROUNDING = 1e-9
"""A rate that one program found is asked of the next less this share, so that it surely fits."""


class PathSet:
    """Up to `k` loop-free paths for each session, which keep to its allowed links and paths.

    Paths are numbered from 0, by session and then in the order of preference, and anew after an
    `update` that changes them. A flow is an array with a rate for each path. `metric` is `hops`,
    `delay` or `inverse-capacity`, and `choice` is `shortest` or `raecke`.
    """

    def __init__(
        self,
        problem: Problem,
        k: int = 4,
        metric: Metric = "hops",
        choice: Choice = "shortest",
        seed: int = 0,
    ) -> None:
        from controller.paths.raecke import raecke_routes  # Agents have no use for NetworkX.

        self._problem, self._k, self._metric = problem, k, metric
        self._trees = raecke_routes(problem, seed) if choice == "raecke" else None
        self._usable, self._lengths = np.empty(0, dtype=bool), np.empty(0)
        self.update(np.ones(problem.arcs, dtype=bool))

    def update(self, usable: Bools, delay_s: Floats | None = None) -> bool:
        """Replaces the paths that cross an arc which is not usable. True if anything changed."""
        problem, lengths = self._problem, link_metric(self._problem, self._metric, delay_s)
        if not np.array_equal(lengths, self._lengths):
            self._lengths, every = lengths, np.ones(problem.arcs, dtype=bool)
            self._intact = [self._choose(f, every) for f in range(problem.sessions)]
        elif np.array_equal(usable, self._usable):
            return False
        self._usable = usable.copy()
        by_session = [
            own if usable[[*chain(*own)]].all() else self._choose(f, usable)
            for f, own in enumerate(self._intact)
        ]
        self.arcs: list[Path] = [*chain(*by_session)]
        """By path, its arcs from the source to the destination."""
        self.session = np.repeat(np.arange(problem.sessions), [*map(len, by_session)])
        """By path, its session. One that is cut off has none."""
        self._step_arc = np.fromiter(chain(*self.arcs), np.intp)
        self._step_path = np.repeat(
            np.arange(len(self.arcs)), np.fromiter(map(len, self.arcs), int)
        )
        self._program = PathProgram(problem)
        self._program.highs.addCol(0.0, 0.0, 0.0, 0, np.empty(0, np.int32), np.empty(0))
        self._program.add(self.arcs)
        self._share = np.zeros(problem.sessions)
        return True

    def _choose(self, session: int, usable: Bools) -> list[Path]:
        import networkx as nx

        problem, graph = self._problem, nx.DiGraph()
        ends = int(problem.source[session]), problem.queues + session
        arcs = np.flatnonzero(usable & (problem.arc_session == session))
        columns = arcs, problem.arc_tail[arcs], problem.arc_head[arcs], problem.arc_link[arcs]
        onward = {}
        for arc, tail, head, link in zip(*(column.tolist() for column in columns), strict=True):
            onward[tail, link] = arc, head
            if self._lengths[link] < graph.get_edge_data(tail, head, {}).get("length", np.inf):
                graph.add_edge(tail, head, arc=arc, length=self._lengths[link])
        if ends[0] not in graph:
            return []
        paths = []
        for links in self._trees[session] if self._trees else ():
            steps = [(-1, ends[0])]
            for link in links:
                steps.append(onward.get((steps[-1][1], link), (-1, -1)))
            if steps[-1][1] == ends[1]:
                paths.append(tuple(arc for arc, _ in steps[1:]))
        walks = islice(nx.shortest_simple_paths(graph, *ends, "length"), self._k)
        return paths[: self._k] or [
            tuple(graph[u][v]["arc"] for u, v in pairwise(w)) for w in walks
        ]

    def by_arc(self, flow: Floats) -> Floats:
        """The μ that carries these flows, which are by path."""
        return total_by(self._step_arc, flow[self._step_path], self._problem.arcs)

    def by_session(self, flow: Floats) -> Floats:
        """The sum over each session's paths."""
        return total_by(self.session, flow, self._problem.sessions)

    def total(self, by_link: Floats) -> Floats:
        """By path, the sum over its links."""
        steps = by_link[self._problem.arc_link[self._step_arc]]
        return total_by(self._step_path, steps, len(self.arcs))

    def fitted(self, flow: Floats, capacity: Floats) -> Floats:
        """Each path's flow, cut back by the most that one of its links is over its capacity."""
        load, share = self._problem.link_load(self.by_arc(flow)), np.ones(len(flow))
        fits = np.divide(capacity, load, out=np.ones(len(load)), where=load > capacity)
        np.minimum.at(share, self._step_path, fits[self._problem.arc_link[self._step_arc]])
        return flow * share

    def concurrent_flow(
        self, demand: Floats, capacity: Floats, fixed: Floats | float = 0.0
    ) -> tuple[float, Bools]:
        """The largest t for which every session can have `fixed` + t × `demand` at once.

        With it come the sessions that stop t from rising. 1/t is the least utilisation.
        """
        if not (most := float(demand.max())):
            return 0.0, demand > 0
        program, share = self._program, demand / most
        for session in np.flatnonzero(share != self._share).tolist():
            program.highs.changeCoeff(session, 0, -share[session])
        self._share = share
        scale = self._solve(fixed + 0 * demand, capacity, toll=0.0, most=np.inf)
        resistance = program.cost * share
        return float(program.values[0] / scale / most), resistance > 1e-6 * resistance.max()

    def evenest_flow(self, demand: Floats, capacity: Floats) -> Floats:
        """By path, the largest multiple of `demand` that fits, over the least total length."""
        return self.shortest_flow(demand * self.concurrent_flow(demand, capacity)[0], capacity)

    def shortest_flow(self, rates: Floats, capacity: Floats) -> Floats:
        """By path, the flows that carry each session's rate over the least total length."""
        if not rates.any():
            return np.zeros(len(self.arcs))
        scale = self._solve(rates, capacity, toll=self._lengths, most=0.0)
        return np.array([self._program.flows.get(path, 0.0) for path in self.arcs]) / scale

    def _solve(self, rates: Floats, capacity: Floats, toll: Floats | float, most: float) -> float:
        """The program's own column is t, from 0 to `most`. Returns the scale of its solution."""
        program, scale = self._program, LARGEST_RATE / float(capacity.max())
        program.highs.changeColBounds(0, 0.0, most)
        program.highs.changeColCost(0, -1.0)
        program.set_toll(toll)
        program.bound((1 - _ROUNDING) * scale * rates, scale * capacity)
        program.solve()
        return scale
