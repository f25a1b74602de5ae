"""Means with confidence intervals, each algorithm's best parameters, and paired differences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy.special import stdtrit

from bpsdn.report.tables import algorithm_label
from bpsdn.sweep.grid import Cell, Condition
from bpsdn.sweep.metrics import METRICS, leading_metrics
from bpsdn.verdict.summary import Summary

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)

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
        return cell.failed_link, cell.key if cell.live else repr((summary.sessions, summary.queue))

    @property
    def pairing(self) -> Hashable:
        """It is the same for the runs of two algorithms that differ in nothing else."""
        return self.cell.options.settings.seed, self.cell.failed_link, self.cell.repeat

    def value(self, metric: str) -> float | None:
        return METRICS[metric].read(self.summary)


def count_verdicts(runs: Sequence[Run]) -> dict[str, int]:
    """How many runs had each verdict, under the word that the tables and the last line use."""
    words = {"pass": "passed", "inconclusive": "inconclusive", "fail": "failed"}
    counts = Counter(words[run.summary.verdict] for run in runs)
    return {word: counts[word] for word in words.values()}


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

    best: Sequence[Group]
    baseline: Group
    metrics: Sequence[str]
    """Those to show. The first ranked the parameters."""

    @classmethod
    def of(cls, groups: Sequence[Group], baseline: str, rank_by: str | None) -> Comparison:
        leading = leading_metrics(groups[0].runs[0].summary)
        metrics = list(dict.fromkeys([rank_by or leading[0], *leading]))
        by_algorithm = grouped(groups, lambda group: group.algorithm)
        best = {name: _best(own, metrics[0]) for name, own in by_algorithm.items()}
        return cls([*best.values()], best[baseline], metrics)

    @property
    def condition(self) -> Condition:
        return self.baseline.condition


def _best(groups: Sequence[Group], metric: str) -> Group:
    def cost(group: Group, key: str) -> float:
        mean = group.estimates[key].mean
        return np.inf if mean is None else -mean if METRICS[key].more_is_better else mean

    least = min(cost(group, metric) for group in groups)
    tied = [group for group in groups if cost(group, metric) <= least + _TIE * abs(least)]
    return min(tied, key=lambda group: cost(group, "mean_delay_ms"))


def groups_of(runs: Sequence[Run]) -> list[Group]:
    return [*map(Group, grouped(runs, lambda run: repr(run.cell.factors)).values())]


def comparisons_of(groups: Sequence[Group], baseline: str, rank_by: str | None) -> list[Comparison]:
    """Message loss is a hardship and no parameter, so only the least of it is compared."""
    losses = [group.runs[0].cell.options.settings.message_loss for group in groups]
    least = {
        name: min(loss for _, loss in own)
        for name, own in grouped(zip(groups, losses, strict=True), lambda p: p[0].algorithm).items()
    }
    rivals = [g for g, loss in zip(groups, losses, strict=True) if loss == least[g.algorithm]]
    by_condition = grouped(rivals, lambda group: group.condition)
    return [Comparison.of(own, baseline, rank_by) for own in by_condition.values()]
