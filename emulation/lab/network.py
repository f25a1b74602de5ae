"""The scenario as a Mininet network. Mininet sees s1, h1 and so on, never a node's own name."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from mininet.cli import CLI
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import Host, OVSSwitch
from mininet.topo import Topo

from controller.dataplane.lanes import RatePlanner
from controller.dataplane.wiring import Clock, Wiring
from controller.openflow.ovsdb import Ovsdb
from controller.openflow.queues import QueueRows
from emulation.lab import ovs
from emulation.lab.commands import run
from emulation.lab.names import host_mac, host_name, switch_name
from emulation.lab.plumbing import Plumbing


class LabHost(Host):
    def config(self, **params: Any) -> Any:
        self.cmd("echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6")
        result = super().config(**params)
        # The userspace datapath forwards frames as they are, so checksums must be filled in.
        self.cmd(f"ethtool --offload {self.defaultIntf()} tx off tso off gso off")
        return result


class ScenarioTopo(Topo):
    """A switch and a host for each node, a loop for its node buffers, and the cables."""

    def build(self, wiring: Wiring, datapath: str) -> None:
        for index, node in enumerate(wiring.nodes):
            switch = self.addSwitch(
                switch_name(index),
                cls=OVSSwitch,
                dpid=f"{node.dpid:016x}",
                datapath=datapath,
                protocols="OpenFlow13",
                failMode="secure",
            )
            host = self.addHost(
                host_name(index), cls=LabHost, ip=f"{node.host_address}/8", mac=host_mac(index)
            )
            self.addLink(host, switch, port2=node.host_port)
            if wiring.has_loop(index):
                self.addLink(switch, switch, port1=node.loop_in, port2=node.loop_out)
        ends = {frozenset((p.node, p.number) for p in cable) for cable in wiring.cables}
        for (near, near_port), (far, far_port) in sorted(map(sorted, ends)):
            self.addLink(switch_name(near), switch_name(far), port1=near_port, port2=far_port)


def start_network(wiring: Wiring, datapath: str) -> Mininet:
    Mininet.inited = True  # Its own initialisation writes host-wide sysctls.
    setLogLevel("error")
    net = Mininet(ScenarioTopo(wiring, datapath), controller=None)
    net.start()
    return net


def prompt(net: Mininet) -> None:
    setLogLevel("output")
    CLI(net)


def prepare_switches(
    wiring: Wiring, clock: Clock, plumbing: Plumbing, nodes: Collection[int], vswitchd_pid: int
) -> None:
    """Create the queues that the controller will take over, and fit out their kernel side."""
    database = Ovsdb(ovs.DATABASE)
    try:
        QueueRows(database, wiring).adopt(nodes, RatePlanner(wiring, clock).idle())
    finally:
        database.close()
    ovs.settle()
    plumbing.fit_out(nodes)
    if plumbing.userspace:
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
