"""Bringing what an earlier release stored up to date. The files themselves are never changed.

A field that a release did not write, and that has a default in its struct, needs nothing here.
"""

from __future__ import annotations

from typing import Any

from bpsdn.verdict.summary import FORMAT, Series
from controller.algorithms.parameters import SHORTHANDS, parameters_of
from controller.algorithms.registry import BUILT_IN
from controller.settings import Settings
from emulation.simulator.recording import SimulatedTrace
from topologies.errors import InputError

Data = dict[str, Any]


def check_format(data: Data, path: object) -> None:
    if data["format"] > FORMAT:
        raise InputError(
            f"{path} has format {data['format']}; this version reads {FORMAT}. Upgrade bpsdn"
        )


def upgraded_run(run: Data) -> Data:
    """Before there were `params`, V and α were only fields, and the claims named no bounds."""
    settings = run["settings"]
    if "params" in settings or not (algorithm := BUILT_IN.get(settings["algorithm"])):
        return run
    params = {k: settings[k] for k in SHORTHANDS if k in parameters_of(algorithm.Params)}
    bounds = {subject: bound.name for subject, bound in algorithm.proved_bounds.items()}
    return run | {
        "settings": settings | {"params": params},
        "claims": run["claims"] | {"bounds": bounds},
    }


def upgraded_summary(summary: Data) -> Data:
    return summary | {"run": upgraded_run(summary["run"])}


def restore_trace(trace: SimulatedTrace, stored: Series, settings: Settings) -> None:
    """The first release stored no figures of the links, so the model is run again for those.

    The second stored one slot of each frame of a playback, in place of the frame's means.
    """
    sampled = "span_arc_bps" in stored
    lacking = trace.arrays().keys() - stored.keys() - {"offered_bps"}
    if any(not (sampled and name.startswith("frame_")) for name in lacking):
        trace.record(settings)
    trace.restore(stored)
    if sampled:
        trace.approximate_frames(stored["span_arc_bps"])
