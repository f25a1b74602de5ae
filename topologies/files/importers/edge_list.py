"""CSV edge lists, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import difflib
import io
import re
from collections import Counter

from topologies.errors import InputError
from topologies.files.importers.raw import RawEdge, RawNetwork
from topologies.files.importers.speeds import CAPACITY_KEYS
from topologies.files.text import clean_name

_ROLES = {
    "from": ("from", "source", "src", "tail", "node1", "nodea", "u"),
    "to": ("to", "target", "dst", "dest", "destination", "head", "node2", "nodeb", "v"),
    "capacity": CAPACITY_KEYS,
}
_ROLE_OF = {alias: role for role, aliases in _ROLES.items() for alias in aliases}
_HEADING = re.compile(
    r"(.*?)[\s_(\[]*((?<=[\s_(\[])[kmgt]?(?:bps|bits?(?:/s)?|b/s))?[)\]]?", re.I | re.S
)
_TITLE_ROWS = 10

Row = tuple[int, list[str]]


def read_edge_list(text: str, source: str) -> RawNetwork:
    raw, rows = RawNetwork(source), _rows(text, source)
    header = next((i for i, (_, cells) in enumerate(rows[:_TITLE_ROWS]) if _is_header(cells)), None)
    if header is None:
        first = next((i for i, (_, cells) in enumerate(rows) if len(cells) > 1), len(rows))
        columns, unit, width = {"from": 0, "to": 1, "capacity": 2}, None, 3
        raw.notes.append("found no header, so read the columns as from, to and capacity")
    else:
        first, width = header + 1, len(rows[header][1])
        columns, unit = _columns(rows[header], raw)
    if titles := first - (header is not None):
        raw.notes.append(f"passed over {titles} title rows")
    for line, cells in rows[first:]:
        place = f"{source}, line {line}"
        if len(cells) > width:
            raise InputError(
                f"{place}: {len(cells)} cells where {width} were expected; put quotes round a "
                "value with a comma, or add a header that names the columns"
            )
        if header is not None and cells == rows[header][1]:
            continue
        values = {
            role: cells[index]
            for role, index in columns.items()
            if index < len(cells) and cells[index]
        }
        if not {"from", "to"} <= values.keys():
            raise InputError(f"{place}: a link needs two nodes, and this row has {cells}")
        try:
            tail, head = clean_name(values.pop("from")), clean_name(values.pop("to"))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        raw.nodes |= {tail: {}, head: {}}
        raw.edges.append(RawEdge(tail, head, values | ({"unit": unit} if unit else {}), place))
    hops = {(edge.tail, edge.head) for edge in raw.edges}
    if hops and all((head, tail) in hops for tail, head in hops):
        raw.directed = True
        raw.notes.append("every link is listed both ways, so each row was read as one direction")
    return raw


def _rows(text: str, source: str) -> list[Row]:
    """The rows that hold something, without empty cells at their ends or an empty first column."""
    declared = re.match(r'"?sep=(.)"?\n', text, re.I)
    lines = ["\n" if line.lstrip().startswith("#") else line for line in io.StringIO(text)]
    if declared:
        lines[0] = "\n"
    reader = csv.reader(
        lines, delimiter=declared[1] if declared else _delimiter(lines), skipinitialspace=True
    )
    rows = []
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            rows += [(reader.line_num, cells)] * bool(cells)
    except csv.Error as error:
        raise InputError(f"{source}, line {reader.line_num}: not valid CSV: {error}") from None
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(line, cells[margin:]) for line, cells in rows]


def _delimiter(lines: list[str]) -> str:
    """The one on the most lines. A comma loses ties, since it may be a decimal comma."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines[:200]]
    counts = Counter({mark: sum(mark in line for line in unquoted) for mark in "\t;|,"})
    [(mark, count)] = counts.most_common(1)
    return mark if count else " "


def _heading(cell: str) -> tuple[str, str | None]:
    """A column's name in its plainest form, and the unit that it gives."""
    found = _HEADING.fullmatch(cell[:100])
    assert found
    return re.sub(r"[\W_]", "", found[1].casefold()), found[2]


def _is_header(cells: list[str]) -> bool:
    return (
        any(_ROLE_OF.get(name := _heading(cell)[0]) and len(name) > 1 for cell in cells)
        and len(cells) > 1
    )


def _columns(header: Row, raw: RawNetwork) -> tuple[dict[str, int], str | None]:
    place, columns, unit, others = f"{raw.source}, line {header[0]}", {}, None, []
    for index, cell in enumerate(header[1]):
        name, given_unit = _heading(cell)
        if (role := _ROLE_OF.get(name)) is None:
            others.append(cell)
        elif role in columns:
            raise InputError(f"{place}: {cell!r} repeats the {role} column; keep one")
        else:
            columns[role], unit = index, given_unit or unit
    for role, aliases in _ROLES.items():
        for cell in others if role not in columns else ():
            if close := difflib.get_close_matches(_heading(cell)[0], aliases, n=1, cutoff=0.7):
                raise InputError(f"{place}: unknown column {cell!r}; did you mean {close[0]!r}?")
    if not {"from", "to"} <= columns.keys():
        raise InputError(
            f"{place}: the header needs the columns `from` and `to`, and has {header[1]}"
        )
    if others := [repr(cell) for cell in others if cell]:
        raw.notes.append(f"ignored the columns {', '.join(others)}")
    return columns, unit
