"""A file of flow sizes and their cumulative shares."""

import re
import warnings
from pathlib import Path

from topologies.errors import InputError
from topologies.files.importers.numbers import DecimalMark, is_bare
from topologies.files.importers.table import is_number, read_rows
from topologies.files.text import read_text
from topologies.units import BYTES, bytes_in, parse_number

_UNIT = re.compile(
    rf"(?i)(?:(?<![^\W_])|(?<=size))(?<!\d )"
    rf"({BYTES}|[kmgt]i?b|(?:[kmgt]|kilo|mega)?bits?|packets|pkts|segments|mss|mtus?)(?![^\W_])"
)
_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
"""A spreadsheet's error is no comment."""
_SHARE_FIRST = re.compile(r"(?i)\W*(cdf|cum|prob|share|frac|percent).*[,;|\t].*(size|byte)")


def read_flow_sizes(path: Path) -> list[tuple[float, float, str]]:
    """Each row's bytes, its share and its place."""
    text = read_text(path)
    rows = [
        row for row in read_rows(text, str(path)) if not row.hashed or _ERROR.match(row.cells[0])
    ]
    while rows and _is_title(rows[0].cells):
        del rows[0]
    if rows[1:] and len(rows[0].cells) == 1 and is_bare(mean := rows[0].cells[0]):
        warnings.warn(f"{path}: passed over {mean}, which is taken to be the mean", stacklevel=2)
        del rows[0]
    titles = [*filter(None, text.split("\n")[: rows[0].line - 1 if rows else 0])]
    unit = next((found[1] for title in titles[::-1] if (found := _UNIT.search(title))), "B")
    order = -1 if titles and _SHARE_FIRST.match(titles[-1]) else 1
    mark, points = DecimalMark((cell for row in rows for cell in row.cells), None, []), []
    for line, cells, _ in rows:
        place = f"{path}, line {line}"
        cells = [*cells[:2], *filter(is_number, cells[2:])]  # Further words are remarks.
        try:
            if len(cells) != 2:
                raise InputError(f"expected a size and a cumulative share, not {len(cells)} values")
            size, share = (mark.plain(cell) for cell in cells[::order])
            [(number, own)] = re.findall(r"(?s)^(.*\d\.?|.*)\s*([^\W\d]*)$", size)[:1]
            size_bytes = parse_number(number) * _bytes(own or unit)
            points.append((size_bytes, parse_number(share.removesuffix("%")), place))
        except InputError as error:
            # A scenario has no flag with which to choose a decimal mark.
            cause = re.sub("say which with --.*", "write no mark between thousands", str(error))
            raise InputError(f"{place}: {cause}") from None
    return points


def _is_title(cells: list[str]) -> bool:
    """Words before a share are a faulty size, and must not be passed over."""
    share = len(cells) == 2 and re.fullmatch(r"(\d\d?([.,]\d+)?|100) ?%?", cells[1])
    return not (is_number(cells[0]) or share)


def _bytes(unit: str) -> float:
    """`kb` in a heading such as `size_kb` is bytes, but `Kb` may well be bits."""
    if size := bytes_in(unit.upper() if unit.islower() else unit):
        return size
    if size := bytes_in(re.sub("(?i)bits?$", "B", unit)):
        return size / 8
    raise InputError(f"sizes in {unit!r} are no clear number of bytes; give them in B, kB or MB")
