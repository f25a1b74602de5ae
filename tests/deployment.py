"""`bpsdn controller` on plain bridges, scraped by Prometheus, through all that may befall it.

A test lives through this quickly, and `python -m benchmarks deployment` takes ten minutes over it.
"""

import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.bridges import Bridges
from tests.labs import wait_for
from tests.support import BPSDN

DIAMOND, CAPACITY_BPS = [("a", "b"), ("b", "d"), ("a", "c"), ("c", "d")], 2e6
METRICS_PORT, PROMETHEUS = 9107, "127.0.0.1:9090"
STAGES = 6

_SEND = """
import socket, sys, time
port, count, per_s, size = map(int, sys.argv[2:])
link, start = socket.socket(type=socket.SOCK_DGRAM), time.monotonic()
for number in range(count):
    time.sleep(max(start + number / per_s - time.monotonic(), 0))
    link.sendto(str(number).encode().ljust(size), (sys.argv[1], port))
"""
_RECEIVE = """
import socket, sys
(link := socket.socket(type=socket.SOCK_DGRAM)).bind(("", int(sys.argv[1])))
while True:
    print(int(link.recv(2000)), flush=True)
"""


def session(name, ends, port, protocol="tcp", **more):
    match = {"protocol": protocol, "port": port}
    return {"name": name, "from": ends[0], "to": ends[1], "match": match} | more


class Deployment:
    def __init__(self, folder, *flags, links=DIAMOND):
        self.folder, self._flags = folder, flags
        self.bridges = Bridges(links, CAPACITY_BPS, folder)
        self._file, self._log, self._read = folder / "net.json", folder / "controller.log", 0

    def write(self, *sessions):
        self._file.write_text(json.dumps(self.bridges.scenario(list(sessions))))

    def start_controller(self, *flags, answer="all switches are programmed"):
        command = [BPSDN, "controller", self._file, "--listen", "0.0.0.0:6653", *self._flags]
        command += ["--out", self.folder / "result", "--metrics", str(METRICS_PORT), *flags]
        with self._log.open("a") as log:
            self.controller = self.bridges.start(command, stdout=log, stderr=log)
        self.expect(answer)

    def remove(self):
        command = [BPSDN, "controller", self._file, "--listen", "0.0.0.0:6653", "--remove"]
        assert self.bridges.start(command).wait(60) == 0

    def expect(self, text):
        """In what the controller has said since the last text that was expected."""
        try:
            wait_for(lambda: text in self._log.read_text()[self._read :], 40)
        except AssertionError:
            raise AssertionError(f"no {text!r} in:\n{self._log.read_text()}") from None
        self._read = self._log.read_text().index(text, self._read) + len(text)

    def remedy(self):
        """The first command in what the controller said as it stopped with status 2."""
        assert self.controller.wait(60) == 2
        return self._log.read_text()[self._read :].split("`")[1]

    def reload(self, *sessions, answer="the scenario is reloaded"):
        self.write(*sessions)
        self.controller.send_signal(signal.SIGHUP)
        self.expect(answer)

    def start_prometheus(self):
        job = {"job_name": "bpsdn", "static_configs": [{"targets": [f"127.0.0.1:{METRICS_PORT}"]}]}
        (file := self.folder / "prometheus.yml").write_text(
            json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]})
        )
        command = [Path(BPSDN).with_name("prometheus"), f"--config.file={file}"]
        command += [f"--web.listen-address={PROMETHEUS}", "--log.level=warn"]
        self.bridges.start([*command, f"--storage.tsdb.path={self.folder}/prometheus"])

    def query(self, expression):
        """Prometheus's answer, by the labels that are ours."""
        address = f"http://{PROMETHEUS}/api/v1/query?{urlencode({'query': expression})}"
        with build_opener(ProxyHandler({})).open(address, timeout=10) as answer:
            rows = json.load(answer)["data"]["result"]
        ours = "node", "session", "from", "to", "outcome"
        return {
            " ".join(filter(None, map(row["metric"].get, ours))): float(row["value"][1])
            for row in rows
        }

    def delivered_mbps(self):
        return self.query("8 * rate(bpsdn_session_delivered_bytes_total[5s]) / 1e6")

    def transfer(self, ends, port, seconds, connections):
        quiet, start = {"stdout": subprocess.DEVNULL}, self.bridges.start
        start(f"iperf3 --server --one-off --port {port}".split(), ends[1], **quiet)
        wait_for(lambda: f":{port}" in self.bridges.on_host(ends[1], "ss -ltn"))
        client = f"iperf3 --client {self.bridges[ends[1]].host_address} --port {port} -C cubic"
        return start(f"{client} -t {seconds:.0f} -P {connections}".split(), ends[0], **quiet)

    def stream(self, ends, port, seconds, per_s=100, size=300):
        """Numbered datagrams. Returns the sender."""
        with (self.folder / "received").open("w") as file:
            self.bridges.start([sys.executable, "-c", _RECEIVE, str(port)], ends[1], stdout=file)
        wait_for(lambda: f":{port}" in self.bridges.on_host(ends[1], "ss -lun"))
        arguments = self.bridges[ends[1]].host_address, port, round(per_s * seconds), per_s, size
        return self.bridges.start([sys.executable, "-c", _SEND, *map(str, arguments)], ends[0])

    def received(self):
        return {*map(int, (self.folder / "received").read_text().split())}

    def stop_and_check(self):
        self.controller.terminate()
        assert self.controller.wait() == 0, self._log.read_text()
        check = [BPSDN, "check", self.folder / "result", "--json"]
        done = subprocess.run(check, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)


def live_through(site, stage_s):
    """Returns the summary that `bpsdn check` gives, and what else was measured."""
    early, bulk = session("early", "ab", 5001), session("bulk", "ad", 5002)
    late, steady = session("late", "ab", 5003), session("steady", "db", 5004, "udp")
    whole_s, seen = STAGES * (stage_s + 20) + 60, {}

    def hold(stage, **mbps):
        def reached():
            rates = site.delivered_mbps()
            seen[stage] = {name: round(rates[name], 2) for name in mbps}
            return seen[stage] == pytest.approx(mbps, rel=0.1)

        time.sleep(stage_s)
        assert any(reached() or time.sleep(1) for _ in range(20)), (stage, seen[stage])

    site.start_prometheus()
    site.write(early, bulk, steady)
    site.start_controller()
    for bridge in site.bridges.values():
        bridge.fit_userspace()
    time.sleep(1)
    first = site.transfer("ab", 5001, whole_s, connections=1)
    site.transfer("ad", 5002, whole_s, connections=8)
    sender = site.stream("db", 5004, whole_s)
    hold("start", early=2, bulk=2)

    first.terminate()
    site.reload(bulk | {"weight": 3}, steady, late)
    site.transfer("ab", 5003, whole_s, connections=1)
    hold("sessions reloaded", late=1, bulk=3)
    assert "early" not in site.query("bpsdn_session_weight")
    seen["round trip"] = _round_trip_ms(site, "a", 5003)

    site.reload(bulk | {"to": "nowhere"}, answer="the old scenario stays in force")
    site.reload(bulk, steady, late)
    hold("weight reloaded", late=2, bulk=2)
    assert site.query("bpsdn_reloads_total") == {"applied": 2, "refused": 1}

    site.controller.kill()
    site.controller.wait()
    time.sleep(3)
    site.start_controller()
    site.expect("took over the running switches")
    hold("restarted", late=2, bulk=2)
    sender.kill()
    time.sleep(1)
    arrived = site.received()
    seen["datagrams"] = {"sent": max(arrived) + 1, "lost": max(arrived) + 1 - len(arrived)}
    assert seen["datagrams"]["sent"] > 400 * stage_s
    assert seen["datagrams"]["lost"] == 0, sorted({*range(max(arrived))} - arrived)

    site.reload(bulk, late)
    site.bridges["c"].signal(signal.SIGSTOP)
    site.expect("switch 'c' is silent")
    site.reload(bulk, late)
    hold("switch dead", late=1, bulk=1)
    assert site.query("bpsdn_link_up == 0").keys() == {"a c", "c a", "c d", "d c"}

    site.bridges["c"].kill()
    site.bridges["c"].start()
    site.expect("switch 'c' is in use again")
    site.bridges["c"].fit_userspace()
    hold("switch back", late=2, bulk=2)
    assert 0.9 < site.query("avg_over_time(bpsdn_link_load_ratio[5s])")["a c"] < 1.1
    assert max(site.query("bpsdn_queue_backlog_bytes / bpsdn_queue_bound_bytes").values()) < 1
    [seen["scrapes"]] = site.query("sum_over_time(up[1h])").values()
    [age_s] = site.query("time() - bpsdn_last_slot_timestamp_seconds").values()
    assert 0 <= age_s < 5
    [slots] = site.query("bpsdn_slot_work_seconds_count").values()
    assert slots > 20 * stage_s
    return site.stop_and_check(), seen


def _round_trip_ms(site, host, port):
    sockets = site.bridges.on_host(host, f"ss -tin dport = {port}")
    return max(map(float, re.findall(r" rtt:([\d.]+)", sockets)))
