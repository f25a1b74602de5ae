import csv
import json
import shutil

import pytest
from distributed import LocalCluster

from bpsdn.sweep.outputs import Estimate

SWEEP = (
    "sweep",
    "grid:2x3",
    "--algorithm",
    "yu-neely,dpp",
    "--v",
    "10",
    "--sessions",
    3,
    "--seed",
    "1,2",
    "--slots",
    60,
    "--json",
)


def test_the_interval_is_students():
    estimate = Estimate.of([1, 2, 3, None])
    assert (estimate.n, estimate.mean, estimate.ci95) == (3, 2, pytest.approx(2.484, abs=1e-3))


def test_a_sweep_runs_in_parallel_resumes_and_spreads_over_dask(cli, tmp_path):
    local = cli(*SWEEP, "--jobs", 2, "--out", "local")
    groups = json.loads(local.out)["groups"]
    assert [(group["factors"]["v"], group["runs"]) for group in groups] == [(None, 2), (10, 2)]
    assert groups[0]["estimates"]["backlog_kb"]["ci95"] > 0
    with (tmp_path / "local/sweep.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 4 * 3

    shutil.rmtree(next((tmp_path / "local/runs").iterdir()))
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        resumed = cli(*SWEEP, "--dask", cluster.scheduler_address, "--out", "local")
    assert "4 runs, 3 of them done already" in resumed.err
    assert resumed.out == local.out
