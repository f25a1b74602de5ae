"""How fast the built-in senders send.

One with no demand must always have more than its meter admits. Flooding does that, but on a
backbone most of the host's time would then go on packets that are refused. So it stays well above
what the controller has lately decided. Its meter still does the limiting, and still shows a fault.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from controller.problem import Problem
from emulation.lab.supervisor.protocol import LabPlan
from emulation.simulator.model import FLOOD
from emulation.traffic.endpoint import FRAME_BYTES
from topologies.timeline import Conditions
from topologies.traffic.arrivals import EVEN
from topologies.utility import Floats

EXCESS, _EXCESS_FRAMES = 1.5, 4
"""Over a slot's quota. A meter makes up for earlier slots with up to half a quota more."""
_REMEMBERED_SLOTS = 5


class OfferedLoad:
    """Keeps each sender a little ahead of its decided rate."""

    def __init__(self, problem: Problem, plan: LabPlan) -> None:
        self._problem, scenario = problem, problem.scenario
        self._flood_bps, self._capacity_bps = np.array(plan.flood_bps), tuple[float, ...]()
        self._even = np.array([session.arrivals == EVEN for session in scenario.sessions])
        self._margin_bps = _EXCESS_FRAMES * 8 * FRAME_BYTES / plan.run.slot_s
        self._decided_bps: deque[Floats] = deque(maxlen=_REMEMBERED_SLOTS)

    def note(self, decided_bps: Sequence[float | None]) -> None:
        self._decided_bps.append(np.array([np.inf if x is None else x for x in decided_bps]))

    def rates_bps(self, conditions: Conditions) -> list[float]:
        if conditions.capacity_bps != self._capacity_bps:  # A user may have raised one.
            self._capacity_bps = conditions.capacity_bps
            ends_bps = self._problem.end_capacity(self._problem.by_link(self._capacity_bps))
            self._flood_bps = np.maximum(self._flood_bps, FLOOD * ends_bps)
        demand_bps = np.array([np.inf if bps is None else bps for bps in conditions.demand_bps])
        # It floods for the first slot, which shows the controller that it has no demand.
        decided_bps = (
            np.max(known, axis=0) if len(known := self._decided_bps.copy()) > 1 else np.inf
        )
        ahead_bps = EXCESS * decided_bps + self._margin_bps
        follows = self._even & np.isinf(demand_bps) & conditions.controller_running
        wanted_bps = np.where(follows, ahead_bps, demand_bps)
        return (np.minimum(wanted_bps, self._flood_bps) * conditions.active).tolist()
