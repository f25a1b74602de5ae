"""The clocks that a lab can run by. Flags and run.json give them by name."""

from __future__ import annotations

import math
import time

_ANNOUNCING_S = 4
"""New hosts announce their IPv6 addresses at random times within this long."""


class Clock:
    """The host's own, on the host's own kernel."""

    name = "real"
    work_takes_time = True
    """If so, a lab needs the whole machine, is fitted to its speed, and can overload it."""
    uses_host_kernel = True
    max_port_queues = 20_000
    iteration_budget: int | None = None
    """An algorithm's iterations in each slot, where elapsed time cannot limit them."""

    def wait_for_hosts(self) -> None:
        """Called after the hosts are made, and before the switches start."""

    def start_time(self, earliest: float) -> float:
        """When slot 0 begins, on the monotonic clock."""
        return earliest


class VirtualClock(Clock):
    """A User-Mode Linux guest's, which stands still while any program has work to do.

    Runs repeat exactly if the switches and slot 0 start on whole seconds, after the hosts' chatter.
    """

    name = "virtual"
    work_takes_time = False
    uses_host_kernel = False
    max_port_queues = 50_000
    iteration_budget = 25  # A real controller has time for about as many on a backbone.

    def wait_for_hosts(self) -> None:
        time.sleep(_ANNOUNCING_S - time.monotonic() % 1)

    def start_time(self, earliest: float) -> float:
        return math.ceil(earliest)


REAL, VIRTUAL = Clock(), VirtualClock()
CLOCKS = {clock.name: clock for clock in (REAL, VIRTUAL)}
