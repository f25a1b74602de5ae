"""A controller's result and metrics, from reports that are made up here."""

import socket
import time
from dataclasses import replace
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from bpsdn import InputError, Settings, load_result, load_scenario
from bpsdn.service.metrics import Exporter
from bpsdn.service.recording import Recording
from bpsdn.view.playback import Playback
from controller.problem import Problem
from controller.records import Counted, SlotReport
from emulation.preparation import checked_settings, claims_of
from emulation.records import ControllerInfo
from topologies.timeline import Conditions

X, Y = {"name": "x", "from": "a", "to": "c"}, {"name": 'y"\\', "from": "a", "to": "b"}
BYTES_PER_MBPS = 12_500


def line(*sessions):
    links = [{"from": u, "to": v, "capacity": 12} for u, v in ("ab", "bc")]
    return load_scenario({"directed": True, "links": links, "sessions": list(sessions)})


def info(algorithm="yu-neely"):
    settings = checked_settings(Settings(algorithm=algorithm))
    claims = claims_of(Problem.of(line(X)), settings)
    given = {"started": "", "versions": {}, "framework": "os-ken"}
    return ControllerInfo(slot_s=0.1, settings=settings, claims=claims, tolerance=0.1, **given)


class Controller:
    def __init__(self, observer, scenario):
        self.observer, self._scenario, self._slot = observer, scenario, 3
        self._reported = self.messages = None

    def reload(self, scenario):
        self.observer.reloaded(scenario)
        self._scenario = scenario
        return self

    def skip(self, slots):
        self._slot += slots
        return self

    def run(self, *mbps, slots=60, offered=1.0, backlog=0, dropped=0, silent=0, **conditions):
        problem, sizes = Problem.of(self._scenario), (BYTES_PER_MBPS * np.array(mbps)).astype(int)
        now = replace(Conditions.initial(self._scenario), **conditions)
        sent, admitted = sizes[problem.arc_session].tolist(), sizes.tolist()
        for slot in range(self._slot, self._slot + slots):
            counted = Counted(
                (offered * sizes).astype(int).tolist(),
                *(admitted, sent, [0, 0], dropped),
                conditions=None if self._reported == (self._scenario, now) else now,
            )
            self._reported = self._scenario, now
            rates, backlogs = [1e6 * m for m in mbps], [backlog] * problem.queues
            fields = rates, admitted, backlogs, [], 0, self.messages, counted
            self.observer.take(SlotReport(slot, slot / 10 + 0.002, 3, 2, False, silent, *fields))
        self._slot += slots
        return self


def started(folder, scenario, overwrite=False, keep_mb=1000, **options):
    return Controller(Recording(folder, overwrite, info(**options), scenario, keep_mb), scenario)


def statuses(summary):
    return {check["name"]: check["status"] for check in summary["checks"]}


def delivered_mbps(summary):
    return [
        [round((s["delivered_bps"] or 0) / 1e6, 2) for s in phase["sessions"].values()]
        for phase in summary["phases"]
    ]


@pytest.mark.parametrize(
    ("mbps", "fault", "failed"),
    [
        ((6, 6), {}, set()),
        ((4, 8), {}, {"rates"}),
        ((6.5, 6.5), {}, {"capacity"}),
        ((6, 6), {"dropped": 1}, {"loss"}),
    ],
)
def test_each_check_fails_on_its_own_fault(tmp_path, mbps, fault, failed):
    summary = started(tmp_path, line(X, Y)).run(*mbps, slots=400, **fault).observer.finish().summary
    assert {name for name, status in statuses(summary).items() if status == "fail"} == failed
    assert summary["verdict"] == ("fail" if failed else "pass")


def test_only_a_bound_that_holds_for_any_senders_is_claimed(tmp_path):
    for algorithm, status in (("yu-neely", "not claimed"), ("local", "fail")):
        controller = started(tmp_path / algorithm, line(X, Y), algorithm=algorithm)
        summary = controller.run(6, 6, backlog=10**9).observer.finish().summary
        assert statuses(summary)["backlog"] == status


def test_it_claims_only_what_counters_show(tmp_path):
    summary = started(tmp_path, line(X, Y)).run(4, 8, offered=0.9).observer.finish().summary
    assert (statuses(summary)["rates"], statuses(summary)["utility_gap"]) == ("pass", "not claimed")
    assert not {"ledger", "view"} & statuses(summary).keys()
    session = summary["sessions"]["x"]
    assert session["delay_mean_ms"] is session["lost_packets"] is summary["ledger"] is None


def test_reloads_and_a_restart_are_phases_of_one_result(tmp_path, cli):
    other = Y | {"name": "x", "match": {"port": 5002}, "weight": 2}
    controller = started(tmp_path / "r", line(X)).run(12)
    controller.reload(line(Y | {"weight": 3}, X)).run(9, 3)
    with pytest.raises(InputError, match="in use by another run"):
        started(tmp_path / "r", line(X))
    controller.observer.close()
    with (tmp_path / "r/records.jsonl").open("a") as killed:
        killed.write('{"type":"slot","slo')
    assert cli("check", "r").status == 0

    with pytest.raises(InputError, match="another network, command or settings"):
        started(tmp_path / "r", line(X), algorithm="fast")
    successor = started(tmp_path / "r", line(other, X | {"name": "z"})).run(8, 4)
    summary = successor.observer.finish().summary
    assert list(summary["sessions"]) == ["x", Y["name"], "x (2)", "z"]
    first, reloaded, _, restarted = delivered_mbps(summary)
    assert [first, reloaded, restarted] == [[12, 0, 0, 0], [3, 9, 0, 0], [0, 0, 8, 4]]
    assert (statuses(summary)["rates"], summary["verdict"]) == ("pass", "pass")
    assert load_result(tmp_path / "r").summary == summary
    assert cli("report", "r").status == 0
    playback = Playback(tmp_path / "r").frames(0)
    assert (playback["ended"], playback["frames"][-1]["delivered_bps"]) == (True, [0, 0, 8e6, 4e6])


def test_a_dead_switchs_links_are_down_from_when_it_fell_silent(tmp_path):
    controller = started(tmp_path, line(X, Y)).run(6, 6).run(0, 6, slots=30, silent=1)
    summary = controller.run(0, 12, slots=100, up=(True, False)).observer.finish().summary
    assert [phase["start_s"] for phase in summary["phases"]] == pytest.approx([0, 5.9])
    assert (delivered_mbps(summary), summary["verdict"]) == ([[6, 6], [0, 12]], "pass")


def test_a_folder_with_another_kind_of_result_is_kept(tmp_path, cli):
    cli("simulate", "six-node", "--slots", 10, "--out", "r")
    done = cli("controller", "six-node", "--out", "r")
    assert (done.status, "--overwrite" in done.err) == (2, True)
    assert load_result(tmp_path / "r").summary["kind"] == "simulated"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--metrics nowhere", "--metrics takes PORT or ADDRESS:PORT"),
        ("--overwrite", "name its folder with --out"),
        ("--tolerance 5%", "name its folder with --out"),
        ("--keep 50", "name its folder with --out"),
        ("--remove --out r", "--remove runs no slots"),
    ],
)
def test_a_flag_that_cannot_be_obeyed_is_refused(cli, flags, cause):
    done = cli("controller", "six-node", *flags.split())
    assert (done.status, cause in done.err) == (2, True)


def scrape(port):
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as page:
        families = text_string_to_metric_families(page.read().decode())
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_metrics_keep_the_conditions_through_a_reload_and_give_the_last_slots_time():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    now = {"up": (True, False), "capacity_bps": (5e6, 12e6), "weight": (1, 4)}
    controller = Controller(Exporter("127.0.0.1", port, info(), line(X, Y)), line(X, Y))
    controller.run(0, 5, **now).reload(line(X, Y))
    before = time.time()
    controller.run(0, 5, **now)
    after, got = time.time(), scrape(port)
    assert [got["bpsdn_link_up", *hop] for hop in ("ab", "bc")] == [1, 0]
    assert got["bpsdn_link_capacity_bps", "a", "b"] == 5e6
    assert got["bpsdn_session_weight", Y["name"]] == 4
    assert before <= got["bpsdn_last_slot_timestamp_seconds",] <= after


def test_the_metrics_of_one_node_count_its_agent_s_frames_and_claim_no_other_node_s_links():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    controller = Controller(Exporter("127.0.0.1", port, info(), line(X), "b"), line(X))
    controller.messages = 40, 3, 1200, 2
    controller.run(5)
    got = scrape(port)
    counters = "sent_messages", "missed_messages", "sent_bytes", "malformed_frames"
    assert [got[f"bpsdn_agent_{name}_total",] for name in counters] == [40, 3, 1200, 2]
    places = {key[1:] for key in got if key[0].startswith(("bpsdn_link", "bpsdn_queue"))}
    assert places == {("b", "c"), ("b", "x")}


def test_metrics_follow_a_reload_and_keep_users_names_as_text():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match="cannot serve metrics"):
            Exporter("127.0.0.1", port, info(), line(X))
    controller = Controller(Exporter("127.0.0.1", port, info(), line(X)), line(X)).run(12, slots=10)
    controller.reload(line(Y | {"weight": 3}, X)).skip(2).run(9, 3, slots=20, backlog=700)
    got = scrape(port)
    expected = {
        ("bpsdn_session_delivered_bytes_total", "x"): (120 + 60) * BYTES_PER_MBPS,
        ("bpsdn_session_delivered_bps", Y["name"]): 9e6,
        ("bpsdn_session_optimal_bps", "x"): 3e6,
        ("bpsdn_queue_backlog_bytes", "b", "x"): 700,
        ("bpsdn_link_load_ratio", "b", "c"): 0.25,
        ("bpsdn_slot_work_seconds_count",): 30,
        ("bpsdn_late_slots_total",): 2,
        ("bpsdn_link_sent_bytes_total", "a", "b"): (120 + 240) * BYTES_PER_MBPS,
        ("bpsdn_session_admitted_bps", "x"): 3e6,
        ("bpsdn_reloads_total", "applied"): 1,
        ("bpsdn_bound_proved",): 1,
    }
    assert {key: got[key] for key in expected} == pytest.approx(expected, rel=1e-3)
