"""The layering, the public names, and the Vagrantfile."""

import ast
import os
import shutil
import subprocess
from importlib import import_module

import pytest

from tests.support import ROOT

FORBIDDEN = {
    "topologies": {"controller", "emulation", "mininet"},
    "controller": {"emulation", "mininet"},
    "emulation": set(),
}
PUBLIC = {
    "topologies": "InputError Scenario Utility dump_scenario from_mininet from_networkx "
    "load_scenario register_utility",
    "controller": "Algorithm Decision Observation Problem Settings register_algorithm",
    "emulation": "Lab LabError Result RunOptions load_result run simulate",
}


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_run_one_way(package):
    for path in (ROOT / package).rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        names += [
            alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
        ]
        assert not {name.split(".")[0] for name in names} & (
            FORBIDDEN[package] | {"os_ken", "ryu"}
        ), path


@pytest.mark.parametrize("package", PUBLIC)
def test_the_public_names_are_there(package):
    module = import_module(package)
    assert sorted(module.__all__) == PUBLIC[package].split()
    assert all(callable(getattr(module, name)) for name in module.__all__)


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
