"""Users' own programs, tests and switches."""

import os
import shutil
import subprocess
import sys

from emulation.lab.host.privilege import as_root
from tests.support import ROOT


def test_the_example_runs_outside_the_checkout(tmp_path):
    shutil.copy(ROOT / "examples/test_failover.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "--bpsdn-require-lab", "--quiet"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout


def assert_stages(module, *stages):
    namespaces = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    command = as_root([*namespaces, sys.executable, "-B", "-m", f"tests.live.{module}"])
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert (done.stdout.split(), done.returncode) == ([*stages], 0), done.stderr


def test_switches_that_were_started_elsewhere():
    assert_stages("elsewhere", "lacking", "tls", "ryu-manager", "unfiltered", "removed", "stopped")


def test_a_dask_cluster_that_shares_no_folder():
    assert_stages("dask_apart", "refused", "travelled", "changed", "guarded")


def test_root_runs_only_what_it_was_told_to(bpsdn_lab, tmp_path, monkeypatch):
    (own := tmp_path / "own").mkdir()
    trap = f"open({str(tmp_path / 'ran')!r}, 'w')"
    for name in ("sitecustomize.py", "mininet.py", "msgspec.py"):
        (own / name).write_text(trap)
    (own / "tc").write_text(f"#!/bin/sh\ntouch {tmp_path / 'ran'}\n")
    (own / "hello").write_text("#!/bin/sh\necho $(id -u) $PYTHONPATH\n")
    for name in ("tc", "hello"):
        (own / name).chmod(0o755)
    (own / "my_library.py").touch()
    (tmp_path / "plugin.py").write_text("import my_library")
    monkeypatch.setattr(sys, "path", [*sys.path, str(own)])
    monkeypatch.setenv("PYTHONPATH", str(own))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", f"{own}:{os.environ['PATH']}")
    user = os.getuid() or 65534
    for name in ("SUDO_UID", "SUDO_GID"):
        monkeypatch.setenv(name, str(user))

    lab = bpsdn_lab("six-node", plugins=[tmp_path / "plugin.py"])
    assert lab.run(1, "hello").stdout == "0\n"
    assert (
        lab.run(1, ["sh", "-c", "echo $(id -u) $PYTHONPATH"], as_user=True).stdout
        == f"{user} {own}\n"
    )
    environments = lab.run(None, ["sh", "-c", "cat /proc/[0-9]*/environ"]).stdout
    assert "NUMBA_CACHE_DIR=/run/" in environments
    assert str(tmp_path / "cache") not in environments
    assert not (tmp_path / "ran").exists()
