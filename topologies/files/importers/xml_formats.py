"""GraphML and SNDlib's XML."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from topologies.errors import InputError
from topologies.files.document import MAX_VALUES
from topologies.files.importers.raw import Attributes, RawEdge, RawNetwork, attributes_of
from topologies.files.text import MAX_DEPTH


@dataclass
class _Element:
    """Tags and attribute names are in lower case, without their namespace."""

    tag: str
    attributes: dict[str, str]
    place: str
    parts: list[str] = field(default_factory=list)
    children: list[_Element] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.parts).strip()

    def all(self, tag: str) -> Iterator[_Element]:
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.all(tag)

    def text_of(self, tag: str) -> str | None:
        return next((element.text for element in self.all(tag)), None)

    def need(self, name: str) -> str:
        """An attribute, or else a child's text."""
        value = self.attributes.get(name) or self.text_of(name)
        if not value:
            raise InputError(f"{self.place}: <{self.tag}> lacks its {name}")
        return value.strip()


def read_xml(text: str, source: str) -> RawNetwork:
    root = _parse(text, source)
    if root.tag not in ("graphml", "network"):
        raise InputError(f"{root.place}: <{root.tag}> is neither GraphML nor an SNDlib <network>")
    return (_graphml if root.tag == "graphml" else _sndlib)(root, RawNetwork(source))


def _parse(text: str, source: str) -> _Element:
    """With expat itself, which gives line numbers and lets entities be refused unexpanded."""
    parser = expat.ParserCreate()
    stack, count = [_Element("", {}, source)], 0

    def place() -> str:
        return f"{source}, line {parser.CurrentLineNumber}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if len(stack) > MAX_DEPTH or count > MAX_VALUES:
            raise InputError(
                f"{place()}: past the limit of {MAX_DEPTH} levels or {MAX_VALUES:,} elements"
            )
        named = {key.casefold(): value for key, value in attributes.items()}
        stack.append(_Element(tag.rpartition(":")[2].casefold(), named, place()))
        stack[-2].children.append(stack[-1])

    def refuse(*_: object) -> None:
        raise InputError(
            f"{place()}: XML entities and attribute defaults are not accepted; remove the DOCTYPE"
        )

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler = lambda data: stack[-1].parts.append(data)
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        line = error.lineno + text[: len(text) - len(text.lstrip())].count("\n")
        raise InputError(
            f"{source}, line {line}: not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    return stack[0].children[0]


def _add_node(raw: RawNetwork, element: _Element, attributes: Attributes) -> None:
    if (node := element.need("id")) in raw.nodes:
        raise InputError(f"{element.place}: the node id {node!r} is repeated")
    raw.nodes[node] = attributes


def _graphml(root: _Element, raw: RawNetwork) -> RawNetwork:
    keys = list(root.all("key"))
    names = {key.need("id"): key.attributes.get("attr.name", key.need("id")) for key in keys}
    defaults = {
        tag: [
            (names[k.need("id")], k.text_of("default"))
            for k in keys
            if k.attributes.get("for", "all") in (tag, "all")
        ]
        for tag in ("graph", "node", "edge")
    }

    def data(element: _Element) -> Attributes:
        own = [
            (names.get(d.need("key"), d.need("key")), d.text)
            for d in element.children
            if d.tag == "data"
        ]
        drawn = [("label", element.text_of(f"{element.tag}label"))]  # yEd's own labels.
        return attributes_of([*defaults[element.tag], *drawn, *own])

    graphs = [child for child in root.children if child.tag == "graph"]
    if len(graphs) != 1:
        raise InputError(f"{raw.source}: holds {len(graphs)} graphs, expected one")
    [graph] = graphs
    about = data(graph)
    raw.name = about.get("network") or about.get("name") or about.get("label", "")
    for node in graph.all("node"):
        _add_node(raw, node, data(node))
    default = (
        "true" if graph.attributes.get("edgedefault", "").casefold() == "directed" else "false"
    )
    edges = [
        (e, e.attributes.get("directed", default).casefold() == "true") for e in graph.all("edge")
    ]
    raw.directed = any(one_way for _, one_way in edges)
    for edge, one_way in edges:
        ends = edge.need("source"), edge.need("target")
        for tail, head in (ends, ends[::-1]) if raw.directed and not one_way else (ends,):
            raw.edges.append(RawEdge(tail, head, data(edge), edge.place))
    if hyperedges := len(list(graph.all("hyperedge"))):
        raw.notes.append(f"dropped {hyperedges} <hyperedge> elements")
    return raw


def _sndlib(root: _Element, raw: RawNetwork) -> RawNetwork:
    for node in root.all("node"):
        _add_node(raw, node, attributes_of((axis, node.text_of(axis)) for axis in "xy"))
    optional = 0
    for link in root.all("link"):
        installed = [module.need("capacity") for module in link.all("preinstalledmodule")]
        installed = [capacity for capacity in installed if capacity.strip("0.")]
        modules = installed or [module.need("capacity") for module in link.all("addmodule")]
        optional += bool(modules and not installed)
        attributes = {"capacity": modules[0]} if modules else {}
        raw.edges.append(RawEdge(link.need("source"), link.need("target"), attributes, link.place))
    if optional:
        raw.notes.append(
            f"assumed the first installable module on {optional} links that have none installed"
        )
    for demand in root.all("demand"):
        value = {"value": demand.need("demandvalue")}
        raw.demands.append(
            RawEdge(demand.need("source"), demand.need("target"), value, demand.place)
        )
    return raw
