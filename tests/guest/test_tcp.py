"""Real TCP connections."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bpsdn
from tests.bpsdn.test_traffic import triangle
from tests.labs import TCP_PAYLOAD, delivered_mbps, iperf, pass_time
from tests.support import six_node, two_routes


@pytest.mark.parametrize(("algorithm", "settled_s"), [("yu-neely", 40), ("fast", 16)])
def test_tcp_gets_its_goodput_on_short_links_and_on_longer_ones(bpsdn_lab, algorithm, settled_s):
    """TCP tolerates reordering by a share of its least round trip, which the 1 ms links set.

    `yu-neely` leaves up to 200 kB on one route as it starts, and only the links' free 2% drains it.
    """
    # After a loss, a third of a second's data reaches the reader late. Were that to fall at the
    # window's end, it would be 5% of six seconds.
    data, steady = six_node(), slice(settled_s, settled_s + 16)
    data["links"] = [link | {"delay": "1ms"} for link in data["links"]]
    lab = bpsdn_lab(data, algorithm=algorithm, traffic="none")
    with ThreadPoolExecutor() as pool:
        runs = [
            pool.submit(iperf, lab, s["from"], s["to"], 5001 + f, steady.stop + 14, "-C cubic")
            for f, s in enumerate(data["sessions"])
        ]
        pass_time(lab, steady.stop + 0.5)
        for link in data["links"]:
            lab.inject(link=[link["from"], link["to"]], delay="10ms")
    shares = np.array([run.result() for run in runs]) / TCP_PAYLOAD / [[6e6], [9e6]]
    summary = lab.stop().summary
    assert shares[:, steady].mean(axis=1).min() > 0.95
    assert shares[:, -6:].mean(axis=1).min() > 0.9
    assert (summary["wire"], summary["run"]["datapath"]) == ("netem", "kernel")
    for session in summary["sessions"].values():
        assert session["reordered_packets"] > session["retransmitted_packets"] > 0


def test_many_connections_keep_to_their_routes(bpsdn_lab):
    lab = bpsdn_lab("six-node", algorithm="fast", traffic="none")
    assert iperf(lab, 3, 4, 5002, 4, "-C cubic --parallel 12")[1:].mean() > 8e6
    summary = lab.stop().summary
    packets = summary["ledger"]["sessions"]["s2"]["delivered"]
    assert summary["sessions"]["s2"]["reordered_packets"] < 0.12 * packets


def test_a_session_that_is_cut_off_at_its_start_or_loses_its_iperf3_resumes(bpsdn_lab):
    link = {"link": ["a", "b"]}
    data = {
        "links": [{"from": "a", "to": "b", "capacity": "1Mbit"}],
        "sessions": [{"name": "s", "from": "a", "to": "b", "start": "1s"}],
        "events": [link | {"at": 0.5, "down": True}],
    }
    lab = bpsdn_lab(data, algorithm="fast", traffic="tcp")
    pass_time(lab, 6)
    lab.inject(**link, up=True)
    lab.wait_for_rates({"s": 1e6}, tolerance=0.1, timeout_s=10)
    # Its server does the same by itself, after two minutes without data.
    server = re.search(r"pid=(\d+)", lab.run("b", "ss -ltnp").stdout)[1]
    assert lab.run(None, ["sh", "-c", f"kill {server}"]).returncode == 0
    lab.wait_until(lambda: re.search(rf"pid=(?!{server},)", lab.run("b", "ss -ltnp").stdout), 5)
    pass_time(lab, 2)
    lab.wait_for_rates({"s": 1e6}, tolerance=0.1, timeout_s=10)


def test_acknowledgements_may_borrow_a_slow_way_back(tmp_path):
    links = [{"from": 1, "to": 2, "capacity": 16}, {"from": 2, "to": 1, "capacity": 1}]
    data = {"directed": True, "links": links, "sessions": [{"from": 1, "to": 2}]}
    options = bpsdn.RunOptions(
        settings=bpsdn.Settings(algorithm="fast"), traffic="tcp", duration_s=6
    )
    assert delivered_mbps(bpsdn.run(data, options, out=tmp_path).summary)[0] > 14.4


def test_short_transfers_keep_to_the_quickest_route_and_a_long_one_takes_both(tmp_path):
    data = triangle(flows={"load": 2, "sizes": [[2000, 0], [60000, 1]]}, stop="5s")
    data["links"][0]["delay"] = "30ms"
    data["sessions"].append({"name": "long", "from": "a", "to": "c", "start": "5s"})
    options = bpsdn.RunOptions(
        settings=bpsdn.Settings(algorithm="local"), traffic="tcp", duration_s=25
    )
    summary = bpsdn.run(data, options, out=tmp_path).summary
    assert summary["sessions"]["s"]["retransmitted_packets"] == 0
    assert summary["flows"]["slowdown_p50"] < 2
    assert delivered_mbps(summary)[1] > 8.8


@pytest.mark.parametrize("algorithm", ["local", "fast"])
def test_one_connection_fills_two_routes_whose_delays_differ_by_35_ms(bpsdn_lab, algorithm):
    data = two_routes(5, 40, match="all") | {"directed": True}
    lab = bpsdn_lab(data, algorithm=algorithm, traffic="none")
    pass_time(lab, 1)
    ping = lab.run("a", "ping -c 3 -i 0.2 d").stdout
    assert float(re.findall(r"time=([\d.]+)", ping)[-1]) < 12
    goodput = iperf(lab, "a", "d", 5001, 16, "-C cubic") / TCP_PAYLOAD
    # While it is being split, CUBIC may cut its window once, but it must not collapse.
    assert (goodput[1:6].mean() > 9.5e6, goodput.min() > 6e6) == (True, True), goodput
    # A loss holds up a round trip's data, which would be 10% of a window of three seconds.
    assert goodput[8:].mean() > 17.6e6


def test_bbr_finds_a_second_route_though_it_never_overfills_the_first(bpsdn_lab):
    lab = bpsdn_lab(two_routes(15, 30), algorithm="fast", traffic="none")
    assert iperf(lab, "a", "d", 5001, 8, "-C bbr")[-2:].mean() / TCP_PAYLOAD > 17.6e6
