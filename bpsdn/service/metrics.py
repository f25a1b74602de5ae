"""What Prometheus scrapes. docs/reference/controller.md lists the metrics."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partialmethod
from typing import Any

import numpy as np
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Metric,
    start_http_server,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from bpsdn.service.part import without_senders
from bpsdn.verdict.trace.references import references_for
from controller.problem import Problem, total_by
from controller.records import Message, SlotReport
from controller.theory.reference import References
from controller.units import Units
from emulation.host_load import LateSlots
from emulation.reader import CounterReader, sent_bps
from emulation.records import ControllerInfo, InForce
from topologies.errors import InputError
from topologies.scenario import Scenario
from topologies.timeline import Conditions, slot_of
from topologies.utility import Floats

_SLOT_SHARES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 2, 5)
"""The buckets of a slot's work, as shares of the slot."""
_MEAN_OF_S = 1.0  # Rates and loads are means over this time.
_AGENTS = {
    "sent_messages": "What its agents sent to their neighbours.",
    "missed_messages": "Those for its agents that were lost, or overtaken before their use.",
    "sent_bytes": "The frames of the messages that were sent.",
    "malformed_frames": "Those that were dropped as damaged, or as of another scenario.",
}
"""In the order of `SlotReport.messages`."""


class Exporter:
    """A scrape is answered in a thread of its own, from the last slot's report."""

    def __init__(
        self, host: str, port: int, run: ControllerInfo, scenario: Scenario, node: str | None = None
    ) -> None:
        """The controller of one `node` gives only its own queues and outgoing links."""
        self._node = node
        self._run, self._lock, self._solving = run, threading.Lock(), threading.Lock()
        registry = CollectorRegistry()
        buckets = [round(share * run.slot_s, 9) for share in _SLOT_SHARES]
        self._work = Histogram(
            "bpsdn_slot_work_seconds", "Each slot's work.", buckets=buckets, registry=registry
        )
        self._late = Counter("bpsdn_late_slots", "Slots ended late or skipped.", registry=registry)
        self._last_slot = Gauge(
            "bpsdn_last_slot_timestamp_seconds", "When the last slot ended.", registry=registry
        )
        self._dropped = Counter(
            "bpsdn_dropped_packets", "Admitted packets that queues dropped.", registry=registry
        )
        self._reloads = Counter("bpsdn_reloads", "Reloads.", ["outcome"], registry=registry)
        for outcome in ("applied", "refused"):
            self._reloads.labels(outcome)
        self._earlier: dict[object, Floats] = {}
        """By session's name and by link: the counters as they were at the last reload."""
        self._late_slots = LateSlots(run.slot_s)
        self._conditions = Conditions.initial(scenario)
        """As last reported. They outlast a reload, after which only a change is reported."""
        self._reader, self._references = self._reading(scenario)
        registry.register(self)
        try:
            start_http_server(port, host, registry)
        except OSError as error:
            raise InputError(
                f"cannot serve metrics on {host}:{port}: {error.strerror}; see --metrics"
            ) from None

    def _reading(self, scenario: Scenario) -> tuple[CounterReader, References]:
        problem, slot_s = Problem.of(without_senders(scenario)), self._run.slot_s
        reader = CounterReader(problem, slot_s, kept=1 + slot_of(_MEAN_OF_S, slot_s))
        reader.take(InForce([*range(problem.sessions)], {}))
        return reader, references_for(problem, self._run)

    def reloaded(self, scenario: Scenario) -> None:
        with self._lock:
            self._earlier = self._totals()
            self._reader, self._references = self._reading(scenario)
        self._reloads.labels("applied").inc()

    def refused(self) -> None:
        self._reloads.labels("refused").inc()

    def take(self, record: Message) -> None:
        if not (isinstance(record, SlotReport) and (counted := record.counted)):
            return
        self._last_slot.set_to_current_time()
        self._work.observe(record.work_ms / 1e3)
        self._dropped.inc(counted.dropped_packets)
        if not (self._reader.slots or self._earlier):  # No slot before the first was skipped.
            self._late_slots.reach(record.slot)
        self._late.inc(self._late_slots.take(record))
        with self._lock:
            self._reader.forget_before(record.slot)  # Deliveries are taken from the samples.
            self._reader.take(record)
            self._conditions = counted.conditions or self._conditions

    def _session_bytes(self, index: int) -> Floats:
        """By session, what was offered, admitted and delivered until one of the slots held."""
        slot, sent = self._reader.slots[index], self._reader.samples[index].arc_sent_bytes
        delivered = self._reader.problem.delivery(np.array(sent))
        return np.transpose([slot.offered_bytes, slot.admitted_bytes, delivered])

    def _totals(self) -> dict[object, Floats]:
        """The counters of the sessions in force, and of the links, over all reloads."""
        if not self._reader.samples:
            return self._earlier
        problem, last = self._reader.problem, self._reader.samples[-1]
        sent = problem.link_load(np.array(last.arc_sent_bytes)) + last.control_sent_bytes
        keys = [*(session.name for session in problem.scenario.sessions), *problem.scenario.hops]
        counts = zip(keys, [*self._session_bytes(-1), *sent], strict=True)
        return {key: self._earlier.get(key, 0) + count for key, count in counts}

    def collect(self) -> Iterator[Metric]:
        with self._lock:
            if not (samples := self._reader.samples):
                return
            references, now, totals = self._references, self._conditions, self._totals()
            risen, slot = self._session_bytes(-1) - self._session_bytes(0), self._reader.slots[-1]
            first, last = samples[0], samples[-1]
        problem, scenario = references.problem, references.problem.scenario
        # The senders are the user's own, so the demands that the controller was told are left out.
        known = {k: getattr(now, k) for k in ("up", "capacity_bps", "active", "weight")}
        now = replace(Conditions.initial(scenario), **known)
        with self._solving:
            optimum, bounds = references.under(now).optimum, references.limits(now)["backlog"]

        sessions = _Family("bpsdn_session", ["session"], [(s.name,) for s in scenario.sessions])
        stages = {"offered": "its host sent", "admitted": "entered", "delivered": "left last links"}
        for column, (stage, what) in enumerate(stages.items()):
            counts = (totals[session.name][column] for session in scenario.sessions)
            yield sessions.counter(f"{stage}_bytes", f"What {what}.", counts)
            rates = 8 * risen[:, column] / max(last.time_s - first.time_s, 1e-9)
            yield sessions.gauge(f"{stage}_bps", f"What {what}, in the last second.", rates)
        yield sessions.gauge("decided_bps", "The algorithm's rate.", slot.decided_bps)
        optimal = optimum.x * scenario.unit_bps
        yield sessions.gauge("optimal_bps", "The optimum, if all senders want more.", optimal)
        yield sessions.gauge("weight", "The weight of its utility.", now.weight)

        # A session with `paths` may have several queues at a node, and they are summed.
        keys = problem.queue_node * problem.sessions + problem.queue_session
        places, place = np.unique(keys, return_inverse=True)
        pairs = (divmod(key, problem.sessions) for key in places.tolist())
        names = [(scenario.nodes[node], scenario.sessions[f].name) for node, f in pairs]
        queues = _Family("bpsdn_queue", ["node", "session"], names, self._node)
        backlog = total_by(place, np.array(last.backlog_bytes), len(places))
        yield queues.gauge("backlog_bytes", "What waits in it.", backlog)
        unit_bytes = Units(self._run.slot_s, scenario.unit_bps).unit_bytes
        bound = unit_bytes * total_by(place, bounds, len(places))
        yield queues.gauge("bound_bytes", "The algorithm's bound, or else the paper's.", bound)

        links = _Family("bpsdn_link", ["from", "to"], [*scenario.hops], self._node)
        capacity_bps = problem.by_link(now.capacity_bps)
        arc_bps, control_bps = sent_bps(first, last)
        load = (problem.link_load(arc_bps) + control_bps) / capacity_bps
        counts = (float(totals[hop]) for hop in scenario.hops)
        yield links.counter("sent_bytes", "What it has carried.", counts)
        yield links.gauge("load_ratio", "Of its capacity, in the last second.", load)
        yield links.gauge("capacity_bps", "Its capacity.", capacity_bps)
        yield links.gauge("up", "Whether it and both its switches work.", problem.by_link(now.up))

        whole, proved = _Family("bpsdn", [], [()]), self._run.claims.holds("backlog")
        unanswered = slot.report.unanswered
        yield whole.gauge("bound_proved", "Whether the algorithm claims the bound.", [proved])
        yield whole.gauge("unanswered_switches", "Those late in the last slot.", [unanswered])
        for (name, what), count in zip(_AGENTS.items(), slot.report.messages or (), strict=False):
            yield whole.counter(f"agent_{name}", what, [count])


class _Family:
    """Metrics that share a prefix and their labels."""

    def __init__(
        self,
        prefix: str,
        labels: list[str],
        members: Sequence[Sequence[str]],
        only: str | None = None,
    ) -> None:
        """With `only`, the members whose first label is any other are left out."""
        self._prefix, self._labels, self._members, self._only = prefix, labels, members, only

    def gauge(
        self, name: str, text: str, values: Iterable[float], kind: Any = GaugeMetricFamily
    ) -> Metric:
        family = kind(f"{self._prefix}_{name}", text, labels=self._labels)
        for member, value in zip(self._members, values, strict=True):
            if self._only is None or member[0] == self._only:
                family.add_metric(member, float(value))
        return family

    counter = partialmethod(gauge, kind=CounterMetricFamily)
