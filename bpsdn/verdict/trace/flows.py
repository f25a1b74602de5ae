"""Every flow of a run: when it came, how large it was, and how long it took."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from itertools import takewhile

import networkx as nx
import numpy as np

from controller.problem import Problem, total_by
from emulation.records import FlowEnd, FlowStart
from topologies.timeline import RunPhase
from topologies.traffic.flows import frame_bytes_of
from topologies.utility import Floats


class FlowLog:
    """Its arrays have an entry for each flow that was due before the run's end."""

    def __init__(
        self, problem: Problem, starts: Sequence[FlowStart], ends: Sequence[FlowEnd], end_s: float
    ) -> None:
        self._problem = problem
        session, start_s, late_s, size_bytes = np.reshape(starts, (-1, 4)).T
        done_s, received = np.full(len(starts), np.inf), np.zeros(len(starts))
        for number, time_s, count in ends:
            done_s[number], received[number] = time_s, count
        kept, called_s = start_s < end_s, start_s + late_s
        finished = (received == size_bytes) & (done_s <= end_s)
        self.session, self.start_s = session[kept].astype(int), start_s[kept]
        self.size_bytes, self.received_bytes = size_bytes[kept], received[kept]
        self.late_ms, self.finished = 1e3 * late_s[kept], finished[kept]
        self._done_s = np.where(finished, done_s, np.inf)[kept]
        self.age_ms = 1e3 * np.maximum(np.where(finished, done_s, end_s) - called_s, 0)[kept]
        """From its call to connect until it finished, or until the run ended."""

    @classmethod
    def planned(cls, problem: Problem, phases: list[RunPhase], slot_s: float, seed: int) -> FlowLog:
        """The arrivals alone, which a simulation shares with a lab."""
        end_s, firsts_s = phases[-1].slots.stop * slot_s, [p.slots.start * slot_s for p in phases]
        starts = [
            FlowStart(f, start_s, np.nan, size_bytes)
            for f, s in enumerate(problem.scenario.sessions)
            if s.flows
            for start_s, size_bytes in takewhile(
                lambda flow: flow[0] < end_s, s.flows.arrivals(seed, s.name)
            )
            if phases[bisect_right(firsts_s, start_s) - 1].conditions.active[f]
        ]
        return cls(problem, sorted(starts, key=lambda start: start.start_s), [], end_s)

    def frame_bytes(self, start_s: float, end_s: float) -> Floats:
        """By session, what its flows brought in this time, with their headers."""
        came = (start_s <= self.start_s) & (self.start_s < end_s)
        sizes = frame_bytes_of(self.size_bytes[came])
        return total_by(self.session[came], sizes, self._problem.sessions)

    def frame_bytes_by_slot(self, session: int, edges_s: Floats) -> Floats:
        own = self.session == session
        sizes = frame_bytes_of(self.size_bytes[own])
        return np.histogram(self.start_s[own], edges_s, weights=sizes)[0].astype(float)

    def deliverable_bytes(self, session: int, times_s: Floats) -> Floats:
        """The frames that could have arrived by each time, if every flow took its least time."""
        own = self.session == session
        start_s, least_s = self.start_s[own], self.least_ms[own] / 1e3
        rates = frame_bytes_of(self.size_bytes[own]) / least_s
        order = np.argsort(turns_s := np.append(start_s, start_s + least_s))
        steps = np.append(rates, -rates)[order].cumsum()[:-1] * np.diff(turns_s[order])
        return np.interp(times_s, turns_s[order], np.append(0, steps.cumsum()))

    def received_once(self, session: int, times_s: Floats, counted: Floats) -> Floats:
        """By each time, the receiver's count of frames, without handshakes and duplicates.

        The count is scaled to what the flows received, and is never less than those finished.
        """
        own = self.session == session
        received = frame_bytes_of(self.received_bytes[own])
        done = np.bincount(np.searchsorted(times_s, self._done_s[own]), received, len(times_s))
        share = min(received.sum() / max(counted[-1], 1), 1)
        return np.maximum(share * counted, done[: len(times_s)].cumsum())

    @cached_property
    def least_ms(self) -> Floats:
        """A handshake and one way more on the quickest routes, and its frames at the maximum flow.

        That is for the network as it begins, with no other traffic.
        """
        scenario, least = self._problem.scenario, np.zeros(len(self.session))
        cables = nx.Graph()
        cables.add_weighted_edges_from(
            (k.tail, k.head, k.delay_s) for k in sorted(scenario.links, key=lambda k: -k.delay_s)
        )
        hops = list(scenario.hops.items())
        for f in np.unique(self.session).tolist():
            ends, graph = (
                (scenario.sessions[f].source, scenario.sessions[f].destination),
                nx.DiGraph(),
            )
            for link in np.unique(self._problem.arc_link[self._problem.arc_session == f]):
                hop, cable = hops[link][0], scenario.links[hops[link][1]]
                graph.add_edge(*hop, capacity=round(cable.capacity_bps), weight=cable.delay_s)
            there_s, back_s = (nx.dijkstra_path_length(g, *ends) for g in (graph, cables))
            own, most_bps = self.session == f, max(nx.maximum_flow_value(graph, *ends), 1)
            frames = frame_bytes_of(self.size_bytes[own])
            least[own] = 1e3 * (2 * there_s + back_s + 8 * frames / most_bps)
        return least
