"""The answer of `bpsdn solve`."""

from __future__ import annotations

import heapq
import math
from dataclasses import replace
from typing import Any

import numpy as np

from bpsdn.report.tables import Table, rate, size
from bpsdn.verdict.summary import FORMAT, plain
from controller.problem import NEGLIGIBLE_RATE, Problem
from controller.problem.environment import Environment
from controller.theory.bounds import node_alpha, paper_bounds
from controller.theory.optimum import CERTIFIED_GAP, Optimum, solve
from controller.units import Units
from topologies.scenario import DEFAULT_SLOT_S
from topologies.timeline import Conditions

_LISTED = 10
"""Of a pooled problem's sessions, on a terminal."""


def solution(problem: Problem, alpha: float | None, slot_s: float | None) -> dict[str, Any]:
    """For the network before any event, with every session running."""
    scenario = problem.scenario
    units = Units(slot_s or scenario.slot_s or DEFAULT_SLOT_S, scenario.unit_bps)
    conditions = replace(Conditions.initial(scenario), active=(True,) * problem.sessions)
    optimum = solve(problem, Environment.of(problem, conditions))
    # An answer without a certificate must not be mistaken for the optimum, even by a script.
    each = optimum.x.tolist(), optimum.certain.tolist(), optimum.tied.tolist()
    sessions: list[dict[str, Any]] = [
        {"optimal_bps" if certain or tied else "feasible_bps": x * units.unit_bps, "units": x}
        | {"certain": certain, "tied": tied}
        for x, certain, tied in zip(*each, strict=True)
    ]
    answer = {
        "format": FORMAT,
        "scenario": scenario.name,
        "unit_bps": units.unit_bps,
        "slot_s": units.slot_s,
        "certified": optimum.certified
        or (problem.pooled and optimum.relative_gap <= CERTIFIED_GAP),
        "utility": optimum.utility,
        "upper_bound": optimum.upper_bound,
        "gap": max(optimum.upper_bound - optimum.utility, 0.0),
        "relative_gap": optimum.relative_gap,
        "total_bps": optimum.x.sum() * units.unit_bps,
    }
    named = {"sessions": {s.name: own for s, own in zip(scenario.sessions, sessions, strict=True)}}
    if problem.pooled:
        return plain(answer) | named | {"bounds": None, "links": _by_destination(problem, optimum)}
    return plain(answer | named | _paper_figures(problem, optimum, alpha, units, sessions))


def _by_destination(problem: Problem, optimum: Optimum) -> list[dict[str, Any]]:
    """The routing and the prices, from which anyone can check the certificate."""
    scenario, arcs = problem.scenario, np.flatnonzero(optimum.mu > NEGLIGIBLE_RATE)
    links: list[dict[str, Any]] = [
        {"from": tail, "to": head, "price": price, "rate_bps_to": {}}
        for (tail, head), price in zip(scenario.hops, optimum.link_price.tolist(), strict=True)
    ]
    each = problem.arc_link[arcs], problem.arc_session[arcs], optimum.mu[arcs] * scenario.unit_bps
    for link, leader, bps in zip(*(column.tolist() for column in each), strict=True):
        rates, destination = links[link]["rate_bps_to"], scenario.sessions[leader].destination
        rates[destination] = rates.get(destination, 0) + bps
    return links


def _paper_figures(
    problem: Problem,
    optimum: Optimum,
    alpha: float | None,
    units: Units,
    sessions: list[dict[str, Any]],
) -> dict[str, Any]:
    """It also gives each of `sessions` the routing and the multipliers that the bounds rest on."""
    scenario, bounds = problem.scenario, paper_bounds(problem, optimum, alpha)
    hops = list(scenario.hops)
    for session in sessions:
        session |= {"routing": [], "multipliers": {}}
    for arc in np.flatnonzero(bounds.mu > 1e-3 * optimum.x[problem.arc_session] + 1e-9):
        tail, head = hops[problem.arc_link[arc]]
        flow = {"from": tail, "to": head, "rate_bps": bounds.mu[arc] * units.unit_bps}
        sessions[problem.arc_session[arc]]["routing"].append(flow)
    for queue in np.flatnonzero(bounds.multipliers > 1e-5 * bounds.multipliers.max()):
        node = scenario.nodes[problem.queue_node[queue]]
        sessions[problem.queue_session[queue]]["multipliers"][node] = bounds.multipliers[queue]
    physical = {
        scenario.nodes[n]: b for n, b in zip(problem.queue_node, bounds.physical_queue, strict=True)
    }
    alphas = node_alpha(problem.degree, alpha)
    proved = optimum.certified and (alphas >= node_alpha(problem.degree)).all()
    figures = {
        "zeta": bounds.zeta,
        "multiplier_norm": math.hypot(*bounds.multipliers),
        "virtual_queue": bounds.virtual_queue,
        "physical_queue": physical,
        "physical_queue_bytes": {
            node: bound * units.unit_bytes for node, bound in physical.items()
        },
    }
    return {
        "alpha": dict(zip(scenario.nodes, alphas, strict=True)),
        "bounds": figures if proved else None,
    }


def solution_tables(answer: dict[str, Any]) -> list[Table]:
    word = "optimal" if answer["certified"] else "feasible"
    sessions, title = (
        answer["sessions"].items(),
        f"{answer['scenario']}: 1 unit is {rate(answer['unit_bps'])}",
    )
    if "links" in answer:
        title += f"; the {_LISTED} largest of {len(sessions):,} sessions (--json has all)"
        sessions = heapq.nlargest(_LISTED, sessions, key=lambda item: item[1]["units"])
    rates = [
        [
            name,
            rate(session["units"] * answer["unit_bps"]),
            "certain" if session["certain"] else "not unique" if session["tied"] else "UNSURE",
            f"{session['units']:.4f}",
            ", ".join(
                f"{flow['from']}→{flow['to']} {flow['rate_bps'] / answer['unit_bps']:.3g}"
                for flow in session.get("routing", ())[:12]
            )
            + (", …" if len(session.get("routing", ())) > 12 else ""),
        ]
        for name, session in sessions
    ]
    facts = [
        *(
            [["total rate", f"{answer['total_bps'] / 1e6:,.2f} Mbit/s"]]
            if "links" in answer
            else []
        ),
        ["utility", f"{answer['utility']:.7g}"],
        [
            "certified gap" if answer["certified"] else "gap (NOT certified as optimal)",
            f"{answer['gap']:.1e}",
        ],
    ]
    if bounds := answer["bounds"]:
        low, high = min(bounds["physical_queue"].values()), max(bounds["physical_queue"].values())
        largest = size(max(bounds["physical_queue_bytes"].values()))
        facts += [
            ["Theorem 1: utility gap ≤ ζ/t", f"ζ = {bounds['zeta']:.2f}"],
            ["‖λ*‖", f"{bounds['multiplier_norm']:.4f}"],
            ["Theorem 2: |Q| ≤", f"{bounds['virtual_queue']:.3f} units"],
            ["Corollary 1: Z ≤", f"{low:.2f} to {high:.2f} units, by node (at most {largest})"],
        ]
    return [
        Table(
            title,
            ["session", f"{word} rate", "the rate is", "in units", "routing, in units"],
            rates,
        ),
        Table("Utility and bounds", ["quantity", "value"], facts),
    ]
