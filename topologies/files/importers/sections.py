"""Telling when a table's rows are not all links, however much they look like them."""

from __future__ import annotations

import re
from itertools import count, pairwise, takewhile

from topologies.files.importers.raw import UnknownFormat
from topologies.files.importers.table import Row, is_number

_NOBODY = re.compile(r"(?i)none|null|nil|nan?|n\.a\.|unknown|unused|tbd|(not |un|dis)connected")


def refuse_matrix(rows: list[Row], source: str) -> None:
    cells = [row.cells for row in rows[:1000]]
    labelled = len(cells) > 2 and cells[0][1 - len(cells) :] == [row[0] for row in cells[1:]]
    bare = len(cells) > 2 and all(
        len(row) == len(cells) and re.fullmatch("[0.,-]*", row[k]) for k, row in enumerate(cells)
    )
    if labelled or bare:
        raise UnknownFormat(f"{source} looks like a matrix, with a row and a column for each node")


def refuse_sections(rows: list[Row], ends: tuple[int, int], headed: bool, source: str) -> None:
    """`rows` are those that would be read as links."""
    pairs = [[row.cells[end] for end in ends] for row in rows]
    found = _another_heading(rows, pairs) or _node_list(rows, pairs) or _no_peer(rows, pairs)
    if not (found or headed):
        found = _counts(rows, pairs) or _neighbour_lists(rows, pairs)
    if found:
        raise UnknownFormat(
            f"{source}, line {found[0].line}: {found[1]}; if every row is a link, "
            f"say so with {'--header' if headed else '--no-header'}"
        )


def _another_heading(rows: list[Row], pairs: list[list[str]]) -> tuple[Row, str] | None:
    """Words in place of all the numbers above, and names that no other row has."""
    for k, (above, row) in enumerate(pairwise(rows), 1):
        wordy = any(map(is_number, above.cells)) and not any(map(is_number, row.cells))
        if wordy and len(row.cells) >= len(above.cells):
            if sum(not {*pairs[k]}.isdisjoint(pair) for pair in pairs) > 1:
                return None
            return row, "another table seems to begin here"
    return None


def _node_list(rows: list[Row], pairs: list[list[str]]) -> tuple[Row, str] | None:
    """Numbered rows with names or places, and then links between just those numbers."""
    for first, start in ((0, 0), (0, 1), (1, 0), (1, 1)):
        run = takewhile(lambda p: p[0][0] == str(p[1]), zip(pairs[first:], count(start)))
        nodes = dict(pair for pair, _ in run)
        rest = {name for pair in pairs[first + len(nodes) :] for name in pair}
        foreign = sum(other not in nodes for other in nodes.values())
        if len(rest) > 1 and rest <= nodes.keys() and len(nodes) < 2 * foreign > 4:
            return rows[first], f"the {len(nodes)} rows from here seem to list nodes, not links"
    return None


def _no_peer(rows: list[Row], pairs: list[list[str]]) -> tuple[Row, str] | None:
    """A word such as `none` that stands in only one of the two columns."""
    tails, heads = ({pair[end] for pair in pairs} for end in (0, 1))
    for name in sorted(filter(_NOBODY.fullmatch, tails ^ heads)):
        row = next(row for row, pair in zip(rows, pairs, strict=True) if name in pair)
        return row, f"{name!r} seems to mean that a port has no peer, so delete such rows"
    return None


def _counts(rows: list[Row], pairs: list[list[str]]) -> tuple[Row, str] | None:
    if len(rows) < 3 or not all(cell.isdecimal() and len(cell) < 9 for cell in rows[0].cells):
        return None
    (nodes, links), names = map(int, pairs[0]), {name for pair in pairs[1:] for name in pair}
    if len(rows) - 1 == links and len(names) <= nodes <= 2 * len(names):
        return rows[0], "this row seems to count the nodes and the links"
    return None


def _neighbour_lists(rows: list[Row], pairs: list[list[str]]) -> tuple[Row, str] | None:
    names, longer = {name for pair in pairs for name in pair}, [r for r in rows if r.cells[2:]]
    once_each = len({tail for tail, _ in pairs}) == len(rows) > len(longer) > 0
    if once_each and all(row.cells[2] in names for row in longer):
        return longer[0], "the rows seem to list each node's neighbours"
    return None
