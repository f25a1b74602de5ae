"""The reader for a session's `match`."""

from dataclasses import replace

from topologies.files.document import Value
from topologies.scenario import EVERY_PROTOCOL, Match, Ports, port_range


def read_match(value: Value) -> Match:
    if isinstance(value.content, str):
        return Match(value.choice("match", (EVERY_PROTOCOL,)))
    fields = value.fields("match", (), ("protocol", "port", "source_port"))
    return Match(
        fields["protocol"].choice("protocol", ("tcp", "udp")) if "protocol" in fields else None,
        *(_read_ports(fields[key]) if key in fields else None for key in ("port", "source_port")),
    )


def _read_ports(value: Value) -> Ports:
    text = value.content.replace("–", "-").strip() if isinstance(value.content, str) else ""
    first, _, last = text.partition("-")
    if not (first and last):
        return value.integer("a port", 1, 65535)
    low, high = (replace(value, content=end).integer("a port", 1, 65535) for end in (first, last))
    if high < low:
        raise value.error(f"a range of ports runs upwards: write {high}-{low}")
    return low if low == high else range(low, high + 1)


def overlap(one: Match, other: Match) -> bool:
    pairs = (one.port, other.port), (one.source_port, other.source_port)
    ranges = (map(port_range, pair) for pair in pairs)
    shared = all(max(a.start, b.start) < min(a.stop, b.stop) for a, b in ranges)
    return shared and bool({*one.protocols} & {*other.protocols})
