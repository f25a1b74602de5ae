"""Plain bridges, set up as docs/how-to/own-switches.md says, with no Mininet and no lab.

Each switch has a namespace, a database and an ovs-vswitchd of its own, so each can die alone. Use
this only in a guest, or in namespaces of your own.
"""

import json
import os
import signal
import subprocess

from emulation.lab.host.commands import run
from emulation.lab.host.requirements import find_schema, has_kernel_datapath
from emulation.lab.switches import sockets
from emulation.lab.virtual.clock import own_clock
from tests.labs import wait_for

HOST_PORT, LOOP_PORTS, FIRST_LINK_PORT = 1, (2, 3), 4
_LINK_PACKETS, _SHAPER_S, _FILTERS = 10_000, 0.1, 16


class Bridge:
    def __init__(self, name, number, folder, kernel):
        self.name, self.number, self._kernel = name, number, kernel
        self.address, self.host_address = f"10.99.{number}.2", f"10.0.0.{number}"
        self.ports = {"host": HOST_PORT, "loop1": LOOP_PORTS[0], "loop2": LOOP_PORTS[1]}
        (own := folder / f"switch-{name}").mkdir()
        self._folder, self.processes, self.ovsdb = own, [], f"tcp:{self.address}:6640"
        self._variables = [f"OVS_{kind}DIR={own}" for kind in ("RUN", "DB", "LOG", "SYSCONF")]
        run("ovsdb-tool", "create", str(own / "conf.db"), find_schema())

    def command(self, line):
        return ["ip", "netns", "exec", f"s-{self.name}", "env", *self._variables, *line.split()]

    def run(self, line):
        return run(*self.command(line))

    def start(self):
        quiet = "-vconsole:off -vsyslog:off --log-file"
        server = f"ovsdb-server --remote=punix:db.sock --remote=ptcp:6640:{self.address} {quiet}"
        server += f" --remote=pssl:6641:{self.address} --ca-cert=db:Open_vSwitch,SSL,ca_cert"
        server += " --private-key=db:Open_vSwitch,SSL,private_key"
        server += " --certificate=db:Open_vSwitch,SSL,certificate"
        self.processes = [subprocess.Popen(self.command(server))]
        wait_for(lambda: ":6640" in self.run("ss -ltn"))
        self.run("ovs-vsctl --no-wait init")
        self.processes.append(subprocess.Popen(self.command(f"ovs-vswitchd --pidfile {quiet}")))

    def set_up(self):
        ports = " ".join(
            f"-- add-port br {name} -- set Interface {name} ofport_request={number}"
            for name, number in self.ports.items()
        )
        self.run(
            f"ovs-vsctl add-br br -- set-fail-mode br secure -- set Bridge br protocols=OpenFlow13 "
            f"other_config:datapath-id={self.number:016x} other_config:disable-in-band=true "
            f"datapath_type={'system' if self._kernel else 'netdev'} {ports} "
            f"-- set-controller br tcp:10.99.{self.number}.1 -- set Controller br max_backoff=1000"
        )

    def use_tls(self, key, certificate):
        """The certificate is its own authority."""
        target, self.ovsdb = f"ssl:10.99.{self.number}.1", f"ssl:{self.address}:6641"
        self.run(f"ovs-vsctl set-ssl {key} {certificate} {certificate}")
        self.run(f"ovs-vsctl set-controller br {target} -- set Controller br max_backoff=1000")

    def fit_userspace(self):
        """Its datapath ignores set_queue, so filters on the label stand in for it."""
        if self._kernel:
            return
        sockets.enlarge(self.processes[1].pid, f"unix:{self._folder}/br.mgmt", HOST_PORT)
        for port in self.ports.keys() - {"host"}:
            wait_for(lambda port=port: "htb" in self.run(f"tc qdisc show dev {port}"))
            lines = (
                f"filter replace dev {port} parent 1: prio 1 protocol ip handle 800::{queue:x} u32 "
                f"match u16 {queue} 0xffff at -4 classid 1:{queue + 1:x}\n"
                for queue in range(1, _FILTERS)
            )
            run(*self.command("tc -batch -"), stdin="".join(lines))

    def signal(self, number):
        for process in self.processes:
            process.send_signal(number)

    def kill(self):
        self.signal(signal.SIGKILL)
        for process in self.processes:
            process.wait()

    def sent_packets(self, port):
        [link] = json.loads(self.run(f"ip -json -stats link show {port}"))
        return link["stats64"]["tx"]["packets"]


class Bridges(dict):
    """By name. `links` are pairs of names, and all carry `capacity_bps`."""

    def __init__(self, links, capacity_bps, folder):
        names = dict.fromkeys(sum(links, ()))
        kernel = own_clock() == "virtual" or has_kernel_datapath()
        super().__init__({n: Bridge(n, k, folder, kernel) for k, n in enumerate(names, 1)})
        self._links, self._capacity_bps, self._programs = links, capacity_bps, []
        for bridge in self.values():
            self._make_node(bridge)
        for pair in links:
            (near, far), peer = pair, f"peer name to-{pair[0]} netns s-{pair[1]}"
            self[near].run(f"ip link add to-{far} type veth {peer}")
            for here, there in (pair, pair[::-1]):
                self[here].ports[f"to-{there}"] = len(self[here].ports) + 1
        for bridge in self.values():
            self._start(bridge)

    def _make_node(self, bridge):
        name, switch, host = bridge.name, f"s-{bridge.name}", f"h-{bridge.name}"
        for line in (
            f"ip netns add {switch}",
            f"ip netns add {host}",
            f"ip netns exec {switch} sysctl -qe net.ipv6.conf.default.disable_ipv6=1",
            f"ip link add to-{name} up type veth peer name mgmt netns {switch}",
            f"ip address add 10.99.{bridge.number}.1/24 dev to-{name}",
            f"ip -n {switch} address add {bridge.address}/24 dev mgmt",
            f"ip -n {switch} link set mgmt up",
            f"ip -n {switch} link add loop1 type veth peer name loop2",
            f"ip -n {host} link add eth0 up type veth peer name host netns {switch}",
            f"ip -n {host} address add {bridge.host_address}/24 dev eth0",
            f"ip netns exec {host} ethtool -K eth0 tx off tso off gso off",
        ):
            run(*line.split())

    def _start(self, bridge):
        outgoing_bps = self._capacity_bps * (len(bridge.ports) - FIRST_LINK_PORT + 1)
        loop_packets = max(round(_SHAPER_S * outgoing_bps / 12_000), 20)
        for port in bridge.ports:
            packets = loop_packets if port == "loop1" else _LINK_PACKETS
            bridge.run(f"ip link set {port} txqueuelen {packets} up")
        bridge.start()
        bridge.set_up()

    def scenario(self, sessions):
        return {
            "links": [
                {"from": u, "to": v, "capacity": f"{self._capacity_bps:.0f}bit"}
                for u, v in self._links
            ],
            "switches": {name: {"ovsdb": b.ovsdb} for name, b in self.items()},
            "sessions": sessions,
        }

    def start(self, command, host=None, **options):
        """A program that `close` ends."""
        inside = ["ip", "netns", "exec", f"h-{host}"] if host else []
        self._programs.append(subprocess.Popen([*inside, *map(os.fspath, command)], **options))
        return self._programs[-1]

    def on_host(self, host, line):
        command = ["ip", "netns", "exec", f"h-{host}", *line.split()]
        return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout

    def close(self):
        for program in self._programs:
            program.kill()
            program.wait()
        wait_for(lambda: ":6653" not in run("ss", "-ltn"))  # A controller ends after its parent.
        for name, bridge in self.items():
            bridge.kill()
            run("ip", "link", "del", f"to-{name}")
            for kind in "sh":
                run("ip", "netns", "del", f"{kind}-{name}")
