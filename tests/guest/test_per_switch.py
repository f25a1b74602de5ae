"""A controller for each switch: in a lab, and on plain bridges."""

import re
import signal
import sys
import time
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.deployment import METRICS_PORT, Deployment, session
from tests.labs import wait_for
from tests.support import BPSDN

THREE_ROUTES = "sd", "sa", "ad", "sb", "bd"
MOST_PRIVATE_BYTES = 60e6

SEND_FRAMES = """
import socket, sys
(tap := socket.socket(socket.AF_PACKET, socket.SOCK_RAW)).bind((sys.argv[1], 0))
for number in range(int(sys.argv[2])):
    tap.send(bytes.fromhex("ffffffffffff 020000000000 88b5") + bytes([number + 1] * 60))
"""
"""Frames of the agents' EtherType, with nonsense inside."""


def network(*events):
    links = [{"from": u, "to": v, "capacity": 1, "delay": "1ms"} for u, v in THREE_ROUTES]
    return {"links": links, "sessions": [{"from": "s", "to": "d"}], "events": list(events)}


def controllers(lab):
    """By the port that it listens on, each one's process id and its number of connections."""
    rows = re.findall(
        r"^(\w+) +\d+ +\d+ +127.0.0.1:(66\d\d) .*pid=(\d+)", lab.run(None, "ss -tanp").stdout, re.M
    )
    return {
        int(port): (pid, rows.count(("ESTAB", port, pid)))
        for state, port, pid in rows
        if state == "LISTEN"
    }


def private_bytes(lab, pid):
    sizes = lab.run(None, f"cat /proc/{pid}/smaps_rollup").stdout
    return 1024 * sum(map(int, re.findall(r"^Private_(?:Clean|Dirty): +(\d+)", sizes, re.M)))


def answers_ping(lab, here, there):
    return " 0% packet loss" in lab.run(here, f"ping -c 2 -i 0.1 -W 1 {lab.address(there)}").stdout


def test_a_lab_outlives_a_controller_a_link_and_frames_that_are_no_agent_s(bpsdn_lab):
    def delivers(mbps):
        lab.wait_for_rates({"s1": mbps * 1e6}, timeout_s=10, window_s=1)

    kill = {"at": 2, "controller": "kill", "node": "a"}
    lab = bpsdn_lab(network(kill), algorithm="local", controllers="per-switch")
    first = controllers(lab)
    assert sorted(first) == [6653, 6654, 6655, 6656]
    assert [connections for _, connections in first.values()] == [1] * 4
    assert len({pid for pid, _ in first.values()}) == 4
    for k in range(4):
        target = lab.run(None, f"ovs-vsctl get-controller s{k + 1}").stdout
        assert target.strip() == f"tcp:127.0.0.1:{6653 + k}"
    assert lab.run("s", [sys.executable, "-c", SEND_FRAMES, "h1-eth0", "20"]).returncode == 0
    assert lab.run(None, [sys.executable, "-c", SEND_FRAMES, "s1-eth4", "3"]).returncode == 0
    delivers(3)
    assert max(private_bytes(lab, pid) for pid, _ in first.values()) < MOST_PRIVATE_BYTES

    lab.wait_until(lambda: lab.time_s > kill["at"])
    delivers(2)
    assert controllers(lab) == {port: each for port, each in first.items() if port != 6655}
    lab.inject(link=["s", "d"], down=True)
    delivers(1)
    assert answers_ping(lab, "s", "d")
    lab.inject(controller="start", node="a")
    delivers(2)
    lab.inject(controller="kill", node="b")
    delivers(1)

    summary = lab.stop().summary
    assert summary["verdict"] != "fail", summary["reason"]
    assert summary["ledger"]["balances"]
    losses = {(loss["place"], loss["cause"]) for loss in summary["ledger"]["losses"]}
    assert losses <= {("link s→d down", "failure")}, "no packet runs out of hops"
    assert summary["loop"]["late_slots"] == 0
    messages = summary["messages"]
    assert 22 * messages["sent"] / 2 < messages["bytes"] < 100 * messages["sent"]
    assert messages["malformed"] == 3, "a host's frames reach no controller"
    [notice] = (n["message"] for n in summary["notices"] if "malformed" in n["message"])
    assert "switch 'd'" in notice and "port 4" in notice


PLUGIN = """
import bpsdn

@bpsdn.register_algorithm
class Capped(bpsdn.algorithm_class("local")):
    name, optimal, proved_bounds = "capped", False, {}

    class agent(bpsdn.algorithm_class("local").agent):
        def conclude(self, seen):
            super().conclude(seen)
            self.x = self.x.clip(max=0.75 * seen.capacity.sum())
"""


class NodeController:
    """`bpsdn controller --node`, for one bridge of a deployment."""

    def __init__(self, site, name, *flags):
        bridge = site.bridges[name]
        self._site, self._log = site, site.folder / f"{name}.log"
        self._metrics_port = METRICS_PORT + bridge.number
        self._command = [BPSDN, "controller", site.folder / "net.json", "--node", name, *flags]
        self._command += ["--listen", f"10.99.{bridge.number}.1:6653"]
        self.start()

    def start(self, *flags):
        flags = flags or ("--metrics", str(self._metrics_port))
        with self._log.open("w") as log:
            self.process = self._site.bridges.start([*self._command, *flags], stderr=log)

    def expect(self, text):
        try:
            wait_for(lambda: text in self._log.read_text(), 30)
        except AssertionError:
            raise AssertionError(f"no {text!r} in:\n{self._log.read_text()}") from None
        return self._log.read_text()

    def metrics(self, name):
        address = f"http://127.0.0.1:{self._metrics_port}/metrics"
        with build_opener(ProxyHandler({})).open(address, timeout=10) as page:
            rows = re.findall(rf"^bpsdn_{name}(\S*) (\S+)$", page.read().decode(), re.M)
        return {labels: float(value) for labels, value in rows}


@pytest.fixture
def site(tmp_path):
    yield (site := Deployment(tmp_path, links=[("a", "b"), ("b", "c"), ("a", "c")]))
    site.bridges.close()


def test_plain_bridges_each_have_a_controller_with_a_plugin_and_one_is_on_ryu(site):
    def delivers(mbps):
        def reached():
            before = len(site.received())
            time.sleep(1)
            seen.append(8 * 1242 * (len(site.received()) - before) / 1e6)
            return seen[-1] == pytest.approx(mbps, rel=0.1)

        seen = []
        assert any(reached() for _ in range(8)), seen

    site.write(only := session("s", "ac", 5001, "udp"))
    (plugin := site.folder / "capped.py").write_text(PLUGIN)
    flags = "--plugin", plugin, "--algorithm", "capped"
    a, b = (NodeController(site, name, *flags) for name in "ab")
    c = NodeController(site, "c", *flags, "--framework", "ryu")
    for name, each in zip("abc", (a, b, c), strict=True):
        each.expect(f"switch '{name}' is programmed")
    b.expect("0 s: no session starts here")
    site.stream("ac", 5001, seconds=100, per_s=400, size=1200)
    delivers(3)

    b.process.kill()
    delivers(2)
    b.start()
    b.expect("took over the running switch 'b'")
    delivers(3)

    site.bridges.start([*site.bridges["a"].command(sys.executable), "-c", SEND_FRAMES, "to-c", "3"])
    wait_for(lambda: c.metrics("agent_malformed_frames_total") == {"": 3}, 5)
    assert c.expect("got a malformed agents' frame on port 5").count("malformed") == 1
    assert a.metrics("agent_malformed_frames_total") == {"": 0}
    assert a.metrics("agent_sent_bytes_total")[""] > a.metrics("agent_sent_messages_total")[""] > 0
    assert a.metrics("link_up") == {'{from="a",to="b"}': 1, '{from="a",to="c"}': 1}

    site.write(only | {"weight": 2})
    a.process.send_signal(signal.SIGHUP)
    a.expect("the scenario is reloaded")
    wait_for(lambda: a.metrics("session_weight") == {'{session="s"}': 2}, 5)
    site.write(only, session("more", "bc", 5002))
    a.process.send_signal(signal.SIGHUP)
    a.expect("with --node, only weights can change")

    b.process.terminate()
    assert b.process.wait() == 0
    b.start("--remove")
    b.expect("removed our flows, meters and queues from switch 'b'")
    assert b.process.wait() == 0
    for name, bridge in site.bridges.items():
        held = bridge.run("ovs-ofctl -O OpenFlow13 dump-flows br"), bridge.run("ovs-vsctl list QoS")
        assert ["cookie" in held[0], "linux-htb" in held[1]] == [name != "b"] * 2
    delivers(2)
