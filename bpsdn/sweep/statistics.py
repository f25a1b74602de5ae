"""Means with confidence intervals, each algorithm's best parameters, and paired differences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy.special import stdtrit

from bpsdn.report.tables import algorithm_label
from bpsdn.sweep.grid import Cell, Condition
from bpsdn.sweep.metrics import METRICS, leading_metrics
from bpsdn.verdict.summary import Summary
from controller.settings import Settings

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)

VERDICTS = {"pass": "passed", "inconclusive": "inconclusive", "fail": "failed"}
"""The word for each in the tables and in the last line."""

_TIE = 0.005
"""Parameters whose ranking figure is within this share of the best are ranked by their delay."""


@dataclass(frozen=True)
class Estimate:
    """A mean, with the half-width of its 95% interval by Student's t."""

    n: int
    mean: float | None
    ci95: float | None

    @classmethod
    def of(cls, samples: Iterable[float | None]) -> Estimate:
        values = np.array([value for value in samples if value is not None], dtype=float)
        n = len(values)
        half = float(stdtrit(n - 1, 0.975) * values.std(ddof=1) / n**0.5) if n > 1 else None
        return cls(n, float(values.mean()) if n else None, half)

    @property
    def significant(self) -> bool:
        """Whether the interval leaves out 0, by more than rounding in the solvers could."""
        return self.ci95 is not None and abs(self.mean or 0) > self.ci95 + 1e-9


@dataclass(frozen=True)
class Run:
    """A cell with its stored result."""

    cell: Cell
    summary: Summary
    folder: Path

    @cached_property
    def outcome(self) -> Hashable:
        """Simulations that came out the same have the same one, and so count once."""
        summary, cell = self.summary, self.cell
        return cell.failed_link, cell.key if cell.live else repr(
            (summary.sessions, summary.queue, summary.metrics)
        )

    @property
    def pairing(self) -> Hashable:
        """It is the same for the runs of two algorithms that differ in nothing else."""
        return self.cell.options.settings.seed, self.cell.failed_link, self.cell.repeat

    @property
    def disconnects(self) -> bool:
        return any(phase.disconnected for phase in self.summary.phases)

    def value(self, metric: str) -> float | None:
        return METRICS[metric].read(self.summary)


def count_verdicts(runs: Sequence[Run]) -> dict[str, int]:
    counts = Counter(run.summary.verdict for run in runs)
    return {word: counts[verdict] for verdict, word in VERDICTS.items()}


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def _independent(values: Iterable[tuple[str, Hashable, float | None]]) -> list[float | None]:
    """One value for each independent repetition, from each run's draw, outcome and value.

    If seeds drew different traffic, each draw is a repetition, and its runs are averaged.
    """
    draws = [{o: v for _, o, v in draw} for draw in grouped(values, lambda run: run[0]).values()]
    if len(draws) == 1:
        return [*draws[0].values()]
    return [Estimate.of(draw.values()).mean for draw in draws]


@dataclass(frozen=True)
class Group:
    """The runs of one algorithm, with one choice of its parameters, under one condition."""

    runs: Sequence[Run]

    @property
    def condition(self) -> Condition:
        return self.runs[0].cell.condition

    @property
    def algorithm(self) -> str:
        return self.runs[0].summary.algorithm

    @property
    def rival(self) -> str:
        """The name under which it competes. Doing without feedback is no parameter to tune."""
        return self.algorithm + ", no feedback" * (not self.settings.feedback)

    @property
    def settings(self) -> Settings:
        return self.runs[0].cell.options.settings

    @property
    def plans(self) -> bool:
        """Whether it was given a plan time, as no algorithm with agents is."""
        return self.condition.plan_time_s is not None

    @property
    def label(self) -> str:
        return algorithm_label(self.runs[0].summary)

    @cached_property
    def independent(self) -> int:
        """How many independent samples its runs amount to."""
        return len(_independent((run.cell.draw, run.outcome, None) for run in self.runs))

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        return {
            key: Estimate.of(
                _independent((r.cell.draw, r.outcome, r.value(key)) for r in self.runs)
            )
            for key in METRICS
        }

    def cost(self, metric: str) -> float:
        """Its mean, with the sign by which less is better."""
        mean = self.estimates[metric].mean
        return np.inf if mean is None else -mean if METRICS[metric].more_is_better else mean

    def less(self, other: Group, metric: str) -> Estimate:
        """The mean difference between each of its runs and the other group's with the same seed."""
        theirs, differences = {run.pairing: run for run in other.runs}, []
        for run in self.runs:
            pair = theirs[run.pairing]
            ours, base = run.value(metric), pair.value(metric)
            difference = None if ours is None or base is None else ours - base
            differences.append((run.cell.draw, (run.outcome, pair.outcome), difference))
        return Estimate.of(_independent(differences))


@dataclass(frozen=True)
class Comparison:
    """Each algorithm at its best parameters, under one condition."""

    condition: Condition
    best: Sequence[Group]
    baseline: Group
    metrics: Sequence[str]
    """Those to show. The first ranked the parameters."""
    tuning: Sequence[Group]
    """The runs on other seeds by which the parameters were chosen."""

    @classmethod
    def of(
        cls,
        condition: Condition,
        groups: Sequence[Group],
        tuning: Mapping[str, Group],
        baseline: str,
        rank_by: str | None,
    ) -> Comparison:
        """`tuning` is by configuration, for those of every algorithm that has more than one."""
        leading = leading_metrics(groups[0].runs[0].summary)
        racing = condition.link_fails or condition.plan_time_s is not None
        first = rank_by or ("undelivered_share" if racing else leading[0])
        best, used = [], []
        for own in grouped(groups, lambda group: group.rival).values():
            trials = [tuning[g.runs[0].cell.configuration] for g in own] if own[1:] else []
            best.append(own[_best(trials, first) if trials else 0])
            used += trials
        base = next(group for group in best if group.algorithm == baseline)
        return cls(condition, best, base, [*dict.fromkeys([first, *leading])], used)


def _best(groups: Sequence[Group], metric: str) -> int:
    """Its place. One with a run that failed is the best only if all have such a run."""
    places = range(len(groups))
    sound = [k for k in places if not count_verdicts(groups[k].runs)["failed"]] or [*places]
    least = min(groups[k].cost(metric) for k in sound)
    tied = [k for k in sound if groups[k].cost(metric) <= least + _TIE * abs(least)]
    return min(tied, key=lambda k: groups[k].cost("mean_delay_ms"))


def groups_of(runs: Iterable[Run]) -> dict[str, Group]:
    """By configuration."""
    return {key: Group(own) for key, own in grouped(runs, lambda r: r.cell.configuration).items()}


def comparisons_of(
    groups: Sequence[Group], tuning: Mapping[str, Group], baseline: str, rank_by: str | None
) -> list[Comparison]:
    """Hardships are no parameters. Only the least message loss is compared, and each plan time
    has a comparison of its own, in which the algorithms with agents take part too.
    """
    least = {
        name: min(group.settings.message_loss for group in own)
        for name, own in grouped(groups, lambda group: group.algorithm).items()
    }
    rivals = [group for group in groups if group.settings.message_loss == least[group.algorithm]]
    times_s: Sequence[float | None] = sorted({g.settings.plan_time_s for g in rivals if g.plans})
    return [
        Comparison.of(
            replace(condition, plan_time_s=time_s),
            [group for group in own if group.condition.plan_time_s in (None, time_s)],
            tuning,
            baseline,
            rank_by,
        )
        for condition, own in grouped(
            rivals, lambda g: replace(g.condition, plan_time_s=None)
        ).items()
        for time_s in [*times_s] or [None]
    ]
