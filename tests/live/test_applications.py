"""Ordinary programs at the prompt and from a second terminal."""

import json
import os
import re
import subprocess
import sys

from bpsdn import Problem, load_scenario
from tests.live.conftest import pass_time, wait_for
from tests.support import BPSDN

LINE = {
    "name": f"line-{os.getpid()}",
    "links": [{"from": "a", "to": "b", "capacity": 5}, {"from": "b", "to": "c", "capacity": 5}],
    "sessions": [
        {"name": "up", "from": "a", "to": "c", "match": {"port": "5001-5009"}},
        {"name": "down", "from": "c", "to": "a", "match": {"protocol": "tcp", "source_port": 8080}},
    ],
}


def received_mbps(report):
    return float(re.search(r"([\d.]+) Mbits/sec.*receiver", report)[1])


def test_downloads_and_large_datagrams_are_in_their_sessions(bpsdn_lab):
    lab = bpsdn_lab(LINE, algorithm="fast", traffic="none")
    for port, flags in ((8080, "--reverse"), (5003, "--udp --length 4000 --bitrate 4.4M")):
        lab.run("c", f"iperf3 --server --one-off --daemon --port {port}")
        lab.wait_until(lambda port=port: f":{port}" in lab.run("c", "ss -ltn").stdout)
        done = lab.run(
            "a", f"iperf3 --client {lab.address('c')} --port {port} --time 4 -f m {flags}"
        )
        assert received_mbps(done.stdout) > 3.5, done.stdout
    accounts = lab.stop().summary["ledger"]["sessions"]
    assert min(account["delivered"] for account in accounts.values()) > 1000


FEW = """
import socket, sys, time
for _ in range(8):
    socket.socket(type=socket.SOCK_DGRAM).sendto(bytes(1000), (sys.argv[1], 5001))
    time.sleep(0.5)
"""


def test_each_admitted_datagram_crosses_each_link_once(bpsdn_lab):
    lab = bpsdn_lab(LINE, traffic="none")
    lab.run("a", [sys.executable, "-c", FEW, lab.address("c")])
    pass_time(lab, 1)
    lab.wait_for_backlog(1)
    result = lab.stop()
    *_, counts = (result.folder / "records.jsonl").read_text().splitlines()
    arcs = Problem.of(load_scenario(LINE)).arcs
    account = result.summary["ledger"]["sessions"]["up"]
    assert (admitted := 8 - account["refused"]) == account["delivered"] > 4
    assert sorted(json.loads(counts)["sent_packets"][:arcs]) == [0] * (arcs - 2) + [admitted] * 2


def attach(*arguments):
    """Other tests' labs may be running too."""
    command = [BPSDN, "attach", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if ours := re.search(rf"--lab (\d+) \({LINE['name']}\)", done.stderr):
        return attach("--lab", ours[1], *arguments)
    return done


def test_the_prompt_does_what_mininets_does_or_says_why_not(tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(LINE))
    ping = "h1 ping -c 1 -w {} h3"
    typed = [
        *("link h1 s1 down", "link s1 s3 down", "xterm h1", "dpctl dump-flows"),
        *("h1 ip link set h1-eth0 down", "h1 ip link set h1-eth0 up"),
        *("switch s2 stop", ping.format(1), "link s1 s2 down", "switch s2 start", ping.format(1)),
        *("link s1 s2 up", "h1 until ping -c 1 -w 1 h3 >/dev/null; do sleep 0.1; done"),
        *(ping.format(5), "iperf h1 h3", "sh touch typed"),
    ]
    command = [BPSDN, "shell", "net.json", "--algorithm", "fast", "--duration", "22s", "--out", "r"]
    with (tmp_path / "log").open("w") as log:
        streams = {"stdin": subprocess.PIPE, "stdout": log, "stderr": log, "text": True}
        environment = os.environ | {"DISPLAY": "localhost:10.0"}
        with subprocess.Popen(command, cwd=tmp_path, env=environment, **streams) as shell:
            print(*typed, sep="\n", file=shell.stdin, flush=True)
            wait_for((tmp_path / "typed").exists)
            where = "import os, socket; print(os.getcwd(), socket.if_nameindex()); exit(7)"
            inside = attach("c", "--", sys.executable, "-c", where)
            unknown = attach("z", "--", "true")
            assert shell.wait(60) == 0

    assert (inside.returncode, "h3-eth0" in inside.stdout, os.getcwd() in inside.stdout) == (
        7,
        True,
        True,
    )
    assert (unknown.returncode, "unknown node 'z'" in unknown.stderr) == (2, True)
    log = (tmp_path / "log").read_text()
    for words in (
        "cable stays up",
        "no link between",
        "bpsdn attach",
        "cookie=0xb5d0",
        "--duration",
    ):
        assert words in log
    assert [count != "0" for count in re.findall(r"(\d+) received", log)] == [False, False, True]
    assert received_mbps(log) > 3
    summary = json.loads((tmp_path / "r/summary.json").read_text())
    assert (summary["partial"], summary["phases"][-1]["events"]) == (False, ["link a→b up"])
