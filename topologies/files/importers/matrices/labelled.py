"""Matrices whose header names the nodes: a square one, or a column for each pair."""

from __future__ import annotations

import re
from itertools import pairwise

from topologies.errors import InputError
from topologies.files.importers.edge_list import TITLE_ROWS, TOTAL, end_named, without_totals
from topologies.files.importers.matrices.common import Context, unit_in
from topologies.files.importers.matrices.series import Reading
from topologies.files.importers.matrices.sessions import DEFAULT_EVERY_S
from topologies.files.importers.numbers import DecimalMark, is_bare
from topologies.files.importers.table import Row, is_number, read_rows
from topologies.scenario import Hop

_HEAD_CHARACTERS = 100_000
"""Enough for a header. A file of bare matrices may be too large to split into cells."""


def read_labelled(text: str, source: str, context: Context) -> list[Reading] | None:
    """None if the file has no such header."""
    head = read_rows(text[:_HEAD_CHARACTERS], source)
    for k, (header, below) in enumerate(pairwise(head[: TITLE_ROWS + 1])):
        cells = header.cells[header.hashed and header.cells[0] == "#" :]
        cells = [cell.lstrip("# ") if header.hashed else cell for cell in cells]
        pairs = [_pair(cell, context) for cell in cells]
        wide = 2 * sum(map(bool, pairs)) >= len(pairs) and len(below.cells) <= len(cells)
        wide &= not any(map(is_number, cells[:1])) or all(pairs)
        if cells and not below.hashed and (wide or _heads_square(cells, head[k + 1 :], context)):
            break
    else:
        return None
    rows = [r for r in read_rows(text, source) if r.line > header.line and not r.hashed]
    rows = without_totals([row for row in rows if row.cells != header.cells], context.network)
    if not wide and cells[0] in context.known:  # The header has no corner.
        if all(len(row.cells) <= len(cells) for row in rows):
            if len(rows) != len(cells):
                raise InputError(
                    f"{source}: {len(rows)} rows for {len(cells)} columns; name each row"
                )
            rows = [Row(r.line, [name, *r.cells]) for name, r in zip(cells, rows, strict=True)]
        cells = ["", *cells]
    if wide and pairs[0]:  # There is no column of times.
        rows = [Row(r.line, [f"{k * DEFAULT_EVERY_S}s", *r.cells]) for k, r in enumerate(rows)]
        cells = ["", *cells]
    columns = {k: title for k, title in enumerate(cells) if k and not TOTAL.fullmatch(title)}
    columns |= {k: title for k, title in enumerate(cells) if k and title in context.known}
    if not wide:
        context.matched(dict.fromkeys(columns.values(), f"{source}, line {header.line}"))
    pair_of = {k: _pair(title, context) for k, title in columns.items()}
    unit_of = {k: unit_in(title) if wide else None for k, title in columns.items()}
    numbers = (cell for row in rows for cell in row.cells if is_bare(cell))
    mark = DecimalMark(numbers, context.choices.decimal_mark, context.network.notes)
    unit = unit_in("\n".join(text.split("\n", header.line)[: header.line]))
    turned = (
        not wide
        and end_named(re.split(r"\W", cells[0])[0]) == "to"
        and re.search(r"\w\W+\w", cells[0])
    )
    time_unit, readings = re.sub(r"^[^\W_]*[\W_]*|\W+$", "", cells[0]) * wide, []
    for line, row, _ in rows:
        place = f"{source}, line {line}"
        if len(row) > len(cells):
            raise InputError(f"{place}: {len(row)} cells, where {len(cells)} belong")
        time = mark.plain(row[0]) if wide and is_bare(row[0]) else row[0]
        for k, title in columns.items():
            pair = pair_of[k] if wide else (title, row[0]) if turned else (row[0], title)
            if not pair:
                raise InputError(f"{source}: the column {title!r} names no two of the nodes")
            bps = context.rate_bps("".join(row[k : k + 1]), mark, unit_of[k] or unit, place)
            readings.append(Reading(time * wide, time_unit, pair, bps, source, place))
    if not wide:
        context.note(f"read {source} with a {'column' if turned else 'row'} for each source")
    return readings


def _pair(title: str, context: Context) -> Hop | None:
    """The two nodes in a heading such as `a->b` or `a_b (Mbit/s)`."""
    title = re.sub(r"\s*[(\[].*", "", title[:500])
    marks = re.finditer(r"\s*(->|=>|[-–→>_:])\s*| to ", title)
    splits = [(title[: mark.start()], title[mark.end() :]) for mark in marks]
    pairs = [pair for pair in splits if {*pair} <= context.known]
    return pairs[0] if len(pairs) == 1 and title not in context.known else None


def _heads_square(cells: list[str], rows: list[Row], context: Context) -> bool:
    if len(rows[0].cells) > len(cells) + 1:
        return False
    if all(map(is_bare, cells)):  # Numbers are a header only above just as many rows.
        return len(rows) == len({*cells} & context.known) == len(cells) == len(context.names)
    # Names in the wrong case are a header too, so that they are refused and not passed over.
    known = {name.casefold() for name in context.known}
    corner, *named = (cell.casefold() in known for cell in cells)
    labelled = any(row.cells[0].casefold() in known for row in rows[:2]) and not is_number(cells[0])
    return 2 * sum(named) > len(named) and (labelled or corner) and not is_bare(cells[0])
