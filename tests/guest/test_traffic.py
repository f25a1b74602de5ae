"""Flows and changing demand on packets."""

import json
import re
import subprocess

import pytest

import bpsdn
from tests.bpsdn.test_traffic import series, triangle
from tests.labs import assert_passed, captured_completion_ms
from tests.support import BPSDN


def test_completion_times_are_those_of_a_packet_capture(bpsdn_lab):
    data = triangle(flows={"load": 3, "sizes": [[2000, 0], [60000, 1]]})
    data["sessions"].append(
        {"from": "c", "to": "b", "flows": {"load": 9, "sizes": [[3e5, 1]], "congestion": "bbr"}}
    )
    lab = bpsdn_lab(data, algorithm="fast")
    captured = captured_completion_ms(lab, ("a", 1), ("c", 2), 4)
    assert " bbr " in lab.run("c", "ss -tin").stdout
    result = lab.stop()
    flows, summary = result.table("flows"), result.summary
    unique = flows.drop_duplicates("bytes", keep=False).set_index("bytes").fct_ms
    compared = [size for size in captured if size in unique]
    assert len(compared) > 30
    assert [captured[size] for size in compared] == pytest.approx(
        unique[compared].tolist(), abs=0.2
    )
    assert flows.slowdown.min() > 0.95
    assert summary["flows"]["unfinished"] == flows.fct_ms.isna().sum() > 0
    assert summary["flows"]["late_max_ms"] < 1
    assert summary["ledger"]["balances"]
    planned = bpsdn.simulate(data, slots=summary["slots"]).table("flows")
    assert flows[["session", "start_s", "bytes"]].equals(planned[["session", "start_s", "bytes"]])


@pytest.mark.parametrize("algorithm", ["fast", "shortest-path"])
def test_a_series_on_packets_agrees_with_its_simulation(tmp_path, algorithm):
    data, settings = (
        triangle(demand=series(2, 3, 5, 6, 7, 4, every=1.5)),
        bpsdn.Settings(algorithm=algorithm),
    )
    live = bpsdn.run(data, bpsdn.RunOptions(settings=settings, duration_s=9), out=tmp_path)
    assert_passed(live.summary)
    measured, modelled = live.summary["metrics"], bpsdn.simulate(data, settings).summary["metrics"]
    for name in ("satisfied_demand", "mlu_least_mean"):
        assert measured[name] == pytest.approx(modelled[name], abs=0.01), name
    # Half of these intervals overfill a link, which on packets is kept a little below full.
    assert measured["mlu_mean"] == pytest.approx(modelled["mlu_mean"], abs=0.02)


class TestInOneLab:
    @pytest.fixture(scope="class")
    @staticmethod
    def lab():
        data = triangle({"at": 0.5, "switch": "a", "restart": True})
        options = bpsdn.RunOptions(settings=bpsdn.Settings(algorithm="fast"), duration_s=60)
        with bpsdn.Lab(data, options) as lab:
            yield lab

    def test_a_host_is_not_told_of_what_is_dropped_while_its_switch_restarts(self, lab):
        """TCP would retry at once, and could so keep virtual time from passing."""
        lab.wait_until(lambda: lab.time_s > 2)
        told = lab.run("a", "nstat --ignore --zeros --noupdate IpOutDiscards").stdout
        assert re.findall(r"IpOutDiscards +(\d+)", told) == ["0"]

    def test_programs_run_without_waiting_and_can_be_stopped(self, lab):
        slow, quick = lab.start("a", ["sh", "-c", "echo begun; sleep 100"]), lab.start("b", "false")
        with pytest.raises(TimeoutError):
            slow.wait(0.5)
        assert (slow.poll(), quick.poll()) == (None, 1)
        assert (slow.stop().stdout, slow.poll() != 0) == ("begun\n", True)


def test_a_probe_shows_the_congestion_that_a_ping_does_not(tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(triangle(demand=6)))
    typed = "sh sleep 2\nh1 ping -c 1 h2\nprobe s 2\nprobe z\n"
    command = [BPSDN, "shell", "net.json", "--algorithm", "shortest-path", "--out", "r"]
    done = subprocess.run(command, cwd=tmp_path, input=typed, capture_output=True, text=True)
    printed = done.stdout + done.stderr
    ping, probe = (
        float(re.search(p, printed)[1]) for p in (r"time=([\d.]+)", r"delay is ([\d.]+)")
    )
    assert ping < 100 < 800 < probe
    assert ("a ping takes the control queue" in printed, "usage: probe" in printed) == (True, True)


@pytest.mark.parametrize("algorithm", ["admm", "heavy-ball", "biased", "min-mlu", "max-min"])
def test_a_rival_on_packets_agrees_with_its_simulation(tmp_path, algorithm):
    """The larger demand needs both routes, and `min-mlu` must hear of both to balance them."""
    links = [{"from": u, "to": v, "capacity": 1} for u, v in ("ab", "ac", "cb")]
    sessions = [{"from": "a", "to": to, "demand": bps} for to, bps in (("b", 1.2), ("c", 0.3))]
    data, settings = {"links": links, "sessions": sessions}, bpsdn.Settings(algorithm=algorithm)
    live = bpsdn.run(data, bpsdn.RunOptions(settings=settings, duration_s=8), out=tmp_path).summary
    model = bpsdn.simulate(data, settings, slots=80).summary
    assert live["ledger"]["balances"]
    # For `admm`, every routing that carries the demands is optimal, so nothing fixes its MLU.
    for key in ["satisfied_demand"] + ["mlu_mean"] * (algorithm != "admm"):
        assert live["metrics"][key] == pytest.approx(model["metrics"][key], abs=0.06)
