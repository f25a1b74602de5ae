"""The warm-up, and what each phase left undelivered."""

import json
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from bpsdn import InputError, Settings, load_scenario, simulate
from bpsdn.report.tables import phases_table
from bpsdn.results.load import judge_afresh
from bpsdn.verdict.figures.shortfall import Shortfalls
from bpsdn.verdict.trace.demands import Demands
from bpsdn.verdict.trace.flows import FlowLog
from controller.problem import Problem
from controller.theory.reference import References
from emulation.records import FlowEnd, FlowStart
from emulation.trace import Trace
from tests.bpsdn.verdict.stored import FRAME, S1, S2, Stored
from tests.support import ROOT
from topologies.timeline import run_phases

PLAIN = Settings(algorithm="shortest-path")


def line(*sessions, events=(), **link):
    return {
        "links": [{"from": "a", "to": "b", "capacity": "10Mbit"} | link],
        "sessions": [{"name": f"s{f}", "from": "a", "to": "b"} | s for f, s in enumerate(sessions)],
        "events": [*events],
    }


def shortfall(
    data, offered, delivered, live=False, warm_up_s=0.0, flying=0.0, flows=((), ()), tcp=()
):
    """Of one phase, whose bytes are given by slot and session."""
    problem, slots = Problem.of(load_scenario(data)), len(delivered)
    trace = Trace(problem, run_phases(problem.scenario, 0.1, slots), 0.1, warm_up_s)
    trace.offered_bps[:], trace.delivered_bps[:] = 80 * offered, 80 * delivered
    trace.in_flight.bytes[:] = flying
    demands = Demands(trace, References(problem), FlowLog(problem, *flows, slots / 10), 0.1)
    return Shortfalls(trace, demands, 0.1, live, tcp).of_phase(0, np.ones(problem.sessions))


def test_a_surplus_hides_a_shortfall_only_where_the_optimum_lets_them_trade():
    delivered = np.tile([75_000.0, 50_000.0], (20, 1))
    fair = shortfall(line({}, {}), np.inf, delivered)
    assert fair.undelivered_bytes == pytest.approx(20 * 12_500, rel=1e-4)
    assert np.isnan(fair.recovery_s)
    tied = shortfall(line(*[{"utility": "linear"}] * 2), np.inf, delivered)
    assert (tied.undelivered_bytes, tied.recovery_s) == (0, 0)


def test_no_more_is_due_than_was_offered():
    found = shortfall(line({"demand": "20Mbit"}), 1000.0, np.full((20, 1), 900.0))
    assert (found.due_bytes, found.undelivered_bytes) == (20_000, 2000)


def test_tcp_that_has_backed_off_is_still_due_its_demand():
    found = shortfall(line({"demand": "1Mbit"}), 2500.0, np.full((20, 1), 2500.0), tcp=[0])
    assert found.undelivered_bytes == 20 * 10_000


def test_the_warm_up_is_left_out_of_the_data_but_not_of_the_recovery():
    delivered = np.full((30, 1), 12_500.0)
    delivered[:12] = 0
    found = shortfall(line({"demand": "1Mbit"}), 12_500.0, delivered, warm_up_s=1)
    assert (found.due_bytes, found.undelivered_bytes, found.recovery_s) == (250_000, 25_000, 1.2)


@pytest.mark.parametrize("lost", [0, 24])
def test_whole_frames_of_many_sessions_add_up_to_no_bias(lost):
    draw, edges_s = np.random.default_rng(1), np.arange(91)[:, None] / 10
    per_s, delay_s = draw.exponential(25, 110) + 0.2, draw.uniform(0.002, 0.04, 110)
    sent, got = (np.floor(per_s * np.maximum(edges_s - late_s, 0)) for late_s in (0, delay_s))
    got[32:, np.argsort(-per_s)[:lost]] -= 1
    data = line(*({"demand": f"{rate * FRAME * 8:.0f}bit"} for rate in per_s), capacity="1Gbit")
    offered, delivered = (FRAME * np.diff(frames, axis=0) for frames in (sent, got))
    found = shortfall(data, offered, delivered, True, 3, per_s * delay_s * FRAME)
    assert found.undelivered_bytes == pytest.approx(lost * FRAME, abs=FRAME)
    assert found.recovery_s == 0


def test_a_slow_session_that_stays_cut_off_never_recovers_on_packets():
    offered = FRAME * (np.arange(80)[:, None] % 10 == 0)
    found = shortfall(line({"demand": "10kbit"}), offered, 0 * offered, live=True)
    assert np.isnan(found.recovery_s)


def test_a_tenth_too_little_never_recovers_on_packets():
    found = shortfall(line({"demand": "5Mbit"}), 62_500.0, np.full((80, 1), 56_250.0), live=True)
    assert np.isnan(found.recovery_s)


def test_flows_are_due_what_came_and_duplicates_deliver_nothing():
    data = line({"flows": {"load": "1Mbit", "sizes": "hadoop"}})
    starts = [FlowStart(0, start_s, 0.0, 100 * 1448) for start_s in (0.2, 1.0)]
    ends = [FlowEnd(0, 0.5, 100 * 1448), FlowEnd(1, 3.0, 60 * 1448)]
    found = shortfall(data, np.nan, np.full((30, 1), 20_000.0), True, flows=(starts, ends))
    assert (found.due_bytes, found.undelivered_bytes) == pytest.approx((200 * 1514, 40 * 1514))


@pytest.mark.parametrize("delay", ["30ms", "250ms"])
def test_data_on_a_wire_is_not_undelivered(delay):
    steps = {"demand": {"every": "300ms", "rates": [1, 4, 2, 6, 1, 3, 8]}}
    data = line(steps, events=[{"at": 1, "session": "s0", "weight": 2}], delay=delay)
    summary = simulate(data, PLAIN).summary
    assert summary["metrics"]["satisfied_demand"] < 0.98
    assert [(p["undelivered_bytes"], p["recovery_s"]) for p in summary["phases"]] == [(0, 0)] * 2


def test_a_simulation_counts_what_its_buffers_drop_and_is_judged_alike_afresh(tmp_path):
    settings = replace(PLAIN, buffer_s=0.1, warm_up_s=0.45)
    data = line({"demand": "12Mbit"}, loss="10%", delay="20ms")
    summary = simulate(data, settings, slots=20, out=tmp_path).summary
    [phase] = summary["phases"]
    assert phase["lost_packets"] == 20 * 20 - 100
    assert phase["undelivered_bytes"] == pytest.approx(15 * 12_500, rel=1e-4)
    assert summary["metrics"]["undelivered_share"] == pytest.approx(0.1, rel=1e-4)
    assert json.loads((tmp_path / "run.json").read_text())["settings"]["warm_up_s"] == 0.45
    afresh = judge_afresh(tmp_path).summary
    assert (afresh["metrics"], afresh["phases"]) == (summary["metrics"], summary["phases"])


def test_the_warm_up_hides_a_bad_start_from_every_metric():
    def metrics(first, **settings):
        data = line({"demand": {"every": "1s", "rates": [first, 2, 2]}}, {"demand": 1})
        chosen = replace(PLAIN, buffer_s=0.1, **settings)
        return simulate(data, chosen).summary["metrics"]

    assert metrics(30)["mlu_peak"] == pytest.approx(1)
    assert metrics(30, warm_up_s=1.5) == pytest.approx(metrics(2))


def test_the_warm_up_leaves_out_the_flows_that_came_in_it():
    data = line({"flows": {"load": "1Mbit", "sizes": [[1000, 0], [9000, 1]]}})
    result = simulate(data, replace(PLAIN, warm_up_s=1), slots=20)
    starts_s = result.series["flow_start_s"]
    assert 0 < result.summary["flows"]["count"] == (starts_s >= 1).sum() < len(starts_s)
    assert result.summary["metrics"]["undelivered_share"] == 0


def test_a_warm_up_that_leaves_nothing_is_refused(cli):
    with pytest.raises(InputError, match="--warm-up of 2 s leaves no whole slot"):
        simulate("six-node", Settings(warm_up_s=2), slots=20)
    done = cli("simulate", "six-node", "--warm-up=-1s")
    assert (done.status, "--warm-up" in done.err) == (2, True)


def test_a_failure_that_disconnects_is_marked_and_nothing_is_due():
    data = line({"demand": 1}, events=[{"at": 1, "link": ["a", "b"], "down": True}])
    summary = simulate(data, PLAIN, slots=20).typed_summary
    assert [(p.disconnected, p.undelivered_bytes) for p in summary.phases] == [
        (False, 0),
        (True, 0),
    ]
    assert phases_table(summary).rows[1][1] == "link a→b down\n1 session disconnected"


def test_a_live_run_counts_the_data_that_its_receiver_missed():
    stored = Stored("yu-neely")
    settings = replace(stored.run.settings, warm_up_s=18.0)
    cold = stored.summary()
    stored.run = msgspec.structs.replace(stored.run, settings=settings)
    warm = stored.summary()
    assert warm.phases[0].undelivered_bytes < cold.phases[0].undelivered_bytes / 20
    assert warm.metrics.delay_p50_ms != cold.metrics.delay_p50_ms
    missed = sum(row[2] for f in (S1, S2) for row in stored.rows(f, 19, 20))
    for session in (S1, S2):
        stored.scale_delivery(session, 0, 19, 20)
    phase = stored.summary().phases[0]
    assert phase.undelivered_bytes == pytest.approx(missed, rel=0.03)
    assert phase.recovery_s == pytest.approx(20, abs=0.21)


@pytest.mark.parametrize("records", [1, 60])
def test_a_live_run_that_is_killed_in_its_warm_up_has_no_metrics(records):
    stored = Stored("fast")
    settings = replace(stored.run.settings, warm_up_s=10.0)
    stored.run = msgspec.structs.replace(stored.run, settings=settings)
    del stored.records[records:]
    summary = stored.summary()
    assert summary.partial
    assert np.isnan([summary.metrics.undelivered_share, summary.metrics.mlu_peak]).all()


def test_a_simulation_of_an_earlier_release_claims_no_shortfall():
    [phase] = judge_afresh(ROOT / "tests/data/format-1-local").typed_summary.phases
    assert (phase.undelivered_bytes, phase.lost_packets) == (None, None)
