"""From a series of matrices to sessions, with a note for all that was left out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from topologies.errors import InputError
from topologies.files.demand_arrays import MAX_RATES, matrix_sessions
from topologies.files.importers.matrices.common import Matrices, all_pairs
from topologies.files.importers.raw import some
from topologies.files.reach import Reach
from topologies.scenario import MAX_DEMANDS, Scenario
from topologies.traffic.gravity import gravity_matrices
from topologies.units import format_duration

DEFAULT_EVERY_S = 2.0
GRAVITY_LOAD = 0.5
"""The load of drawn matrices, and of others that give only ratios, unless another is chosen."""
_MOST_DRAWN = 50_000_000


def gravity(scenario: Scenario, ends: list[str], count: int, seed: int) -> Matrices:
    """Between these nodes. Its size is arbitrary, until a load is chosen."""
    pairs = all_pairs(ends)
    if not 1 <= count <= (most := _MOST_DRAWN // len(ends) ** 2):
        raise InputError(f"--gravity must be from 1 to {most:,} matrices for this network")
    if seed < 0:
        raise InputError("--gravity needs a --seed of 0 or more")
    rates = gravity_matrices(len(ends), count, seed).reshape(count, -1)
    return Matrices(pairs, rates * scenario.unit_bps)


def with_matrices(
    scenario: Scenario,
    matrices: Matrices,
    every_s: float | None,
    top: int | None,
    notes: list[str],
    steady: bool = False,
) -> Scenario:
    """The same network, with a session for each pair that has traffic, or for the `top` largest.

    With `steady`, a single matrix that is given no `every_s` makes demands that have no end.
    """
    pairs, totals, count = matrices.pairs, matrices.rates_bps.sum(axis=0), len(matrices.rates_bps)
    reach, nodes = Reach(scenario.hops, scenario.nodes), set(scenario.nodes)
    busy = np.flatnonzero(totals).tolist()
    wanted = min(top or len(busy), sum(pairs[k][0] != pairs[k][1] for k in busy))
    if wanted > (most := min(MAX_DEMANDS, MAX_RATES // count)):
        raise InputError(
            f"{wanted:,} pairs over {count:,} matrices are more than a scenario holds; "
            f"keep the largest with --top {most}, or give fewer matrices"
        )
    own = {k for k in busy if pairs[k][0] == pairs[k][1]}
    if own:
        notes.append(f"left out the traffic of {len(own)} nodes to themselves")
    kept = [k for k in busy if k not in own and nodes >= {*pairs[k]} and reach.connects(*pairs[k])]
    if lost := ["→".join(pairs[k]) for k in sorted({*busy} - own - {*kept})]:
        notes.append(f"dropped {some(lost, 'pair')} with no route")
    if not kept:
        raise InputError("the matrices have no traffic between two nodes that are connected")
    if top and top < len(kept):
        largest = sorted(sorted(kept, key=lambda k: -totals[k])[:top])
        share = totals[largest].sum() / totals[kept].sum()
        notes.append(
            f"kept the {top} largest of {len(kept)} pairs, with {share:.1%} of the traffic"
        )
        kept = largest
    steady = steady and count == 1 and not every_s
    every_s = every_s or matrices.every_s or DEFAULT_EVERY_S
    if not steady:
        notes.append(
            f"made {len(kept)} sessions of {count} matrices, which last {format_duration(every_s)} "
            "each; --every changes that"
        )
    ends = [pairs[k] for k in kept]
    sessions = matrix_sessions(ends, matrices.rates_bps[:, kept], None if steady else every_s)
    return replace(scenario, sessions=tuple(sessions))
