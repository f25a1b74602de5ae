"""However a run ends, it says why, keeps what it measured, and leaves nothing behind."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from bpsdn import LabError
from emulation.lab.host.privilege import as_root
from tests.labs import delivered_mbps, wait_for
from tests.live.conftest import BOTH_CLOCKS
from tests.support import BPSDN, ROOT, six_node

LIGHT = ("--scale", "0.3")


def host_state():
    settings = (
        "net/core/wmem_max",
        "net/core/rmem_max",
        "net/core/netdev_max_backlog",
        "fs/file-max",
    )
    return sorted(os.listdir("/sys/class/net")), [
        Path("/proc/sys", name).read_text() for name in settings
    ]


def guest_folders(pid):
    """Those that a guest's kernel was given."""
    with contextlib.suppress(OSError):
        variables = Path(f"/proc/{pid}/environ").read_text()
        return re.findall(r"/[\w/]+/bpsdn-guest-\w+", variables)
    return []


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.draws
@pytest.mark.parametrize(
    "ending", [None, signal.SIGINT, signal.SIGKILL], ids=["normal", "ctrl-c", "sigkill"]
)
@BOTH_CLOCKS
def test_nothing_is_left_but_the_result(start, cli, ending, clock):
    """A namespace lasts only as long as its processes, so none of those is left either."""
    before, run = host_state(), start("six-node", "--duration", "60s" if ending else "3.5s", *LIGHT)
    run.wait_for_slot(15)
    processes = run.descendants()
    assert any(("ovs-vswitchd" if clock == "real" else "launcher") in c for c in processes.values())
    folders = {folder for pid in processes for folder in guest_folders(pid)}
    assert len(folders) == 2 * (clock == "virtual")
    assert host_state() == before
    if ending:
        run.process.send_signal(ending)
    run.finish()
    wait_for(lambda: not any(map(alive, processes)), 10)
    assert not any(map(os.path.exists, folders))

    assert cli("report", run.out).status == 0
    page = (run.out / "report.html").read_text()
    assert "Rates against the optimum" in page
    assert ("partial result" in page) == bool(ending)
    if ending == signal.SIGKILL:
        assert (run.status, run.summary) == (-signal.SIGKILL, None)
    else:
        assert (run.status, run.summary["ledger"]["balances"]) == (1, True)
        assert run.summary["verdict"] == "inconclusive"
        assert ("interrupted" if ending else "too short to judge") in run.summary["reason"]


def test_a_second_ctrl_c_leaves_a_result_that_is_inconclusive(start, cli):
    run = start("six-node", "--duration", "60s", *LIGHT)
    run.wait_for_slot(5)
    run.signal_descendant("ovs-vswitchd", signal.SIGSTOP)  # So the first cannot end it in time.
    run.process.send_signal(signal.SIGINT)
    wait_for(lambda: b'"stopping"' in (run.out / "records.jsonl").read_bytes())
    run.process.send_signal(signal.SIGINT)
    assert run.finish().status == 130, run.stderr
    summary = json.loads(cli("check", run.out, "--json").out)
    assert (summary["verdict"], "interrupted" in summary["reason"]) == ("inconclusive", True)


@pytest.mark.parametrize(
    ("victim", "cause"),
    [
        ("links.delay_line", "the delay line"),
        ("ovs-vswitchd", "ovs-vswitchd"),
    ],
)
def test_a_death_ends_the_run_with_its_cause(start, victim, cause):
    run = start("six-node", "--duration", "10min", "--wire", "user", "--algorithm", "dpp", *LIGHT)
    run.wait_for_slot(5)
    run.signal_descendant(victim)
    summary = run.finish().summary
    assert (run.status, summary["partial"], summary["reason"]) == (
        1,
        True,
        f"{cause} was killed by SIGKILL",
    )


def test_a_full_disk_ends_the_run_with_its_cause(tmp_path):
    script = (
        'mount -t tmpfs -o size=32k small "$1" && '
        'exec "$0" run six-node --duration 10min --scale 0.3 --out "$1/r"'
    )
    command = as_root(["unshare", "--mount", "sh", "-c", script, BPSDN, str(tmp_path)])
    done = subprocess.run(command, capture_output=True, text=True, timeout=90, check=False)
    assert done.returncode == 2
    assert "No space left on device" in done.stderr


def test_an_openflow_error_ends_the_run(bpsdn_lab):
    lab = bpsdn_lab("six-node")
    lab.run(None, "ovs-ofctl -O OpenFlow13 del-meters s1")
    with pytest.raises(LabError, match=r"switch '1' refused .*(UNKNOWN|INVALID)_METER"):
        lab.wait_until(lambda: False, 10)


def test_a_busy_host_gets_true_figures_and_never_passes_falsely(start):
    spin = [sys.executable, "-c", "import time\nwhile time.process_time() < 120: pass"]
    hogs = [subprocess.Popen(spin) for _ in range(os.cpu_count())]
    try:
        run = start("six-node", "--algorithm", "fast", "--duration", "8s").finish()
    finally:
        for hog in hogs:
            hog.kill()
            hog.wait()
    summary, slots = run.summary, run.summary["slots"]
    records = map(json.loads, (run.out / "records.jsonl").read_text().splitlines())
    rows = [row for record in records if record["type"] == "received" for row in record["rows"]]
    steady = range(slots // 2, slots)
    received_mbps = [
        sum(row[2] for row in rows if row[1] == f and row[0] in steady) * 8 / len(steady) / 1e5
        for f in (0, 1)
    ]
    assert delivered_mbps(summary) == pytest.approx(received_mbps, rel=0.005)
    optimum_mbps = [6 * summary["scale"], 9 * summary["scale"]]
    if summary["verdict"] == "pass":
        assert (run.status, received_mbps) == (0, pytest.approx(optimum_mbps, rel=0.02))
    else:
        # The same run passes on a quiet host, so the result must show what the host did to it.
        disturbed = summary["host"]["too_slow"] or summary["loop"]["late_slots"] > 0
        assert (run.status, disturbed) == (1, True), summary["reason"]


@pytest.mark.virtual
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("hanging", "the controller hung from"),
        ("starving", "session 's1' was starved: it got 0 Mbit/s, which"),
        ("dead-end", "session 's1' is routed into a dead end"),
    ],
)
def test_plugins_that_misbehave_fail_with_their_cause(start, name, cause):
    scenario = six_node({"at": 4.5, "link": [5, 6], "down": True})
    flags = ("--plugin", ROOT / "tests/misbehaving.py", "--duration", "6s", *LIGHT)
    run = start(scenario, "--algorithm", name, *flags).finish()
    reason = run.summary["reason"]
    assert (run.status, cause in reason, "host" in reason) == (1, True, False), reason


@pytest.mark.virtual
def test_a_plugin_that_spins_in_virtual_time_ends_the_run_with_that_cause(
    start, tmp_path, monkeypatch
):
    monkeypatch.setenv("BPSDN_GUEST_PATIENCE_S", "12")
    (plugin := tmp_path / "spin.py").write_text(
        "import os\nwhile 'BPSDN_CONFIG' in os.environ: pass"
    )
    run = start("six-node", "--plugin", plugin).finish()
    assert (run.status, "a program in the guest spins" in run.stderr) == (2, True), run.stderr
