"""The choices that shape a controller. Imports nothing heavy, so the command line can use it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

EXCHANGES = ("memory", "in-band")
FRAMEWORKS = ("os-ken", "ryu")
PLUGIN_PATH = "BPSDN_PLUGIN_PATH"
"""The variable that tells a lab's processes where a plugin's own imports are found."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Which algorithm runs, with what parameters, and how its messages travel."""

    algorithm: str = "yu-neely"
    params: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """The algorithm's own parameters, by name. `bpsdn algorithms` lists them."""
    v: float | None = None
    """A short way to give the parameter `v`."""
    alpha: float | None = None
    """A short way to give the parameter `alpha`."""
    feedback: bool = True
    """Whether the algorithm hears what was measured, or assumes its decisions were obeyed."""
    exchange: str = "memory"
    message_loss: float = 0.0
    """The share of messages between node agents that is dropped on purpose."""
    seed: int = 0
    buffer_s: float | None = None
    """For an algorithm that may drop: what each link queue holds, as time at the link's rate."""
    plugins: tuple[str, ...] = ()
    """Python files that register algorithms or utilities."""
