"""Starting the Mininet network, and making its switches ready for the controller."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import closing
from typing import Any

from mininet.link import Link
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import Switch

from controller.dataplane.queue_rates import QueueRates, RatePlanner
from controller.dataplane.wiring import Clock, Wiring
from controller.openflow.ovsdb import Ovsdb
from controller.openflow.queues import QueueRows
from emulation.lab import ovs
from emulation.lab.commands import run
from emulation.lab.layout import layout
from emulation.lab.mininet_topo import ScenarioTopo
from emulation.lab.names import WIRE_NAMESPACE, switch_name, wire_end_name
from emulation.lab.qdiscs import Qdiscs


class CutLink(Link):
    """A cable between two switches is two veth pairs, for a wire to join. Others are whole."""

    @classmethod
    def makeIntfPair(cls, *arguments: Any, **options: Any) -> Any:
        near, far, _, _, here, there = arguments[:6]
        if here is there or not all(isinstance(node, Switch) for node in (here, there)):
            return super().makeIntfPair(*arguments, **options)
        for name in (near, far):
            peer = ("peer", "name", wire_end_name(name), "netns", WIRE_NAMESPACE)
            run("ip", "link", "add", name, "type", "veth", *peer)
            run("ip", "-n", WIRE_NAMESPACE, "link", "set", wire_end_name(name), "up")
        return None


def make_wire_namespace() -> None:
    run("ip", "netns", "add", WIRE_NAMESPACE)
    quiet = "f=/proc/sys/net/ipv6/conf/default/disable_ipv6; [ ! -e $f ] || echo 1 >$f"
    run("ip", "netns", "exec", WIRE_NAMESPACE, "sh", "-c", quiet)


def start_network(wiring: Wiring, datapath: str, wired: bool) -> Mininet:
    setLogLevel("error")
    if wired:
        make_wire_namespace()
    topo = ScenarioTopo(layout(wiring, datapath))
    net = Mininet(topo, controller=None, link=CutLink if wired else Link)
    net.start()
    return net


def set_queue_rows(wiring: Wiring, nodes: Collection[int], rates: QueueRates | None) -> None:
    """None removes them."""
    with closing(Ovsdb(ovs.DATABASE)) as database:
        QueueRows(database, wiring).adopt(nodes, rates)


def prepare_switches(
    wiring: Wiring, clock: Clock, qdiscs: Qdiscs, nodes: Collection[int], vswitchd_pid: int
) -> None:
    """Create the queues that the controller will take over, and give them buffers."""
    set_queue_rows(wiring, nodes, RatePlanner(wiring, clock).idle())
    ovs.settle()
    qdiscs.add_buffers(nodes)
    if qdiscs.userspace:
        cable_end = wiring.cables[0][0]
        ovs.enlarge_sockets(vswitchd_pid, switch_name(cable_end.node), cable_end.number)


def connect_switches(nodes: Collection[int], target: str) -> None:
    arguments = []
    for node in nodes:
        record = f"@c{node}"
        arguments += ["--", f"--id={record}", "create", "Controller", f'target="{target}"']
        # A second is the shortest wait between attempts to reconnect that is allowed.
        arguments += ["max_backoff=1000", "--", "set", "Bridge", switch_name(node)]
        arguments += [f"controller={record}"]
    run("ovs-vsctl", *arguments)
