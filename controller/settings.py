"""The choices that shape a controller. Imports nothing heavy, so the command line can use it."""

from __future__ import annotations

from dataclasses import dataclass

BUILT_IN_ALGORITHMS = ("yu-neely", "local", "dpp", "fast", "shortest-path", "ecmp")
BOUNDED_ALGORITHMS = ("yu-neely", "local")
"""Those whose backlogs have a proved bound."""
EXCHANGES = ("memory", "in-band")
FRAMEWORKS = ("os-ken", "ryu")
PLUGIN_PATH = "BPSDN_PLUGIN_PATH"
"""The variable that tells a lab's processes where a plugin's own imports are found."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    algorithm: str = "yu-neely"
    v: float = 500.0
    """Drift-plus-penalty's V."""
    alpha: float | None = None
    """Algorithm 1's α at every node. None is the paper's (d + 1)/2."""
    feedback: bool = True
    """Whether the algorithm hears what was measured, or assumes its decisions were obeyed."""
    exchange: str = "memory"
    message_loss: float = 0.0
    """The share of messages between node agents that is dropped on purpose."""
    seed: int = 0
    plugins: tuple[str, ...] = ()
    """Python files that register algorithms or utilities."""
