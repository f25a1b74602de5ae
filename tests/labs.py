"""What tests on packets share, on either clock."""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np


def wait_for(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, f"waited {timeout_s} s"
        time.sleep(0.05)


def pass_time(lab, seconds):
    until = lab.time_s + seconds
    lab.wait_until(lambda: lab.time_s >= until, seconds + 30)


def capture(lab, seconds, interfaces):
    script = Path(__file__).with_name("capture.py")
    done = lab.run(None, [sys.executable, script, str(seconds), *interfaces], seconds + 30)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def assert_passed(summary):
    assert summary["verdict"] == "pass", summary["reason"]
    assert summary["loop"]["late_slots"] == 0


def check_named(summary, name):
    [check] = [check for check in summary["checks"] if check["name"] == name]
    return check


def delivered_mbps(part):
    return [session["delivered_bps"] / 1e6 for session in part["sessions"].values()]


TCP_PAYLOAD = 1448 / 1514


def iperf(lab, client, server, port, seconds, *flags, ipv6=False):
    """The payload bit/s that arrived in each second."""
    serve = f"iperf3 --server --one-off --json --port {port}"
    with ThreadPoolExecutor() as pool:
        serving = pool.submit(lab.run, server, serve, seconds + 15)
        lab.wait_until(lambda: f":{port}" in lab.run(server, "ss -ltn").stdout)
        command = f"iperf3 --json --client {lab.address(server, ipv6=ipv6)} --port {port}"
        done = lab.run(client, f"{command} --time {seconds} {' '.join(flags)}", seconds + 15)
    assert done.returncode == 0, done.stdout
    report = json.loads((done if "--reverse" in flags else serving.result()).stdout)
    return np.array([second["sum"]["bits_per_second"] for second in report["intervals"]])[:seconds]


def captured_completion_ms(lab, source, destination, seconds):
    """By size, the completion times that captures at the two hosts show."""
    script = Path(__file__).with_name("flow_capture.py")
    programs = [
        lab.start(node, [sys.executable, script, str(seconds), f"h{number}-eth0"])
        for node, number in (source, destination)
    ]
    sent, got = (json.loads(program.wait().stdout) for program in programs)
    whole = [port for port in sent.keys() & got.keys() if got[port][2]]
    return {got[port][2]: 1e3 * (got[port][1] - sent[port][0]) for port in whole}
