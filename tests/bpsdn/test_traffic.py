"""Demand that changes, flows, and the figures of a whole run."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from bpsdn import InputError, Settings, load_result, simulate
from bpsdn.verdict.figures.completion import quantile
from controller.algorithms.registry import ALGORITHMS
from tests.faults import planted, stuck
from tests.support import ROOT

COLUMNS = {
    "sessions": "slot time_s session offered_bps optimal_bps decided_bps admitted_bps "
    "delivered_bps backlog_bytes delay_p50_ms",
    "links": "time_s duration_s from to carried_bps load",
    "queues": "time_s duration_s node session peak_bytes",
    "flows": "session start_s bytes fct_ms least_ms slowdown late_ms",
}


def triangle(*events, **session):
    """The direct link has 4 Mbit/s and 1 ms. The way round has 6 Mbit/s and 4 ms."""
    links = [("a", "c", 4, "1ms"), ("a", "b", 6, "2ms"), ("b", "c", 6, "2ms")]
    return {
        "links": [dict(zip(("from", "to", "capacity", "delay"), k, strict=True)) for k in links],
        "sessions": [{"name": "s", "from": "a", "to": "c"} | session],
        "events": list(events),
    }


def series(*rates, every=10):
    return {"every": every, "rates": list(rates)}


def test_the_metrics_of_shortest_paths_are_those_worked_out_by_hand():
    """The buffer takes 10 of the 20 Mbit that are too much, and passes them on later."""
    result = simulate(triangle(demand=series(2, 6, 0, 1)), Settings(algorithm="shortest-path"))
    metrics = result.summary["metrics"]
    assert (result.summary["slots"], len(result.summary["phases"])) == (400, 1)
    assert metrics == pytest.approx(
        metrics
        | {"satisfied_demand": 80 / 90, "mlu_mean": 0.5, "mlu_peak": 1, "mlu_least_mean": 0.225}
        | {"stretch": 1, "churn": 0, "fairness": 1},
        abs=2e-3,
    )
    # The buffer holds 5, 10 and 5 Mbit on average, for 5, 5 and 2.5 s.
    assert metrics["delay_mean_ms"] == pytest.approx(1e3 * 87.5 / 80, rel=0.02)


def test_a_slow_link_shows_as_stretch_and_a_failure_as_churn():
    def metrics(**change):
        data = triangle({"at": 5, "link": ["a", "c"]} | change, demand=2)
        return simulate(data, Settings(algorithm="ecmp"), slots=100).summary["metrics"]

    assert metrics(delay="8ms")["stretch"] == pytest.approx((1 + 8) / (1 + 4))
    assert metrics(down=True)["churn"] == pytest.approx(1 / 9, rel=0.02)


@pytest.mark.parametrize("algorithm", ["local", "fast"])
def test_a_series_is_judged_as_a_whole(algorithm):
    data = triangle(demand=series(*[3, 8, 12, 6, 5, 9] * 4, every=2))
    summary = simulate(data, Settings(algorithm=algorithm)).summary
    assert (summary["verdict"], summary["metrics"]["intervals"]) == ("pass", 24), summary["reason"]


def test_an_algorithm_that_does_not_follow_fails(monkeypatch):
    monkeypatch.setitem(ALGORITHMS, "fast-stuck", None)
    data = triangle(demand=series(*[3.5, 4.5, 5, 5.5] * 6, every=2))
    summary = simulate(data, Settings(algorithm=planted(stuck, "fast"))).summary
    assert (summary["verdict"], "from what it was due" in summary["reason"]) == ("fail", True)


def test_an_event_ends_a_series():
    data = triangle({"at": 1.5, "session": "s", "demand": 3}, demand=series(1, 2, 1, every=1))
    table = simulate(data, Settings(algorithm="ecmp")).table("sessions")
    assert table.admitted_bps.tolist() == pytest.approx([1e6] * 10 + [2e6] * 5 + [3e6] * 15)
    assert table.offered_bps.tolist() == pytest.approx(table.admitted_bps.tolist())


def test_a_series_quicker_than_the_slot_is_refused():
    with pytest.raises(InputError, match="changes every 50ms"):
        simulate(triangle(demand=series(1, 2, every="50ms")))


def test_load_sets_the_mean_least_utilisation(cli):
    Path("s.json").write_text(json.dumps(triangle(demand=series(1, 5, every=1))))
    summary = json.loads(cli("simulate", "s.json", "--load", "0.6", "--json").out)
    assert summary["metrics"]["mlu_least_mean"] == pytest.approx(0.6)
    assert "session 's1' has none" in cli("simulate", "six-node", "--load", "0.6").err


def test_a_simulation_carries_the_same_flows_under_every_algorithm(tmp_path):
    data, tables = triangle(flows={"load": 2, "sizes": [[1e4, 0], [4e4, 1]]}), []
    for name in ("ecmp", "fast"):
        result = simulate(data, Settings(algorithm=name), slots=300, out=tmp_path / name)
        tables.append(result.table("flows"))
        flows, delivered = result.summary["flows"], result.series["delivered_bps"].sum() / 80
        assert (flows["count"], flows["fct_p50_ms"]) == (len(tables[0]), None)
        assert "no completion times" in flows["note"]
        assert delivered == pytest.approx(1.047 * tables[0].bytes.sum(), rel=0.01)
    assert tables[0].equals(tables[1])
    assert tables[0].least_ms[0] == pytest.approx(3 + 1.047 * tables[0].bytes[0] / 1250, rel=0.01)
    rows = list(csv.DictReader((tmp_path / "fast/flows.csv").read_text().splitlines()))
    assert [(int(row["bytes"]), row["fct_ms"]) for row in rows] == [
        (b, "") for b in tables[0].bytes
    ]


def test_unfinished_flows_count_towards_the_quantiles():
    generator = np.random.default_rng(0)
    true, allowed = generator.exponential(1, 20_000), generator.uniform(0, 8, 20_000)
    seen, finished = np.minimum(true, allowed), true <= allowed
    assert quantile(seen, finished, 0.99) == pytest.approx(np.log(100), rel=0.05)
    assert np.quantile(true[finished], 0.99) < 0.9 * np.log(100)
    assert quantile(np.array([1.0, 5, 7]), np.array([True, False, False]), 0.99) == 7


@pytest.mark.parametrize("name", COLUMNS)
def test_tables_have_the_same_columns_in_every_kind_of_result(name):
    stored = (load_result(ROOT / f"tests/data/format-1-{kind}") for kind in ("link-down", "dpp"))
    for result in (simulate("six-node", slots=20), *stored):
        assert " ".join(result.table(name).columns) == COLUMNS[name]


def test_a_live_runs_links_are_those_of_its_kernel_counters():
    result = load_result(ROOT / "tests/data/format-1-link-down")
    links, start_s = result.table("links"), result.summary["phases"][-1]["start_s"]
    steady = links[links.time_s >= (start_s + result.summary["slots"] / 10) / 2 - 0.5]
    loads = steady.groupby(["from", "to"]).load.mean()
    for link in result.summary["network"]["links"]:
        assert loads[link["from"], link["to"]] == pytest.approx(link["load"], abs=0.05)


@pytest.mark.draws
def test_the_terminal_stays_short_and_leads_with_the_whole_run(cli):
    Path("day.yaml").write_text(cli("import", "abilene", "--gravity", 6, "--every", "1s").out)
    events = "".join(
        f"  - {{at: {k / 5}, link: [Denver, Seattle], capacity: {k}}}\n" for k in range(1, 25)
    )
    Path("busy.yaml").write_text(f"{Path('day.yaml').read_text()}events:\n{events}")
    for name in ("day", "busy"):
        lines = cli(
            "simulate", f"{name}.yaml", "--algorithm", "ecmp", "--out", name
        ).out.splitlines()
        assert (len(lines) < 48, lines[2].strip()) == (True, "The whole run")
    assert "Demand and utilisation" in Path("day/report.html").read_text()
