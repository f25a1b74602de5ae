"""Plain Mininet: four switches in a row with static flows, `TCLink` and iperf3 in both directions.

It prints the 1250-byte frames that arrive each second. It runs as the first process of new
namespaces. Its switch has the lab's allocator and socket buffers, without which it is much slower.
"""

import os
import sys
import time
from itertools import pairwise
from pathlib import Path

from mininet.link import TCLink
from mininet.net import Mininet

from emulation.lab import switch_sockets
from emulation.lab.commands import is_listening, wait_for
from emulation.lab.enter import make_private
from emulation.lab.mininet_topo import LabHost
from emulation.lab.ovs import ofctl
from emulation.lab.switch_processes import start_databases, start_switch_process


def main(mbps: float) -> float:
    make_private()
    start_databases([range(4)], print)
    process = start_switch_process(range(4), print)
    net = Mininet(controller=None, host=LabHost, autoStaticArp=True)
    hosts = [net.addHost(f"h{k}", ip6=f"fd00::{k}/64") for k in (1, 2)]
    switches = [net.addSwitch(f"s{k}", datapath="user") for k in range(1, 5)]
    net.addLink(hosts[0], switches[0])
    for near, far in pairwise(switches):
        net.addLink(near, far, cls=TCLink, bw=mbps)
    net.addLink(switches[-1], hosts[1])
    net.start()
    for switch in switches:
        for way_in, way_out in ((1, 2), (2, 1)):
            ofctl("add-flow", switch.name, f"in_port={way_in},actions=output:{way_out}")
    switch_sockets.enlarge(process.pid, "s1", 1)
    for server in hosts:
        server.popen("timeout 30 iperf3 --server --one-off")
        wait_for(lambda server=server: is_listening(5201, server.pid), "iperf3")
    rate = f"--bitrate {0.995 * mbps * 1208 / 1250}M --length 1208"
    for client, server in (hosts, hosts[::-1]):
        client.popen(f"iperf3 --udp --client {server.IP()} --time 11 {rate}")

    def arrived() -> tuple[int, float]:
        path = "/proc/{0.pid}/root/sys/class/net/{0.name}-eth0/statistics/rx_packets"
        return sum(int(Path(path.format(host)).read_text()) for host in hosts), time.monotonic()

    time.sleep(4)
    first, began = arrived()
    time.sleep(5)
    last, ended = arrived()
    return (last - first) / (ended - began)


if __name__ == "__main__":
    print(main(float(sys.argv[1])), flush=True)
    os._exit(0)
