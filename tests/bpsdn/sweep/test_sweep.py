import contextlib
import csv
import json
import os
import shutil
from functools import partial

import pytest
from distributed import LocalCluster
from markdown_it import MarkdownIt
from scipy import stats

from bpsdn import LabError
from bpsdn.report.markup import to_latex, to_markdown
from bpsdn.report.tables import Table
from bpsdn.sweep import isolation, workers
from bpsdn.sweep.statistics import Estimate
from tests.support import six_node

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


def loopback_cluster(workers=1):
    return LocalCluster(
        processes=False,
        protocol="tcp://",
        n_workers=workers,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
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
    with loopback_cluster() as cluster:
        resumed = cli(*SWEEP, "--dask", cluster.scheduler_address, "--out", "local")
    assert "4 runs, 3 of them done already" in resumed.err
    assert resumed.out == local.out


SMALL = ("sweep", "net.json", "--slots", 50, "--jobs", 1, "--out", "s", "--json")


@pytest.fixture
def small(cli, tmp_path, monkeypatch):
    (tmp_path / "net.json").write_text(json.dumps(six_node()))
    monkeypatch.setattr("bpsdn.sweep.folder.plots_of", lambda _: [])
    return lambda *flags: cli(*SMALL, *flags)


def test_only_independent_repetitions_give_an_interval(small):
    done = small("--seed", "1,2,3", "--repeats", 2, "--message-loss", "0,20%")
    same, lossy = (group["estimates"]["backlog_kb"] for group in json.loads(done.out)["groups"])
    assert (done.status, same["n"], same["ci95"], lossy["n"]) == (0, 1, None, 3)


def test_the_table_the_json_and_the_last_line_count_verdicts_alike(small, tmp_path):
    flags = "--seed", "1,2,3,4,5,6"
    small(*flags)
    verdicts = ["pass"] + 2 * ["inconclusive"] + 3 * ["fail"]
    for file, verdict in zip(tmp_path.glob("s/runs/*/summary.json"), verdicts, strict=True):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"verdict": verdict}))
    done = small(*flags)
    [group] = json.loads(done.out)["groups"]
    assert (done.status, group["passed"], group["inconclusive"], group["failed"]) == (1, 1, 2, 3)
    assert done.err.splitlines()[-1].startswith("1 passed, 2 inconclusive, 3 failed;")
    table = (tmp_path / "s/table.md").read_text()
    assert "| configuration | passed | inconclusive | failed |" in table
    assert "| 1 | 2 | 3 |" in table


@pytest.mark.parametrize("where", ["here", "processes", "dask"])
def test_a_note_that_every_run_raises_is_printed_once(small, tmp_path, where):
    (tmp_path / "net.json").write_text(json.dumps(six_node({"at": 60, "controller": "kill"})))
    with loopback_cluster() if where == "dask" else contextlib.nullcontext() as cluster:
        flags = ("--dask", cluster.scheduler_address) if cluster else ()
        done = small("--seed", "1,2", "--jobs", 2 if where == "processes" else 1, *flags)
    assert done.err.count("bpsdn: note: the run ends at 5 s, before 1 of") == 1


def test_stored_runs_are_not_reused_after_a_change(small, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("import my_sweep_helper")
    (tmp_path / "my_sweep_helper.py").touch()

    def reused():
        return "1 of them done" in small("--plugin", "mine.py").err

    assert [reused(), reused()] == [False, True]
    for name, text in (
        ("my_sweep_helper.py", "GAIN = 2"),
        ("mine.py", "import my_sweep_helper as helper"),
        ("net.json", json.dumps(six_node(s1={"weight": 2}))),
    ):
        (tmp_path / name).write_text(text)
        assert not reused(), name
    monkeypatch.setattr("emulation.provenance._source_checksum", lambda: "another")
    assert not reused()


def test_live_runs_wait_for_each_other_but_not_for_ever(monkeypatch):
    monkeypatch.setattr(workers, "_LONGEST_WAIT_S", 0)
    monkeypatch.setattr(workers, "_LOCK", f"\0bpsdn-test-{os.getpid()}-")
    real, virtual = (partial(workers._holding, wanted, 2) for wanted in (2, 1))
    for first, second in ((real, real), (real, virtual), (virtual, real)):
        with first(), pytest.raises(LabError, match="another sweep"):
            second().__enter__()
    with virtual(), virtual(), pytest.raises(LabError, match="another sweep"):
        virtual().__enter__()


def test_a_cell_that_fails_on_dask_costs_only_itself(small, tmp_path, monkeypatch):
    def run_or_fail(cell):
        if cell.options.settings.seed == 1:
            raise LabError("its host lacks a switch")
        return workers.Answer(workers.run_cell(cell), [])

    monkeypatch.setattr("bpsdn.sweep.cluster.run_isolated", run_or_fail)
    with loopback_cluster() as cluster:
        done = small("--seed", "1,2,3", "--dask", cluster.scheduler_address)
    assert done.status == 2
    assert "1 of 3 runs gave no result, the first because its host lacks a switch" in done.err
    assert "3 runs, 2 of them done" in small("--seed", "1,2,3").err


def test_each_thread_of_a_worker_runs_at_once_in_a_process_of_its_own(small, tmp_path):
    (tmp_path / "meet.py").write_text(
        f"""
import os, pathlib, time, bpsdn
from controller.algorithms.registry import BUILT_IN

@bpsdn.register_algorithm
class Meet(BUILT_IN["ecmp"]):
    name = "meet"

    def decide(self, observation):
        folder, deadline = pathlib.Path({str(tmp_path)!r}), time.monotonic() + 100
        (folder / f"{{os.getpid()}}.pid").touch()
        while len([*folder.glob("*.pid")]) < 2:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return super().decide(observation)
"""
    )
    with loopback_cluster() as cluster:
        flags = "--plugin", "meet.py", "--algorithm", "meet", "--seed", "1,2"
        done = small(*flags, "--dask", cluster.scheduler_address)
    assert "finished 2 of 2" in done.err


def test_a_worker_whose_code_changed_after_it_started_is_refused(small, tmp_path, monkeypatch):
    monkeypatch.setattr("emulation.provenance._source_checksum", lambda: "before")
    with loopback_cluster() as cluster:
        done = small("--dask", cluster.scheduler_address)
    assert (done.status, [*tmp_path.glob("s/runs/*")]) == (2, [])
    assert "and ours is before" in done.err
    assert not isolation.differences({"kernel": "5", "source": "a"}, {"kernel": "6", "source": "a"})


@pytest.mark.parametrize(
    "flags",
    [
        *("--wire user", "--traffic tcp", "--datapath user", "--force", "--tolerance 5%"),
        *("--switch-processes 2", "--framework ryu", "--clock real"),
        *("--exchange in-band", "--live", "--duration 2s", "--top 3", "--baseline dpp"),
        *("--dask-insecure", "--controllers per-switch"),
    ],
)
def test_a_flag_that_would_be_ignored_is_refused(small, flags):
    done = small(*flags.split())
    assert done.status == 2
    assert flags.split()[0] in done.err


def rows_of(folder):
    with (folder / "sweep.csv").open(encoding="utf-8") as file:
        reader = csv.DictReader(file)
        assert len(set(reader.fieldnames)) == len(reader.fieldnames)
        return list(reader)


def test_a_simulation_obeys_scale_duration_slot_and_buffer(cli, small, tmp_path):
    flags = "--scale", 0.5, "--duration", "4s", "--slot", "100ms,200ms", "--buffer", "20ms,1s"
    cli("sweep", "net.json", *flags, "--algorithm", "ecmp,fast", "--jobs", 1, "--out", "s")
    rows = [row for row in rows_of(tmp_path / "s") if row["session"] == "s1"]
    assert {float(row["optimal_bps"]) // 1e3 for row in rows} <= {2999, 3000}
    assert [row["buffer_s"] for row in rows] == ["0.02", "1", ""] * 2
    assert float(rows[1]["backlog_kb"]) > 10 * float(rows[0]["backlog_kb"])
    summaries = [(tmp_path / "s/runs" / row["run"] / "summary.json").read_text() for row in rows]
    assert [json.loads(text)["slots"] for text in summaries] == [40] * 3 + [20] * 3


def test_each_link_fails_in_one_run(small, tmp_path):
    done = small("--algorithm", "fast", "--fail-each-link", "1s")
    whole, failing = json.loads(done.out)["groups"]
    assert (whole["runs"], failing["runs"], failing["independent"]) == (1, 8, 8)
    optimal = {(r["failed_link"], r["session"]): r["optimal_bps"] for r in rows_of(tmp_path / "s")}
    assert float(optimal["", "s2"]) > float(optimal["3–5", "s2"])


def test_a_study_picks_the_best_parameters_pairs_by_seed_and_draws(cli, tmp_path):
    traffic = "--gravity", 4, "--every", "1s", "--top", 6, "--load", "0.6,0.9", "--seed", "1,2,3"
    rivals = "--algorithm", "ecmp,min-mlu", "--param", "min-mlu.k=1,4", "--rank-by", "mlu_mean"
    done = cli("sweep", "grid:2x3", *traffic, *rivals, "--jobs", 1, "--out", "s", "--json")
    light, _ = json.loads(done.out)["comparisons"]
    _, best = light["best"]
    assert (light["load"], best["factors"]["k"]) == (0.6, 4)
    assert best["estimates"]["mlu_least_mean"]["mean"] == pytest.approx(0.6)
    mlu = {
        (r["k"], r["seed"]): r["mlu_mean"] for r in rows_of(tmp_path / "s") if r["load"] == "0.6"
    }
    paired = stats.ttest_rel(*([float(mlu[k, seed]) for seed in "123"] for k in ("4", "")))
    difference = best["differences"]["mlu_mean"]
    interval = [difference["mean"] + side * difference["ci95"] for side in (-1, 1)]
    assert interval == pytest.approx(paired.confidence_interval())
    assert "| min-mlu, k = 4," in (tmp_path / "s/table.md").read_text()
    assert r"mean MLU (\%)" in (tmp_path / "s/table.tex").read_text()
    for name in ("mlu_mean", "satisfied_demand", "utilisation-2"):
        pdf = (tmp_path / f"s/figure-{name}.pdf").read_bytes()
        assert b"/MediaBox [ 0 0 239.76" in pdf
        assert b"/Type3" not in pdf

    (tmp_path / "s/figure-mine.pdf").touch()
    cli("sweep", "six-node", "--slots", 20, "--out", "s")
    left = {file.name for file in (tmp_path / "s").glob("*.pdf")}
    assert "figure-mine.pdf" in left
    assert "figure-mlu_mean.pdf" not in left


def test_names_stay_text_in_latex_and_markdown():
    table = Table("50% & $x$", ["a_b", "c"], [[r"[1] \input{x} #~^|<i>--", "-1.5 ± 2"]])
    assert r"\caption{50\% \& \$x\$" in to_latex(table)
    assert (
        r"{[}1{]} \textbackslash{}input\{x\} \#\textasciitilde{}\textasciicircum{}\textbar{}"
        r"\textless{}i\textgreater{}-{}- & $-$1.5 $\pm$ 2 \\"
    ) in to_latex(table)
    page = MarkdownIt("commonmark").enable("table").render(to_markdown(table))
    assert r"<td>[1] \input{x} #~^|&lt;i&gt;--</td>" in page
