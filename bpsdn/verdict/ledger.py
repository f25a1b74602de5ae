"""Where every packet went: offered = refused + delivered + still queued + lost.

Each term has a counter of its own: the sender's, the switch's, the kernel's or the receiver's.
What is missing between two of them is a loss, and the ledger balances if each loss has a cause.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bpsdn.verdict.live_trace import LiveTrace, Outline
from controller.dataplane.wiring import Wiring
from controller.problem import Ints, total_by
from topologies.scenario import LinkState, SwitchRestart
from topologies.timeline import RunPhase, describe
from topologies.units import format_duration

OVERFLOW, FAILURE, UNKNOWN = "buffer full", "failure", "unknown"


@dataclass(frozen=True)
class Loss:
    session: str
    place: str
    cause: str
    packets: int
    after_admission: bool = True


@dataclass(frozen=True)
class Ledger:
    """By session, in packets."""

    offered: Ints
    refused: Ints
    delivered: Ints
    queued: Ints
    lost: Ints
    stranded: Ints
    """Of those queued, the ones at a dead end."""
    lost_after_admission: Ints
    losses: list[Loss]
    lost_by_phase: Ints

    def total(self, cause: str) -> int:
        return sum(abs(loss.packets) for loss in self.losses if loss.cause == cause)


def draw_ledger(
    wiring: Wiring, outline: Outline, live: LiveTrace, phases: list[RunPhase], dead_ends: Ints
) -> Ledger:
    problem, scenario, counts = wiring.problem, outline.scenario, outline.once["ledger"]
    sent, dropped, queued = (
        np.array(counts[f"{n}_packets"], dtype=float) for n in ("sent", "dropped", "queued")
    )
    arrived, admitted = np.array(counts["arrived_packets"]), np.array(counts["admitted_packets"])
    offered = arrived.copy()
    for session, packets in outline.once["offered"]["packets"]:
        offered[session] = packets

    def by_queue(port_queues: np.ndarray) -> np.ndarray:
        return port_queues[wiring.node_buffers] + problem.outflow(port_queues[wiring.link_queues])

    carried, waiting, overflowed = sent[wiring.link_queues], by_queue(queued), by_queue(dropped)
    vanished = problem.net_injection(admitted * 1.0, carried) - waiting - overflowed
    # The userspace switch sends in batches. When a buffer refuses one packet, it tries that one
    # again and discards the rest, so the kernel's count of drops is exact only where it is 0.
    node_overflowed = np.isin(problem.queue_node, problem.queue_node[overflowed > 0])
    uncounted = np.maximum(vanished, -overflowed) * node_overflowed
    vanished, overflowed = vanished - uncounted, overflowed + uncounted
    failures = _failures(outline, phases)
    lost_by_phase = live.dropped_by_phase.copy()
    losses: list[Loss] = []

    def note(
        session: int, node: int, packets: float, place: str, after_admission: bool = True
    ) -> None:
        # A switch that restarts can admit a shaper's last packets uncounted: a negative loss.
        explained = packets > 0 or (
            node == wiring.source_node[session] and session in wiring.shaped
        )
        suspects = failures.get(scenario.nodes[node], []) if explained else []
        if suspects:
            place = " or ".join(dict.fromkeys(what for _, what, _ in suspects))
        if packets:
            name = scenario.sessions[session].name
            losses.append(
                Loss(name, place, FAILURE if suspects else UNKNOWN, int(packets), after_admission)
            )
        if packets and after_admission:
            # Several failures at one node share its loss by what was queued when each struck.
            indices, _, weights = zip(*(suspects or [(len(phases) - 1, "", 1)]), strict=True)
            shares = np.diff(np.round(np.cumsum([0, *weights]) / sum(weights) * packets))
            np.add.at(lost_by_phase, list(indices), shares.astype(int))

    for queue in range(problem.queues):
        session, node = int(problem.queue_session[queue]), int(problem.queue_node[queue])
        note(session, node, vanished[queue], f"node {scenario.nodes[node]}")
        if overflow := int(overflowed[queue]):
            losses.append(
                Loss(
                    scenario.sessions[session].name,
                    f"node {scenario.nodes[node]}",
                    OVERFLOW,
                    overflow,
                )
            )
    undelivered = problem.delivery(carried) - live.received_packets
    for session in range(problem.sessions):
        note(session, wiring.destination_node[session], undelivered[session], "the receiving host")
        note(
            session,
            wiring.source_node[session],
            (offered - arrived)[session],
            "before the meter",
            False,
        )

    def by_session(values: np.ndarray) -> Ints:
        return total_by(problem.queue_session, values, problem.sessions).astype(int)

    shaping = total_by(wiring.shaped, queued[wiring.shapers], problem.sessions).astype(int)
    lost = admitted - live.received_packets - by_session(waiting)
    return Ledger(
        offered=offered,
        refused=arrived - admitted - shaping,
        delivered=live.received_packets,
        queued=by_session(waiting) + shaping,
        lost=lost + offered - arrived,
        stranded=by_session(waiting * np.isin(np.arange(problem.queues), dead_ends)),
        lost_after_admission=lost,
        losses=losses,
        lost_by_phase=lost_by_phase,
    )


def _failures(outline: Outline, phases: list[RunPhase]) -> dict[str, list[tuple[int, str, int]]]:
    """By node, the failures that touched it: the phase, what failed, and a weight."""
    queued = {
        (r["event"]["at"], *r["event"].get("link", ())): r.get("queued_packets", 0)
        for r in outline.events
    }
    found: dict[str, list[tuple[int, str, int]]] = {}
    for index, phase in enumerate(phases):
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
