"""The lab's switches, hosts and links as plain data. A node's own name never gets into it."""

from __future__ import annotations

from typing import Any

from controller.dataplane.wiring import Wiring
from emulation.lab.switches.names import host_mac, host_name, switch_name


def layout(wiring: Wiring, datapath: str) -> dict[str, Any]:
    """A switch and a host for each node, a loop for its node buffers, and the cables."""
    switches, hosts, links = {}, {}, []
    for index, node in enumerate(wiring.nodes):
        switch, host = switch_name(index), host_name(index)
        switches[switch] = {
            "dpid": f"{node.dpid:016x}",
            "datapath": datapath,
            "protocols": "OpenFlow13",
        }
        hosts[host] = {
            "ip": f"{node.host_address}/8",
            "ip6": f"{node.host_address6}/64",
            "mac": host_mac(index),
        }
        links.append((host, 0, switch, node.host_port))
        if wiring.has_loop(index):
            links.append((switch, node.shaper_port, switch, node.buffer_port))
    # Two directed links that are given the same ports share a cable.
    cables = {tuple(sorted((port.node, port.number) for port in cable)) for cable in wiring.cables}
    for (near, near_port), (far, far_port) in sorted(cables):
        links.append((switch_name(near), near_port, switch_name(far), far_port))
    return {"switches": switches, "hosts": hosts, "links": links}
