"""What set-up assumes of Git, of Python and of the libraries."""

import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support import ROOT


def test_a_checkout_by_git_for_windows_has_scripts_that_run(tmp_path):
    shutil.copy(ROOT / ".gitattributes", tmp_path)
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for command in ("init", "add .", "checkout-index --all --prefix=copy/"):
        git = ["git", "-c", "core.autocrlf=true", *command.split()]
        subprocess.run(git, cwd=tmp_path, check=True, capture_output=True)
    scripts = [path.read_bytes() for path in (tmp_path / "copy/scripts").iterdir()]
    assert scripts and not any(b"\r" in script for script in scripts)


def test_each_dependency_has_a_lowest_version_for_scripts_test_lowest_to_install():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = {need.name: need.specifier for need in map(Requirement, project["dependencies"])}
    assert all([bound.operator for bound in bounds] == [">="] for bounds in needs.values())
    pins = dict(
        line.split("==") for line in (ROOT / "constraints.txt").read_text().splitlines()[1:]
    )
    assert all(pins[name] in bounds for name, bounds in needs.items() if name != "setuptools")


def program(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)
    return str(path)


def python_that_is(path, *version):
    pretend = "V = collections.namedtuple('V', 'a b c releaselevel'); "
    pretend += f"sys.version_info = V(*{version}); exec(sys.argv[2])"
    return program(path, f"#!{sys.executable} -S\nimport collections, ensurepip, sys; {pretend}")


@pytest.mark.parametrize(
    ("level", "found"), [("final", "bin/python3.11"), ("candidate", "downloaded")]
)
def test_a_release_candidate_of_python_is_passed_over(tmp_path, level, found):
    script = program(tmp_path / "scripts/find-python", (ROOT / "scripts/find-python").read_text())
    program(tmp_path / ".python/.uv/bin/uv", '#!/bin/sh\n[ "$2" = install ] || echo downloaded')
    system = python_that_is(tmp_path / "bin/python3", 3, 10, 12, "final")
    named = python_that_is(tmp_path / "bin/python3.11", 3, 11, 0, level)
    for tool in ("bash", "dirname", "echo"):
        os.symlink(shutil.which(tool), tmp_path / "bin" / tool)
    environment = {"PATH": str(tmp_path / "bin"), "SYSTEM_PYTHON": system}
    done = subprocess.run([script], env=environment, capture_output=True, text=True)
    assert done.stdout.strip().endswith(found), done.stderr
    asked = subprocess.run([script], env=environment | {"PYTHON": named}, capture_output=True)
    assert asked.returncode == (0 if level == "final" else 2)


@pytest.fixture
def set_up(tmp_path):
    """Runs scripts/setup with stand-ins for apt and Python, which note that they ran."""
    script = program(tmp_path / "scripts/setup", (ROOT / "scripts/setup").read_text())
    for name in ("pyproject.toml", "constraints.txt", "scripts/find-python"):
        program(tmp_path / name, "#!/bin/sh\n")
    for name in ("pip", "bpsdn", "prometheus"):
        program(tmp_path / ".venv/bin" / name, "#!/bin/sh\n")
    program(tmp_path / ".venv/bin/python", f'#!/bin/sh\necho "$2" >>{tmp_path}/modules-run')
    program(tmp_path / "bin/sudo", '#!/bin/sh\nexec "$@"')
    program(tmp_path / "bin/apt-get", f"#!/bin/sh\ntouch {tmp_path}/apt-ran")
    environment = os.environ | {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}"}
    return lambda *flags: subprocess.run([script, *flags], env=environment, check=True)


@pytest.mark.parametrize(
    ("installed", "runs_apt"), [("libtcmalloc-minimal4t64", False), ("", True)]
)
def test_a_renamed_library_does_not_make_set_up_run_apt_again(
    tmp_path, set_up, installed, runs_apt
):
    query = f'case $4 in libtcmalloc*) [ "$5" = "{installed}" ] || exit 1;; esac'
    program(tmp_path / "bin/dpkg-query", f"#!/bin/sh\n{query}\necho install ok installed")
    set_up()
    assert (tmp_path / "apt-ran").exists() == runs_apt


def test_pip_runs_only_for_what_is_missing_or_has_changed(tmp_path, set_up):
    def installs_after(*flags):
        set_up(*flags)
        return (tmp_path / "modules-run").read_text().split().count("pip")

    assert [installs_after("--dev"), installs_after(), installs_after("--dev")] == [1, 1, 1]
    (tmp_path / "constraints.txt").write_text("another version")
    assert [installs_after(), installs_after(), installs_after("--dev")] == [2, 2, 3]
