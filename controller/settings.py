"""The choices that shape a controller. Imports nothing heavy, so the command line can use it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from controller.option import NAME, SWITCH, number, one_of, option, whole
from topologies.units import parse_delay, parse_duration, parse_number, parse_share

PLUGIN_PATH = "BPSDN_PLUGIN_PATH"
"""The variable that tells a lab's processes where a plugin's own imports are found."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Which algorithm runs, with what parameters, and how its messages travel."""

    algorithm: str = option("yu-neely", NAME, "one that `bpsdn algorithms` lists, or a plugin's")
    params: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """The algorithm's own parameters, by name. `bpsdn algorithms` lists them."""
    v: float | None = option(None, number("V", parse_number), "short for --param v=V")
    alpha: float | None = option(
        None, number("ALPHA", parse_number), "yu-neely's α at every node (default: (d+1)/2)"
    )
    feedback: bool = option(True, SWITCH, "ignore what is measured, as the paper's algorithm does")
    exchange: str = option("memory", one_of("memory", "in-band"), "how agents' messages travel")
    message_loss: float = option(
        0.0,
        number("SHARE", parse_share, "at least 0 and under 100%", lambda share: 0 <= share < 1),
        "drop this share of the node agents' messages, such as 10%",
    )
    seed: int = option(0, whole(0), "chooses flows, arrivals and random losses (default: 0)")
    buffer_s: float | None = option(
        None,
        number("TIME", parse_delay),
        "the link buffers of an algorithm that may drop (default: 1,000 frames)",
    )
    plan_time_s: float = option(
        0.0,
        number("TIME", parse_duration, "a time from 0 up", lambda s: 0 <= s < math.inf),
        "how long after its measurement a central algorithm's decision takes effect (default: 0)",
    )
    control_delay_s: float = option(
        0.0,
        number("TIME", parse_delay, "from 0 to 10 s", lambda s: 0 <= s <= 10),
        "the one-way delay between the controller and each switch (default: none)",
    )
    controller_at: str | None = option(
        None, NAME, "a central controller's node: each switch is its quickest route's delay away"
    )
    warm_up_s: float = option(
        0.0,
        number("TIME", parse_duration, "a time from 0 up", lambda s: 0 <= s < math.inf),
        "leave this much of the start out of the figures of the whole run (default: none)",
    )
    plugins: tuple[str, ...] = ()
    """Python files that register algorithms or utilities."""

    @property
    def late(self) -> bool:
        """Whether decisions are made to take effect later than they could."""
        return bool(self.plan_time_s or self.control_delay_s or self.controller_at)
