"""Matrices that name no nodes: one in each row, as Yates has them, square ones, and NumPy's."""

from __future__ import annotations

import io
import math
import re
from pathlib import Path
from tokenize import TokenError

import numpy as np

from topologies.errors import InputError
from topologies.files.importers.matrices.common import (
    MISSING,
    Context,
    Matrices,
    all_pairs,
    unit_in,
)
from topologies.files.importers.numbers import DecimalMark
from topologies.files.importers.raw import Unit, some
from topologies.files.text import PICKLED, read_text
from topologies.units import parse_number
from topologies.utility import Floats

_ZHANG_ROUTERS = [
    *("ATLA", "ATLA", "CHIN", "DNVR", "HSTN", "IPLS"),
    *("KSCY", "LOSA", "NYCM", "SNVA", "STTL", "WASH"),
]
_ZHANG_ESTIMATES, _ZHANG_BPS = 5, 100 * 8 / 300
"""Each pair has its measured value and then four estimates, in 100 bytes per 5 minutes."""
_ZHANG_VALUES = _ZHANG_ESTIMATES * len(_ZHANG_ROUTERS) ** 2
FIRST_ROW = re.compile(r'(?m)^[ \t"\[,;]*[-+.]?\d.*')
"""Titles and a header begin with no number."""
_PLAIN = re.compile(r"[\d.eE+\s-]*")


def read_matrix_rows(text: str, source: str, context: Context) -> Matrices:
    lines = [(f"{source}, line {n}", line.strip()) for n, line in enumerate(text.split("\n"), 1)]
    first = FIRST_ROW.search(text)
    titles = text.count("\n", 0, first.start()) if first else 0
    if any(line and line[0] != "#" for _, line in lines[:titles]):
        context.note(f"passed over the {titles} lines above the first matrix of {source}")
    lines = [
        (place, line) for place, line in lines[titles:] if line.strip(",;\t ") and line[0] != "#"
    ]
    if not lines:
        raise InputError(f"{source}: holds no matrix")
    rows = [(place, _values(line, place, context)) for place, line in lines]
    return _matrices(rows, unit_in(text[: first.start()]) if first else None, source, context)


def read_npy(data: bytes, source: str, context: Context) -> Matrices:
    try:
        array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except (ValueError, MemoryError, SyntaxError, TokenError) as error:
        cause = PICKLED if "allow_pickle" in str(error) else f"is not a whole .npy file: {error}"
        raise InputError(f"{source} {cause}") from None
    oblong = array.ndim == 3 and array.shape[1] != array.shape[2]
    if array.dtype.kind not in "fiu" or not (array.size and 1 <= array.ndim <= 3) or oblong:
        raise InputError(
            f"{source}: holds {array.dtype} of the shape {array.shape}; it needs numbers, by "
            "source and destination, or by time, source and destination"
        )
    table = array.reshape(len(array) if array.ndim > 1 else 1, -1).astype(float)
    rows = [(f"{source}, row {k}", row) for k, row in enumerate(table, 1)]
    return _matrices(rows, None, source, context, squares=array.ndim == 2)


def _matrices(
    rows: list[tuple[str, Floats]],
    unit: Unit | None,
    source: str,
    context: Context,
    squares: bool = True,
) -> Matrices:
    zhang = len(rows[0][1]) == _ZHANG_VALUES
    nodes, listed = _nodes(context, zhang, source)
    pairs = all_pairs(nodes)
    expected = len(pairs) * (_ZHANG_ESTIMATES if zhang else 1)
    if squares and len(rows[0][1]) == len(nodes) and len(rows) % len(nodes) == 0:
        expected = len(nodes)
    for place, row in rows:
        if len(row) != expected:
            side = math.isqrt(len(row) // (_ZHANG_ESTIMATES if zhang else 1))
            like = f", which is a matrix of {side} nodes" * (len(row) in (side**2, _ZHANG_VALUES))
            raise InputError(
                f"{place}: {len(row)} values{like}; the network's {len(nodes)} nodes need "
                f"{len(nodes) ** 2} in each row, or {len(nodes)} rows of {len(nodes)} "
                "(--hosts names the nodes that the matrices cover)"
            )
        for k in np.flatnonzero(np.isinf(row) | (row < 0)):
            raise InputError(f"{place}: value {k + 1} is {row[k]:g}; a demand is 0 or more")
    values = np.array([row for _, row in rows])
    if absent := np.isnan(values).sum():
        context.note(f"took 0 for {absent:,} values of {source} that are missing")
    values = np.nan_to_num(values, copy=False)
    if zhang:
        context.note("took every fifth value, which is the measured one in Yin Zhang's files")
        declared = Unit("100 bytes per 5 minutes", "as is the rule in Yin Zhang's files")
        rates_bps = values[:, ::_ZHANG_ESTIMATES] * context.unit_bps(declared, source, _ZHANG_BPS)
    else:
        yates = listed and context.network.source.casefold().endswith(".dot")
        rule = Unit("bit/s", "as is the rule in Yates, whose layout these files have")
        rates_bps = values * context.unit_bps(unit or (rule if yates else None), source)
    return Matrices(pairs, rates_bps.reshape(-1, len(pairs)))


def cells_of(line: str) -> list[str]:
    """Spaces, tabs, semicolons or commas separate them."""
    separator = r"\s*[;\t]\s*|\s+" if re.search(r"[;\t]|\d +\d", line) else r"\s*,\s*"
    return [cell.strip('"') for cell in re.split(separator, line.strip("[],; \t"))]


def _values(line: str, place: str, context: Context) -> Floats:
    cells = cells_of(line)
    try:
        if context.choices.decimal_mark or not _PLAIN.fullmatch("".join(cells)):
            mark = DecimalMark(cells, context.choices.decimal_mark, [])
            cells = [mark.plain(cell) for cell in cells]
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            return np.array([np.nan if MISSING.fullmatch(c) else parse_number(c) for c in cells])
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _nodes(context: Context, zhang: bool, source: str) -> tuple[list[str], bool]:
    """In the order of a matrix's rows, and whether a file of hosts lists them."""
    network, names = context.network, context.names
    beside = Path(network.source).with_suffix(".hosts")
    if not beside.is_file():  # Yates keeps them in a folder of their own.
        beside = beside.parent / ".." / "hosts" / beside.name
    ordered, by_name = all(network.nodes.values()), {name: name for name in names.values()}
    plain = next((keys for keys in (by_name, names) if all(map(str.isdecimal, keys))), None)
    numbered = _by_number(plain or by_name) or _by_number(names)
    if hosts := context.choices.hosts or (beside if beside.is_file() else None):
        places: dict[str, str] = {}
        for number, line in enumerate(read_text(hosts, context.choices.encoding).split("\n"), 1):
            if (name := line.strip()) in places:
                raise InputError(f"{hosts}, line {number}: {name!r} is listed twice")
            places |= {name: f"{hosts}, line {number}"} if name else {}
        nodes, how = [*context.matched(places).values()], f"in the order of {hosts}"
    elif zhang and sorted(name[:4].upper() for name in names.values()) == _ZHANG_ROUTERS:
        nodes, how = sorted(names.values(), key=str.upper), "by the names of Abilene's routers"
    elif numbered and (plain or not ordered or numbered == [*by_name]):
        nodes, how = numbered, "in the order of their numbers"
    elif ordered and not numbered:
        nodes, how = [*by_name], "in the order in which the network lists them"
    else:
        raise InputError(
            f"{source}: its rows name no nodes, and {network.source} gives them no clear order; "
            "list them, one to a line, in a file for --hosts"
        )
    context.note(f"read each row source by source, for {some(nodes, 'node')} {how}")
    return nodes, hosts is not None


def _by_number(names: dict[str, str]) -> list[str] | None:
    """The values in the order of their keys, if those differ only in a number at their end."""
    stems = {key.rstrip("0123456789") for key in names}
    if len(stems) > 1 or (stem := stems.pop()) in names:
        return None
    return [names[key] for key in sorted(names, key=lambda key: int(key.removeprefix(stem)))]
