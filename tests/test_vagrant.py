"""The Vagrantfile."""

import os
import shutil
import subprocess

import pytest

from tests.support import ROOT


@pytest.mark.skipif(not (shutil.which("vagrant") or os.environ.get("CI")), reason="needs Vagrant")
def test_the_vagrantfile_is_valid(tmp_path):
    environment = os.environ | {
        "VAGRANT_HOME": str(tmp_path),
        "VAGRANT_DOTFILE_PATH": str(tmp_path / "state"),
        "VAGRANT_CHECKPOINT_DISABLE": "1",
    }
    done = subprocess.run(
        ["vagrant", "validate", "--ignore-provider"],
        cwd=ROOT,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert "validated successfully" in done.stdout, done.stderr
