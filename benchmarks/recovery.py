"""The control loop on a model of the lab: whether it always recovers, and which parts it needs."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.live import Row
from tests.controller.recovery.histories import ALGORITHMS, History, play, random_history

_HISTORIES, _FEW_HISTORIES = 1000, 12


def _plain_meters(self: Any, x: Any) -> list[Any]:
    return [self._meter(quota) for quota in x * self._units.unit_bytes]


PARTS: dict[str, tuple[str, Any, set[str]]] = {
    "estimating capacity": ("feedback.capacity._SLOW", 0, {"silent", "local"}),
    "making up at meters": ("dataplane.admission.Admission.meters", _plain_meters, {"fast"}),
    "making up at splits": ("dataplane.splits._REPAID_SHARE", 0, {"cycle", "fast"}),
    "making up at node buffers": ("dataplane.unsent_grants._IGNORED_BYTES", np.inf, {"yu-neely"}),
    "draining wires": ("dataplane.wire_backlog._SLOWEST", 1, {"delay line", "in-band", "local"}),
    "writing off node buffers": (
        "dataplane.backlog.BacklogTracker.write_off",
        lambda *_: None,
        {"restart", "yu-neely"},
    ),
    "distrusting failed links": ("dataplane.backlog._BLIND_SLOTS", 0, {"down", "up", "fast"}),
    "allowing for messages": ("dataplane.control._OVERHEAD_SMOOTHING", 0, {"in-band", "local"}),
}
"""Each part of the loop: what to replace to switch it off, and what a history needs to use it."""


def _histories(seed: int) -> list[History]:
    return [random_history(k) for k in range(_HISTORIES * seed, _HISTORIES * (seed + 1))]


def _features(history: History) -> set[str]:
    links = history.data["links"]
    nodes = {link[end] for link in links for end in ("from", "to")}
    return {
        history.algorithm,
        *(key for event in history.data["events"] for key in event),
        *(upset.kind for upset in history.upsets),
        *["in-band"] * history.in_band,
        *["cycle"] * (len(links) >= len(nodes)),
    }


def recovery_rows(seed: int) -> Iterator[Row]:
    yield ["algorithm", "recovered", "median", "longest", "seeds that did not"]
    for algorithm in ALGORITHMS:
        own = [history for history in _histories(seed) if history.algorithm == algorithm]
        with ProcessPoolExecutor() as pool:
            times = {h.seed: o.recovered_s for h, o in zip(own, pool.map(play, own), strict=True)}
        back_s = [seconds for seconds in times.values() if seconds is not None]
        failed = ", ".join(str(k) for k, seconds in times.items() if seconds is None)
        figures = (f"{seconds:.0f} s" for seconds in np.percentile(back_s, [50, 100]))
        yield [algorithm, f"{len(back_s)} of {len(times)}", *figures, failed or "none"]


def compensator_rows(seed: int) -> Iterator[Row]:
    """Each figure is given with the part, and then without it."""
    yield ["part", "not recovered", "mean time of the rest, s", "mean frames left waiting"]
    for name, (target, replacement, needs) in PARTS.items():
        histories = [h for h in _histories(seed) if needs <= _features(h)][:_FEW_HISTORIES]
        usual = _figures(histories)
        with patch(f"controller.{target}", replacement):
            without = _figures(histories)
        yield [name, *map(" → ".join, zip(usual, without, strict=True))]


def _figures(histories: list[History]) -> Row:
    outcomes = [play(history) for history in histories]
    back_s = [o.recovered_s for o in outcomes if o.recovered_s is not None]
    waiting = np.mean([outcome.waiting_frames for outcome in outcomes])
    mean_s = f"{np.mean(back_s):.1f}" if back_s else "–"
    return [str(len(outcomes) - len(back_s)), mean_s, f"{waiting:.0f}"]
