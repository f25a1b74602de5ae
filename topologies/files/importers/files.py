"""Choosing the reader for a topology file, and finding the files that belong with it."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from topologies.errors import InputError
from topologies.files.importers.dot import read_dot
from topologies.files.importers.edge_list import read_edge_list
from topologies.files.importers.gml import read_gml
from topologies.files.importers.graphml import read_graphml
from topologies.files.importers.networkx_list import read_networkx_list
from topologies.files.importers.node_link import read_node_link
from topologies.files.importers.raw import RawNetwork, UnknownFormat
from topologies.files.importers.repetita import read_repetita
from topologies.files.importers.rocketfuel import add_delays, read_rocketfuel
from topologies.files.importers.sndlib import read_sndlib_text, read_sndlib_xml
from topologies.files.importers.xml_tree import parse_xml
from topologies.files.text import printable, read_text

Reader = Callable[[str, str], RawNetwork]


def read_xml(text: str, source: str) -> RawNetwork:
    root = parse_xml(text, source)
    if root.tag not in ("graphml", "network"):
        raise UnknownFormat(
            f"{root.place}: <{root.tag}> is neither GraphML nor an SNDlib <network>"
        )
    return (read_graphml if root.tag == "graphml" else read_sndlib_xml)(root, source)


def _read_router_list(text: str, source: str) -> RawNetwork:
    name = Path(source).name.casefold()
    if not (key := "delay" if "latenc" in name else "weight" if "weight" in name else None):
        raise InputError(
            f"{source}: its numbers may be Rocketfuel's weights or its latencies; "
            "put one of those words in the file's name"
        )
    return read_rocketfuel(text, source, key)


def _refuse_code(_: str, source: str) -> RawNetwork:
    raise InputError(
        f"{source} is a program, which runs only if you name its topology with --topo NAME, "
        "as for `mn --custom`"
    )


def _refuse_yaml(_: str, source: str) -> RawNetwork:
    raise UnknownFormat(f"{source} is YAML, which is not imported; a scenario needs no import")


_BY_SUFFIX: dict[str, Reader] = {
    **dict.fromkeys((".graphml", ".xml"), read_xml),
    **dict.fromkeys((".dot", ".gv"), read_dot),
    ".demands": read_repetita,
    ".gml": read_gml,
    **dict.fromkeys((".json", ".mn"), read_node_link),
    ".intra": _read_router_list,
    ".py": _refuse_code,
}
BINARY = (".xlsx", ".xls", ".ods", ".pdf", ".zip", ".npy", ".npz", ".mat")
_EXPECTED = (
    "A table with one link to a row was expected, or one of these formats: GraphML, GML, DOT, "
    "NetworkX's JSON or edge list, SNDlib, Repetita, Rocketfuel, MiniEdit or `mn --custom`"
)
_NETWORKX_LIST = r"(?m)^[^#\n{]*+\{(['\"}]).*+(?<=\})$|^[^#\n{]*+\{\}$"
_BY_CONTENT: tuple[tuple[str, Reader], ...] = (
    (r"\A\s*<", read_xml),
    (r"\A\s*\{", read_node_link),
    (r"(?im)^[ \t]*(strict +)?(di)?graph\b[^\n\[{]*\n?\{(?!['}])", read_dot),
    (r"(?im)^[ \t]*graph\s*\[", read_gml),
    (r"(?im)^[ \t]*(\?SNDlib|(NODES|META) *\()", read_sndlib_text),
    (r"(?im)^[ \t]*(NODES|DEMANDS)[ \t]+\d+\s+label\b", read_repetita),
    (r"(?m)^(from mininet[\w.]* import|import mininet)", _refuse_code),
    (_NETWORKX_LIST, read_networkx_list),
    (r"\A\s*+[^\s,]++,\+\S*+ \S++ [\d.]++\n", _read_router_list),
)


def read_network(
    path: Path, encoding: str | None = None, header: bool | None = None, demands: Path | None = None
) -> RawNetwork:
    """`header` says whether a table has one, and `demands` is another file to take those from."""
    raw = _read(path, encoding, header)
    if raw.demands and not raw.edges and not demands:
        stem = re.sub(r"(\.\d+)?\.demands$", "", path.name)
        if not (graph := path.with_name(f"{stem}.graph")).is_file():
            raise InputError(
                f"{path}: holds only demands; import its network with --demands {path}"
            )
        raw, demands = _read(graph, encoding, header), path
        raw.notes.append(f"read the network from {graph}")
    elif path.suffix == ".graph" and not demands and path.with_suffix(".demands").is_file():
        demands = path.with_suffix(".demands")
    if demands:
        other = _read(demands, encoding, None)
        raw.demands, raw.demand_unit = other.demands, other.demand_unit
        if not raw.demands:
            raise InputError(
                f"{demands}: holds no demands in Repetita's, SNDlib's or TopoHub's form"
            )
        raw.notes.append(f"read the demands from {demands}")
    if path.name == "weights.intra" and (delays := path.with_name("latencies.intra")).is_file():
        add_delays(raw, _read(delays, encoding, None))
    return raw


def reader_for(path: Path, text: str) -> Reader | None:
    """By the file's suffix, or failing that by how it begins. None if it can only be a table."""
    suffix = path.suffix.casefold()
    start = "\n".join(line.rstrip() for line in text[:8192].split("\n"))
    signs = [(_NETWORKX_LIST, read_networkx_list)] if suffix in (".csv", ".tsv") else _BY_CONTENT
    guessed = (read for sign, read in signs if re.search(sign, start))
    last = _refuse_yaml if suffix in (".yaml", ".yml") else None
    return _BY_SUFFIX.get(suffix) or next(guessed, last)


def _read(path: Path, encoding: str | None, header: bool | None) -> RawNetwork:
    reader = None
    try:
        if path.suffix.casefold() in BINARY:
            raise UnknownFormat(f"{path} is not a text file; export its table as CSV")
        reader = reader_for(path, text := read_text(path, encoding))
        raw = (reader or partial(read_edge_list, has_header=header))(text, str(path))
    except InputError as error:
        guessed = not reader and path.is_file() and path.suffix.casefold() not in (".csv", ".tsv")
        if guessed or isinstance(error, UnknownFormat):
            raise InputError(f"{error}. {_EXPECTED}") from None
        raise
    raw.name = raw.name or printable(path.stem)
    return raw
