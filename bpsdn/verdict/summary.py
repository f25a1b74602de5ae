"""The summary of a run, as summary.json holds it. docs/reference/results.md defines each key.

A field with a default is one that only a live run has, unless it says otherwise.
"""

from __future__ import annotations

import math
from dataclasses import asdict, is_dataclass
from functools import cache
from typing import Annotated, Any, NamedTuple, get_type_hints

import msgspec
import numpy as np
from msgspec import UNSET, Struct, UnsetType

from emulation.records import ControllerInfo, LiveInfo, SimulationInfo
from topologies.utility import Floats

FORMAT = 1

Series = dict[str, Floats]
"""The arrays of series.npz, by name."""


class Check(Struct, frozen=True):
    """One measured figure, its limit and the outcome."""

    name: str
    title: str
    measured: float | None
    limit: float
    status: str
    detail: str


class SessionSummary(Struct, frozen=True):
    """One session's steady rates, delays and counts."""

    source: str
    destination: str
    optimal_bps: float
    decided_bps: float | None
    admitted_bps: float | None
    delivered_bps: float
    delay_mean_ms: float | None
    lost_packets: int | None = None
    reordered_packets: int | None = None
    delay_p50_ms: float | None = None
    delay_p99_ms: float | None = None
    source_backlog_bytes: float | None = None
    certain: bool | None = None
    """Whether `optimal_bps` is the only optimal rate. Simulations have it, and the next four."""
    expected_bps: float | None = None
    delay_propagation_ms: float | None = None
    delay_serialisation_ms: float | None = None
    delay_queueing_ms: float | None = None
    wire_lost_packets: int | None = None
    retransmitted_packets: int | None = None
    looped_bps: float | None = None
    """The sum over links of what went round a cycle. Simulations have it too."""
    paced: bool | None = None
    """Whether its packets waited for their grants at each node. Simulations have it too."""


class Shown(NamedTuple):
    """How the terminal, the report and a sweep show a figure of the whole run."""

    title: str
    form: str
    """A format, such as `.1%`, or `ms` for a delay."""
    more_is_better: bool = False
    always_compared: bool = False
    """Whether a sweep's printed tables have it for any kind of traffic. Its CSV has them all."""


Figure = float | None


class Metrics(Struct, frozen=True):
    """The figures of the whole run, which figures/metrics.py computes.

    A new one needs the default None, since the results of earlier releases lack it.
    """

    satisfied_demand: Annotated[Figure, Shown("satisfied demand", ".2%", more_is_better=True)]
    mlu_mean: Annotated[Figure, Shown("mean MLU", ".1%")]
    mlu_peak: Annotated[Figure, Shown("peak MLU", ".1%")]
    mlu_least_mean: Annotated[Figure, Shown("least MLU", ".1%")]
    delay_mean_ms: Annotated[Figure, Shown("mean delay", "ms")]
    stretch: Annotated[Figure, Shown("stretch", ".2f")]
    churn: Annotated[Figure, Shown("churn", ".1%")]
    fairness: Annotated[Figure, Shown("fairness", ".3f", more_is_better=True)]
    intervals: int
    delay_p50_ms: Figure = None
    delay_p99_ms: Figure = None
    on_grants: Annotated[
        Figure, Shown("on grants", ".1%", more_is_better=True, always_compared=True)
    ] = None
    undelivered_share: Annotated[Figure, Shown("undelivered", ".3%", always_compared=True)] = None


SHOWN_METRICS: dict[str, Shown] = {
    name: shown
    for name, hint in get_type_hints(Metrics, include_extras=True).items()
    for shown in getattr(hint, "__metadata__", ())
}


class FlowFigures(Struct, frozen=True):
    """The completion times of some flows. A slowdown is one over the least that is possible."""

    count: int
    unfinished: int | None
    fct_p50_ms: float | None
    fct_p99_ms: float | None
    slowdown_p50: float | None
    slowdown_p99: float | None
    at_least: bool | None
    """Whether so many did not finish that the 99th percentiles are only lower bounds."""


class FlowsSummary(FlowFigures, frozen=True, kw_only=True):
    """All flows, those of each class of size, and how late the generator started them."""

    by_size: dict[str, FlowFigures]
    late_p99_ms: float | None = None
    late_max_ms: float | None = None
    note: str | None = None


class UtilitySummary(Struct, frozen=True):
    """The utility of the optimum, and of what was delivered."""

    optimal: float
    delivered: float
    certified: bool


class QueuePeak(Struct, frozen=True):
    """One queue's largest backlog, beside its bound."""

    node: str
    session: str
    peak_bytes: float
    bound_bytes: float


class QueueSummary(Struct, frozen=True):
    """The backlogs of the whole run."""

    peak_over_bound: float
    mean_total_bytes: float | None
    worst: list[QueuePeak]
    buffer_bytes: int | None = None
    view_error_bytes: float | None = None


class BoundsSummary(Struct, frozen=True):
    """Whether the run is held to bounds, and their constants."""

    claimed: bool
    strict: bool
    note: str | None
    zeta: float
    virtual_queue: float


class PhaseSession(Struct, frozen=True):
    """One session's rates in one phase."""

    optimal_bps: float
    delivered_bps: float | None
    paused: bool
    expected_bps: float | None = None


class PhaseSummary(Struct, frozen=True):
    """The part of a run from one event to the next."""

    start_s: float
    end_s: float
    events: list[str]
    settled_slot: int | None
    settle_s: float | None
    zeta: float
    sessions: dict[str, PhaseSession]
    lost_packets: int | None = None
    """Simulations have it too, and all that follow."""
    verdict: str | None = None
    reason: str | None = None
    undelivered_bytes: float | None = None
    recovery_s: float | None = None
    disconnected: bool | None = None
    """Whether a failure has left a running session without a route. That session is `paused`."""


class LinkSummary(Struct, frozen=True, rename={"tail": "from", "head": "to"}):
    """One link and its steady load."""

    tail: str
    head: str
    capacity_bps: float
    load: float
    sessions_bps: dict[str, float]
    delay_ms: float = 0.0
    loss: float = 0.0


class NetworkSummary(Struct, frozen=True):
    """The network, as a report draws it."""

    nodes: list[str]
    positions: dict[str, tuple[float, float]]
    links: list[LinkSummary]


class LoopSummary(Struct, frozen=True):
    """How long the controller's slots took."""

    p50_ms: float | None
    p99_ms: float | None
    read_p50_ms: float | None
    late_slots: int
    unanswered_requests: int


class HostSummary(Struct, frozen=True):
    """How busy the host was."""

    cpu_steal: float | None
    cpu_idle: float | None
    too_slow: bool


class DelayLineSummary(Struct, frozen=True):
    """How punctual the delay line was."""

    lateness_p50_ms: float
    lateness_p99_ms: float
    lateness_max_ms: float
    dropped_packets: int


class TimedNotice(Struct, frozen=True):
    """A message of the controller or the lab, and when it came."""

    time_s: float
    message: str


class MessageCounts(Struct, frozen=True):
    """The node agents' messages over the whole run."""

    sent: int
    missed: int
    bytes: int | UnsetType = UNSET
    malformed: int | UnsetType = UNSET
    """Results of earlier releases lack the last two."""


class Account(Struct, frozen=True):
    """One session's packets."""

    offered: int
    refused: int
    delivered: int
    queued: int
    lost: int
    stranded: int
    """Of those queued, the ones at a dead end."""
    wire_lost: int = 0


class Loss(Struct, frozen=True):
    """The packets of one session that one cause took at one place."""

    session: str
    place: str
    cause: str
    packets: int
    after_admission: bool


class LedgerSummary(Struct, frozen=True):
    """Where every packet went."""

    balances: bool
    sessions: dict[str, Account]
    losses: list[Loss]


class Summary(Struct, frozen=True):
    """All that summary.json holds."""

    format: int
    kind: str
    scenario: str
    algorithm: str
    unit_bps: float
    slot_s: float
    slots: int
    verdict: str
    reason: str
    partial: bool
    sessions: dict[str, SessionSummary]
    settled_slot: int | None
    utility: UtilitySummary
    queue: QueueSummary
    bounds: BoundsSummary
    checks: list[Check]
    phases: list[PhaseSummary]
    network: NetworkSummary
    run: SimulationInfo | LiveInfo | ControllerInfo
    scale: float | None = None
    loop: LoopSummary | None = None
    host: HostSummary | None = None
    notices: list[TimedNotice] | None = None
    ledger: LedgerSummary | None = None
    wire: str | None = None
    delay_line: DelayLineSummary | None = None
    clock: str | None = None
    wall_s: float | None = None
    messages: MessageCounts | UnsetType = UNSET
    metrics: Metrics | None = None
    """Simulations have it too. Only a result of an earlier release lacks it."""
    flows: FlowsSummary | UnsetType = UNSET

    @property
    def demand_changes(self) -> bool:
        """Whether any session follows a series."""
        return bool(self.metrics and self.metrics.intervals > len(self.phases))

    @property
    def changes(self) -> bool:
        """Whether the last steady window would misrepresent the run."""
        return bool(self.flows or (self.metrics and self.metrics.intervals > 1))

    @property
    def pooled(self) -> bool:
        return isinstance(self.run, SimulationInfo) and self.run.pooled

    @property
    def live(self) -> bool:
        return isinstance(self.run, LiveInfo)

    @property
    def from_counters(self) -> bool:
        """Whether all its figures are from the counters of a user's own switches."""
        return isinstance(self.run, ControllerInfo)

    def claims_bound_on(self, subject: str) -> bool:
        return self.bounds.claimed and subject in self.run.claims.bounds

    @property
    def exit_status(self) -> int:
        """A simulation that is only too short to judge has done what it was asked."""
        only_short = self.verdict == "inconclusive" and not self.live and self.utility.certified
        return 0 if self.verdict == "pass" or only_short else 1


_fields = cache(msgspec.structs.fields)
"""Each call would otherwise work out the class's annotations again."""


def plain(data: Any, keep_unknown: bool = True) -> Any:
    """`data` in JSON's own types, with null for what is not finite.

    Without `keep_unknown`, a field that need not be given is left out where it is None.
    """
    if isinstance(data, float):
        return float(data) if math.isfinite(data) else None
    if data is None or isinstance(data, str | int):
        return data
    if isinstance(data, Struct):
        config = data.__struct_config__
        data = ({config.tag_field: config.tag} if config.tag else {}) | {
            field.encode_name: value
            for field in _fields(type(data))
            if (value := getattr(data, field.name)) is not UNSET
            and (value is not None or field.required or keep_unknown)
        }
    elif is_dataclass(data) and not isinstance(data, type):
        data = asdict(data)
    elif isinstance(data, np.ndarray | np.generic):
        return plain(data.tolist(), keep_unknown)
    if isinstance(data, dict):
        return {key: plain(value, keep_unknown) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [plain(value, keep_unknown) for value in data]
    return data
