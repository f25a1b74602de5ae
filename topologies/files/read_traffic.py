"""Readers for what a session's sender offers: a demand, a series of them, or flows."""

from dataclasses import replace
from pathlib import Path

from topologies.errors import InputError, suggestion
from topologies.files.document import Value
from topologies.files.importers.flow_sizes import read_flow_sizes
from topologies.scenario import Session
from topologies.traffic.arrivals import EVEN, Arrivals
from topologies.traffic.flows import CONGESTION_CONTROLS, DISTRIBUTIONS, Flows, Sizes
from topologies.traffic.series import DemandSeries
from topologies.units import parse_duration, parse_rate

_LARGEST_FLOW_BYTES = 1e12


def with_traffic(session: Session, fields: dict[str, Value], folder: Path) -> Session:
    """A file of flow sizes is looked for in `folder`."""
    if "flows" in fields:
        for key in fields.keys() & {"demand", "arrivals"}:
            raise fields[key].error(f"`flows` takes the place of `{key}`; keep one")
        if session.match and (session.match.protocol == "udp" or session.match.source_port):
            raise fields["match"].error("`flows` are TCP connections, from any source port")
        flows = _read_flows(fields["flows"], folder)
        return replace(session, flows=flows, demand_bps=flows.demand_bps)
    if "demand" in fields and isinstance(fields["demand"].content, str):
        session = replace(session, demand_bps=fields["demand"].positive("a demand"))
    elif "demand" in fields:
        series = _read_series(fields["demand"])
        session = replace(session, series=series, demand_bps=max(series.rates_bps))
    if "arrivals" in fields:
        session = replace(session, arrivals=_read_arrivals(fields["arrivals"]))
    if session.arrivals != EVEN and session.demand_bps is None:
        raise fields["arrivals"].error("`arrivals` needs a `demand`: the rate while it is sending")
    return session


def _read_series(value: Value) -> DemandSeries:
    fields = value.fields("a series of demands", ("every", "rates"))
    items = fields["rates"].items("rates")
    rates_bps = tuple(item.parsed(parse_rate) for item in items)
    if not items:
        raise value.error("a series of demands needs at least one rate")
    if min(rates_bps) < 0:
        item = items[rates_bps.index(min(rates_bps))]
        raise item.error(f"a demand cannot be negative: {item.name()}")
    return DemandSeries(fields["every"].positive("`every`", parse_duration), rates_bps)


def _read_flows(value: Value, folder: Path) -> Flows:
    fields = value.fields("flows", ("load", "sizes"), ("congestion",))
    given = fields["load"]
    load = given.positive("a load") if isinstance(given.content, str) else _read_series(given)
    flows = Flows.of(load, read_sizes(fields["sizes"], folder))
    if not flows.load_bps:
        raise given.error("a series of loads needs a rate above 0")
    if "congestion" in fields:
        congestion = fields["congestion"].choice("congestion control", CONGESTION_CONTROLS)
        return replace(flows, congestion=congestion)
    return flows


def read_sizes(value: Value, folder: Path) -> Sizes:
    if not isinstance(value.content, str):
        pairs = (
            item.items("a point [bytes, cumulative share]", 2) for item in value.items("sizes")
        )
        return _checked(
            [(size.number(), share.number(), size.place) for size, share in pairs], value.place
        )
    if value.word() in DISTRIBUTIONS:
        return DISTRIBUTIONS[value.word()]
    if not (path := folder / value.content).is_file():
        hint = suggestion(value.word(), DISTRIBUTIONS)
        raise value.error(f"{value.name()!r} is neither a file nor a distribution of sizes; {hint}")
    return _checked(read_flow_sizes(path), str(path))


def _checked(points: list[tuple[float, float, str]], place: str) -> Sizes:
    """The last share tells shares from percentages."""
    if not points:
        raise InputError(f"{place}: holds no sizes")
    for before, (size, share, at) in zip([(0, 0, ""), *points], points, strict=False):
        if not (before[0] <= size <= _LARGEST_FLOW_BYTES and before[1] <= share):
            raise InputError(
                f"{at}: sizes, up to 1 TB, and cumulative shares must both rise from 0"
            )
    if (whole := points[-1][1]) not in (1, 100):
        raise InputError(
            f"{points[-1][2]}: the last share must be 1, or 100 percent, not {whole:g}"
        )
    return tuple((size, share / whole) for size, share, _ in points)


def _read_arrivals(value: Value) -> Arrivals:
    if isinstance(value.content, str):
        return Arrivals(poisson=value.choice("arrivals", ("even", "poisson")) == "poisson")
    # PyYAML's own loaders read these two keys as true and false.
    spelled = {"true": "on", "false": "off"}
    pairs = (
        (replace(k, content=spelled.get(k.word(), k.content)), v)
        for k, v in value.pairs("arrivals")
    )
    fields = replace(value, content=tuple(pairs)).fields("arrivals", ("on", "off"))
    on_s, off_s = (fields[key].positive(f"`{key}`", parse_duration) for key in ("on", "off"))
    return Arrivals(on_s=on_s, off_s=off_s)
