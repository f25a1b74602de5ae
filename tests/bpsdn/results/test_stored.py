"""Folders that a release wrote. None of them may ever be changed."""

import json
import shutil

import pytest

from bpsdn import load_result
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


def test_a_releases_records_give_the_summary_that_it_stored(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/format-1-link-down", tmp_path / "r")
    stored = leaves(json.loads((folder / "summary.json").read_text()))
    (folder / "summary.json").unlink()
    afresh = leaves(load_result(folder).summary)
    # Checks have been added since, and their wording has changed.
    for key, value in ((key, value) for key, value in stored.items() if key[0] != "checks"):
        assert afresh[key] == (pytest.approx(value, rel=1e-4) if type(value) is float else value), (
            key
        )
