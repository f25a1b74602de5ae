"""Where every packet went: offered = refused + delivered + still queued + lost.

Each term has a counter of its own: the sender's, the switch's, the kernel's or the receiver's.
What is missing between two of them is a loss, and the ledger balances if each loss has a cause.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bpsdn.verdict.live_trace import LiveTrace, Outline
from bpsdn.verdict.summary import Account, Loss
from controller.dataplane.wiring import Wiring
from controller.problem import Bools, Ints, total_by
from topologies.scenario import LinkState, SwitchRestart
from topologies.timeline import describe
from topologies.units import format_duration

OVERFLOW, FAILURE, UNKNOWN = "buffer full", "failure", "unknown"


@dataclass(frozen=True)
class Ledger:
    accounts: dict[str, Account]
    losses: list[Loss]
    lost_after_admission: Ints
    """By session."""
    lost_by_phase: Ints

    def total(self, cause: str) -> int:
        return sum(abs(loss.packets) for loss in self.losses if loss.cause == cause)


def draw_ledger(wiring: Wiring, live: LiveTrace, usable: Bools) -> Ledger | None:
    """None if the run ended before its packets were counted. `usable` is by arc, at the end."""
    problem, scenario, counts = wiring.problem, wiring.problem.scenario, live.outline.counts
    if not (counts and live.slots):
        return None
    sent, dropped, queued = np.array(
        [counts.sent_packets, counts.dropped_packets, counts.queued_packets], dtype=float
    )
    arrived, admitted = np.array([counts.arrived_packets, counts.admitted_packets])
    offered = np.array([live.outline.offered.get(f, packets) for f, packets in enumerate(arrived)])

    def by_queue(port_queues: np.ndarray) -> np.ndarray:
        return port_queues[wiring.node_buffers] + problem.outflow(port_queues[wiring.link_queues])

    carried, waiting, overflowed = sent[wiring.link_queues], by_queue(queued), by_queue(dropped)
    vanished = problem.net_injection(admitted * 1.0, carried) - waiting - overflowed
    # The userspace switch sends in batches. When a buffer refuses one packet, it tries that one
    # again and discards the rest, so the kernel's count of drops is exact only where it is 0.
    node_overflowed = np.isin(problem.queue_node, problem.queue_node[overflowed > 0])
    uncounted = np.maximum(vanished, -overflowed) * node_overflowed
    vanished, overflowed = vanished - uncounted, overflowed + uncounted
    failures, lost_by_phase = _failures(live.outline), live.dropped_by_phase.copy()
    losses: list[Loss] = []

    def note(session: int, node: int, packets: float, place: str, admitted: bool = True) -> None:
        # A switch that restarts can admit a shaper's last packets uncounted: a negative loss.
        at_shaper = node == wiring.source_node[session] and session in wiring.shaped
        suspects = failures.get(scenario.nodes[node], []) if packets > 0 or at_shaper else []
        if suspects:
            place = " or ".join(dict.fromkeys(what for _, what, _ in suspects))
        if packets:
            name, cause = scenario.sessions[session].name, FAILURE if suspects else UNKNOWN
            losses.append(Loss(name, place, cause, int(packets), admitted))
        if packets and admitted:
            # Several failures at one node share its loss by what was queued when each struck.
            phases, _, weights = zip(*(suspects or [(len(live.phases) - 1, "", 1)]), strict=True)
            shares = np.diff(np.round(np.cumsum([0, *weights]) / sum(weights) * packets))
            np.add.at(lost_by_phase, list(phases), shares.astype(int))

    for queue in range(problem.queues):
        session, node = int(problem.queue_session[queue]), int(problem.queue_node[queue])
        note(session, node, vanished[queue], place := f"node {scenario.nodes[node]}")
        if overflow := int(overflowed[queue]):
            losses.append(Loss(scenario.sessions[session].name, place, OVERFLOW, overflow, True))
    undelivered, unmetered = problem.delivery(carried) - live.received_packets, offered - arrived
    for session in range(problem.sessions):
        note(session, wiring.destination_node[session], undelivered[session], "the receiving host")
        note(session, wiring.source_node[session], unmetered[session], "before the meter", False)

    def by_session(values: np.ndarray) -> Ints:
        return total_by(problem.queue_session, values, problem.sessions).astype(int)

    shaping = total_by(wiring.shaped, queued[wiring.shapers], problem.sessions).astype(int)
    held, stranded = by_session(waiting), by_session(waiting * (problem.outflow(usable) == 0))
    refused, lost = arrived - admitted - shaping, admitted - live.received_packets - held
    terms = offered, refused, live.received_packets, held + shaping, lost + unmetered, stranded
    rows = zip(scenario.sessions, np.transpose(terms).tolist(), strict=True)
    return Ledger({s.name: Account(*row) for s, row in rows}, losses, lost, lost_by_phase)


def _failures(outline: Outline) -> dict[str, list[tuple[int, str, int]]]:
    """By node, the failures that touched it: the phase, what failed, and a weight."""
    queued = {(r.event["at"], *r.event.get("link", ())): r.queued_packets for r in outline.events}
    found: dict[str, list[tuple[int, str, int]]] = {}
    for index, phase in enumerate(outline.phases):
        for event in phase.events:
            if isinstance(event, LinkState) and not event.up:
                nodes: tuple[str, ...] = event.link
                weight = 1 + queued.get((format_duration(event.at_s), *event.link), 0)
            elif isinstance(event, SwitchRestart):
                nodes, weight = (event.node,), 1
            else:
                continue
            for node in nodes:
                found.setdefault(node, []).append((index, describe(event), weight))
    return found
