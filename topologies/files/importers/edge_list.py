"""Edge lists in a table: which row is the header, which are comments, and what each column is."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from itertools import combinations

import networkx as nx

from topologies.errors import InputError
from topologies.files.importers.quantities import ALIASES, heading, role_of
from topologies.files.importers.raw import (
    RawEdge,
    RawNetwork,
    UnknownFormat,
    Way,
    check_edges,
    some,
)
from topologies.files.importers.sections import refuse_matrix, refuse_sections
from topologies.files.importers.table import Row, is_number, read_rows
from topologies.files.text import clean_name

_ENDS = {
    "from": ("from", "source", "src", "tail", "node1", "nodea", "u"),
    "to": ("to", "target", "dst", "dest", "destination", "head", "node2", "nodeb", "v"),
}
END_OF = {alias: end for end, aliases in _ENDS.items() for alias in aliases}
_HINTS = dict.fromkeys(("origin", "start", "sender", "upstream"), "from")
_HINTS |= dict.fromkeys(("end", "sink", "receiver", "downstream"), "to")
_FILLER = re.compile("(node|vertex|router|switch|host|site|city|device)?(id|name|label)?$")
TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|average|mean|count)\b.{0,20}", re.I)
_NOT_CAPACITY = re.compile("traffic|load|demand|us(ed|age)|util|throughput|free|avail")
_QUOTE = "put quotes round a value with a comma, or name its column in the header"
_NO_PEER = re.compile(r"[-–—?]+|#?n/a|[(<]\s*(none|null|unknown|empty)\s*[)>]", re.I)
TITLE_ROWS = 10
_MOST_COLUMNS = 200


def read_edge_list(text: str, source: str, has_header: bool | None = None) -> RawNetwork:
    raw = RawNetwork(source)
    rows = _without_comments(read_rows(text, source, check_edges), raw)
    if has_header is None:
        refuse_matrix(rows, source)
    header = _find_header(rows, has_header)
    if header is None:
        first = next((i for i, row in enumerate(rows) if len(row.cells) > 1), len(rows))
        body = without_totals(rows[first:], raw)
        ends, keys, width = (0, 1), {2: "capacity"}, 3
        raw.notes.append("found no header, so read the columns as from, to and capacity")
    else:
        first, headings = header + 1, rows[header].cells
        body = [row for row in rows[first:] if row.cells != headings]
        body = body[1:] if body and _take_units(rows[header], body[0], source) else body
        body, width = without_totals(body, raw), len(headings)
        ends, keys = _columns(rows[header], body, raw)
    if titles := first - (header is not None):
        raw.notes.append(f"passed over {titles} title rows")
    loose = {r.line for r in body for k in ends if _NO_PEER.fullmatch("".join(r.cells[k : k + 1]))}
    if loose:
        raw.notes.append(f"passed over {some(map(str, sorted(loose)), 'line')} with no peer")
        body = [row for row in body if row.line not in loose]
    for line, cells, _ in body:
        place = f"{source}, line {line}"
        if len(cells) > width:
            raise (UnknownFormat if header is None else InputError)(
                f"{place}: {len(cells)} cells where {width} were expected; "
                + ("add a header that names the columns" if header is None else _QUOTE)
            )
        if not all(end < len(cells) and cells[end] for end in ends):
            raise InputError(f"{place}: a link needs two nodes, and this row has {cells[:9]}")
        if _names_both_ends(cells) and min(len(cells[end]) for end in ends) > 1 and raw.edges:
            raise InputError(f"{place}: this header differs from the first; keep one table")
        try:
            tail, head = (clean_name(cells[end]) for end in ends)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        values = {
            keys[column]: cell for column, cell in enumerate(cells) if cell and column in keys
        }
        raw.add_link(RawEdge(tail, head, values, place, Way.LISTED))
    if not raw.edges:
        raise UnknownFormat(f"{source}: holds no link between two nodes")
    if has_header is None:
        refuse_sections(body, ends, header is not None, source)
    return raw


def _take_units(header: Row, row: Row, source: str) -> bool:
    """A spreadsheet's row of units, which names no nodes, joins its header."""
    units = [heading(f"x {cell}")[1] for cell in row.cells]
    blank = [bool(re.fullmatch(r"[-–]*|units?:?", cell, re.I)) for cell in row.cells]
    columns = [*enumerate(zip(header.cells, units, blank, strict=False))]
    has_nodes = any(end_named(title) and not empty for _, (title, _, empty) in columns)
    has_units = any(unit and (role_of(title) or unit[2:]) for _, (title, unit, _) in columns)
    if has_nodes or not has_units or len(header.cells) - blank.count(False) < 2:
        return False
    for column, (title, unit, empty) in columns:
        if role_of(title) and not (unit or empty):
            raise InputError(f"{source}, line {row.line}: {title!r} has no unit that is known")
        header.cells[column] += f" ({unit})" * bool(unit and not heading(title)[1])
    return True


def without_totals(rows: list[Row], raw: RawNetwork) -> list[Row]:
    def sums_up(row: Row) -> bool:
        words = [cell for cell in row.cells if cell and not is_number(cell)]
        named = len(words) == 1 and TOTAL.fullmatch(words[0])
        return bool(named) and (row is rows[-1] or "" in row.cells)

    if totals := [row.line for row in rows if sums_up(row)]:
        raw.notes.append(f"passed over the totals in {some(map(str, totals), 'line')}")
    return [row for row in rows if not (totals and sums_up(row))]


def end_named(cell: str, loosely: bool = False) -> str | None:
    """The end that a heading such as `to_node` names. `loosely`, it may have any other words."""
    if end := END_OF.get(heading(cell)[0]):
        return end
    words = re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", cell[:100]).casefold())
    words = [bare for word in words if (bare := _FILLER.sub("", word))]
    ends = {(END_OF | _HINTS if loosely else END_OF).get(word) for word in words if word[1:]}
    ends -= {None} if loosely else set()
    return ends.pop() if len(ends) == 1 else None


def _names_both_ends(cells: list[str]) -> bool:
    ends = {end_named(cell) for cell in cells[:_MOST_COLUMNS]}
    return ends >= _ENDS.keys() and not any(map(is_number, cells[2:]))


def _names_in(rows: list[Row]) -> set[str]:
    return {cell for row in rows for cell in row.cells[:2]}


def _without_comments(rows: list[Row], raw: RawNetwork) -> list[Row]:
    """A line that begins with # is a link if it looks like one, unless it disables one."""
    plain = [row for row in rows if not row.hashed]
    if len(plain) == len(rows):
        return rows
    names, headed = _names_in(plain), any(_names_both_ends(r.cells) for r in plain[:TITLE_ROWS])
    shapes = {tuple(map(is_number, row.cells[2:])) for row in plain if len(row.cells) > 1}
    kept, links, skipped = list[Row](), list[str](), list[str]()
    for row in rows:
        first, shape = row.cells[0], tuple(map(is_number, row.cells[2:]))
        bare = first.lstrip("# ")
        if not row.hashed:
            kept.append(row)
        elif not (headed or kept) and _names_both_ends(
            cells := [*filter(None, [bare]), *row.cells[1:]]
        ):
            kept.append(Row(row.line, cells))
        elif len(row.cells) > 1 and (bare or first in names) and (shape in shapes or any(shape)):
            is_link = first in names or (first == f"#{bare}" and bare not in names)
            is_link &= first in names or any(shape) or row.cells[1] in names or " " not in first
            (links if is_link else skipped).append(str(row.line))
            kept += [row] * is_link
    for lines, reading in ((links, "links, although"), (skipped, "comments, since")):
        if lines:
            raw.notes.append(f"read {some(lines, 'line')} as {reading} each begins with #")
    return kept


def _find_header(rows: list[Row], has_header: bool | None) -> int | None:
    if has_header is False or not rows:
        return None
    for index, row in enumerate(rows[:TITLE_ROWS]):
        if _names_both_ends(row.cells):
            below = [other for other in rows[index + 1 :] if other.cells != row.cells]
            short = len(row.cells[0]) == 1 and _names_in([row]) & _names_in(below)
            if not (short or _names_in(rows[:index]) & _names_in(below)):
                return index
    [(width, _)] = Counter(len(row.cells) for row in rows[:100]).most_common(1)
    index = next(i for i, row in enumerate(rows) if len(row.cells) >= width)
    cells, below = rows[index].cells, rows[index + 1 :]
    if has_header:
        return index
    if index >= TITLE_ROWS or any(map(is_number, cells[2:])) or len(cells) < 2:
        return None
    if any(_role(cell) for cell in cells[2:_MOST_COLUMNS]):
        return index
    if _names_in(rows[: index + 1]) & _names_in(below) or all(map(is_number, cells[:2])):
        return None
    # Its names are in no other row, so it is a header unless the network has other loose parts.
    numbers = any(is_number(cell) for row in below for cell in row.cells[2 : len(cells)])
    rest = nx.Graph([row.cells[:2] for row in below if len(row.cells) > 1])
    return index if numbers or (len(rest) > 2 and nx.is_connected(rest)) else None


def _role(cell: str) -> str | None:
    return found[0] if (found := role_of(cell)) else END_OF.get(heading(cell)[0])


def _columns(
    header: Row, below: list[Row], raw: RawNetwork
) -> tuple[tuple[int, int], dict[int, str]]:
    """The columns of the two ends, and the attribute that each other column gives."""
    place, cells, columns = f"{raw.source}, line {header.line}", header.cells, dict[str, int]()
    if len(cells) > _MOST_COLUMNS:
        raise InputError(f"{place}: past the limit of {_MOST_COLUMNS} columns")
    for index, cell in enumerate(cells):
        if (role := _role(cell)) in columns and role in ("from", "to", "capacity"):
            raise InputError(f"{place}: {cell!r} repeats the {role} column; keep one")
        if role:
            columns.setdefault(role, index)
    for index, cell in enumerate(cells):
        if end := end_named(cell):
            columns.setdefault(end, index)
    keys = {index: cell for index, cell in enumerate(cells) if cell}
    unknown = [k for k, cell in keys.items() if not (_role(cell) or k in columns.values())]
    rates = [index for index in unknown if _may_be_capacity(cells[index])]
    if "capacity" not in columns and len(rates) == 1:
        columns["capacity"], keys[rates[0]] = rates[0], f"capacity ({heading(cells[rates[0]])[1]})"
        unknown.remove(rates[0])
        raw.notes.append(f"read the column {cells[rates[0]]!r} as the capacity")
    roles = {role: _ENDS[role] for role in _ENDS if _ENDS.keys() & columns}
    for role, aliases in (roles | {"capacity": ALIASES["capacity"][1:]}).items():
        for index in unknown if role not in columns else ():
            if close := difflib.get_close_matches(heading(cells[index])[0], aliases, 1, 0.75):
                raise InputError(
                    f"{place}: unknown column {cells[index]!r}; did you mean {close[0]!r}?"
                )
    if _ENDS.keys() <= columns.keys():
        ends = columns["from"], columns["to"]
    elif found := _end_columns(
        sorted([*unknown, *(columns[e] for e in _ENDS.keys() & columns)]), below
    ):
        left, right = (end_named(cells[column], loosely=True) for column in found)
        ends = found[::-1] if left == "to" != right or right == "from" != left else found
        raw.notes.append(
            f"read line {header.line} as a header, with {cells[ends[0]]!r} and {cells[ends[1]]!r} "
            "as the links' ends; --no-header reads it as a link"
        )
    else:
        raise UnknownFormat(
            f"{place}: the header needs the columns `from` and `to`, and has {cells}"
        )
    return ends, {index: key for index, key in keys.items() if index not in ends}


def _may_be_capacity(cell: str) -> bool:
    name, unit = heading(cell)
    return "b" in (unit or "").casefold() and not _NOT_CAPACITY.search(name)


def _end_columns(candidates: list[int], rows: list[Row]) -> tuple[int, int] | None:
    """The only two, or else the first two if they share names, or else the only two that do."""
    values = {c: {row.cells[c] for row in rows[:1000] if c < len(row.cells)} for c in candidates}
    pairs = list(combinations(candidates, 2))
    sharing = [(left, right) for left, right in pairs if (values[left] & values[right]) - {""}]
    if len(pairs) == 1 or (sharing and sharing[0] == pairs[0]):
        return pairs[0]
    return sharing[0] if len(sharing) == 1 else None
