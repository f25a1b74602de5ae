"""The public names, and living beside a user's modules of the same names as our packages."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bpsdn
from tests.support import BPSDN

PACKAGES = ("topologies", "controller", "emulation")


def run(folder, *command, **environment):
    return subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


@pytest.fixture
def crowded(tmp_path):
    """A user's folder, with modules named as ours are."""
    for name in PACKAGES:
        (tmp_path / f"{name}.py").write_text("MINE = True\n")
    return tmp_path


@pytest.mark.filterwarnings("error")
def test_bpsdn_offers_the_names_that_the_manual_lists():
    manual = (Path(__file__).parents[2] / "docs/reference/python.md").read_text("utf-8")
    assert set(dir(bpsdn)) == set(re.findall(r"\bbpsdn\.(\w+)\b(?!\.)", manual))
    assert all(getattr(bpsdn, name).__name__ == name for name in dir(bpsdn))


def test_a_users_tests_run_and_the_fixture_names_the_file_in_the_way(crowded):
    (crowded / "test_mine.py").write_text(
        "import controller, emulation, topologies\n"
        "def test_mine(): assert controller.MINE and emulation.MINE and topologies.MINE\n"
        "def test_lab(bpsdn_lab): bpsdn_lab()\n"
    )
    done = run(crowded, sys.executable, "-m", "pytest", "--quiet")
    assert "1 passed, 1 error" in done.stdout
    assert f"{crowded / 'controller.py'} hides the package `controller`" in done.stdout


@pytest.mark.parametrize("on_the_path", [False, True])
def test_the_command_works_beside_a_users_modules(crowded, on_the_path):
    done = run(crowded, BPSDN, "import", "abilene", PYTHONPATH="." * on_the_path)
    assert (done.returncode, "name: abilene" in done.stdout) == (0, True), done.stderr


@pytest.mark.parametrize("mine", PACKAGES)
def test_the_api_names_the_file_in_the_way(tmp_path, mine):
    code = "import bpsdn; bpsdn.simulate"
    (tmp_path / f"{mine}.py").touch()
    last_line = run(tmp_path, sys.executable, "-c", code).stderr.splitlines()[-1]
    assert last_line.startswith("ImportError")
    assert f"{tmp_path / mine}.py hides" in last_line


def test_the_plugin_imports_nothing_that_could_clash(tmp_path):
    code = "import sys, bpsdn.pytest_plugin; print(*sys.modules)"
    loaded = run(tmp_path, sys.executable, "-c", code).stdout.split()
    assert "bpsdn.pytest_plugin" in loaded
    assert not {*PACKAGES, "numpy"} & set(loaded)
