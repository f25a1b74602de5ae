"""Plain `mn`, and controllers started by hand. Runs as the first process of new namespaces.

Prints a word for each stage that it passes.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from emulation.lab.host.commands import run, wait_for
from emulation.lab.host.namespaces import make_private
from emulation.lab.switches.processes import start_databases, start_switch_process
from tests.support import BPSDN, six_node

FOREIGN_FLOW = "cookie=0x7,priority=1,dl_type=0x1234,actions=drop"


def ofctl(command, *arguments):
    return run("ovs-ofctl", "-O", "OpenFlow13", command, "s1", *arguments)


def rows(table):
    return run("ovs-vsctl", "--columns=_uuid", "list", table).count("_uuid")


class Logged:
    def __init__(self, *command, **environment):
        self._log = Path(f"/run/{Path(command[0]).name}.log")
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=os.environ | environment
            )

    def expect(self, text):
        try:
            wait_for(lambda: text in self._log.read_text(), repr(text), 45)
        finally:
            print(self._log.read_text(), file=sys.stderr)
        return self._log.read_text()

    def end(self):
        self.process.kill()
        self.process.wait()


class Prompt(Logged):
    _typed = 0

    def type(self, line):
        """Waits for the prompt, as `mn` gives keys typed early to the program that is running."""
        wait_for(lambda: self._log.read_text().count("mininet> ") > self._typed, "the prompt", 45)
        self._typed += 1
        self.process.stdin.write(line.encode() + b"\n")
        self.process.stdin.flush()


def point_switches_at(target):
    for switch in range(1, 7):
        run("ovs-vsctl", "set", "Controller", f"s{switch}", f'target="{target}"')


def certificates():
    """A self-signed pair, which each side takes as its authority."""
    run(
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=test",
        "-keyout",
        "key.pem",
        "-out",
        "cert.pem",
    )
    run("ovs-vsctl", "set-ssl", "/run/key.pem", "/run/cert.pem", "/run/cert.pem")
    return "--tls-key", "key.pem", "--tls-cert", "cert.pem", "--tls-ca", "cert.pem"


def main():
    make_private()
    os.chdir("/run")
    if not BPSDN.startswith("/tmp/"):  # After an error, `mn` deletes files in /tmp.
        run("mount", "--no-mtab", "-t", "tmpfs", "private", "/tmp")
    start_databases([range(6)], print)
    start_switch_process(range(6), print)
    data = six_node() | {
        "switches": {"1": {"dpid": "0xabc", "host_port": 9, "ports": {"2": 20, "3": 21}}}
    }
    Path("net.json").write_text(json.dumps(data))
    Path("net.py").write_text(run(BPSDN, "mininet", "net.json"))
    mininet = Prompt("mn", "--custom", "net.py", "--topo", "backpressure", "--controller", "remote")
    mininet.expect("Starting CLI")
    queues = rows("Queue")
    ofctl("add-flow", FOREIGN_FLOW)
    ofctl("add-meter", "meter=1,kbps,band=type=drop,rate=5")
    ofctl("add-group", "group_id=1,type=all")

    data["switches"]["1"]["ports"]["2"] = 77
    Path("wrong.json").write_text(json.dumps(data))
    wrong = Logged(BPSDN, "controller", "wrong.json")
    wrong.expect("switch '1' (dpid 0xabc) lacks port 77 for the link to '2'")
    assert wrong.process.wait() == 2
    print("lacking")

    secure = Logged(
        BPSDN, "controller", "net.json", "--algorithm", "fast", "--listen", "6654", *certificates()
    )
    point_switches_at("ssl:127.0.0.1:6654")
    secure.expect("all switches are programmed")
    assert "127.0.0.1:6654" in run("ss", "-ltn")
    mininet.type("h6 iperf3 -s -1 -p 5001 -D")
    mininet.type("h1 ping -c 3 -i 0.2 h6")
    mininet.type("h1 iperf3 -c h6 -p 5001 -t 4 -f m")
    report = mininet.expect("receiver")
    mbps = float(report.partition("receiver")[0].split()[-2])
    assert 4 < mbps < 10, mbps
    secure.end()
    print("tls")

    point_switches_at("tcp:127.0.0.1:6653")
    manager = Logged(
        str(Path(BPSDN).with_name("ryu-manager")),
        "controller.openflow.app",
        BPSDN_SCENARIO="net.json",
    )
    manager.expect("s: s1 6 Mbit/s")
    assert "0.0.0.0:66" not in run("ss", "-ltn")
    assert rows("Queue") == queues
    manager.end()
    print("ryu-manager")

    run("tc", "filter", "del", "dev", "s1-eth20", "parent", "1:")
    unfiltered = Logged(BPSDN, "controller", "net.json", "--algorithm", "fast")
    unfiltered.expect("all switches are programmed")
    mininet.type("h6 iperf3 -s -1 -p 5001 -D")
    mininet.type("h1 ping -c 3 -i 0.2 h6")
    mininet.type("h1 iperf3 -c h6 -p 5001 -t 6 -P 8")
    unfiltered.expect("port 20 of switch '1' ignores set_queue")
    assert unfiltered.process.wait() == 2
    mininet.type("h1 true")  # It waits for iperf3, which needs the flows to end its test.
    print("unfiltered")

    run(BPSDN, "controller", "net.json", "--remove")
    assert (rows("QoS"), rows("Queue")) == (0, 0)
    left = [
        ofctl(dump).count(mark)
        for dump, mark in (
            ("dump-flows", "cookie="),
            ("dump-meters", "meter="),
            ("dump-groups", "group_id="),
        )
    ]
    assert left == [1, 1, 1], left
    print("removed")

    mininet.type("exit")
    assert mininet.process.wait() == 0
    print("stopped")


if __name__ == "__main__":
    main()
