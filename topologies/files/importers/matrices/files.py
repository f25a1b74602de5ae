"""Choosing the reader for each file of matrices, and joining the files into one series."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from topologies.errors import InputError
from topologies.files.importers.edge_list import end_named
from topologies.files.importers.files import BINARY, reader_for
from topologies.files.importers.links import ends_of
from topologies.files.importers.matrices.common import (
    Context,
    Matrices,
    MatrixChoices,
    from_entries,
)
from topologies.files.importers.matrices.labelled import read_labelled
from topologies.files.importers.matrices.rows import FIRST_ROW, cells_of, read_matrix_rows, read_npy
from topologies.files.importers.matrices.series import Reading, to_series
from topologies.files.importers.matrices.table import read_demand_table
from topologies.files.importers.numbers import DecimalMark, is_bare
from topologies.files.importers.raw import RawNetwork, Unit, UnknownFormat
from topologies.files.text import read_bytes, read_text
from topologies.scenario import Hop

_MOST_BYTES = 256 * 2**20
_MOST_TABLE_NUMBERS = 4
_EXPECTED = (
    "Matrices must be in one of these formats: a table of time, from, to and rate, a column for "
    "each pair, a square matrix, a matrix in each row, NumPy's .npy, SNDlib, Repetita or TopoHub"
)


def read_matrices(paths: Sequence[Path], network: RawNetwork, choices: MatrixChoices) -> Matrices:
    """The files follow one another, unless they all have times of their own."""
    context, parts = Context(network, choices), list[Matrices]()
    files = [file for path in paths for file in (_inside(path) if path.is_dir() else [path])]
    try:
        found = [_read(path, context) for path in files]
    except UnknownFormat as error:
        raise InputError(f"{error}. {_EXPECTED}") from None
    tables = [part for _, part in found if isinstance(part, list) and part[0].time]
    if timed := len(tables) == len(found):
        found = [(None, [reading for table in tables for reading in table])]
    elif timed := all(time for time, _ in found):
        found.sort(key=lambda part: part[0] or "")
    for _, part in found:
        parts += to_series(part, context) if isinstance(part, list) else [part]
    if choices.hosts and not any("source by source" in note for note in network.notes):
        context.note("--hosts changed nothing, since the files name their nodes")
    if choices.time_format and not tables:
        context.note("--time-format changed nothing, since no file is a table with times")
    if len(files) > 1:
        timed = timed and len(parts) == len(found)
        context.note(
            f"joined {len(files)} files, in the order {'of their times' if timed else 'given'}"
        )
    return _joined(parts, files)


def own_matrix(network: RawNetwork, choices: MatrixChoices) -> Matrices:
    """The demands that came with the network. If nothing gives their unit, only ratios count."""
    if not (network.demand_unit or choices.unit):
        network = replace(network, demand_unit=Unit("bit/s", "for want of a unit"))
    context = Context(network, choices)
    return _rates(network, [ends_of(demand, context.names) for demand in network.demands], context)


def _read(path: Path, context: Context) -> tuple[str | None, Matrices | list[Reading]]:
    """The time of the whole file, if it has one, and its demands."""
    source = str(path)
    if source.casefold().endswith((".npy", ".npy.gz")):
        return None, read_npy(read_bytes(path, _MOST_BYTES), source, context)
    if path.suffix.casefold() in BINARY:
        raise UnknownFormat(f"{path} is not a text file; export it as CSV or with numpy.save")
    text = read_text(path, context.choices.encoding, _MOST_BYTES)
    if reader := reader_for(path, text):
        raw = reader(text, source)
        return raw.time, _one_matrix(raw, context)
    read = read_matrix_rows if _has_matrix_rows(text, context) else read_demand_table
    return None, read_labelled(text, source, context) or read(text, source, context)


def _inside(folder: Path) -> list[Path]:
    """In the order of their names, with numbers counted as such."""
    files = [path for path in folder.iterdir() if path.is_file() and path.name[0] != "."]
    if not files:
        raise InputError(f"{folder}: holds no files")
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path.name))


def _has_matrix_rows(text: str, context: Context) -> bool:
    """Four numbers are a time, two numbered nodes and a rate, unless they fit only a matrix."""
    if not (first := FIRST_ROW.search(text)):
        return False
    cells, header = cells_of(first[0].strip()), text[: first.start()].strip().rpartition("\n")[2]
    numbers = sum(map(is_bare, cells))
    if header[:1] != "#" and {"from", "to"} <= {*map(end_named, re.split(r"[,;|\t]", header))}:
        return False
    if numbers == len(cells) == len(context.names) == _MOST_TABLE_NUMBERS:
        rows = [cells_of(row.strip()) for row in FIRST_ROW.findall(text)]
        diagonal = [cell for k, row in enumerate(rows) for cell in row[k % 4 : k % 4 + 1]]
        named = all({*row[1:3]} <= context.known for row in rows)
        return not named or (len(rows) % 4 == 0 and not "".join(diagonal).strip("0.,"))
    sizes = (len(context.names), len(context.names) ** 2)
    return numbers > _MOST_TABLE_NUMBERS or (numbers == len(cells) and numbers in sizes)


def _one_matrix(raw: RawNetwork, context: Context) -> Matrices:
    """Of SNDlib's, Repetita's or TopoHub's."""
    if not (raw.demands or raw.time):
        raise UnknownFormat(f"{raw.source}: holds no demands")
    own = {node: about.get("name", node) for node, about in raw.nodes.items()}
    places = {own.get(end, end): d.place for d in reversed(raw.demands) for end in d[:2]}
    nodes = context.matched(places, by_id=not raw.nodes)
    pairs = [(nodes[own.get(u, u)], nodes[own.get(v, v)]) for u, v, *_ in raw.demands]
    return _rates(raw, pairs, context)


def _rates(raw: RawNetwork, pairs: list[Hop], context: Context) -> Matrices:
    """`pairs` has the nodes of each of its demands."""
    texts = [demand.attributes.get("value", "") for demand in raw.demands]
    mark = DecimalMark(texts, context.choices.decimal_mark, [])
    entries = []
    for demand, pair, text in zip(raw.demands, pairs, texts, strict=True):
        if np.isnan(bps := context.rate_bps(text, mark, raw.demand_unit, demand.place)):
            context.note(f"took 0 for the demands of {raw.source} that have no value")
        else:
            entries.append((0, pair, bps))
    return from_entries(1, entries)


def _joined(parts: list[Matrices], files: list[Path]) -> Matrices:
    if len(parts) == 1:
        return parts[0]
    column = {pair: k for k, pair in enumerate(dict.fromkeys(p for m in parts for p in m.pairs))}
    if len(steps := {part.every_s for part in parts} - {None}) > 1:
        raise InputError(f"{files[0]} and the files after it do not all have the same time step")
    rates_bps, row = np.zeros((sum(len(part.rates_bps) for part in parts), len(column))), 0
    for part in parts:
        rows = slice(row, row := row + len(part.rates_bps))
        rates_bps[rows, [column[pair] for pair in part.pairs]] = part.rates_bps
    return Matrices([*column], rates_bps, steps.pop() if steps else None)
