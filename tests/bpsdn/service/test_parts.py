"""However long a controller runs, its result stays small. The reports are made up here."""

import pkgutil

import pytest

from bpsdn import InputError, load_result
from bpsdn.results import load
from bpsdn.service import recording
from tests.bpsdn.service.test_recording import X, Y, delivered_mbps, line, started, statuses

WEEK_SLOTS = 7 * 864_000


@pytest.fixture
def short_parts(monkeypatch):
    """Of 400 slots, so that each after the first has 101 new ones."""
    monkeypatch.setattr(recording, "_MOST_SLOTS", 400)


def parts(folder):
    return sorted(folder.glob("part-*"))


def megabytes(*folders):
    return sum(f.stat().st_size for folder in folders for f in folder.rglob("*.*")) / 1e6


def test_two_hours_leave_a_bounded_folder_and_little_to_judge(tmp_path):
    controller = started(tmp_path, line(X, Y), keep_mb=16).run(6, 6, slots=72_000)
    assert [int(part.name[5:]) for part in parts(tmp_path)] == [3, 4]
    assert 14 < megabytes(*parts(tmp_path)) <= 16
    summary = controller.observer.finish().summary
    assert (summary["verdict"], summary["slots"] < 18_000) == ("pass", True)
    assert "only one part" in summary["reason"]


def test_a_part_ends_sooner_if_its_records_are_large(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "_MOST_BYTES", 1000)
    started(tmp_path, line(X, Y)).run(6, 6, slots=1300)
    assert [load_result(part).summary["slots"] for part in parts(tmp_path)] == [1199]


def test_neither_skipped_slots_nor_a_flapping_link_leave_much_to_judge(tmp_path):
    controller = started(tmp_path, line(X, Y)).run(6, 6).skip(WEEK_SLOTS).run(6, 6)
    assert controller.observer.finish().summary["slots"] == 59
    for _ in range(50):
        controller.run(0, 12, slots=2, up=(True, False)).run(6, 6, slots=2)
    assert len(controller.observer.finish().summary["phases"]) <= 16


def test_a_new_part_has_the_conditions_in_force_and_a_verdict_at_once(tmp_path, short_parts, cli):
    controller = started(tmp_path / "r", line(X | {"name": "gone"})).run(12, slots=50, dropped=1)
    controller.reload(line(X, Y)).run(0, 5, slots=351, up=(True, False), capacity_bps=(5e6, 12e6))
    summary = controller.observer.finish().summary
    assert (list(summary["sessions"]), delivered_mbps(summary)) == (["x", Y["name"]], [[0, 5]])
    assert (summary["verdict"], statuses(summary)["rates"]) == ("pass", "pass")
    [earlier] = parts(tmp_path / "r")
    assert statuses(load_result(earlier).summary)["loss"] == "fail"
    assert cli("check", earlier).status == 1


@pytest.mark.parametrize(
    ("moment", "sessions", "slots"),
    [
        ("bpsdn.results.load.load_scenario", ["x", Y["name"]], 299),
        ("bpsdn.verdict.trace.measured.MissingBytes", ["gone", "x", Y["name"]], 399),
    ],
    ids=["while it opens the folder", "between its passes"],
)
def test_a_check_reads_one_part_though_the_next_begins(
    tmp_path, short_parts, monkeypatch, moment, sessions, slots
):
    controller = started(tmp_path, line(X | {"name": "gone"})).run(12, slots=50)
    controller.reload(line(X, Y)).run(6, 6, slots=350)
    original = pkgutil.resolve_name(moment)

    def and_begin_a_part(*arguments):
        made = original(*arguments)
        if not parts(tmp_path):
            controller.run(6, 6, slots=1)
        return made

    monkeypatch.setattr(moment, and_begin_a_part)
    summary = load.judge_afresh(tmp_path).summary
    assert (len(parts(tmp_path)), list(summary["sessions"])) == (1, sessions)
    assert (summary["slots"], delivered_mbps(summary)[-1][-2:]) == (slots, [6, 6])


def test_a_restart_goes_on_with_the_parts_and_overwrite_removes_them(tmp_path, short_parts):
    started(tmp_path, line(X, Y)).run(6, 6, slots=450).observer.close()
    started(tmp_path, line(X, Y)).run(6, 6, slots=60).observer.close()
    first, second = parts(tmp_path)
    assert len(load_result(second).summary["phases"]) == 3
    (first / "notes.txt").write_text("mine")
    controller = started(tmp_path, line(X), overwrite=True)
    assert load_result(first).passed
    controller.run(12)
    assert [*tmp_path.glob("part-*/*")] == [first / "notes.txt"]


def test_a_start_removes_no_records_unasked(tmp_path, monkeypatch):
    started(tmp_path, line(X, Y)).run(6, 6, slots=500).observer.close()
    monkeypatch.setattr(recording, "_MOST_SLOTS", 400)
    for _ in ("from before there were parts", "in a part"):
        with pytest.raises(InputError, match="raise --keep"):
            started(tmp_path, line(X, Y), keep_mb=0.1)
        started(tmp_path, line(X, Y)).run(6, 6).observer.close()
    assert load_result(*parts(tmp_path)).summary["slots"] == 499
    for name in ("run.json", "scenario.yaml", "records.jsonl"):
        (tmp_path / name).unlink()
    with pytest.raises(InputError, match="already holds a result"):
        started(tmp_path, line(X, Y))
