"""`bpsdn controller` on plain Open vSwitch bridges."""

import subprocess
import time

import pytest

import bpsdn
from emulation.lab.host.commands import run
from tests.deployment import Deployment, live_through, session
from tests.labs import wait_for


@pytest.fixture
def site(tmp_path):
    yield (site := Deployment(tmp_path, "--algorithm", "fast"))
    site.bridges.close()


def test_it_lives_through_reloads_a_restart_and_a_dead_switch(site):
    summary, seen = live_through(site, stage_s=10)
    statuses = {check["name"]: check["status"] for check in summary["checks"]}
    assert [statuses[name] for name in ("rates", "delivery", "loss", "capacity")] == ["pass"] * 4
    assert list(summary["sessions"]) == ["early", "bulk", "steady", "late"]
    assert summary["loop"]["late_slots"] == 0
    assert seen["round trip"] < 1000


def test_a_minute_without_it_causes_no_storm_unless_a_bridge_is_not_secure(site):
    def packets_on_the_loop(seconds):
        before = bridge.sent_packets("loop1")
        for _ in range(seconds):  # Nobody has this address, so the host asks by broadcast.
            site.bridges.on_host("a", "ping -c 1 -W 1 10.0.0.99")
        return bridge.sent_packets("loop1") - before

    bridge = site.bridges["a"]
    site.write(session("s", "ad", 5001))
    site.start_controller()
    time.sleep(1)
    site.controller.kill()
    assert packets_on_the_loop(60) == 0
    assert " 0% packet loss" in site.bridges.on_host("a", "ping -c 2 -i 0.2 10.0.0.3")

    # Unshaped, a storm would keep virtual time from moving.
    bridge.run("tc qdisc replace dev loop2 root netem delay 1ms")
    bridge.run("ovs-vsctl set-fail-mode br standalone")
    assert any(packets_on_the_loop(1) > 500 for _ in range(20))


def test_a_switch_that_is_absent_or_lacks_something_holds_up_no_other(site):
    first, absent = session("first", "ab", 5001, "udp", allow=[["a", "b"]]), site.bridges["c"]
    absent.run("ovs-vsctl del-port loop1")
    absent.kill()
    site.write(first)
    site.start_controller()
    site.expect("except 1 not yet connected")
    site.stream("ab", 5001, seconds=20)
    absent.start()
    site.expect("switch 'c' is in use again")
    site.reload(first, session("second", "cd", 5002), answer="(dpid 0x4) lacks port 2 for the loop")

    site.bridges["a"].run("ovs-ofctl -O OpenFlow13 del-meters br")
    site.expect("switch 'a' refused OFPT_METER_MOD")
    site.expect("switch 'a' reconnected and was programmed again")
    time.sleep(1)
    before = len(site.received())
    time.sleep(2)
    assert len(site.received()) - before == pytest.approx(200, abs=10)


def test_in_band_control_is_refused_with_the_command_that_ends_its_flooding(site):
    def floods():
        """An ARP request from the controller's address."""
        packet = "in_port=1,arp,dl_dst=ff:ff:ff:ff:ff:ff,arp_op=1,arp_spa=10.99.1.1"
        time.sleep(2)
        return "flooding" in bridge.run(f"ovs-appctl ofproto/trace br {packet}")

    bridge = site.bridges["a"]
    bridge.run("ovs-vsctl remove Bridge br other_config disable-in-band")
    site.write(session("s", "ad", 5001))
    site.start_controller(answer="in-band control")
    assert floods()
    bridge.run(site.remedy())
    assert not floods()
    site.start_controller()


def test_a_txqueuelen_that_drops_below_the_bound_stops_it(site):
    ports = [(bridge, port) for bridge in site.bridges.values() for port in bridge.ports]

    def start_with(command):
        for bridge, port in ports:
            bridge.run(command.replace("DEVICE", port))
        site.start_controller("--algorithm", "yu-neely")

    site.write(session("s", "ad", 5001, "udp"))
    site.stream("ad", 5001, seconds=60, per_s=500, size=1200)
    start_with("ip link set DEVICE txqueuelen 10")
    site.expect("dropped admitted packets below the bound")
    remedy = site.remedy()
    site.remove()
    start_with(remedy)
    site.expect("10 s: s ")
    assert site.controller.poll() is None


def test_udp_beside_tcp_loses_nothing_although_the_shapers_queues_are_short(site):
    tcp, udp = session("tcp", "ad", 5001), session("udp", "db", 5002, "udp")
    site.write(tcp, udp)
    site.start_controller("--algorithm", "yu-neely")
    time.sleep(2)  # Its grants fall to 0 while it is silent, and after a reload.
    sender = site.stream("db", 5002, seconds=6)
    time.sleep(2)
    site.reload(tcp, udp, session("more", "ab", 5003))
    sender.wait()
    wait_for(lambda: site.received() == {*range(600)})
    site.controller.terminate()
    site.controller.wait()
    summary = bpsdn.load_result(site.folder / "result").summary
    assert {check["name"]: check["status"] for check in summary["checks"]}["loss"] == "pass"
    assert summary["sessions"]["udp"]["paced"] is None


def test_ryu_takes_every_switch_over_tls_and_takes_one_again(site):
    key, certificate = site.folder / "key.pem", site.folder / "certificate.pem"
    request = f"req -x509 -newkey rsa:2048 -nodes -subj /CN=t -keyout {key} -out {certificate}"
    run("openssl", *request.split())
    for bridge in site.bridges.values():
        bridge.use_tls(key, certificate)
    site.write(session("s", "ad", 5001, "udp"))
    tls = "--tls-key", key, "--tls-cert", certificate, "--tls-ca", certificate
    site.start_controller("--framework", "ryu", *tls, answer="all switches are programmed\n")
    site.bridges["b"].run("ovs-appctl bridge/reconnect br")
    site.expect("switch 'b' reconnected and was programmed again")
    site.stream("ad", 5001, seconds=3).wait()
    assert len(site.received()) > 250

    no_certificate = "ip netns exec s-a timeout 10 openssl s_client -quiet -connect 10.99.1.1:6653"
    stranger = subprocess.run(no_certificate.split(), capture_output=True)
    assert (stranger.stdout, b"certificate required" in stranger.stderr) == (b"", True)
