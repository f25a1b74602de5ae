"""Choosing the reader for a topology file."""

from __future__ import annotations

import re
from pathlib import Path

from topologies.files.importers.dot import read_dot
from topologies.files.importers.edge_list import read_edge_list
from topologies.files.importers.gml import read_gml
from topologies.files.importers.node_link import read_node_link
from topologies.files.importers.raw import RawNetwork
from topologies.files.importers.xml_formats import read_xml
from topologies.files.text import read_text

_BY_SUFFIX = {
    **dict.fromkeys((".graphml", ".xml"), read_xml),
    **dict.fromkeys((".dot", ".gv"), read_dot),
    **dict.fromkeys((".csv", ".tsv"), read_edge_list),
    ".gml": read_gml,
    ".json": read_node_link,
}
_BY_CONTENT = (
    (r"\A\s*<", read_xml),
    (r"\A\s*\{", read_node_link),
    (r"(?im)^[ \t]*(strict +)?(di)?graph\b[^\n\[{]*\n?\{", read_dot),
    (r"(?im)^[ \t]*graph\s*\[", read_gml),
)


def read_network(path: Path, encoding: str | None = None) -> RawNetwork:
    """By the file's suffix, or failing that by how it begins."""
    text = read_text(path, encoding)
    guessed = next(
        (read for start, read in _BY_CONTENT if re.search(start, text[:4096])), read_edge_list
    )
    raw = _BY_SUFFIX.get(path.suffix.casefold(), guessed)(text, str(path))
    raw.name = raw.name or path.stem
    return raw
