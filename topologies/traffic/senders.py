"""Giving a scenario's demands other senders: ones that come in bursts, or as TCP flows."""

from __future__ import annotations

import math
import random
from dataclasses import replace

import numpy as np

from topologies.errors import InputError
from topologies.files.demand_arrays import MAX_RATES
from topologies.scenario import Scenario, Session, SessionDemand
from topologies.traffic.arrivals import EVEN
from topologies.traffic.flows import FRAMING, Flows, Sizes
from topologies.traffic.series import DemandSeries
from topologies.units import format_duration

STEADY_BURSTS_S = 30.0
"""How long a steady demand swings: a hundred bursts of 300 ms, and still a quick run."""
_SIGMA = math.sqrt(math.log(2))
"""A log-normal factor with this σ has a coefficient of variation of 1."""


def with_bursts(
    scenario: Scenario, every_s: float, seed: int, steady_s: float = STEADY_BURSTS_S
) -> Scenario:
    """Each demand takes a new random value this often, and keeps each of its rates as a mean.

    A steady demand counts as one rate that lasts for `steady_s`. A session's bursts depend only on
    the seed and its name.
    """
    sessions = []
    for session in scenario.sessions:
        mean_bps = _demand_bps(session, "--bursts")
        means = session.series or DemandSeries(steady_s, (mean_bps,))
        if not 0 < 2 * every_s <= means.every_s * (1 + 1e-9):
            raise InputError(
                f"--bursts {format_duration(every_s)} leaves a demand no time to swing about a "
                f"mean that lasts {format_duration(means.every_s)}; make --every at least twice it"
            )
        if len(scenario.sessions) * (steps := round(means.end_s / every_s)) > MAX_RATES:
            raise InputError(
                f"{len(scenario.sessions):,} sessions of {steps:,} bursts are more than a scenario "
                "holds; use longer --bursts, a shorter --every, or fewer pairs with --top"
            )
        series = _swinging(means, every_s, random.Random(f"bursts {seed} {session.name}"))
        sessions.append(replace(session, series=series, demand_bps=max(series.rates_bps)))
    return replace(scenario, sessions=tuple(sessions))


def _swinging(means: DemandSeries, every_s: float, generator: random.Random) -> DemandSeries:
    """Each mean begins at the step that is nearest to its own start."""
    edges = np.floor(np.arange(len(means.rates_bps) + 1) * means.every_s / every_s + 0.5 + 1e-6)
    starts, counts = edges[:-1].astype(int), np.diff(edges).astype(int)
    factors = np.array([generator.lognormvariate(0, _SIGMA) for _ in range(counts.sum())])
    scales = counts / np.add.reduceat(factors, starts) * means.rates_bps
    return DemandSeries(every_s, tuple((factors * np.repeat(scales, counts)).tolist()))


def with_flows(scenario: Scenario, sizes: Sizes) -> Scenario:
    """Each demand is carried by TCP flows of these sizes, whose frames add up to it on average."""
    for event in (event for event in scenario.events if isinstance(event, SessionDemand)):
        raise InputError(f"--flows cannot follow the event that sets {event.session!r}'s demand")
    sessions = []
    for session in scenario.sessions:
        demand_bps, match = _demand_bps(session, "--flows"), session.match
        if session.arrivals != EVEN or (match and (match.protocol == "udp" or match.source_port)):
            raise InputError(
                f"--flows are TCP connections at random times and from any port, which the "
                f"`arrivals` or the `match` of session {session.name!r} rules out"
            )
        flows = Flows.of(session.series or demand_bps, sizes).scaled(1 / FRAMING)
        sessions.append(replace(session, flows=flows, series=None, demand_bps=flows.demand_bps))
    return replace(scenario, sessions=tuple(sessions))


def _demand_bps(session: Session, flag: str) -> float:
    if session.flows or not session.demand_bps:
        has = "flows already" if session.flows else "none"
        raise InputError(f"{flag} works on demands, and session {session.name!r} has {has}")
    return session.demand_bps
