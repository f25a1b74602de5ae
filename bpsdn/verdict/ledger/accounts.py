"""Where every packet went: offered = refused + delivered + still queued + lost on wires + lost.

Each term has a counter of its own: the sender's, the switch's, the kernel's or the receiver's.
What is missing between two of them is a loss, and the ledger balances if each loss has a cause.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import networkx as nx
import numpy as np

from bpsdn.verdict.ledger.attribution import (
    FAILURE,
    HOP_LIMIT,
    OVERFLOW,
    OVERLOAD,
    REPLACED,
    UNKNOWN,
    WIRE,
    LossAttribution,
)
from bpsdn.verdict.summary import Account, Loss
from bpsdn.verdict.trace.measured import MeasuredTrace
from controller.dataplane.wiring import Wiring
from controller.problem import Bools, Ints, total_by
from emulation.records import WireCounts
from topologies.utility import Floats

_BATCH_PACKETS = 32
"""The userspace switch sends this many at once. When a buffer refuses one, it tries that one again
and discards the rest, so the kernel's count of drops is exact only where it is 0."""


@dataclass(frozen=True)
class Ledger:
    """The account of each session's packets, with every loss."""

    accounts: dict[str, Account]
    losses: list[Loss]
    lost_after_admission: Ints
    """By session."""
    lost_by_phase: Ints
    unexcused_by_phase: Ints
    """Those that no failure explains."""
    looped_packets: int
    """Of those that ran out of hops, how many cannot have been sent with a low TTL."""

    def total(self, cause: str) -> int:
        return sum(abs(loss.packets) for loss in self.losses if loss.cause == cause)


def draw_ledger(wiring: Wiring, live: MeasuredTrace, usable: Bools, slot_s: float) -> Ledger | None:
    """None if the run ended before its packets were counted. `usable` is by arc, at the end."""
    problem, scenario, counts = wiring.problem, wiring.problem.scenario, live.outline.counts
    if not (counts and live.slots and live.outline.sample_times_s):
        return None
    sent, dropped, queued = np.array(
        [counts.sent_packets, counts.dropped_packets, counts.queued_packets], dtype=float
    )
    arrived, admitted = np.array([counts.arrived_packets, counts.admitted_packets])
    # A user's program may have sent in a session too, and has no counter of its own.
    offered = np.maximum([live.outline.offered.get(f, 0) for f in range(len(arrived))], arrived)

    def by_queue(port_queues: np.ndarray) -> np.ndarray:
        return port_queues[wiring.node_buffers] + problem.outflow(port_queues[wiring.link_queues])

    carried, waiting, overflowed = sent[wiring.link_queues], by_queue(queued), by_queue(dropped)
    missing = np.append(
        problem.net_injection(admitted * 1.0, carried) - waiting,
        problem.delivery(carried) - live.received_packets,
    )
    unmetered, causes = offered - arrived, _LossCauses(wiring, live, overflowed, slot_s)
    missing = causes.explain_by_replaced_queues(missing, counts.replaced_ports)
    wire_lost = causes.explain_by_wires(missing, carried, live.outline.wires)
    from_host, from_ports = np.reshape(counts.unread_packets, (-1, 2)).T
    overrun = causes.explain_unmetered(unmetered, from_host, counts.overrun_packets)
    missing = missing - wire_lost
    causes.explain(causes.explain_by_counts(missing, counts.expired_packets, from_ports, overrun))
    on_wires = total_by(causes.session_of_place, wire_lost, problem.sessions).astype(int)

    def by_session(values: np.ndarray) -> Ints:
        return total_by(problem.queue_session, values, problem.sessions).astype(int)

    shaping = total_by(wiring.shaped, queued[wiring.shapers], problem.sessions).astype(int)
    held, stranded = by_session(waiting), by_session(waiting * (problem.outflow(usable) == 0))
    refused, lost = arrived - admitted - shaping, admitted - live.received_packets - held - on_wires
    delivered, still_queued = live.received_packets, held + shaping
    terms = [offered, refused, delivered, still_queued, lost + unmetered, stranded, on_wires]
    rows = zip(scenario.sessions, np.transpose(terms).tolist(), strict=True)
    accounts, losses = {s.name: Account(*row) for s, row in rows}, causes.losses()
    # Nothing taps a host that has only built-in UDP senders, so any other packet of it may be one.
    foreign = sum(max(arrived[f] - sent, 0) for f, sent in live.outline.offered.items())
    expired = sum(loss.packets for loss in losses if loss.cause == HOP_LIMIT)
    looped = max(expired - live.low_ttl_packets - int(foreign), 0)
    return Ledger(accounts, losses, lost, causes.by_phase[0], causes.by_phase[1], looped)


class _LossCauses:
    """Gives each missing packet a cause, or none."""

    def __init__(self, wiring: Wiring, live: MeasuredTrace, dropped: Floats, slot_s: float) -> None:
        self._wiring, self._scenario = wiring, wiring.problem.scenario
        self._live = live
        self._dropped = dropped
        self._attribution = LossAttribution(wiring, live, dropped > 0, slot_s)
        self.session_of_place = self._attribution.session
        self._packets: Counter[tuple[int, str, str, bool]] = Counter()
        self.by_phase = np.zeros((2, len(live.phases)), dtype=int)

    def losses(self) -> list[Loss]:
        return [
            Loss(self._scenario.sessions[session].name, place, cause, packets, admitted)
            for (session, place, cause, admitted), packets in self._packets.items()
            if packets
        ]

    def explain_by_replaced_queues(self, missing: Floats, ports: list[tuple[int, int]]) -> Floats:
        """Such a port counts nothing, so only the sum over the places on its two sides is known."""
        wiring, problem, left = self._wiring, self._wiring.problem, missing.copy()
        uncounted = np.array([(p.node, p.number) in ports for p, _ in wiring.port_queues])
        arcs, buffers = uncounted[wiring.link_queues], uncounted[wiring.node_buffers]
        sides = [problem.arc_tail[arcs], problem.arc_head[arcs], np.flatnonzero(buffers)]
        places = np.unique(np.concatenate(sides))
        for session in np.unique(self.session_of_place[places]).tolist():
            own = places[self.session_of_place[places] == session]
            self._note(own[0], "", REPLACED, left[own].sum(), len(self._live.phases) - 1)
            left[own] = 0
        return left

    def explain_by_wires(
        self, missing: Floats, carried: Floats, wires: WireCounts | None
    ) -> Floats:
        """By place, what the links into it lost. A wire counts its losses, but not by session."""
        problem, wiring, explained = self._wiring.problem, self._wiring, np.zeros(len(missing))
        graph, hops = nx.DiGraph(), list(self._scenario.hops)
        for link, cable in enumerate(problem.link_cable if wires else ()):
            backwards = wiring.link_ports[link][0] is not wiring.cables[cable][0]
            if wires and (lost := wires.lost_packets[2 * cable + backwards]):
                graph.add_edge("lost", ("link", link), capacity=lost)
                for arc in np.flatnonzero(problem.arc_link == link):
                    place = int(problem.arc_head[arc])
                    graph.add_edge(("link", link), (link, int(arc)), capacity=int(carried[arc]))
                    graph.add_edge((link, int(arc)), place)
                    graph.add_edge(place, "missing", capacity=max(int(missing[place]), 0))
        if "missing" not in graph:
            return explained
        flows = nx.maximum_flow(graph, "lost", "missing")[1]
        for by_link in flows["lost"]:
            for (link, arc), packets in flows[by_link].items():
                explained[problem.arc_head[arc]] += packets
                name = f"link {'→'.join(hops[link])}"
                self._packets[int(problem.arc_session[arc]), name, WIRE, True] += packets
        return explained

    def explain_by_counts(
        self, missing: Floats, expired: list[int], unread: Ints, overrun: int
    ) -> Floats:
        """What is left, by place. The lists are by node, for all sessions together."""
        node, wires, left = self._attribution.node, self._live.outline.wires, missing.copy()
        is_queue = np.arange(len(left)) < self._wiring.problem.queues
        counted = [(HOP_LIMIT, n, is_queue & (node == k)) for k, n in enumerate(expired)]
        counted += [(OVERLOAD, n, node == k) for k, n in enumerate(unread.tolist())]
        counted += [(OVERLOAD, self._live.overflowed_packets, ~is_queue)]
        anywhere = overrun + (wires.dropped_packets if wires else 0)
        counted += [(OVERLOAD, anywhere, np.ones_like(is_queue))]
        for cause, packets, places in counted:
            taken = _first(packets, left * places)
            left -= taken
            for place in np.flatnonzero(taken).tolist():
                phase = self._attribution.likeliest_phase(place, taken[place])
                self._note(place, "", cause, taken[place], phase)
        return left

    def explain(self, left: Floats) -> None:
        """`left` is by place."""
        attribution, problem = self._attribution, self._wiring.problem
        drops = total_by(problem.queue_node, self._dropped, len(self._scenario.nodes))
        discardable = _BATCH_PACKETS * drops[attribution.node]
        # A switch that restarts can admit a shaper's last packets uncounted: a negative loss.
        at_shaper = np.isin(np.arange(len(left)), problem.source[self._wiring.shaped])
        for incident, allowance in attribution.allowances():
            if incident.cause == OVERFLOW:
                allowance = np.minimum(allowance, discardable)
            surplus = allowance * (at_shaper & (attribution.node == incident.restarted))
            taken = np.clip(left, -surplus, allowance)
            left, discardable = left - taken, discardable - taken * (incident.cause == OVERFLOW)
            for place in np.flatnonzero(taken).tolist():
                self._note(place, incident.name, incident.cause, taken[place], incident.phase)
        for place in np.flatnonzero(left).tolist():
            self._note(
                place, "", UNKNOWN, left[place], attribution.likeliest_phase(place, left[place])
            )

    def explain_unmetered(self, left: Ints, unread: Ints, overrun: int) -> int:
        """`left` is by session: what its sender sent, and its switch never counted.

        Returns how many of the `overrun` packets must have been dropped further on.
        """
        taken = np.zeros_like(left)
        for node, packets in enumerate(unread.tolist()):
            taken += _first(packets, left * (self._wiring.source_node == node))
        taken += (at_sources := _first(overrun, left - taken))
        left = left - taken
        for session in np.flatnonzero(taken).tolist():
            self._packets[session, "before the meter", OVERLOAD, False] += int(taken[session])
        for incident in self._attribution.incidents:
            here = self._wiring.source_node == incident.restarted
            taken = np.clip(left, 0, self._attribution.offered_packets(incident) * here).astype(int)
            left = left - taken
            for session in np.flatnonzero(taken).tolist():
                self._packets[session, incident.name, FAILURE, False] += int(taken[session])
        for session in np.flatnonzero(left).tolist():
            self._packets[session, "before the meter", UNKNOWN, False] += int(left[session])
        return overrun - int(at_sources.sum())

    def _note(self, place: int, name: str, cause: str, packets: float, phase: int) -> None:
        node, is_queue = self._attribution.node[place], place < self._wiring.problem.queues
        name = name or (f"node {self._scenario.nodes[node]}" if is_queue else "the receiving host")
        self._packets[int(self._attribution.session[place]), name, cause, True] += int(packets)
        self.by_phase[:, phase] += int(packets), abs(int(packets)) * (cause != FAILURE)


def _first(packets: int, missing: np.ndarray) -> np.ndarray:
    """So many of the missing packets, from the first place on."""
    return np.diff(np.minimum(np.maximum(missing, 0).cumsum(), packets), prepend=0)
