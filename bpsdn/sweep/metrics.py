"""The figures that a sweep takes from each run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from bpsdn.report.tables import overall_delay_ms
from bpsdn.verdict.summary import SHOWN_METRICS, Shown, Summary


@dataclass(frozen=True)
class Metric:
    """One figure of a run, which is None if the run cannot give it."""

    title: str
    read: Callable[[Summary], float | None]
    more_is_better: bool = False
    shown_times: float = 1.0
    """Tables and figures multiply it by this. Files for programs do not."""

    @property
    def heading(self) -> str:
        return f"{self.title} {'↑' if self.more_is_better else '↓'}"


def _of(part: str, name: str) -> Callable[[Summary], float | None]:
    return lambda summary: getattr(getattr(summary, part), name, None)


def _whole_run(name: str, shown: Shown) -> Metric:
    unit, times = (" (%)", 100) if "%" in shown.form else (" (ms)" * (shown.form == "ms"), 1)
    return Metric(shown.title + unit, _of("metrics", name), shown.more_is_better, times)


def _undelivered_kb(summary: Summary) -> float | None:
    counts = [phase.undelivered_bytes for phase in summary.phases]
    return None if None in counts else sum(filter(None, counts)) / 1e3


def _recovery_s(summary: Summary) -> float | None:
    """The longest after any event. None if there is no event, or one from which there is none."""
    times_s = [phase.recovery_s for phase in summary.phases[1:]]
    return None if not times_s or None in times_s else max(filter(None, times_s), default=0.0)


SESSION_COLUMNS = ("optimal_bps", "decided_bps", "delivered_bps", "delay_mean_ms", "lost_packets")
METRICS = {
    "utility_gap": Metric("utility gap", lambda s: s.utility.optimal - s.utility.delivered),
    "backlog_kb": Metric("backlog (kB)", lambda s: (b := s.queue.mean_total_bytes) and b / 1e3),
    "mean_delay_ms": Metric("mean delay (ms)", overall_delay_ms),
    "settled_slot": Metric("settled slot", lambda s: s.settled_slot),
    **{k: _whole_run(k, shown) for k, shown in SHOWN_METRICS.items() if k not in SESSION_COLUMNS},
    "delay_p99_ms": Metric("p99 delay (ms)", _of("metrics", "delay_p99_ms")),
    "fct_p50_ms": Metric("median FCT (ms)", _of("flows", "fct_p50_ms")),
    "fct_p99_ms": Metric("p99 FCT (ms)", _of("flows", "fct_p99_ms")),
    "unfinished": Metric("unfinished flows", _of("flows", "unfinished")),
    "undelivered_kb": Metric("undelivered (kB)", _undelivered_kb),
    "recovery_s": Metric("recovery (s)", _recovery_s),
}


def leading_metrics(summary: Summary) -> list[str]:
    """The few that suit a run's kind of traffic. Parameters are ranked by the first."""
    known = {name for name, metric in METRICS.items() if metric.read(summary) is not None}
    more = [k for k, shown in SHOWN_METRICS.items() if shown.always_compared and k in known]
    more += ["recovery_s"] * (len(summary.phases) > 1)
    if "fct_p99_ms" in known:
        return ["fct_p99_ms", "fct_p50_ms", "unfinished", "mlu_mean", "stretch", *more]
    if "mlu_least_mean" in known:
        return ["satisfied_demand", "mean_delay_ms", "mlu_mean", "stretch", "churn", *more]
    return ["utility_gap", "mean_delay_ms", "backlog_kb", "settled_slot", *more]
