"""What Prometheus scrapes. docs/operating.md lists the metrics."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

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
from bpsdn.verdict.checks.bounds import references_for
from controller.problem import Problem, total_by
from controller.records import Message, SlotReport
from controller.units import Units
from emulation.records import ControllerInfo
from topologies.errors import InputError
from topologies.scenario import Scenario
from topologies.timeline import Conditions, slot_of
from topologies.utility import Floats

_SLOT_SHARES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 2, 5)
_MEAN_OF_S = 1.0


class Exporter:
    """A scrape is answered in a thread of its own, from the last slot's report."""

    def __init__(self, host: str, port: int, run: ControllerInfo, scenario: Scenario) -> None:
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
        self._session_bytes: dict[str, Floats] = {}
        self._link_bytes, self._next_slot = np.zeros(len(scenario.hops)), -1
        self._conditions = Conditions.initial(scenario)
        """As last reported. They outlast a reload, after which only a change is reported."""
        self._use(scenario)
        registry.register(self)
        try:
            start_http_server(port, host, registry)
        except OSError as error:
            raise InputError(
                f"cannot serve metrics on {host}:{port}: {error.strerror}; see --metrics"
            ) from None

    def _use(self, scenario: Scenario) -> None:
        problem = Problem.of(without_senders(scenario))
        with self._lock:
            self._references = references_for(problem, self._run)
            self._reports: deque[SlotReport] = deque(
                maxlen=1 + slot_of(_MEAN_OF_S, self._run.slot_s)
            )
            totals = self._session_bytes
            self._session_bytes = {
                s.name: totals.get(s.name, np.zeros(3)) for s in scenario.sessions
            }

    def reloaded(self, scenario: Scenario) -> None:
        self._use(scenario)
        self._reloads.labels("applied").inc()

    def refused(self) -> None:
        self._reloads.labels("refused").inc()

    def take(self, record: Message) -> None:
        if not (isinstance(record, SlotReport) and (counted := record.counted)):
            return
        self._last_slot.set_to_current_time()
        self._work.observe(record.work_ms / 1e3)
        self._late.inc(record.late + (record.slot - self._next_slot) * (self._next_slot >= 0))
        self._dropped.inc(counted.dropped_packets)
        self._next_slot, (by_session, by_link) = record.slot + 1, _bytes(self._problem, record)
        with self._lock:
            self._reports.append(record)
            self._link_bytes = self._link_bytes + by_link
            totals = zip(self._session_bytes.items(), by_session.T, strict=True)
            self._session_bytes = {name: total + more for (name, total), more in totals}
            self._conditions = counted.conditions or self._conditions

    @property
    def _problem(self) -> Problem:
        return self._references.problem

    def collect(self) -> Iterator[Metric]:
        with self._lock:
            references, now, reports = self._references, self._conditions, [*self._reports]
            session_bytes, link_bytes = self._session_bytes, self._link_bytes
        if not reports:
            return
        problem, last, scenario = references.problem, reports[-1], references.problem.scenario
        # The senders are the user's own, so the demands that the controller was told are left out.
        known = {k: getattr(now, k) for k in ("up", "capacity_bps", "active", "weight")}
        now = replace(Conditions.initial(scenario), **known)
        with self._solving:
            optimum, bounds = references.under(now).optimum, references.limits(now)["backlog"]
        per_s = 8 / max(last.time_s - reports[0].time_s, 1e-9)
        recent = [_bytes(problem, report) for report in reports[1:]]
        session_bps = per_s * sum((part for part, _ in recent), np.zeros((3, problem.sessions)))
        link_bps = per_s * sum((part for _, part in recent), np.zeros(problem.links))

        sessions = _Family("bpsdn_session", ["session"], [(name,) for name in session_bytes])
        stages = {"offered": "its host sent", "admitted": "entered", "delivered": "left last links"}
        for row, (stage, what) in enumerate(stages.items()):
            totals = (total[row] for total in session_bytes.values())
            yield sessions.counter(f"{stage}_bytes", f"What {what}.", totals)
            yield sessions.gauge(
                f"{stage}_bps", f"What {what}, in the last second.", session_bps[row]
            )
        decided = (np.inf if bps is None else bps for bps in last.decided_bps)
        yield sessions.gauge("decided_bps", "The algorithm's rate.", decided)
        optimal = optimum.x * scenario.unit_bps
        yield sessions.gauge("optimal_bps", "The optimum, if all senders want more.", optimal)
        yield sessions.gauge("weight", "The weight of its utility.", now.weight)

        # A session with `paths` may have several queues at a node, and they are summed.
        keys = problem.queue_node * problem.sessions + problem.queue_session
        places, place = np.unique(keys, return_inverse=True)
        pairs = (divmod(key, problem.sessions) for key in places.tolist())
        names = [(scenario.nodes[node], scenario.sessions[f].name) for node, f in pairs]
        queues = _Family("bpsdn_queue", ["node", "session"], names)
        backlog = total_by(place, np.array(last.backlog_bytes), len(places))
        yield queues.gauge("backlog_bytes", "What waits in it.", backlog)
        unit_bytes = Units(self._run.slot_s, scenario.unit_bps).unit_bytes
        bound = unit_bytes * total_by(place, bounds, len(places))
        yield queues.gauge("bound_bytes", "The algorithm's bound, or else the paper's.", bound)

        links = _Family("bpsdn_link", ["from", "to"], [*scenario.hops])
        capacity_bps = problem.by_link(now.capacity_bps)
        yield links.counter("sent_bytes", "What it has carried.", link_bytes)
        yield links.gauge(
            "load_ratio", "Of its capacity, in the last second.", link_bps / capacity_bps
        )
        yield links.gauge("capacity_bps", "Its capacity.", capacity_bps)
        yield links.gauge("up", "Whether it and both its switches work.", problem.by_link(now.up))

        whole, proved = _Family("bpsdn", [], [()]), self._run.claims.holds("backlog")
        yield whole.gauge("bound_proved", "Whether the algorithm claims the bound.", [proved])
        yield whole.gauge("unanswered_switches", "Those late in the last slot.", [last.unanswered])


def _bytes(problem: Problem, report: SlotReport) -> tuple[Floats, Floats]:
    """What each session offered, had admitted and had delivered, and what each link carried."""
    counted = report.counted
    assert counted
    sent = np.array(counted.arc_sent_bytes, dtype=float)
    by_session = np.array([counted.offered_bytes, counted.admitted_bytes, problem.delivery(sent)])
    return by_session, problem.link_load(sent) + counted.control_sent_bytes


class _Family:
    """Metrics that share a prefix and their labels."""

    def __init__(self, prefix: str, labels: list[str], members: Sequence[Sequence[str]]) -> None:
        self._prefix, self._labels, self._members = prefix, labels, members

    def gauge(self, name: str, text: str, values: Iterable[float]) -> Metric:
        return self._filled(GaugeMetricFamily, name, text, values)

    def counter(self, name: str, text: str, values: Iterable[float]) -> Metric:
        return self._filled(CounterMetricFamily, name, text, values)

    def _filled(
        self,
        kind: type[GaugeMetricFamily | CounterMetricFamily],
        name: str,
        text: str,
        values: Iterable[float],
    ) -> Metric:
        family = kind(f"{self._prefix}_{name}", text, labels=self._labels)
        for member, value in zip(self._members, values, strict=True):
            family.add_metric(member, float(value))
        return family
