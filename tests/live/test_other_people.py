"""Users' own programs, tests and switches."""

import json
import shutil
import subprocess
import sys

from emulation.lab.privilege import as_root
from tests.support import BPSDN, ROOT, six_node


def test_pingall_and_a_users_program_in_the_shell_under_load(tmp_path):
    (tmp_path / "net.json").write_text(
        json.dumps(six_node(s2={"match": {"protocol": "tcp", "port": 7000}}))
    )
    commands = [
        "h4 iperf3 --server --one-off --port 7000 --daemon",
        "h3 ping -c 3 -i 0.3 h4",
        "h3 iperf3 --client h4 --port 7000 --time 5 &",
        "h1 ping -c 5 -i 0.5 h6",
        "pingall",
        "exit",
    ]
    (tmp_path / "commands.txt").write_text("\n".join(commands) + "\n")
    command = [BPSDN, "shell", "net.json", "--out", "r"]
    with (tmp_path / "commands.txt").open() as script:
        done = subprocess.run(
            command, stdin=script, cwd=tmp_path, capture_output=True, text=True, check=False
        )
    assert done.returncode == 0, done.stderr
    assert "0% dropped (30/30 received)" in done.stdout + done.stderr
    ledger = json.loads((tmp_path / "r/summary.json").read_text())["ledger"]
    assert all(counts["delivered"] > 500 for counts in ledger["sessions"].values())


def test_the_example_runs_outside_the_checkout(tmp_path):
    shutil.copy(ROOT / "examples/test_failover.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "--bpsdn-require-lab", "--quiet"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout


def test_switches_that_were_started_elsewhere():
    namespaces = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    command = as_root([*namespaces, sys.executable, "-B", "-m", "tests.live.elsewhere"])
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.stdout.split() == ["lacking", "tls", "ryu-manager", "removed", "stopped"], (
        done.stderr
    )
