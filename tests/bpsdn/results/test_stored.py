"""Folders that a release wrote. None of them may ever be changed."""

import json
import shutil

import numpy as np
import pytest

from bpsdn import load_result
from bpsdn.results.load import judge_afresh
from bpsdn.view.playback import Playback
from tests.support import ROOT

STORED = sorted((ROOT / "tests/data").glob("format-*"))


@pytest.mark.draws
@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_results_of_every_format_open_and_report(cli, tmp_path, stored):
    assert cli("report", stored, "--out", "page.html").status == 0
    assert "Rates against the optimum" in (tmp_path / "page.html").read_text()
    assert cli("solve", stored / "scenario.yaml").status == 0
    if (summary := stored / "summary.json").exists():
        assert load_result(stored).summary == json.loads(summary.read_text())


def leaves(data, path=()):
    if not isinstance(data, dict | list):
        return {path: data}
    items = data.items() if isinstance(data, dict) else enumerate(data)
    return {leaf: v for key, value in items for leaf, v in leaves(value, (*path, key)).items()}


def assert_holds(summary, stored):
    found = leaves(summary)
    for key, value in leaves(stored).items():
        expected = pytest.approx(value, rel=1e-4) if type(value) is float else value
        assert found[key] == expected, key


def test_a_releases_records_give_the_summary_that_it_stored(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/format-1-link-down", tmp_path / "r")
    stored = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").unlink()
    del stored["checks"]  # Checks have been added since, and their wording has changed.
    assert_holds(load_result(folder).summary, stored)


@pytest.mark.parametrize("name", ["dpp", "local"])
def test_a_releases_simulation_is_judged_as_it_was(cli, name):
    stored = ROOT / f"tests/data/format-1-{name}"
    before = json.loads((stored / "summary.json").read_text())
    now = json.loads(cli("check", stored, "--json").out)
    for summary in (before, now):
        summary["checks"] = {check["name"]: check["status"] for check in summary["checks"]}
    assert_holds(now, {key: before[key] for key in ("verdict", "checks", "queue", "bounds")})


def test_v_of_a_result_from_before_parameters_is_one(cli):
    assert "dpp, V = 10" in cli("check", ROOT / "tests/data/format-1-dpp").out


FIRST = ROOT / "tests/data/format-1-simulated"


@pytest.mark.filterwarnings("ignore:the first release")
@pytest.mark.parametrize("name", ["simulated", "dpp", "link-down", "killed"])
def test_no_algorithm_is_run_for_a_stored_result(cli, monkeypatch, name):
    monkeypatch.setattr(
        "controller.feedback.loop.SlotLoop.__init__", lambda *_, **__: pytest.fail("it ran")
    )
    stored = ROOT / f"tests/data/format-1-{name}"
    assert len(load_result(stored).table("queues")) and Playback(stored).frames(0)["frames"]
    assert cli("check", stored).status < 2
    assert cli("report", stored, "--out", "page.html").status == 0


def test_a_first_release_simulation_shows_what_it_stored_and_says_what_it_lacks(cli):
    stored, done = load_result(FIRST), cli("check", FIRST, "--json")
    now = json.loads(done.out)
    assert "the first release stored only" in done.err
    assert {key for key in now if now[key] != stored.summary[key]} <= {
        "verdict",
        "reason",
        "checks",
    }
    assert "not stored" in cli("check", FIRST).out
    with pytest.warns(UserWarning, match="the first release stored only"):
        playback, links, queues = Playback(FIRST), stored.table("links"), stored.table("queues")
    assert "not known" in playback.stage()["lacks"] and links.load.isna().all()
    assert queues.peak_bytes.tolist() == stored.series["worst_queue_bytes"].ravel().tolist()
    loads = [link["load"] * link["capacity_bps"] for link in stored.summary["network"]["links"]]
    assert playback.frames(0)["frames"][-1]["carried_bps"] == pytest.approx(loads, abs=1)


def test_a_first_release_simulation_can_still_fail(tmp_path):
    folder, series = shutil.copytree(FIRST, tmp_path / "r"), load_result(FIRST).series
    series["worst_queue_bytes"] *= 100
    np.savez(folder / "series.npz", **series)
    with pytest.warns(UserWarning, match="the first release"):
        checks = judge_afresh(folder).typed_summary.checks
    assert next(check.measured for check in checks if check.name == "backlog") > 1
