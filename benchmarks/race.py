"""The comparison's tables and picture, from the sweeps that scripts/race left in results/race."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.live import Row
from bpsdn.report import canvas
from tests.support import ROOT

_SWEEPS = Path("results/race")
_NETWORKS = {"abilene": "Abilene", "geant": "GÉANT", "nobel-us": "nobel-us"}
_PLANNERS = "fast", "min-mlu", "ecmp"
_PLAN_TIMES_S = 0, 0.2, 1, 5, 30
_LOADS = 0.6, 0.9


def _groups(network: str, study: str, load: float, algorithm: str) -> list[dict]:
    """The algorithm with its chosen parameters, at each plan time."""
    sweep = json.loads((_SWEEPS / f"{network}-{study}" / "sweep.json").read_text())
    return [
        group
        for table in sweep["comparisons"]
        if table["load"] == load and bool(table["link_fails"]) == (study == "failures")
        for group in table["best"]
        if group["factors"]["algorithm"] == algorithm
    ]


def _percent(groups: list[dict], key: str = "mean") -> np.ndarray:
    return 100 * np.array([group["estimates"]["undelivered_share"][key] for group in groups])


def _crossover(ours: float, best: np.ndarray) -> str:
    """The plan time beyond which the best planner leaves more undelivered, interpolated."""
    ahead = np.flatnonzero(best <= ours)
    if not len(ahead) or ahead[-1] == len(best) - 1:
        return "none"
    pair = slice(ahead[-1], ahead[-1] + 2)
    return f"{np.interp(ours, best[pair], _PLAN_TIMES_S[pair]):.2f} s"


def race_rows(_: int) -> Iterator[Row]:
    """Undelivered data in percent, for `local` and for the best planner at each plan time."""
    times = (f"{seconds} s" for seconds in _PLAN_TIMES_S)
    yield ["study", "network", "load", "local", *times, "crossover", "local's verdicts", "delay"]
    for study, network, load in product(("failures", "bursts"), _NETWORKS, _LOADS):
        local = _groups(network, study, load, "local")[:1]
        planners = np.array([_percent(_groups(network, study, load, p)) for p in _PLANNERS])
        best, ours = planners.min(axis=0), _percent(local)[0]
        winners = (_PLANNERS[k] for k in planners.argmin(axis=0))
        yield [
            *(study, _NETWORKS[network], str(load), f"{ours:.2f}±{_percent(local, 'ci95')[0]:.2f}"),
            *(f"{share:.2f} {name}" for share, name in zip(best, winners, strict=True)),
            _crossover(ours, best),
            "/".join(str(local[0][count]) for count in ("passed", "inconclusive", "failed")),
            f"{local[0]['estimates']['mean_delay_ms']['mean']:.0f} ms",
        ]


def kind_rows(_: int) -> Iterator[Row]:
    """The mean undelivered kB for one failure, by whether the demand still fits after it."""
    yield ["network", "demand fits", "runs", "local", *(f"{s} s" for s in _PLAN_TIMES_S[:3])]
    for network, name in _NETWORKS.items():
        runs = pd.read_csv(_SWEEPS / f"{network}-failures" / "sweep.csv", low_memory=False)
        runs = runs[runs.link_fails].drop_duplicates("run").set_index(["load", "failed_link"])
        fits = runs[runs.algorithm == "local"].mlu_least_mean <= 1
        for fitting in (True, False):
            own = runs[runs.index.isin(fits.index[fits == fitting])]
            best = own.groupby(["plan_time_s", "algorithm"]).undelivered_kb.mean()
            cells = [own[own.algorithm == "local"].undelivered_kb.mean()]
            cells += [best[seconds][list(_PLANNERS)].min() for seconds in _PLAN_TIMES_S[:3]]
            count = str((fits == fitting).sum())
            yield [name, "yes" if fitting else "no", count, *(f"{kb:.1f}" for kb in cells)]


def figure_rows(_: int) -> Iterator[Row]:
    """Draws docs/race.svg, for a load of 0.9."""
    studies = {"failures": "a link fails", "bursts": "senders burst"}
    with canvas.styled():
        figure, panels = canvas.panels(6, columns=3, height=2.4)
        for axes, (study, network) in zip(panels, product(studies, _NETWORKS), strict=True):
            keys = []
            for number, name in enumerate(("local", *_PLANNERS)):
                shares = _percent(_groups(network, study, _LOADS[-1], name))
                style = {"linewidth": 3} if name == "local" else {"marker": "o", "markersize": 4}
                keys.append((*axes.plot(shares, color=canvas.colour(number), **style), name))
            axes.set_xticks(range(len(_PLAN_TIMES_S)), [f"{s} s" for s in _PLAN_TIMES_S])
            axes.set(title=f"{_NETWORKS[network]}: {studies[study]}", yscale="log")
            axes.set(xlim=(-0.15, 4.15), ylim=(0.03, 30))
            axes.set_yticks([0.1, 1, 10], ["0.1", "1", "10"])
            axes.minorticks_off()
        for axes in panels[::3]:
            axes.set_ylabel("undelivered data (%)")
        for axes in panels[3:]:
            axes.set_xlabel("the time that a plan takes")
        canvas.legend(figure, keys)
        figure.savefig(ROOT / "docs/race.svg", metadata={"Date": None})
    yield ["docs/race.svg"]
