"""What the lab does when a user changes its ports with `ip`, `ifconfig` or `tc`."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator

from controller.dataplane.wiring import Port, Wiring
from controller.units import MTU
from emulation.errors import LabError
from emulation.lab.host.commands import in_host, run
from emulation.lab.switches.names import host_name, interface_name
from emulation.lab.telemetry.interfaces import Interface, InterfaceWatch
from topologies.scenario import Hop
from topologies.timeline import Conditions


class PortChanges:
    """A change becomes an event, or is undone, or is named. None is passed over in silence."""

    def __init__(self, wiring: Wiring, host_pids: list[int], notify: Callable[[str], None]) -> None:
        self._wiring, self._notify, self._said = wiring, notify, set[str]()
        self._cable_of = {interface_name(port): port.cable for port in wiring.ports.values()}
        ports = [*self._cable_of]
        for index, node in enumerate(wiring.nodes):
            numbers = [node.host_port, *[node.shaper_port] * wiring.has_loop(index)]
            ports += [interface_name(Port(index, number, None)) for number in numbers]
        hosts = {pid: [f"{host_name(node)}-eth0"] for node, pid in enumerate(host_pids)}
        self.watch = InterfaceWatch({os.getpid(): [*dict.fromkeys(ports)]} | hosts)
        self.replaced: dict[str, Port] = {}
        """By name, the ports that no longer have the lab's queues."""

    def answer(self, found: Iterable[Interface], now: Conditions) -> Iterator[tuple[Hop, bool]]:
        """Yields each link that has been switched on or off, with whether it is up."""
        switched = set()
        for name, pid, up, mtu in found:
            on_host = pid != os.getpid()
            if mtu > MTU or (mtu < MTU and not on_host):
                self._undo(pid, name, "mtu", str(MTU))
                self._say(
                    f"an MTU of {mtu} was set back to {MTU}, which is what the lab's meters and "
                    "wires carry; hosts send larger packets in fragments"
                )
            if (cable := self._cable_of.get(name)) is not None:
                switched |= {cable} if up != now.up[cable] else set()
            elif not (up or on_host):
                self._undo(pid, name, "up")
                self._say(f"port {name} was set up again, since only a link's ports can be down")
        for cable in sorted(switched):
            link = self._wiring.problem.scenario.links[cable]
            yield (link.tail, link.head), not now.up[cable]

    def note_replaced(self, ports: Iterable[Port]) -> None:
        for port in ports:
            self.replaced[name := interface_name(port)] = port
            self._say(
                f"the queues of port {name} were replaced or removed, so the lab can no longer "
                "control or count what it sends; to change a link, use an event, or "
                "config(bw=…, delay=…, loss=…) on its interface at the prompt"
            )

    def _undo(self, pid: int, name: str, *setting: str) -> None:
        with contextlib.suppress(LabError):  # It has just been deleted.
            run(*in_host(pid, "ip", "link", "set", name, *setting))

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._notify(message)
