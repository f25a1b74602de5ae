"""Sessions that are too many to list, as arrays in a file that the scenario names."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from topologies.errors import InputError
from topologies.files.document import Value
from topologies.files.reach import Reach
from topologies.files.read_parts import read_utility
from topologies.files.text import clean_name, read_bytes
from topologies.scenario import MAX_DEMANDS, Scenario, Session
from topologies.traffic.series import DemandSeries
from topologies.units import parse_duration
from topologies.utility import Log

MAX_RATES = 10_000_000
"""Sessions times matrices."""
_MOST_BYTES = 2**29
_LONGEST_NAME = 60
_KINDS = {"from": "iu", "to": "iu", "rates_bps": "fiu", "weight": "fiu", "name": "U"}


def matrix_sessions(
    ends: Sequence[tuple[str, str]],
    rates_bps: np.ndarray,
    every_s: float | None,
    names: Sequence[str] = (),
    weights: Sequence[float] = (),
    **shared: Any,
) -> list[Session]:
    """`rates_bps` is time by session. Without `every_s` it has one row, which lasts for ever."""
    if not names:
        names = [f"{source}→{destination}" for source, destination in ends]
        if len({*names}) < len(names) or max(map(len, names)) > _LONGEST_NAME:
            names = [f"s{number}" for number in range(1, len(ends) + 1)]
    columns = names, ends, weights or [1.0] * len(ends), zip(*rates_bps.tolist(), strict=True)
    return [
        Session(
            name,
            *pair,
            weight=weight,
            demand_bps=peak if (peak := max(rates)) < math.inf else None,
            series=DemandSeries(every_s, rates) if every_s else None,
            **shared,
        )
        for name, pair, weight, rates in zip(*columns, strict=True)
    ]


def read_demands(value: Value, network: Scenario, folder: Path) -> list[Session]:
    fields = value.fields("demands", ("file",), ("every", "utility"))
    every_s = fields["every"].positive("`every`", parse_duration) if "every" in fields else None
    utility = read_utility(fields["utility"], network.unit_bps) if "utility" in fields else Log()
    arrays, nodes = _arrays(path := folder / fields["file"].parsed(str)), network.nodes
    count, rates_bps = len(arrays["from"]), np.atleast_2d(arrays["rates_bps"]).astype(float)
    weight, numbers = arrays.get("weight", np.ones(count)), np.array([arrays["from"], arrays["to"]])
    for faulty, cause in (
        (((numbers < 0) | (numbers >= len(nodes))).any(0), "has a node that `nodes` does not list"),
        (numbers[0] == numbers[1], "starts and ends at the same node"),
        (~(rates_bps >= 0).all(0), "has a rate that is negative or not a number"),
        (np.isinf(rates_bps).any(0) & bool(every_s), "has an infinite rate in a series"),
        ((rates_bps[0] == 0) & (not every_s), "has a rate of 0; leave it out"),
        (~((weight > 0) & np.isfinite(weight)), "needs a weight above 0"),
    ):
        if faulty.any():
            raise InputError(f"{path}: the demand at index {faulty.argmax()} {cause}")
    if len(rates_bps) > 1 and not every_s:
        raise value.error(f"{path} has {len(rates_bps)} matrices; `every` says how long each lasts")
    ends, reach = [(nodes[u], nodes[v]) for u, v in numbers.T.tolist()], Reach(network.hops, nodes)
    for source, destination in (pair for pair in ends if not reach.connects(*pair)):
        raise InputError(f"{path}: there is no route from {source!r} to {destination!r}")
    names = [*map(clean_name, arrays["name"].tolist())] if "name" in arrays else []
    if len({*names}) < len(names):
        raise InputError(f"{path}: two demands have the same name")
    weights = weight.astype(float).tolist()
    return matrix_sessions(ends, rates_bps, every_s, names, weights, utility=utility)


def _arrays(path: Path) -> dict[str, np.ndarray]:
    data = io.BytesIO(read_bytes(path, _MOST_BYTES))
    try:
        if sum(member.file_size for member in ZipFile(data).infolist()) > _MOST_BYTES:
            raise InputError(f"{path}: unpacked, it is over the limit of {_MOST_BYTES >> 20} MiB")
        data.seek(0)
        arrays = {name: np.asarray(a) for name, a in np.load(data, allow_pickle=False).items()}
    except InputError:
        raise
    except Exception as error:  # zipfile and NumPy raise a dozen kinds for a damaged file.
        raise InputError(f"{path} is not a whole file of numpy.savez: {error}") from None
    if not {"from", "to", "rates_bps"} <= arrays.keys() <= _KINDS.keys():
        raise InputError(
            f"{path} has the arrays {', '.join(arrays) or 'none'}; it needs from, to and "
            "rates_bps, and may have weight and name"
        )
    count = arrays["from"].size
    if not (1 <= count <= MAX_DEMANDS and 1 <= arrays["rates_bps"].size <= MAX_RATES):
        raise InputError(
            f"{path} has {count:,} demands with {arrays['rates_bps'].size:,} rates; a scenario "
            f"takes from 1 to {MAX_DEMANDS:,}, with up to {MAX_RATES:,} rates"
        )
    for name, array in arrays.items():
        shape = array.shape[name == "rates_bps" and array.ndim == 2 :]
        if shape != (count,) or array.dtype.kind not in _KINDS[name]:
            what = {"iu": "a whole number", "fiu": "a number", "U": "a text"}[_KINDS[name]]
            raise InputError(
                f"{path}: `{name}` holds {array.dtype} of the shape {array.shape}; it needs {what} "
                f"for each of the {count:,} demands"
            )
    return arrays


def _shape(session: Session) -> tuple[object, ...] | None:
    """What the sessions of one file have in common. None is for one that no file can hold."""
    extras = session.allow, session.paths, session.start_s, session.stop_s, session.match
    if any(extras) or session.uneven:
        return None
    series = session.series
    return session.utility, series and series.every_s, series and len(series.rates_bps)


def split_off(scenario: Scenario) -> tuple[int, bytes]:
    """How many sessions must be listed, and a file of all those that follow them."""
    sessions, shape = scenario.sessions, _shape(scenario.sessions[-1])
    others = (f for f in reversed(range(len(sessions))) if _shape(sessions[f]) != shape)
    listed = next(others, -1) + 1 if shape else len(sessions)
    rest, number = sessions[listed:], {node: k for k, node in enumerate(scenario.nodes)}
    rates = [s.series.rates_bps if s.series else (s.demand_bps or math.inf,) for s in rest]
    arrays: dict[str, Any] = {
        "from": np.array([number[s.source] for s in rest], np.int32),
        "to": np.array([number[s.destination] for s in rest], np.int32),
        "rates_bps": np.transpose(rates),
        "weight": [s.weight for s in rest],
    }
    if any(s.name != f"{s.source}→{s.destination}" or len(s.name) > _LONGEST_NAME for s in rest):
        arrays["name"] = [s.name for s in rest]
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return listed, file.getvalue()
