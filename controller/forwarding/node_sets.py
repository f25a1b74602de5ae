"""Sets of nodes, one in each column, with a bit for each node and 16 of them to a row."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from controller.problem import Bools, Ints, Problem

NodeSets = NDArray[np.uint16]


def own_nodes(problem: Problem) -> NodeSets:
    """By queue, its node alone. Each destination follows, with none."""
    row, place = np.divmod(problem.queue_node, 16)
    sets = np.zeros((row.max() + 1, problem.queues + problem.sessions), np.uint16)
    sets[row, np.arange(problem.queues)] = 1 << place
    return sets


def joined(start: NodeSets, column: Ints, sets: NodeSets) -> NodeSets:
    """`start`, with each of `sets` added to its `column`."""
    union = start.copy()
    for whole, part in zip(union, sets, strict=True):
        np.bitwise_or.at(whole, column, part)
    return union


def meet(one: NodeSets, other: NodeSets) -> Bools:
    return np.asarray((one & other).any(axis=0))
