"""Delay and loss in scenarios, in the simulator and in the verdict."""

import json

import pytest

from bpsdn import InputError, Settings, dump_scenario, load_scenario, simulate
from tests.bpsdn.verdict.stored import S1, S2, Stored
from tests.support import ROOT, six_node


def wired(*events, **quality):
    data = six_node(*events)
    return data | {"links": [link | quality for link in data["links"]]}


@pytest.mark.parametrize(
    ("quality", "values"),
    [
        ({"delay": "10ms", "loss": "1%"}, (0.01, 0.01)),
        ({"delay": "250 µs", "loss": 1}, (0.00025, 0.01)),
        ({"delay": 0, "loss": "0,5 %"}, (0, 0.005)),
    ],
)
def test_delay_and_loss_are_read_and_written_back(tmp_path, quality, values):
    scenario = load_scenario(wired({"at": 1, "link": [1, 2]} | quality, **quality))
    for part in (scenario.links[0], scenario.events[0]):
        assert (part.delay_s, part.loss) == values
    (tmp_path / "again.yaml").write_text(dump_scenario(scenario))
    assert load_scenario(tmp_path / "again.yaml") == scenario


@pytest.mark.parametrize(
    ("quality", "message"),
    [
        ({"delay": 10}, "needs a unit"),
        ({"delay": "-1ms"}, "from 0 to 10 s"),
        ({"delay": "1h"}, "from 0 to 10 s"),
        ({"loss": "101%"}, "from 0 to 100%"),
        ({"loss": "some"}, "not a number"),
    ],
)
def test_a_bad_delay_or_loss_is_named(quality, message):
    with pytest.raises(InputError, match=message):
        load_scenario(wired(**quality))


def test_geography_gives_a_backbone_its_delays(cli, tmp_path):
    (tmp_path / "a.yaml").write_text(cli("import", "abilene", "--delay", "geo").out)
    delays = {
        frozenset((k.tail, k.head)): k.delay_s for k in load_scenario(tmp_path / "a.yaml").links
    }
    assert delays[frozenset(("New York", "Chicago"))] == pytest.approx(1146 / 199_862, rel=0.005)
    assert "not a longitude" in cli("import", "sndlib/atlanta", "--delay", "geo").err
    assert (
        "no link has coordinates"
        in cli("import", ROOT / "tests/data/net.csv", "--delay", "geo").err
    )
    assert "built-in backbone" in cli("simulate", "six-node", "--delay", "geo").err
    done = cli("simulate", "abilene", "--delay", "geo", "--slots", 5, "--json")
    assert min(link["delay_ms"] for link in json.loads(done.out)["network"]["links"]) > 1


@pytest.mark.parametrize("algorithm", ["yu-neely", "fast"])
def test_the_model_splits_the_delay_and_counts_no_flight_as_backlog(algorithm):
    plain, far = (
        simulate(scenario, Settings(algorithm=algorithm), slots=400).summary
        for scenario in (wired(), wired(delay="125ms"))
    )
    s1 = far["sessions"]["s1"]
    assert (far["verdict"], s1["delivered_bps"]) == ("pass", pytest.approx(6e6, rel=1e-3))
    assert (s1["delay_propagation_ms"], s1["delay_serialisation_ms"]) == pytest.approx(
        (375, 6), rel=0.01
    )
    assert s1["delay_mean_ms"] == pytest.approx(381 + s1["delay_queueing_ms"], rel=0.01)
    assert far["queue"]["mean_total_bytes"] <= 1.1 * plain["queue"]["mean_total_bytes"] + 30_000, (
        "550 kB fly"
    )


def test_data_arrives_in_the_model_when_its_delay_allows():
    link = {"from": "a", "to": "b", "capacity": 4, "delay": "225ms"}
    data = {"links": [link], "sessions": [{"from": "a", "to": "b"}]}
    delivered = simulate(data, Settings(algorithm="fast"), slots=4).series["delivered_bps"]
    assert delivered.ravel() == pytest.approx([0, 0, 3e6, 4e6], rel=0.01)


@pytest.mark.parametrize("algorithm", ["yu-neely", "fast"])
def test_loss_is_allowed_for_and_is_not_taken_for_a_slow_link(algorithm):
    scenario = wired({"at": 30, "link": [3, 4], "loss": "20%"})
    summary = simulate(scenario, Settings(algorithm=algorithm), slots=600).summary
    s2 = summary["sessions"]["s2"]
    assert summary["verdict"] == "pass"
    assert [s2[f"{key}_bps"] for key in ("decided", "expected", "delivered")] == pytest.approx(
        [9e6, 8e6, 8e6], rel=2e-3
    )


@pytest.mark.parametrize(("counted", "unknown"), [(70, 0), (50, 20), (0, 70)])
def test_a_wire_explains_only_as_many_packets_as_it_counted(counted, unknown):
    run = Stored("yu-neely")
    run.admit(S1, 30, "135", at_s=9)
    run.admit(S2, 40, "35", at_s=9)
    lost = [0] * 16
    lost[8:10] = counted, 500  # Cable 3→5, forwards and backwards.
    record = {"type": "wire", "dropped_packets": 0, "held_packets": 0, "lateness": None}
    run.records.insert(-1, record | {"lost_packets": lost})
    summary = run.summary()
    sessions = summary.sessions.values()
    assert sum(s.wire_lost_packets for s in sessions) == counted
    assert sum(s.lost_packets for s in sessions) == 52 + unknown
    assert {loss.place for loss in summary.ledger.losses if loss.cause == "wire loss"} <= {
        "link 3→5"
    }
    assert summary.ledger.balances == (unknown == 0)
