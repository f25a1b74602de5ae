"""A sweep on a Dask cluster whose members come and go."""

import threading
from types import SimpleNamespace

import distributed
import pytest

from bpsdn import LabError
from bpsdn.sweep import cluster
from bpsdn.sweep.isolation import WrongSoftware
from bpsdn.sweep.workers import Answer
from emulation.provenance import versions
from tests.bpsdn.sweep.test_sweep import loopback_cluster


def cells(count):
    return [SimpleNamespace(number=number, software=versions(())) for number in range(count)]


def test_a_worker_that_joins_after_a_refusal_gets_runs(monkeypatch):
    joined, first = threading.Event(), threading.Lock()

    def run(cell):
        name = distributed.get_worker().name
        if name == 0:
            raise WrongSoftware("its source differs")
        if name == 2:
            joined.set()
        assert first.acquire(blocking=False) or joined.wait(20)
        return Answer({"worker": name}, [])

    monkeypatch.setattr(cluster, "run_isolated", run)
    with loopback_cluster(workers=2) as dask:
        runs = cluster.run_on_dask(cells(12), dask.scheduler_address)
        next(runs)
        dask.scale(3)
        assert {files["worker"] for _, files in runs} == {1, 2}


def test_losing_the_scheduler_is_an_error_that_says_how_to_go_on(monkeypatch):
    monkeypatch.setattr(cluster, "run_isolated", lambda _: Answer({}, []))
    monkeypatch.setattr(cluster, "_CONNECT_S", 1)
    with loopback_cluster() as dask:
        runs = cluster.run_on_dask(cells(12), dask.scheduler_address)
        next(runs)
    with pytest.raises(LabError, match=r"lost the Dask scheduler .* resumes"):
        list(runs)
