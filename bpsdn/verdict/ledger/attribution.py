"""How many of the packets missing at a place a failure or a full buffer can have cost."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bpsdn.verdict.trace.measured import MeasuredTrace
from controller.dataplane.wiring import WIRE_BURST_S, Wiring
from controller.problem import Bools, Ints, total_by
from topologies.scenario import LinkState, SwitchRestart
from topologies.timeline import describe
from topologies.utility import Floats

OVERFLOW, FAILURE, WIRE, UNKNOWN = "buffer full", "failure", "wire loss", "unknown"
HOP_LIMIT, OVERLOAD, REPLACED = "hop limit", "overload", "replaced queues"

_SLACK_PACKETS = 3
_SMALLEST_FRAME_BYTES = 42
_STOPPING_S = 0.5
"""How long traffic can go on after the last sample."""


@dataclass(frozen=True)
class Incident:
    """A failure or an overflow, and the time in which it can have cost packets."""

    cause: str
    name: str
    phase: int
    start_s: float
    end_s: float
    places: Bools
    """By queue, and then by session's receiving host: where it can have cost packets."""
    restarted: int | None = None
    """The node whose switch restarted."""


class LossAttribution:
    """Assigns missing packets to the incidents that can explain them."""

    def __init__(
        self, wiring: Wiring, live: MeasuredTrace, overflowed: Bools, slot_s: float
    ) -> None:
        """`overflowed` is by queue."""
        problem = wiring.problem
        self._wiring, self._live, self._slot_s = wiring, live, slot_s
        self.node: Ints = np.append(problem.queue_node, wiring.destination_node)
        """Each place has a node and a session. The places are the queues, then the destinations."""
        self.session: Ints = np.append(problem.queue_session, np.arange(problem.sessions))
        self._end_s = live.slots * slot_s + _STOPPING_S
        incidents = [*self._failures(), *self._overflows(overflowed)]
        self.incidents = sorted(incidents, key=lambda incident: incident.start_s)

    def allowances(self) -> Iterator[tuple[Incident, Floats]]:
        """Each incident twice: with what surely vanished while it lasted, and then with what else
        may have, the costliest first. So an earlier one's margin takes no later one's packets."""
        missing, margins = self._live.missing, []
        for incident, most in self._most_packets():
            sure = missing.at_least(incident.end_s) - missing.at_most(incident.start_s)
            sure = np.clip(sure // self._frame_bytes(incident)[self.session], 0, most) * (
                incident.restarted is None
            )
            margins.append((-sure.sum(), incident, most - sure))
            yield incident, sure
        yield from (margin[1:] for margin in sorted(margins, key=lambda margin: margin[0]))

    def _most_packets(self) -> Iterator[tuple[Incident, Floats]]:
        """Each incident, and by place the packets that vanished while it lasted, each only once."""
        missing, counted = self._live.missing, np.full(len(self.node), -np.inf)
        for incident in self.incidents:
            before = np.maximum(missing.at_least(incident.start_s), counted)
            after, held = missing.at_most(incident.end_s), missing.backlog_before(incident.start_s)
            vanished = np.maximum(after - before, 0)
            counted = np.where(incident.places, np.maximum(after, counted), counted)
            vanished += self._in_flight_bytes(incident)
            if incident.end_s > self._live.outline.sample_times_s[-1]:
                vanished += missing.flood_bytes_per_s[self.session] * _STOPPING_S
                vanished += held * (incident.cause == FAILURE)
            # A restart resets its switch's meters, so they cannot say what its sources lost.
            sources = self._wiring.problem.source[self._wiring.source_node == incident.restarted]
            vanished[sources] = held[sources] + self._offered(incident)[self.session[sources]]
            packets = vanished / self._frame_bytes(incident)[self.session] + _SLACK_PACKETS
            yield incident, np.ceil(packets) * incident.places

    def offered_packets(self, incident: Incident) -> Floats:
        """By session, the most that its sender can have sent meanwhile."""
        return np.ceil(self._offered(incident) / self._frame_bytes(incident))

    def likeliest_phase(self, place: int, packets: float) -> int:
        """The first phase in which half of these packets vanished outside any incident."""
        missing, frame_bytes = self._live.missing, self._frame_bytes()[self.session[place]]
        excused = np.zeros(len(self._live.phases))
        for incident, allowance in self.allowances():
            excused[incident.phase :] += allowance[place]
        for index, phase in enumerate(self._live.phases):
            vanished = missing.at_least(phase.slots.stop * self._slot_s)[place] / frame_bytes
            if vanished - excused[index] >= packets / 2 > 0:
                return index
        return len(self._live.phases) - 1

    def _in_flight_bytes(self, incident: Incident) -> Floats:
        """By place, the most that the wires into it held. That already seemed to have vanished."""
        problem, conditions = self._wiring.problem, self._live.phases[incident.phase].conditions
        held_s = (problem.by_link(conditions.delay_s) + 3 * WIRE_BURST_S) * self._wiring.wired
        by_link = held_s * problem.by_link(conditions.capacity_bps) / 8
        return total_by(problem.arc_head, by_link[problem.arc_link], len(self.node))

    def _offered(self, incident: Incident) -> Floats:
        lasted_s = min(incident.end_s, self._end_s) - incident.start_s + 2 * self._slot_s
        return self._live.missing.flood_bytes_per_s * lasted_s

    def _frame_bytes(self, incident: Incident | None = None) -> Floats:
        """By session, the smallest mean size of a slot's frames, near the incident if given."""
        live = self._live
        with np.errstate(invalid="ignore", divide="ignore"):
            sizes = live.delivered_bps * self._slot_s / 8 / live.delivered_packets
        sizes = np.where(sizes > 0, sizes, np.inf)
        smallest = sizes.min(axis=0)
        if incident:
            times_s = np.arange(live.slots) * self._slot_s
            near = sizes[(times_s > incident.start_s - 1) & (times_s < incident.end_s + 1)]
            nearby = near.min(axis=0, initial=np.inf)
            smallest = np.where(np.isfinite(nearby), nearby, smallest)
        return np.where(np.isfinite(smallest), smallest, _SMALLEST_FRAME_BYTES)

    def _failures(self) -> Iterator[Incident]:
        problem, scenario = self._wiring.problem, self._wiring.problem.scenario
        starts_s = [phase.start_s for phase in self._live.phases]
        for outage in self._live.outline.outages:
            event, restarted = outage.event, None
            match event:
                case LinkState():
                    cable = scenario.hops[event.link]
                    arcs = problem.link_cable[problem.arc_link] == cable
                    ends = np.append(problem.arc_tail[arcs], problem.arc_head[arcs])
                    places = np.isin(np.arange(len(self.node)), ends)
                case SwitchRestart():
                    restarted = scenario.nodes.index(event.node)
                    places = self.node == restarted
            phase = min(int(np.searchsorted(starts_s, event.at_s - 1e-6)), len(starts_s) - 1)
            span_s = event.at_s, outage.end_s
            yield Incident(FAILURE, describe(event), phase, *span_s, places, restarted)

    def _overflows(self, overflowed: Bools) -> Iterator[Incident]:
        """Drops that no sample saw happened after the last one."""
        live, problem = self._live, self._wiring.problem
        places = np.isin(self.node, problem.queue_node[overflowed])
        places[problem.queues :] = False
        for phase, *span_s in live.overflow_spans_s():
            yield Incident(OVERFLOW, "", phase, span_s[0], span_s[1], places)
        yield Incident(
            OVERFLOW, "", len(live.phases) - 1, live.slots * self._slot_s, np.inf, places
        )
