"""A table of demands, with a row for each time and pair."""

from __future__ import annotations

import re
import unicodedata
from functools import cache

from topologies.errors import InputError
from topologies.files.importers.edge_list import TITLE_ROWS, end_named, without_totals
from topologies.files.importers.matrices.common import RATE_UNIT, Context, unit_in
from topologies.files.importers.matrices.series import Reading
from topologies.files.importers.numbers import DecimalMark, is_bare
from topologies.files.importers.quantities import heading
from topologies.files.importers.raw import Unit, UnknownFormat, some
from topologies.files.importers.table import Row, read_rows
from topologies.files.text import clean_name
from topologies.units import SECONDS

_ROLE_OF = (
    {"origin": "from", "date": "date", "unit": "unit", "units": "unit"}
    | dict.fromkeys(("time", "t", "at", "timestamp", "datetime", "epoch"), "time")
    | dict.fromkeys(("rate", "demand", "traffic", "value", "bw", "load", "throughput"), "rate")
    | {"volume": "rate"}
)
_FIRST_WORD = re.compile(r"([^\W_]*)[\W_]*(?:in[ _])?(.*?)[\s)\]]*$", re.S)
Columns = dict[str, tuple[int, str]]
"""For each role, its column and what the heading says of its unit."""


def read_demand_table(text: str, source: str, context: Context) -> list[Reading]:
    rows, lines = read_rows(text, source), text.split("\n")
    rows, columns, width = _body(rows, source, context)
    records = [
        {role: "".join(row.cells[k : k + 1]) for role, (k, _) in columns.items()} for row in rows
    ]
    numbers = {record.get(role, "") for record in records for role in ("time", "rate")}
    mark = DecimalMark(
        filter(is_bare, numbers), context.choices.decimal_mark, context.network.notes
    )
    titled = unit_in("\n".join(lines[: rows[0].line - 1]))
    readings, name_of, time_unit = [], cache(clean_name), columns.get("time", (0, ""))[1]
    for (line, cells, _), record in zip(rows, records, strict=True):
        place, rate, unit = f"{source}, line {line}", record.pop("rate"), record.pop("unit", "")
        # An empty last cell has a separator before it, and a row that was cut short has none.
        cut = columns["rate"][0] >= len(cells) and not re.search(r'[,;|\t][ "]*$', lines[line - 1])
        try:
            if len(cells) > width:
                raise InputError(f"{len(cells)} cells, where {width} belong")
            if cut or not all(record.values()):
                raise InputError("a row needs a time, two nodes and a rate")
            time = " ".join(record[role] for role in ("date", "time") if role in record)
            time = mark.plain(time) if is_bare(time) else time
            pair = name_of(record["from"]), name_of(record["to"])
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        unit = unit or columns["rate"][1]
        declared = Unit(unit, "as the file declares") if unit else titled
        bps = context.rate_bps(rate, mark, declared, place)
        readings.append(Reading(time, time_unit, pair, bps, source, place))
    return readings


def _body(rows: list[Row], source: str, context: Context) -> tuple[list[Row], Columns, int]:
    """The rows under the header, its columns, and how many cells a row may have."""
    body = [row for row in rows if not row.hashed]
    for header in [*body[:TITLE_ROWS], *(r for r in rows if body and r.line < body[0].line)]:
        cells = header.cells[header.hashed and header.cells[0] == "#" :]
        cells = [unicodedata.normalize("NFKC", cell).lstrip("# ") for cell in cells]
        if {"from", "to"} <= {_meaning(cell)[0] for cell in cells}:
            body = [row for row in body if row.line > header.line and row.cells != header.cells]
            columns = _columns(cells, f"{source}, line {header.line}", context)
            break
    else:
        if body and not (len(body[0].cells) in (3, 4) and re.search(r"\d", body[0].cells[0])):
            raise UnknownFormat(
                f"{source}: no header names `from` and `to`, or the network's nodes"
            )
        context.note("found no header, so read the columns as time, from, to and rate")
        cells = ["time", "from", "to", "rate"]
        columns = _columns(cells, source, context)
    below = dict(enumerate(body[0].cells if body else []))
    if not below.get(columns["from"][0]) and not is_bare(below.get(columns["rate"][0], "0")):
        del body[0]  # A spreadsheet's row of units.
        columns = {r: (k, u or below.get(k, "").strip("()[]")) for r, (k, u) in columns.items()}
    if not body:
        raise InputError(f"{source}: holds no demands")
    return without_totals(body, context.network) or body, columns, len(cells)


def _meaning(cell: str) -> tuple[str | None, str, bool]:
    """A heading's role, its unit, and whether only its first word suggests them."""
    name, unit = heading(cell)
    if cell and cell.casefold() in SECONDS:
        return "time", cell, False
    if RATE_UNIT.fullmatch(cell.strip("()[]")) or (unit and not name):
        return "rate", cell.strip("()[]"), False
    if role := end_named(cell) or _ROLE_OF.get(name):
        return role, unit or "", False
    first, rest = _FIRST_WORD.findall(cell)[0]
    return _ROLE_OF.get(first.casefold()), rest, True


def _columns(cells: list[str], place: str, context: Context) -> Columns:
    meanings, columns = [*map(_meaning, cells)], Columns()
    for role in ("date", "time", "from", "to", "rate", "unit"):
        found = [(k, unit, loose) for k, (own, unit, loose) in enumerate(meanings) if own == role]
        found = [column for column in found if not column[2]] or found
        if len(found) > 1 or (role == "rate" and not found):
            raise InputError(f"{place}: the header needs one column {role!r}")
        if found:
            columns[role] = found[0][:2]
    if "date" in columns and "time" not in columns:
        columns["time"] = columns.pop("date")
    used = {k for k, _ in columns.values()}
    if others := [repr(cell) for k, cell in enumerate(cells) if cell and k not in used]:
        if "time" not in columns:
            raise InputError(f"{place}: the header needs one column 'time'")
        context.note(f"left out the table's {some(others, 'column')}")
    return columns
