"""From a scenario back to plain data and YAML, which the reader turns into the same scenario."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import yaml

from topologies.errors import InputError
from topologies.files.demand_arrays import split_off
from topologies.files.document import MAX_VALUES
from topologies.scenario import (
    EVERY_PROTOCOL,
    FORMAT,
    Cable,
    ControllerState,
    Event,
    LinkCapacity,
    LinkQuality,
    LinkState,
    Match,
    Scenario,
    Session,
    SessionDemand,
    SessionState,
    SessionWeight,
    SwitchRestart,
    format_ports,
    most_sessions,
)
from topologies.traffic.arrivals import Arrivals
from topologies.traffic.flows import DISTRIBUTIONS, Flows
from topologies.traffic.series import DemandSeries
from topologies.units import format_duration, format_loss, format_rate
from topologies.utility import Capped, Fair, Points, Utility

Data = dict[str, Any]


def dump_scenario(scenario: Scenario, store: Callable[[bytes], str] | None = None) -> str:
    """The scenario as YAML, one link, session or event to a line.

    Sessions that are too many to list go to `store` as a file's contents, and it returns its name.
    """

    def line(value: Any) -> str:
        # PyYAML would take most of a minute over a week of matrices.
        if isinstance(value, dict) and isinstance(value.get("rates"), list):
            return f"{{every: {value['every']}, rates: [{', '.join(value['rates'])}]}}"
        for key in ("demand", "flows", "load") if isinstance(value, dict) else ():
            if isinstance(value.get(key), dict) and len(value) > 1:
                rest = line({other: part for other, part in value.items() if other != key})
                return f"{rest[:-1]}, {key}: {line(value[key])}}}"
        style: Data = {"default_flow_style": True, "sort_keys": False, "allow_unicode": True}
        return str(yaml.safe_dump([value], width=2**30, **style)).strip()[1:-1]

    lines = []
    for key, value in (
        scenario_data(scenario) if can_be_listed(scenario) else _stored(scenario, store)
    ).items():
        if isinstance(value, list):
            lines += [f"{key}:", *(f"  - {line(item)}" for item in value)]
        else:
            lines.append(f"{key}: {line(value)}")
    return "\n".join(lines) + "\n"


def can_be_listed(scenario: Scenario) -> bool:
    """Whether its sessions can be listed. Each has about 12 values besides its rates."""
    sessions, links = scenario.sessions, len(scenario.hops)
    rates = (len(session.series.rates_bps) for session in sessions if session.series)
    values = 12 * (len(sessions) + links)
    return len(sessions) <= most_sessions(links) and values + sum(rates) <= MAX_VALUES


def _stored(scenario: Scenario, store: Callable[[bytes], str] | None) -> Data:
    if not store:
        raise InputError(
            f"{len(scenario.sessions):,} sessions need a file of demands, and a `store`"
        )
    (listed, arrays), last = split_off(scenario), scenario.sessions[-1]
    if listed == len(scenario.sessions) or not can_be_listed(
        few := replace(scenario, sessions=scenario.sessions[:listed])
    ):
        raise InputError(
            f"{listed:,} sessions are more than a scenario can list, and a file of demands holds "
            "no flows; keep the largest with --top"
        )
    data, every = scenario_data(few), last.series and format_duration(last.series.every_s)
    utility = _utility_data(last.utility, scenario.unit_bps)
    return data | {"demands": _present(file=store(arrays), every=every, utility=utility)}


def scenario_data(scenario: Scenario) -> Data:
    positions = scenario.positions
    return _present(
        format=FORMAT,
        name=scenario.name,
        directed=scenario.directed,
        unit=format_rate(scenario.unit_bps),
        slot=scenario.slot_s and format_duration(scenario.slot_s),
        nodes=[
            {"name": node, "position": list(positions[node])} if node in positions else node
            for node in scenario.nodes
        ],
        links=[link_data(link) for link in scenario.links],
        sessions=[_session_data(session, scenario.unit_bps) for session in scenario.sessions]
        or None,
        events=[event_data(event) for event in scenario.events] or None,
        switches={node: _present(**asdict(s)) for node, s in scenario.switches.items()} or None,
    )


def link_data(link: Cable) -> Data:
    ends = {"from": link.tail, "to": link.head, "capacity": format_rate(link.capacity_bps)}
    return ends | _quality_data(link.delay_s or None, link.loss or None)


def _present(**fields: Any) -> Data:
    return {key: value for key, value in fields.items() if value is not None}


def _quality_data(delay_s: float | None, loss: float | None) -> Data:
    return _present(
        delay=None if delay_s is None else format_duration(delay_s),
        loss=None if loss is None else format_loss(loss),
    )


def _session_data(session: Session, unit_bps: float) -> Data:
    utility = _utility_data(session.utility, unit_bps)
    return {"name": session.name, "from": session.source, "to": session.destination} | _present(
        utility=None if utility == "log" else utility,
        weight=None if session.weight == 1 else session.weight,
        allow=session.allow and [list(hop) for hop in session.allow],
        paths=session.paths and [list(path) for path in session.paths],
        start=format_duration(session.start_s) if session.start_s else None,
        stop=session.stop_s and format_duration(session.stop_s),
        demand=None if session.flows else _demand_data(session),
        flows=session.flows and _flows_data(session.flows),
        arrivals=_arrivals_data(session.arrivals),
        match=session.match and _match_data(session.match),
    )


def _demand_data(session: Session) -> str | Data | None:
    if session.series:
        return _series_data(session.series)
    return format_rate(session.demand_bps) if session.demand_bps else None


def _series_data(series: DemandSeries) -> Data:
    rates = [format_rate(bps, 9) for bps in series.rates_bps]
    return {"every": format_duration(series.every_s), "rates": rates}


def _flows_data(flows: Flows) -> Data:
    name = next((name for name, sizes in DISTRIBUTIONS.items() if sizes == flows.sizes), None)
    sizes = name or [list(point) for point in flows.sizes]
    load = _series_data(flows.series) if flows.series else format_rate(flows.load_bps)
    return {"load": load, "sizes": sizes, "congestion": flows.congestion}


def _arrivals_data(arrivals: Arrivals) -> str | Data | None:
    if arrivals.off_s:
        return {"on": format_duration(arrivals.on_s), "off": format_duration(arrivals.off_s)}
    return "poisson" if arrivals.poisson else None


def _match_data(match: Match) -> str | Data:
    if match.protocol == EVERY_PROTOCOL:
        return EVERY_PROTOCOL
    port, source_port = map(format_ports, (match.port, match.source_port))
    return _present(protocol=match.protocol, port=port, source_port=source_port)


def _utility_data(utility: Utility, unit_bps: float) -> str | Data:
    match utility:
        case Fair(a=a):
            return {utility.name: a}
        case Capped(rates=rates):
            return {utility.name: format_rate(rates[-1] * unit_bps)}
        case Points(rates=rates, values=values):
            pairs = zip(rates, values, strict=True)
            return {utility.name: [[format_rate(rate * unit_bps), value] for rate, value in pairs]}
    return utility.name


def event_data(event: Event) -> Data:
    data: Data = {"at": format_duration(event.at_s)}
    match event:
        case LinkState(link=link, up=up):
            data |= {"link": list(link), "up" if up else "down": True}
        case LinkCapacity(link=link, capacity_bps=rate_bps, silent=silent):
            data |= _present(link=list(link), capacity=format_rate(rate_bps), silent=silent or None)
        case LinkQuality(link=link, delay_s=delay_s, loss=loss):
            data |= {"link": list(link)} | _quality_data(delay_s, loss)
        case SessionState(session=name, active=active):
            data |= {"session": name, "start" if active else "stop": True}
        case SessionDemand(session=name, demand_bps=demand):
            data |= {"session": name, "demand": format_rate(demand) if demand else "unlimited"}
        case SessionWeight(session=name, weight=weight):
            data |= {"session": name, "weight": weight}
        case ControllerState(running=running, node=node):
            data |= {"controller": "start" if running else "kill"}
            data |= {} if node is None else {"node": node}
        case SwitchRestart(node=node):
            data |= {"switch": node, "restart": True}
    return data
