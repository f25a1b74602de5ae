"""`bpsdn import --bursts` and `--flows`, and flows whose load follows a series."""

from itertools import takewhile
from pathlib import Path

import msgspec
import numpy as np
import pytest
import yaml

import bpsdn
from topologies.traffic.flows import DISTRIBUTIONS, Flows
from topologies.traffic.senders import with_bursts, with_flows

DAY = ("abilene", "--gravity", 6, "--top", 12, "--load", 0.7, "--seed", 3)
NETWORK = """NODES 3
label x y
a 0 0
b 1 0
c 2 1

EDGES 4
label src dest weight bw delay
e0 0 1 1 10000 1
e1 1 0 1 10000 1
e2 1 2 1 10000 1
e3 2 1 1 10000 1
"""


@pytest.fixture
def imported(cli):
    def run(*arguments):
        done = cli("import", *arguments)
        assert done.status == 0, done.err
        return bpsdn.load_scenario(yaml.safe_load(done.out))

    Path("net.graph").write_text(NETWORK)
    Path("own.demands").write_text("DEMANDS 2\nlabel src dest bw\nd0 0 2 3000\nd1 2 1 1000\n")
    return run


def rates(scenario):
    return np.array([session.series.rates_bps for session in scenario.sessions])


def one_link(*events, **session):
    links = [{"from": "a", "to": "b", "capacity": 10}]
    sessions = [{"from": "a", "to": "b"} | session]
    return bpsdn.load_scenario({"links": links, "sessions": sessions, "events": list(events)})


@pytest.mark.parametrize(
    ("every", "steps"), [("600ms", [2] * 6), ("1s", [3, 4, 3] * 2), ("3s", [10] * 6)]
)
def test_bursts_keep_each_matrix_as_their_mean(imported, every, steps):
    calm, bursty = (imported(*DAY, "--every", every, *more) for more in ([], ["--bursts", "300ms"]))
    assert {session.series.every_s for session in bursty.sessions} == {0.3}
    parts = np.split(rates(bursty), np.cumsum(steps)[:-1], axis=1)
    assert [part.shape[1] for part in parts] == steps
    assert np.transpose([part.mean(axis=1) for part in parts]) == pytest.approx(rates(calm))
    assert rates(bursty).min() > 0
    assert np.diff(rates(bursty)).all()


@pytest.mark.parametrize(("steps", "variation"), [(3, 0.6), (10, 0.8), (100, 1.0)])
def test_the_swing_is_as_wide_as_the_manual_says(steps, variation):
    scenario = one_link(demand={"every": f"{steps}s", "rates": [1] * (20_000 // steps)})
    [found] = rates(with_bursts(scenario, 1, seed=0))
    assert found.std() / found.mean() == pytest.approx(variation, abs=0.05)


def test_bursts_follow_the_seed_and_differ_between_sessions(imported):
    own = ("net.graph", "--demands", "own.demands", "--bursts", "300ms")
    first, again, other = (rates(imported(*own, "--seed", seed)) for seed in (1, 1, 2))
    assert (first == again).all()
    assert abs(np.corrcoef([*first, *other]) - np.eye(4)).max() < 0.3
    assert (rates(imported(*own, "--seed", 1, "--top", 1)) == first[:1]).all()


@pytest.mark.parametrize(("flags", "seconds"), [([], 30), (["--every", "9s"], 9)])
def test_every_sets_how_long_a_single_matrix_swings(imported, flags, seconds):
    scenario = imported("abilene", "--gravity", 1, "--top", 3, "--bursts", "300ms", *flags)
    assert scenario.series_end_s == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("flags", "mbps"),
    [
        (["--demands", "own.demands"], [3, 1]),
        (["--matrices", "own.demands"], [3, 1]),
        (["--demands", "own.demands", "--load", 0.6], [6, 2]),
        (["--demands", "own.demands", "--matrix-unit", "Mbit", "--top", 1], [3000]),
    ],
)
def test_a_files_demands_are_the_means_of_bursts_and_of_flows(imported, flags, mbps):
    bursty = imported("net.graph", *flags, "--bursts", "1s")
    assert rates(bursty).mean(axis=1) / 1e6 == pytest.approx(mbps)
    sessions = imported("net.graph", *flags, "--flows", "web-search").sessions
    assert [s.demand_bps / 1e6 for s in sessions] == pytest.approx(mbps)
    assert {(s.flows.sizes, s.flows.series, s.weight) for s in sessions} == {
        (DISTRIBUTIONS["web-search"], None, 1)
    }


def test_demands_with_no_unit_get_a_load_of_a_half(imported):
    scenario = imported("sndlib/polska", "--top", 5, "--bursts", "1s")
    half = imported("sndlib/polska", "--top", 5, "--bursts", "1s", "--load", 0.5)
    assert rates(scenario) == pytest.approx(rates(half))


@pytest.mark.parametrize("flags", [[], ["--every", "1s", "--bursts", "300ms"]])
def test_the_load_of_flows_follows_the_matrices_and_the_bursts(imported, flags):
    plain, flows = (imported(*DAY, *flags, *more) for more in ([], ["--flows", "hadoop"]))
    loads = np.array([session.flows.series.rates_bps for session in flows.sessions])
    assert loads * 1514 / 1448 == pytest.approx(rates(plain))
    assert flows.series_end_s == plain.series_end_s
    doubled = flows.with_demands_scaled(2).sessions[0].flows
    assert doubled.series.rates_bps == pytest.approx(2 * loads[0])
    assert msgspec.json.decode(msgspec.json.encode(doubled), type=Flows) == doubled


@pytest.mark.parametrize("last", [0, 4])
def test_flows_arrive_at_the_rate_of_their_series(last):
    load = {"every": "2s", "rates": [8, 0, 24, last]}
    [session] = one_link(flows={"load": load, "sizes": [[1000, 1]]}).sessions
    starts = [s for s, _ in takewhile(lambda flow: flow[0] < 10, session.flows.arrivals(0, "s"))]
    counts = np.histogram(starts, range(0, 11, 2))[0]
    assert counts == pytest.approx([1900, 0, 6000, 250 * last, 250 * last], rel=0.08)


@pytest.mark.parametrize("flows", [[], ["--flows", "sizes.txt"]])
def test_a_simulation_lasts_as_long_as_the_bursts_and_delivers_their_mean(imported, flows):
    Path("sizes.txt").write_text("1000 0\n20000 1\n")
    own = ("net.graph", "--demands", "own.demands", "--every", "12s", "--load", 0.15)
    scenario = imported(*own, "--bursts", "300ms", *flows)
    result = bpsdn.simulate(scenario, bpsdn.Settings(algorithm="ecmp"))
    delivered = result.series["delivered_bps"]
    assert (result.passed, len(delivered)) == (True, 120)
    assert delivered.mean(axis=0) == pytest.approx([1.5e6, 0.5e6], rel=0.2)
    assert np.corrcoef(delivered[::3, 0], _series(scenario).rates_bps)[0, 1] > 0.5


def _series(scenario):
    first = scenario.sessions[0]
    return first.flows.series if first.flows else first.series


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--bursts 1s", "abilene has no demands"),
        ("--flows hadoop --sessions 3", "--sessions draws no demands"),
        ("--gravity 2 --every 500ms --bursts 300ms", "make --every at least twice"),
        ("--gravity 1 --every 100s --bursts 1ms", "more than a scenario holds"),
        ("--gravity 1 --bursts 0s", "--bursts"),
        ("--gravity 1 --bursts 1s --seed -1", "--seed of 0 or more"),
        ("--gravity 1 --flows websearch", "did you mean 'web-search'"),
    ],
)
def test_what_cannot_be_combined_is_refused(cli, flags, message):
    done = cli("import", "abilene", *flags.split())
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_senders_that_would_lose_their_meaning_are_refused():
    sizes, step = DISTRIBUTIONS["hadoop"], {"at": "1s", "session": "s1", "demand": 2}
    for scenario, message in (
        (one_link(), "has none"),
        (one_link(flows={"load": 1, "sizes": "hadoop"}), "has flows already"),
        (one_link(demand=1, arrivals="poisson"), "`arrivals`"),
        (one_link(demand=1, match={"protocol": "udp", "port": 9}), "`match`"),
        (one_link(step, demand=1), "the event"),
    ):
        with pytest.raises(bpsdn.InputError, match=message):
            with_flows(scenario, sizes)
    with pytest.raises(bpsdn.InputError, match="needs a rate above 0"):
        one_link(flows={"load": {"every": "1s", "rates": [0, 0]}, "sizes": "hadoop"})
