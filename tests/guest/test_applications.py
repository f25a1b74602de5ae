"""Ordinary programs, and senders that pause."""

import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

from tests.labs import (
    TCP_PAYLOAD,
    capture,
    iperf,
    pass_time,
)


def both_ways(nodes):
    return [[*hop] for hop in (*pairwise(nodes), *pairwise(nodes[::-1]))]


def one_link(name, hop, match):
    return {"name": name, "from": hop[0], "to": hop[1], "path": [*hop], "match": match}


GRID = {
    "nodes": [*"abcdef"],
    "links": [
        {"from": u, "to": v, "capacity": "3Mbit"} for u, v in [*pairwise("abcfeda"), ("b", "e")]
    ],
    "sessions": [
        {"name": "line", "from": "a", "to": "c", "allow": both_ways("abc")},
        {"name": "ring", "from": "a", "to": "f", "allow": both_ways("abcfeda")},
        {"name": "grid", "from": "a", "to": "f"},
        one_link("http", "ed", {"protocol": "tcp", "source_port": 8080}),
        one_link("reverse", "fe", {"protocol": "tcp", "source_port": "8100-8110"}),
        one_link("ipv6", "be", {"port": 7000}),
        one_link("large", "cf", {"protocol": "udp", "port": 7001}),
    ],
}
"""Two rows of three. The first two sessions may use only a line and a ring within it."""
CABLE_ENDS = [f"s{n}-eth{p}" for n in range(1, 7) for p in (4, 5, 6)[: 3 if n in (2, 5) else 2]]

FEW = """
import socket, struct, sys, time
for number in range(int(sys.argv[1]), int(sys.argv[1]) + 4):
    for target in ("10.0.0.3", 5001), ("10.0.0.6", 5002), ("10.0.0.6", 5003):
        probe = struct.pack("!4sQQ", b"BPSD", number, time.time_ns())
        socket.socket(type=socket.SOCK_DGRAM).sendto(probe + bytes(1000), target)
    time.sleep(0.3)
"""


def download(lab, folder):
    (folder / "file").write_bytes(bytes(2_500_000))
    serve = ["timeout", "20", sys.executable, "-m", "http.server", "-b", lab.address("e"), "8080"]
    lab.run("e", ["sh", "-c", 'cd "$0"; "$@" >/dev/null 2>&1 &', folder, *serve])
    lab.wait_until(lambda: ":8080" in lab.run("e", "ss -ltn").stdout)
    curl = ["curl", "--noproxy", "*", "-o", "/dev/null", "-w", "%{speed_download}"]
    return 8 * float(lab.run("d", [*curl, f"http://{lab.address('e')}:8080/file"]).stdout)


def send_a_few(lab, first, algorithm):
    """Each takes a shortest route within two slots, unless it must follow `yu-neely`'s grants."""

    def packet_sockets():
        return lab.run(None, "cat /proc/net/packet").stdout.count("\n")

    with ThreadPoolExecutor() as pool:
        with_taps = packet_sockets() + len(CABLE_ENDS)
        capturing = pool.submit(capture, lab, 3.5, CABLE_ENDS)
        lab.wait_until(lambda: packet_sockets() >= with_taps)
        lab.run("a", ["ping", "-c", "3", "-i", "0.2", lab.address("f")])
        lab.run("a", [sys.executable, "-c", FEW, str(first)])
    seen = {end: [f for f in frames if len(f) > 2] for end, frames in capturing.result().items()}
    hops = Counter((f[2], f[3]) for frames in seen.values() for f in frames)
    least = {(s, first + n): count for s, count in enumerate([2, 3, 3]) for n in range(4)}
    assert hops.keys() == least.keys()
    assert max(hops.values()) <= 5 if algorithm == "yu-neely" else hops == least, hops
    longest_s = max(f[0] - f[4] for frames in seen.values() for f in frames)
    assert longest_s < (1 if algorithm == "yu-neely" else 0.2 + 3 * 0.003)


@pytest.mark.parametrize("algorithm", ["yu-neely", "local"])
def test_programs_that_pause_download_and_fragment(bpsdn_lab, tmp_path, algorithm):
    lab = bpsdn_lab(GRID, algorithm=algorithm, traffic="none")
    first_run = iperf(lab, "a", "c", 5001, 3).mean()
    lab.wait_for_backlog(1)
    pass_time(lab, 0.5)
    send_a_few(lab, 0, algorithm)
    paused_at = lab.time_s
    with ThreadPoolExecutor() as pool:
        large = ("--udp", "--length 4000", "--bitrate 2.8M")
        payloads = {
            "http": (pool.submit(download, lab, tmp_path), TCP_PAYLOAD),
            "reverse": (pool.submit(iperf, lab, "e", "f", 8105, 7, "--reverse"), TCP_PAYLOAD),
            "ipv6": (pool.submit(iperf, lab, "b", "e", 7000, 7, ipv6=True), 1428 / 1514),
            "large": (pool.submit(iperf, lab, "c", "f", 7001, 7, *large), 4000 / 4110),
        }
    shares = {name: np.mean(job.result()) / 3e6 / part for name, (job, part) in payloads.items()}
    assert min(shares.values()) > 0.9, shares
    pass_time(lab, paused_at + 10 - lab.time_s)
    send_a_few(lab, 4, algorithm)
    assert iperf(lab, "a", "c", 5001, 3).mean() > 0.9 * first_run > 2e6

    summary = lab.stop().summary
    accounts = summary["ledger"]["sessions"]
    assert [accounts[name]["delivered"] for name in ("ring", "grid")] == [8, 8]
    assert min(accounts[name]["delivered"] for name in payloads) > 1500
    assert (summary["ledger"]["losses"], summary["notices"]) == ([], [])


@pytest.mark.parametrize("algorithm", ["local", "fast"])
def test_bursts_get_their_share_and_leave_the_rest_to_others(bpsdn_lab, algorithm):
    bursts = {"demand": "3Mbit", "arrivals": {"on": "1s", "off": "1s"}}
    data = {
        "links": [{"from": u, "to": v, "capacity": "5Mbit"} for u, v in ("ab", "bc")],
        "sessions": [
            {"name": "alone", "from": "a", "to": "c"} | bursts,
            {"name": "beside", "from": "c", "to": "a"} | bursts,
            {"name": "full", "from": "c", "to": "a"},
        ],
    }
    lab = bpsdn_lab(data, algorithm=algorithm, duration_s=16)
    pass_time(lab, 15.8 - lab.time_s)
    summary = lab.stop().summary
    sessions = summary["sessions"]
    assert sessions["full"]["optimal_bps"] == pytest.approx(3.5e6)
    assert sessions["full"]["delivered_bps"] > 0.95 * 3.5e6
    # Beside a sender that never stops, a burst of 3 Mbit/s is due half of the link.
    for name, least in (
        ("alone", 0.99),
        ("beside", {"fast": 0.95, "local": 0.92}[algorithm] * 2.5 / 3),
    ):
        account = summary["ledger"]["sessions"][name]
        assert account["refused"] + account["lost"] < (1 - least) * account["offered"]
        assert sessions[name]["delay_p99_ms"] < 250
    # `local` takes a few slots to make room for each burst, which costs it about the tolerance.
    unjudged = "not judged: the session 'beside'"
    assert summary["verdict"] == "pass" or (algorithm == "local" and unjudged in summary["reason"])


def test_ecmp_spreads_connections_and_a_hop_limit_has_its_line_in_the_ledger(bpsdn_lab):
    data = {
        "links": [{"from": u, "to": v, "capacity": "2Mbit"} for u, v in pairwise("abcda")],
        "sessions": [
            {"name": "many", "from": "a", "to": "c", "demand": "2Mbit", "arrivals": "poisson"},
            {"name": "pings", "from": "d", "to": "b", "match": "all", "demand": "1kbit"},
        ],
    }
    lab = bpsdn_lab(data, algorithm="ecmp")
    for hops, count in ((2, 3), (1, 0)):
        ping = lab.run("d", f"ping -c 3 -i 0.2 -W 1 -t {hops} {lab.address('b', ipv6=True)}")
        assert f"{count} received" in ping.stdout
    pass_time(lab, 2)
    summary = lab.stop().summary
    rates = [link["sessions_bps"].get("many", 0) for link in summary["network"]["links"]]
    assert sorted(filter(None, rates)) == pytest.approx([1e6] * 4, rel=0.5)
    assert summary["sessions"]["many"]["reordered_packets"] == 0
    losses = summary["ledger"]["losses"]
    assert [(k["session"], k["cause"], k["packets"]) for k in losses] == [("pings", "hop limit", 3)]
