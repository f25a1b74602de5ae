"""The answer of `bpsdn solve`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bpsdn.report.tables import Table, rate, size
from bpsdn.verdict.summary import FORMAT, plain
from controller.problem import Problem
from controller.problem.environment import Environment
from controller.theory.bounds import node_alpha, paper_bounds
from controller.theory.optimum import solve
from controller.units import Units
from topologies.scenario import DEFAULT_SLOT_S
from topologies.timeline import Conditions


def solution(problem: Problem, alpha: float | None, slot_s: float | None) -> dict[str, Any]:
    """For the network before any event, with every session running."""
    scenario = problem.scenario
    units = Units(slot_s or scenario.slot_s or DEFAULT_SLOT_S, scenario.unit_bps)
    conditions = replace(Conditions.initial(scenario), active=(True,) * problem.sessions)
    optimum, hops = solve(problem, Environment.of(problem, conditions)), list(scenario.hops)
    bounds = paper_bounds(problem, optimum, alpha)
    # An answer without a certificate must not be mistaken for the optimum, even by a script.
    sessions: list[dict[str, Any]] = [
        {"optimal_bps" if certain or tied else "feasible_bps": x * units.unit_bps, "units": x}
        | {"certain": certain, "tied": tied, "routing": [], "multipliers": {}}
        for x, certain, tied in zip(optimum.x, optimum.certain, optimum.tied, strict=True)
    ]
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
    answer = {
        "format": FORMAT,
        "scenario": scenario.name,
        "unit_bps": units.unit_bps,
        "slot_s": units.slot_s,
        "certified": optimum.certified,
        "utility": optimum.utility,
        "upper_bound": optimum.upper_bound,
        "gap": max(optimum.upper_bound - optimum.utility, 0.0),
        "relative_gap": optimum.relative_gap,
        "sessions": {s.name: entry for s, entry in zip(scenario.sessions, sessions, strict=True)},
        "alpha": dict(zip(scenario.nodes, alphas, strict=True)),
        "bounds": figures if proved else None,
    }
    return plain(answer)


def solution_tables(answer: dict[str, Any]) -> list[Table]:
    word = "optimal" if answer["certified"] else "feasible"
    rates = [
        [
            name,
            rate(session["units"] * answer["unit_bps"]),
            "certain" if session["certain"] else "not unique" if session["tied"] else "UNSURE",
            f"{session['units']:.4f}",
            ", ".join(
                f"{flow['from']}→{flow['to']} {flow['rate_bps'] / answer['unit_bps']:.3g}"
                for flow in session["routing"][:12]
            )
            + (", …" if len(session["routing"]) > 12 else ""),
        ]
        for name, session in answer["sessions"].items()
    ]
    facts = [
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
    title = f"{answer['scenario']}: 1 unit is {rate(answer['unit_bps'])}"
    return [
        Table(
            title,
            ["session", f"{word} rate", "the rate is", "in units", "routing, in units"],
            rates,
        ),
        Table("Utility and bounds", ["quantity", "value"], facts),
    ]
