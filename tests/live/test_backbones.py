"""Networks that need several ovs-vswitchd, and rates that no host can carry."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.labs import wait_for
from tests.support import BPSDN


def test_several_switch_processes_carry_a_backbone(bpsdn_lab):
    lab = bpsdn_lab("abilene", algorithm="fast", scale=0.3, slot_s=0.2, control_delay_s=0.002)
    processes = lab.run(None, "sh -c 'cat /proc/[0-9]*/stat'").stdout.splitlines()
    switches = [line.split()[0] for line in processes if "(ovs-vswitchd)" in line]
    assert len(switches) > 1
    assert int(lab.run(None, f"ps -o nice= -p {switches[-1]}").stdout) == os.nice(0) - 10
    if Path("/proc/self/autogroup").exists():  # Then `nice` counts only within the group.
        assert lab.run(None, f"cat /proc/{switches[-1]}/autogroup").stdout.endswith("nice -10\n")

    assert sorted(lab.run(None, "ovs-vsctl list-br").stdout.split()) == sorted(
        f"s{number}" for number in range(1, 12)
    )
    assert lab.run(None, "ovs-vsctl get Interface s11-eth1 ofport").stdout == "1\n"
    assert "n_packets" in lab.run(None, "ovs-appctl bridge/dump-flows s11").stdout
    lab.inject(switch="Denver", restart=True)
    solved = json.loads(subprocess.check_output([BPSDN, "solve", "abilene", "--json"]))
    optimum = {name: 0.3 * s["optimal_bps"] for name, s in solved["sessions"].items()}
    lab.wait_for_rates(optimum, tolerance=0.03, timeout_s=90, window_s=6)
    summary = lab.stop().summary
    assert summary["ledger"]["balances"], summary["ledger"]["losses"]


def test_an_overloaded_run_ends_early_and_its_ledger_balances(start):
    flags = ("--algorithm", "fast", "--scale", "200", "--force", "--duration", "2min")
    summary = start("six-node", *flags).finish().summary
    assert (summary["verdict"], summary["partial"]) == ("fail", True)
    assert summary["slots"] < 400
    assert "the host was too slow" in summary["reason"]
    assert "--scale" in summary["reason"]
    assert "--clock virtual" in summary["reason"]
    assert summary["ledger"]["balances"], summary["ledger"]["losses"]
    assert "overload" in {loss["cause"] for loss in summary["ledger"]["losses"]}


def below(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for children in lists for child in children.read_text().split()]


def has_lab(worker):
    """Each run has a process of its own below its worker, and the lab is below that."""
    try:
        labs = [lab for run in below(worker.pid) for lab in below(run)]
        lines = [Path(f"/proc/{pid}/cmdline").read_bytes() for pid in labs]
    except OSError:
        return False
    return any(b"emulation.lab.supervisor.enter" in line for line in lines)


def test_a_live_sweep_on_dask_runs_one_lab_at_a_time_and_outlives_a_worker(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    dask, address = Path(sys.executable).with_name("dask"), f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [[dask, "scheduler", "--port", port, *local]]
    commands += [[dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]] * 2
    sweep = [BPSDN, "sweep", "six-node", "--live", "--algorithm", "shortest-path", "--repeats", "2"]
    commands += [[*sweep, "--duration", "2s", "--scale", "0.3", "--dask", address, "--out", "s"]]
    processes = [subprocess.Popen(command, cwd=tmp_path) for command in commands]
    _, *workers, sweeping = processes
    try:
        wait_for(lambda: any(map(has_lab, workers)))
        with pytest.raises(AssertionError, match="waited 2 s"):
            wait_for(lambda: all(map(has_lab, workers)), 2)
        next(filter(has_lab, workers)).kill()
        assert sweeping.wait(120) == 1, "runs of two seconds are too short to judge"
    finally:
        for process in processes:
            process.kill()
            process.wait()
    runs = [json.loads(path.read_text()) for path in tmp_path.glob("s/runs/*/summary.json")]
    assert [(run["partial"], run["verdict"]) for run in runs] == [(False, "inconclusive")] * 2
    assert all("too short to judge" in run["reason"] for run in runs)
    assert all(run["sessions"]["s1"]["delivered_bps"] > 0 for run in runs)


def test_many_hosts_know_each_other_without_the_shared_table_of_neighbours(bpsdn_lab):
    links = [{"from": "hub", "to": f"n{k}", "capacity": 1} for k in range(20)]
    data = {"links": links, "sessions": [{"from": "n0", "to": "n1"}]}
    lab = bpsdn_lab(data, algorithm="shortest-path", traffic="none", slot_s=1.0)
    assert lab.run("n19", "ip neighbour show nud permanent").stdout.count("lladdr") == 2 * 20
    lab.wait_until(lambda: lab.run("n19", ["ping", "-c1", lab.address("n7")]).returncode == 0)
