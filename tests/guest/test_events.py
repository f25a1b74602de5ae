"""A network that changes and breaks, driven through the pytest fixture."""

import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bpsdn import Settings, simulate
from tests.labs import assert_passed, pass_time
from tests.support import six_node

OPTIMUM = {"s1": 6e6, "s2": 9e6}


def switch_state(lab):
    """How many of each thing the switches hold."""
    counts = {
        table: lab.run(None, f"ovs-vsctl --columns=_uuid list {table}").stdout.count("_uuid")
        for table in ("QoS", "Queue")
    }
    for dump, mark in (("dump-meters", "meter="), ("dump-flows", "cookie=0xb5d0...[048c]")):
        listed = lab.run(None, f"ovs-ofctl -O OpenFlow13 {dump} s3").stdout
        counts[dump] = len(re.findall(mark, listed))
    return counts


def test_a_link_fails_and_returns(bpsdn_lab):
    lab = bpsdn_lab("six-node")
    pass_time(lab, 3)
    lab.inject(link=[2, 4], down=True)
    lab.wait_for_rates({"s1": 4e6, "s2": 6e6}, timeout_s=20, window_s=3)
    lab.inject(link=[2, 4], up=True)
    lab.wait_for_rates(OPTIMUM, timeout_s=20, window_s=3)
    summary = lab.stop().summary
    losses = summary["ledger"]["losses"]
    assert {(loss["session"], loss["place"]) for loss in losses} <= {("s1", "link 2→4 down")}
    assert [phase["lost_packets"] for phase in summary["phases"]] == [
        0,
        sum(k["packets"] for k in losses),
        0,
    ]
    assert summary["phases"][1]["lost_packets"] < 500


def test_a_session_that_is_cut_off_is_paused_and_its_packets_are_kept(bpsdn_lab):
    lab = bpsdn_lab("six-node")
    pass_time(lab, 2)
    lab.inject(link=[3, 4], down=True)
    lab.inject(link=[5, 4], down=True)
    lab.wait_for_rates({"s2": 0}, window_s=1)
    assert lab.delivered_bps(1)["s1"] > 4e6
    lab.inject(link=[3, 4], up=True)
    lab.wait_until(lambda: lab.delivered_bps(1)["s2"] > 3e6)
    lab.inject(link=[3, 4], down=True)
    lab.wait_for_rates({"s2": 0}, window_s=1)
    summary = lab.stop().summary
    assert "session 's2' is cut off, and paused" in [
        notice["message"] for notice in summary["notices"]
    ]
    assert summary["ledger"]["balances"]
    assert summary["ledger"]["sessions"]["s2"]["stranded"] > 0


def test_a_silent_slowdown_is_found_and_so_is_its_end(bpsdn_lab):
    lab = bpsdn_lab("six-node")
    pass_time(lab, 3)
    lab.inject(link=[3, 4], capacity="2Mbit", silent=True)
    lab.wait_for_rates({"s1": 5e6, "s2": 7e6}, timeout_s=20, window_s=3)
    lab.inject(link=[3, 4], capacity="10kbit", silent=True)
    lab.wait_for_rates({"s1": 5e6, "s2": 5.01e6}, timeout_s=20, window_s=3)
    lab.inject(link=[3, 4], capacity="5Mbit", silent=True)
    lab.wait_for_rates(OPTIMUM, timeout_s=25, window_s=3)
    summary = lab.stop().summary
    assert summary["queue"]["peak_over_bound"] < 1
    assert summary["ledger"]["losses"] == []


def test_the_controller_is_killed_and_a_switch_restarts(bpsdn_lab):
    lab = bpsdn_lab("six-node")
    lab.wait_for_rates(OPTIMUM)
    before = switch_state(lab)
    lab.inject(controller="kill")
    pass_time(lab, 5)
    assert all(lab.delivered_bps(2)[name] > bps / 2 for name, bps in OPTIMUM.items())
    lab.inject(controller="start")
    lab.wait_for_rates(OPTIMUM, tolerance=0.02, timeout_s=14, window_s=3)
    after = switch_state(lab)
    assert after | {"dump-flows": 0} == before | {"dump-flows": 0}
    assert before["dump-flows"] <= after["dump-flows"] <= before["dump-flows"] + 2, (
        "only new fallback routes"
    )

    lab.inject(switch=3, restart=True)
    pass_time(lab, 2)
    lab.wait_for_rates(OPTIMUM, timeout_s=25, window_s=3)
    restarted = switch_state(lab)
    assert (restarted["QoS"], restarted["Queue"]) == (before["QoS"], before["Queue"])
    assert restarted["dump-meters"] <= before["dump-meters"], "only those that it has used again"
    for node in (2, 4):  # Their lost packets, if taken for backlog, would make a link look slow.
        lab.inject(switch=node, restart=True)
    pass_time(lab, 3)
    lab.wait_for_rates(OPTIMUM, timeout_s=25, window_s=3)
    result = lab.stop()
    assert [phase["lost_packets"] for phase in result.summary["phases"][:3]] == [0, 0, 0]
    assert result.summary["ledger"]["balances"]
    back = round(result.summary["phases"][2]["start_s"] / 0.1)
    decided = result.series["decided_bps"][back:]
    assert decided[~np.isnan(decided[:, 0])][0] == pytest.approx([6e6, 9e6], rel=0.02)


def test_a_slow_sender_leaves_the_rest_and_gets_it_back(bpsdn_lab):
    lab = bpsdn_lab(six_node(s1={"demand": "2.5Mbit"}))
    lab.wait_for_rates({"s1": 2.5e6, "s2": 10e6}, tolerance=0.03, window_s=4)
    lab.inject(session="s1", demand="unlimited")
    lab.wait_for_rates(OPTIMUM, tolerance=0.1, timeout_s=10)


PROXY = """
import select, socket, time
near = socket.create_server(("127.0.0.1", 6700)).accept()[0]
far = socket.create_connection(("127.0.0.1", 6653))
for side in near, far:
    side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
stall_at = time.monotonic() + 2
while time.monotonic() < stall_at:
    for side in select.select([near, far], [], [], 0.1)[0]:
        (far if side is near else near).sendall(side.recv(65536))
time.sleep(3)
"""


def test_a_switch_that_stops_answering_does_not_stall_the_others(bpsdn_lab):
    lab = bpsdn_lab("six-node", scale=0.2)
    with ThreadPoolExecutor() as pool:
        proxy = pool.submit(lab.run, None, [sys.executable, "-c", PROXY])
        lab.run(None, "ovs-vsctl set Controller s2 'target=\"tcp:127.0.0.1:6700\"'")
        assert proxy.result().returncode == 0
    summary = lab.stop().summary
    assert summary["loop"]["unanswered_requests"] > 20
    assert summary["loop"]["late_slots"] == 0
    assert "switch '2' reconnected and was programmed again" in [
        n["message"] for n in summary["notices"]
    ]


def test_the_controller_sends_only_changes_and_one_transaction_a_slot(bpsdn_lab):
    lab = bpsdn_lab("six-node", algorithm="fast", settings=Settings(seed=3))
    lab.wait_for_rates(OPTIMUM)
    lab.inject(link=[3, 4], capacity="10Mbit")
    lab.wait_for_rates({"s1": 8e6, "s2": 12e6}, timeout_s=10)
    log = lab.run(None, "cat /run/openvswitch/conf.db").stdout
    changes = [
        line for line in log.splitlines() if line.startswith("{") and "Queue" in json.loads(line)
    ]
    assert 2 < len(changes) < 0.8 * lab.time_s / 0.1
    assert re.search(r'"max-rate","10000000"', log)
    pass_time(lab, 3)
    assert_passed(summary := lab.stop().summary)
    assert (summary["algorithm"], summary["run"]["settings"]["seed"]) == ("fast", 3)


def test_a_new_weight_moves_the_rates(bpsdn_lab):
    links = [{"from": "a", "to": "b", "capacity": "4Mbit"}]
    lab = bpsdn_lab({"links": links, "sessions": [{"from": "a", "to": "b"}] * 2}, algorithm="fast")
    lab.wait_for_rates({"s1": 2e6, "s2": 2e6})
    lab.inject(session="s1", weight=3)
    pass_time(lab, 6)
    assert_passed(summary := lab.stop().summary)
    delivered = [session["delivered_bps"] for session in summary["sessions"].values()]
    assert delivered == pytest.approx([3e6, 1e6], rel=0.01)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_lab_that_is_stopped_at_once_gives_a_result_and_claims_nothing(bpsdn_lab):
    links = [{"from": "a", "to": "b", "capacity": "4Mbit"}]
    lab = bpsdn_lab({"links": links, "sessions": [{"from": "a", "to": "b"}]}, traffic="none")
    summary = lab.stop().summary
    assert summary["verdict"] == "inconclusive"
    assert summary["metrics"]["mlu_least_mean"] is None


def test_a_late_planner_s_switches_fail_over_at_once_where_they_can_and_else_lose(bpsdn_lab):
    """Only a has a neighbour whose packets do not come back to it."""
    links = [
        {"from": u, "to": v, "capacity": 5, "delay": "5ms"}
        for u, v in ("ab", "bd", "ac", "ce", "ed")
    ]
    events = [
        {"at": 1, "link": ["a", "b"], "down": True},
        {"at": 3, "link": ["a", "b"], "up": True},
        {"at": 5, "link": ["b", "d"], "down": True},
    ]
    data = {"links": links, "sessions": [{"from": "a", "to": "d", "demand": 2}], "events": events}
    settings = Settings(algorithm="shortest-path", plan_time_s=1, controller_at="e")
    lab = bpsdn_lab(data, settings=settings)
    pass_time(lab, 8)
    on_packets = lab.stop().summary["phases"]
    simulated = simulate(data, settings, slots=80).summary["phases"]
    assert on_packets[1]["lost_packets"] <= 2
    assert on_packets[3]["undelivered_bytes"] == pytest.approx(250_000, rel=0.2)
    assert on_packets[3]["undelivered_bytes"] == pytest.approx(
        simulated[3]["undelivered_bytes"], rel=0.15
    )
