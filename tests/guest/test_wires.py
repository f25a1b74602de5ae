"""Links as wires, seen by a capture that shares no code with them."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.labs import assert_passed, capture, check_named, delivered_mbps, pass_time
from tests.support import six_node

FAR_ENDS = {
    "12": "s2-eth4",
    "13": "s3-eth4",
    "24": "s4-eth4",
    "34": "s4-eth5",
    "35": "s5-eth4",
    "54": "s4-eth6",
    "46": "s6-eth4",
    "56": "s6-eth5",
}
FRAME_S = 1250 * 8 / 5e6


def loads(frames, window_s, capacity_bps=5e6):
    """The share of the capacity that arrived in the window that begins at each frame."""
    times, sizes = np.array([frame[:2] for frame in frames]).T
    totals = np.append(0, sizes.cumsum())
    return (
        8
        * (totals[np.searchsorted(times, times + window_s)] - totals[:-1])
        / window_s
        / capacity_bps
    )


def assert_physical(seen, delay_s):
    """Of six-node's links. A frame's hops so far are the captures that have seen it."""
    hops = {}
    busy = [frames for frames in seen.values() if len(frames) > 200]
    assert len(busy) >= 3
    for time_s, _, session, number, sent_s in sorted(
        f for link in busy for f in link if len(f) > 2
    ):
        hops[session, number] = count = hops.get((session, number), 0) + 1
        assert time_s - sent_s >= count * (FRAME_S + delay_s) - 1e-5
    assert max(hops.values()) >= 3
    for frames in busy:
        assert loads(frames, 1).max() <= 1.02
        assert np.quantile(loads(frames, 0.1), 0.99) <= 1.15


@pytest.mark.parametrize(
    ("settings", "total_mbps", "causes"),
    [
        ({"algorithm": "dpp", "v": 5}, 15, set()),
        ({"algorithm": "shortest-path"}, 10, {"buffer full"}),
    ],
    ids=["dpp", "shortest-path"],
)
def test_the_baselines_run_within_the_links_capacity(bpsdn_lab, settings, total_mbps, causes):
    lab = bpsdn_lab("six-node", **settings)
    assert_physical(capture(lab, 4, FAR_ENDS.values()), 0)
    summary = lab.stop().summary
    assert sum(delivered_mbps(summary)) == pytest.approx(total_mbps, rel=0.25)
    assert {loss["cause"] for loss in summary["ledger"]["losses"]} == causes


@pytest.mark.parametrize(
    ("settings", "seconds"),
    [
        ({"algorithm": "fast", "control_delay_s": 0.02}, 12),
        ({"exchange": "in-band", "message_loss": 0.1}, 28),
        ({"algorithm": "local", "exchange": "in-band", "message_loss": 0.1}, 14),
    ],
    ids=["fast", "yu-neely", "local"],
)
def test_six_node_with_delays_reaches_the_optimum(bpsdn_lab, settings, seconds):
    data = six_node()
    data["links"] = [link | {"delay": "10ms"} for link in data["links"]]
    lab = bpsdn_lab(data, duration_s=seconds, **settings)
    assert_physical(seen := capture(lab, 3, FAR_ENDS.values()), 0.01)
    pass_time(lab, seconds - lab.time_s - 0.2)
    summary = lab.stop().summary
    assert delivered_mbps(summary) == pytest.approx([6, 9], rel=0.02)
    assert_passed(summary)
    assert (summary["wire"], summary["ledger"]["losses"]) == ("netem", [])
    s1 = summary["sessions"]["s1"]
    assert (s1["delay_propagation_ms"], s1["delay_serialisation_ms"]) == pytest.approx(
        (30, 6), rel=0.05
    )
    assert s1["delay_queueing_ms"] == pytest.approx(s1["delay_mean_ms"] - 36, abs=2)
    if "exchange" in settings:
        assert 0.08 < summary["messages"]["missed"] / summary["messages"]["sent"] < 0.4
        assert all(sum(len(frame) == 2 for frame in link) > 10 for link in seen.values())
        assert 0 < summary["queue"]["peak_over_bound"] < 1
        # Corollary 1 assumes that every message arrives, and the bound of `local` does not.
        claim = "not claimed" if summary["algorithm"] == "yu-neely" else "pass"
        assert check_named(summary, "backlog")["status"] == claim
    else:
        assert summary["loop"]["read_p50_ms"] > 40


def round_trips_ms(lab, count):
    lab.run("a", ["ping", "-c", "1", lab.address("c")])
    ping = lab.run("a", ["ping", "-c", str(count), "-i", "0.02", lab.address("c")])
    return [float(ms) for ms in re.findall(r"time=([\d.]+)", ping.stdout)]


@pytest.mark.parametrize("wire", ["netem", "user"])
def test_delay_and_loss_are_as_stated_and_events_change_them(bpsdn_lab, wire):
    link = {"capacity": "30Mbit", "delay": "10ms"}
    data = {
        "links": [link | {"from": "a", "to": "b"}, link | {"from": "b", "to": "c"}],
        "sessions": [{"name": "s", "from": "a", "to": "c", "start": "1h"}],
    }
    lab = bpsdn_lab(data, algorithm="fast", wire=wire, duration_s=4000)
    idle = round_trips_ms(lab, 10)
    assert 40 <= min(idle) <= max(idle) <= 41.5
    lab.inject(link=["b", "c"], delay="25ms")
    longer = round_trips_ms(lab, 10)
    assert 70 <= min(longer) <= max(longer) <= 71.5

    lab.inject(link=["a", "b"], loss="1%")
    with ThreadPoolExecutor() as pool:
        capturing = pool.submit(capture, lab, 9, ["s1-eth4>", "s2-eth4"])
        lab.inject(session="s", start=True)
        sent, arrived = (
            {f[3] for f in frames if len(f) > 2} for frames in capturing.result().values()
        )
    sent = sorted(sent - set(range(min(arrived))))[:20_000]
    assert (len(sent), sent[-1] < max(arrived)) == (20_000, True)
    assert 0.008 <= len(set(sent) - arrived) / 20_000 <= 0.012

    summary = lab.stop().summary
    session = summary["sessions"]["s"]
    assert_passed(summary)
    assert session["lost_packets"] == 0
    assert session["wire_lost_packets"] >= len(set(sent) - arrived)
    assert session["expected_bps"] == pytest.approx(0.99 * 30e6, rel=1e-3)
