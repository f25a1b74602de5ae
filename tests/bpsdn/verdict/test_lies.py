"""Honest records pass, and one lie in them makes the right check fail."""

import json
import random

import msgspec
import pytest

from tests.bpsdn.verdict.stored import FRAME, S1, S2, Stored

PHASES_S = {"fast": [(0, 5), (5, 10), (10, 15), (15, 23)], "yu-neely": [(0, 22), (22, 36)]}
ROUTES = {S1: ["1246", "1356", "1346"], S2: ["34", "354"]}


def wrong_rate(run, draw, from_s, to_s):
    factor = draw.choice([draw.uniform(0.05, 0.9), draw.uniform(1.1, 2)])
    run.scale_delivery(draw.choice([S1, S2]), factor, from_s, to_s)
    return "rates"


def starvation(run, draw, from_s, to_s):
    run.scale_delivery(draw.choice([S1, S2]), draw.uniform(0, 0.002), from_s, to_s)
    return "delivery"


def full_link(run, draw, from_s, to_s):
    link = draw.randrange(run.problem.links)
    samples = [s for s in run.all("kernel", (from_s + to_s) / 2) if s["time_s"] <= to_s]
    first, last = (
        run.problem.link_load(s["arc_sent_bytes"])[link] for s in (samples[0], samples[-1])
    )
    load = 8 * (last - first) / (samples[-1]["time_s"] - samples[0]["time_s"]) / 5e6
    run.overfill(link, draw.uniform(1.12, 3) - load, from_s, to_s)
    return "capacity"


def vanishing(run, draw, from_s, to_s):
    session = draw.choice([S1, S2])
    route = draw.choice(ROUTES[session])
    packets, at_s = round(10 ** draw.uniform(1.5, 4)), draw.uniform(from_s + 2.5, to_s - 0.8)
    run.admit(session, packets, route[: draw.randint(1, len(route))], at_s)
    return "loss"


def false_view(run, draw, from_s, to_s):
    queue, frames = draw.randrange(run.problem.queues), draw.uniform(40, 1000)
    for report in (
        run.all("slot")[:50] if run.run.settings.algorithm == "fast" else run.all("slot")[:220]
    ):
        report["backlog_bytes"][queue] += frames * FRAME
    return "view"


def hang(run, draw, from_s, to_s):
    start_s = draw.uniform(from_s + 2, to_s - 2.5)
    run.silence_controller(start_s, start_s + draw.uniform(0.9, 2.5))
    return "timing"


def backlog(run, draw, from_s, to_s):
    """The paper's bound is claimed for the first phase."""
    sample = run.all("kernel", draw.uniform(*PHASES_S["yu-neely"][0]) * 0.9)[0]
    sample["backlog_bytes"][draw.randrange(run.problem.queues)] = draw.uniform(2e6, 9e6)
    return "backlog"


def thin_admission(run, draw, from_s, to_s):
    """The decided rates stay as they were."""
    session, factor = draw.choice([S1, S2]), draw.uniform(0.1, 0.7)
    for report in run.all("slot"):
        report["admitted_bytes"][session] *= factor
    return "utility_gap"


LIES = [wrong_rate, starvation, full_link, vanishing, false_view, hang, backlog, thin_admission]


@pytest.mark.parametrize("name", ["fast", "yu-neely", "shortest-path"])
def test_honest_records_pass_in_every_phase(name):
    summary = Stored(name).summary()
    assert {summary.verdict, *(phase.verdict for phase in summary.phases)} == {"pass"}


@pytest.mark.parametrize("seed", range(48))
def test_one_lie_fails_the_right_check(seed):
    draw, lie = random.Random(seed), LIES[seed % len(LIES)]
    name = (
        "yu-neely" if lie in (backlog, thin_admission) else draw.choice(["fast"] * 3 + ["yu-neely"])
    )
    run, phase = Stored(name), draw.randrange(len(PHASES_S[name]))
    check = lie(run, draw, *PHASES_S[name][phase])
    summary = run.summary()
    assert summary.verdict == "fail"
    assert check in [c.name for c in summary.checks if c.status == "fail"]
    assert "the host was too slow" not in summary.reason
    if check in ("rates", "delivery", "capacity"):
        assert summary.phases[phase].verdict == "fail"


def test_a_phase_too_short_to_judge_is_named():
    run = Stored("fast")
    told = {"at": "1s", "link": ["5", "6"], "capacity": "5Mbit"}
    run.records.insert(40, {"type": "event", "event": told, "scheduled": False})
    summary = run.summary()
    assert (summary.verdict, summary.phases[0].verdict) == ("pass", "not judged")
    assert summary.reason.endswith("not judged: the phase from 0 s")


def test_a_hung_controller_is_named_even_on_a_stolen_host():
    run = Stored("fast")
    run.silence_controller(17, 99)
    run.all("kernel")[-1]["cpu_ticks"]["stolen"] += 2000
    summary = run.summary()
    assert (summary.reason, summary.host.too_slow) == (
        "the controller hung from 17.0 s to the end",
        False,
    )


@pytest.mark.parametrize(
    ("late", "sign", "blame"),
    [
        (True, "stolen", "of the CPU was stolen"),
        (True, "idle", "busy"),
        (True, "switch", "saturated a core"),
        (True, "deciding", None),
        (True, None, None),
        (False, "stolen", None),
        (False, "idle", None),
    ],
)
def test_the_host_is_blamed_only_on_evidence(late, sign, blame):
    run = Stored("fast")
    run.scale_delivery(S1, 0.8, 0, 5)
    first, *_, last = run.all("kernel")
    last["switch_cpu_s"] = 23.0 if sign == "switch" else 9.0
    last["cpu_ticks"]["stolen"] += 2000 * (sign in ("stolen", "deciding"))
    if sign == "idle":
        last["cpu_ticks"]["idle"] = first["cpu_ticks"]["idle"]
    for report in run.all("slot")[::10] if late else []:
        report |= {"late": True, "work_ms": 150, "read_ms": 5 if sign == "deciding" else 145}
    reason = run.summary().reason
    assert reason.startswith("the host was too slow") == bool(blame)
    assert (blame or ("145 ms to decide" if sign == "deciding" else "'s1'")) in reason


@pytest.mark.parametrize(
    ("steal", "share", "told"), [(0.45, 0.8, True), (0.2, 0.8, False), (0.45, 1, False)]
)
def test_a_miss_mentions_heavy_steal_though_no_slot_was_late(steal, share, told):
    run = Stored("fast")
    run.scale_delivery(S1, share, 0, 5)
    first, *_, last = (record["cpu_ticks"] for record in run.all("kernel"))
    last["stolen"] = first["stolen"] + round(steal * (last["all"] - first["all"]))
    summary = run.summary()
    assert summary.verdict == ("pass" if share == 1 else "fail")
    assert summary.reason.endswith("stolen, which can lower rates; try --clock virtual") == told


def test_check_judges_the_records_and_leaves_the_folder_as_it_is(cli, tmp_path):
    run = Stored("fast")
    run.save(tmp_path / "honest")
    run.scale_delivery(S2, 0.5, 0, 5)
    run.save(tmp_path / "false")
    (tmp_path / "false/summary.json").write_text('{"format": 1, "verdict": "pass"}')
    before = {path: path.read_bytes() for path in tmp_path.glob("*/*")}
    honest, false = cli("check", "honest"), cli("check", "false", "--json")
    assert (honest.status, false.status, json.loads(false.out)["verdict"]) == (0, 1, "fail")
    assert "own summary says 'pass'" in false.err
    assert all(word in honest.out for word in ("openvswitch 3.1", "kernel 6", "algorithm fast"))
    assert {path: path.read_bytes() for path in tmp_path.glob("*/*")} == before


def test_a_folder_cannot_disown_what_its_algorithm_claims(cli, tmp_path):
    run = Stored("fast")
    run.scale_delivery(S2, 0.5, 0, 5)
    run.save(tmp_path / "r")
    info = tmp_path / "r/run.json"
    info.write_text(info.read_text().replace('"optimal": true', '"optimal": false'))
    assert cli("check", "r").status == 1


@pytest.mark.parametrize("damage", ['{"type": "slot"}', "[", '{"type":"offered","packets":[[0]]}'])
def test_damaged_records_are_named(cli, tmp_path, damage):
    Stored("fast").save(tmp_path / "r")
    with (tmp_path / "r/records.jsonl").open("a") as file:
        print(damage, file=file)
    done = cli("check", "r")
    assert (done.status, "damaged" in done.err) == (2, True)


def test_a_run_that_ended_before_its_first_slot_is_inconclusive():
    run = Stored("fast")
    run.records.clear()
    assert run.summary().verdict == "inconclusive"


def test_where_nothing_is_owed_the_reason_says_so():
    run = Stored("shortest-path")
    run.run = msgspec.structs.replace(run.run, senders=["none", "none"])
    [delivery] = (check for check in run.summary().checks if check.name == "delivery")
    assert (delivery.status, delivery.detail[:19]) == ("not judged", "too little is known")
