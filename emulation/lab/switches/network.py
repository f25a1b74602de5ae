"""Starting the Mininet network, and making its switches ready for the controller."""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import closing
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from mininet.link import Link
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import OVSSwitch, Switch

from controller.dataplane.queue_rates import RatePlanner
from controller.dataplane.wiring import Wiring
from controller.openflow.ovsdb import Ovsdb
from controller.openflow.queues import QueueRows
from controller.units import Units
from emulation.lab.host.commands import run
from emulation.lab.switches import sockets
from emulation.lab.switches.layout import layout
from emulation.lab.switches.mininet_topo import LabHost, ScenarioTopo
from emulation.lab.switches.names import WIRE_NAMESPACE, host_name, switch_name, wire_end_name
from emulation.lab.switches.nodes import LabNode
from emulation.lab.switches.processes import SwitchProcess, database_socket
from emulation.lab.switches.qdiscs import Qdiscs

_HOST_NAME = re.compile(r"[A-Za-z][\w-]{0,62}", re.ASCII)
_TAKEN_NAME = re.compile(r"h\d+|localhost", re.IGNORECASE)


class LabLink(Link):
    """Its interfaces are made later, with all the others: one by one, they take most of a start."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options, up=None)

    @classmethod
    def makeIntfPair(cls, *arguments: Any, **options: Any) -> None:
        pass


class ShellFreeHost(LabNode, LabHost):
    """A host of the lab."""


class LabSwitch(LabNode, OVSSwitch):
    """It is only entered in its own database, whose ovs-vswitchd may start later."""

    def vsctl(self, *arguments: Any, **options: Any) -> Any:
        flags = [] if self.batch else [_vsctl_flags(self)]
        return super().vsctl(*flags, *arguments, **options)

    @classmethod
    def batchStartup(cls, switches: list[LabSwitch]) -> list[LabSwitch]:
        for flags, sharing in groupby(switches, _vsctl_flags):

            def run_line(line: str, shell: bool, flags: str = flags) -> None:
                run("sh", "-c", line.replace("ovs-vsctl", f"ovs-vsctl {flags}", 1))

            super().batchStartup(list(sharing), run_line)
        return switches


def _vsctl_flags(switch: LabSwitch) -> str:
    return f"--db=unix:{switch.params['database']} --no-wait"


def make_wire_namespace() -> None:
    run("ip", "netns", "add", WIRE_NAMESPACE)
    quiet = "f=/proc/sys/net/ipv6/conf/default/disable_ipv6; [ ! -e $f ] || echo 1 >$f"
    run("ip", "netns", "exec", WIRE_NAMESPACE, "sh", "-c", quiet)


def _name_hosts(wiring: Wiring) -> None:
    """In the lab's own mounts only, and before the hosts start, since each gets a copy of them."""
    system, ours, lines = Path("/etc/hosts"), Path("/run/hosts"), []
    for index, node in enumerate(wiring.nodes):
        own = _HOST_NAME.fullmatch(node.name) and not _TAKEN_NAME.fullmatch(node.name)
        lines.append(f"{node.host_address} {host_name(index)} {node.name if own else ''}\n")
    if system.exists():
        ours.write_bytes("".join(lines).encode() + system.read_bytes())
        ours.chmod(0o644)
        run("mount", "--no-mtab", "--bind", str(ours), str(system))


def start_network(wiring: Wiring, datapath: str, shares: list[range]) -> Mininet:
    setLogLevel("error")
    _name_hosts(wiring)
    if wiring.wired:
        make_wire_namespace()
    parts = layout(wiring, datapath)
    for nodes in shares:
        for node in nodes:
            parts["switches"][switch_name(node)]["database"] = database_socket(nodes)
    net = Mininet(controller=None, link=LabLink)
    net.buildFromTopo(ScenarioTopo(parts, LabSwitch, ShellFreeHost))
    _make_interfaces(net.links, wiring.wired)
    net.start()
    return net


def _make_interfaces(links: list[Link], wired: bool) -> None:
    """A cable between two switches is two veth pairs, for a wire to join. Others are whole."""
    ours, wire_ends = [], []
    for link in links:
        near, far = link.intf1, link.intf2
        if not isinstance(near.node, Switch):
            ours += [f"link add {far} up type veth peer name {near} netns {near.node.pid}"]
        elif near.node is far.node or not wired:
            ours += [f"link add {far} up type veth peer name {near}", f"link set {near} up"]
        else:
            for name in (near.name, far.name):
                end = wire_end_name(name)
                ours += [f"link add {name} up type veth peer name {end} netns {WIRE_NAMESPACE}"]
                wire_ends += [f"link set {end} up"]
    run("ip", "-batch", "-", stdin="\n".join([*ours, ""]))
    if wire_ends:
        run("ip", "-n", WIRE_NAMESPACE, "-batch", "-", stdin="\n".join([*wire_ends, ""]))


def remove_queue_rows(wiring: Wiring, process: SwitchProcess) -> None:
    with closing(Ovsdb(process.database)) as database:
        QueueRows(database, wiring).adopt(process.nodes, None, np.full(0, False))


def prepare_switches(
    wiring: Wiring, units: Units, qdiscs: Qdiscs, process: SwitchProcess, nodes: Collection[int]
) -> None:
    """Create the queues that the controller will take over, and give them buffers."""
    qdiscs.size_later_buffers(nodes)
    with closing(Ovsdb(process.database)) as database:
        QueueRows(database, wiring).adopt(nodes, RatePlanner(wiring, units).idle(), qdiscs.made)
    process.settle()
    qdiscs.add_buffers(nodes)
    if qdiscs.userspace:
        first = process.nodes[0]
        sockets.enlarge(process.pid, switch_name(first), wiring.nodes[first].host_port)


def connect_switches(process: SwitchProcess, nodes: Collection[int], targets: list[str]) -> None:
    """`targets` is by node."""
    arguments = []
    for node in nodes:
        record = f"@c{node}"
        arguments += ["--", f"--id={record}", "create", "Controller", f'target="{targets[node]}"']
        # A second is the shortest wait between attempts to reconnect that is allowed.
        arguments += ["max_backoff=1000", "--", "set", "Bridge", switch_name(node)]
        arguments += [f"controller={record}"]
    process.vsctl(*arguments)
