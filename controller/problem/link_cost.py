"""What `local` and `fast` count against a link's load, so that they choose among optimal routings.

A link's marginal cost is ε × (its length + CROWDING × its load⁴). The first term picks quick
routes, and the second spreads traffic before a link fills.
"""

from __future__ import annotations

import numpy as np

from topologies.utility import Floats

CROWDING = 30.0
"""A full link costs as much as this many empty ones, so a detour of one pays from a load of 43%."""

_USUAL_FRAMES = 6
"""Packets come unevenly, so this many wait on a full link that has no backlog to drain."""
_DRAIN_SLOTS = 4
"""A backlog drains over this long. A cut shows two slots later, so any sooner would swing."""
_MOST_DRAINED = 0.5
"""Of a link. A backlog that would take more is old, and the rest of the link serves new data."""


def draining_share(capacity: Floats, backlog: Floats, frame: float) -> Floats:
    """By link, the share of its capacity that goes on draining its backlog."""
    drain = np.maximum(backlog - _USUAL_FRAMES * frame, 0) / _DRAIN_SLOTS
    return np.minimum(drain / np.maximum(capacity, 1e-300), _MOST_DRAINED)
