"""Open vSwitch's datapaths, and how they differ. Flags and run.json give them by name."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Datapath:
    """Where a switch forwards its frames."""

    name: str
    """Mininet has the same name for it."""
    ovs_type: str
    in_kernel: bool
    """If not, one thread of each ovs-vswitchd polls the ports, and it ignores set_queue."""
    least_uptime_s: float = 0.0
    guest_forward_s: float
    """A guest's CPU time for one frame, fitted to the benchmark `virtual-scale`."""

    def processes(self, wanted: int) -> int:
        """The kernel has one datapath for a namespace, which only one ovs-vswitchd can manage."""
        return 1 if self.in_kernel else wanted


USER = Datapath(name="user", ovs_type="netdev", in_kernel=False, guest_forward_s=600e-6)
KERNEL = Datapath(
    name="kernel",
    ovs_type="system",
    in_kernel=True,
    # Started sooner after a boot, Open vSwitch counts no cores, and the datapath gets no handlers.
    least_uptime_s=60,
    guest_forward_s=1.3e-6,
)
DATAPATHS = {datapath.name: datapath for datapath in (USER, KERNEL)}
