"""What makes a sweep fit to publish: its axes, its choice of parameters and its marks."""

import json

import pytest

from bpsdn.sweep import figures
from bpsdn.sweep.race import Crossover
from controller.theory.optimum import Optimiser
from tests.bpsdn.sweep.test_sweep import rows_of

NET = {
    "links": [{"from": a, "to": b, "capacity": 10} for a, b in ("ab", "bc", "ac", "cd")],
    "sessions": [{"name": "s", "from": "a", "to": "d", "demand": 4}],
}


@pytest.fixture
def sweep(cli, tmp_path, monkeypatch):
    """Keeps the figures that it would have saved in `drawn`."""
    for name in ("net.json", "calm.json"):
        (tmp_path / name).write_text(json.dumps(NET))

    def keep(comparisons):
        run.drawn = figures._drawn(comparisons)
        return []

    def run(flags):
        return cli("sweep", "net.json", *flags.split(), "--slots", 12, "--jobs", 1, "--out", "s")

    monkeypatch.setattr("bpsdn.sweep.folder.plots_of", keep)
    return run


def rewrite(folder, outcome):
    """Gives each stored run the undelivered share, and any verdict, that its settings map to."""
    for file in folder.glob("s/runs/*/summary.json"):
        summary = json.loads(file.read_text())
        share, *verdict = outcome(summary["run"]["settings"])
        summary["metrics"]["undelivered_share"] = share
        summary |= {"verdict": [*verdict, "pass"][0], "reason": "s_1 got 5% of <all>"}
        file.write_text(json.dumps(summary))


def index_of(folder):
    return json.loads((folder / "s/sweep.json").read_text())


@pytest.mark.parametrize(
    ("excess", "expected"),
    [
        ([-1, -1, 3], (2, True)),
        ([1, 0, 3], (1, True)),
        ([1, 2, 3], (None, True)),
        ([-1, 2, 0], (None, False)),
    ],
)
def test_the_crossover_is_where_the_planner_falls_behind_for_good(excess, expected):
    found = Crossover.of("planner", "agents", [0, 1, 5], excess)
    assert (found.plan_time_s, found.planner_loses) == expected


def test_agents_run_once_and_meet_the_planners_at_every_plan_time(sweep, tmp_path):
    flags = "--algorithm local,ecmp --plan-time 0,1s,5s"
    assert "4 runs, 0 of them" in sweep(flags).err
    rewrite(tmp_path, lambda s: [0.02 if s["algorithm"] == "local" else s["plan_time_s"] / 100])
    done, index = sweep(flags), index_of(tmp_path)
    assert [
        (each["plan_time_s"], [group["factors"].get("plan_time_s") for group in each["best"]])
        for each in index["comparisons"]
    ] == [(time_s, [None, time_s]) for time_s in (0, 1, 5)]
    assert index["races"][0]["crossovers"][0]["plan_time_s"] == pytest.approx(2)
    assert "crossover with local" in done.out
    table = (tmp_path / "s/table.md").read_text()
    assert (
        "| local | 2.00 | 2.00 | **2.00** | – |\n| ecmp | **0** | **1.00** | 5.00 | 2 s |" in table
    )
    axes, name, *_ = next(sweep.drawn)
    lines = {line.get_label().strip(): line for line in axes.lines}
    assert (name, lines["local"].get_ydata()) == ("plan-time", [2, 2])
    assert lines["crossover"].get_xydata().tolist() == [pytest.approx([2, 2])]


def test_parameters_are_chosen_on_other_seeds_and_not_by_a_failed_run(sweep, tmp_path):
    flags = "--algorithm dpp --v 1,2,3 --seed 4 --rank-by undelivered_share"
    assert "6 runs" in sweep(flags).err
    tuning = {1: [0.3], 2: [0.2], 3: [0.1, "fail"]}
    rewrite(tmp_path, lambda s: tuning[s["v"]] if s["seed"] == 5 else [s["v"] / 100])
    assert sweep(flags).status == 0
    [best] = index_of(tmp_path)["comparisons"][0]["best"]
    assert (best["factors"]["v"], best["estimates"]["undelivered_share"]["mean"]) == (2, 0.02)
    assert {row["seed"] for row in rows_of(tmp_path / "s")} == {"4"}
    assert "on other seeds (5)" in (tmp_path / "s/table.tex").read_text()


def test_every_table_marks_a_failed_run_the_best_and_what_is_significant(sweep, tmp_path):
    flags = "--algorithm ecmp,shortest-path --seed 1,2,3 --rank-by undelivered_share"
    sweep(flags)

    def outcome(settings):
        share, first = settings["seed"] / 100, settings["algorithm"] == "ecmp"
        return [share + 0.1] if first else [share, "fail" if share == 0.02 else "pass"]

    rewrite(tmp_path, outcome)
    done = sweep(flags)
    latex, markdown, page = (
        (tmp_path / "s" / name).read_text() for name in ("table.tex", "table.md", "report.html")
    )
    assert "†1 1 of 3 failed: s_1 got 5% of <all>." in done.out
    assert latex.count(r"\dag{}1 1 of 3 failed: s\_1 got 5\% of \textless{}all") == 2
    assert (markdown.count("†1 1 of 3 failed"), page.count("5% of &lt;all&gt;")) == (3, 3)
    assert r"\textbf{2.00 $\pm$ 2.48 \dag{}1}" in latex
    assert "<b>2.00 ± 2.48 †1</b>" in page
    for text in (
        "| undelivered (%) ↓ | satisfied demand (%) ↑ |",
        r"12.0 ± 2.5 \*",
        r"-10.0 ± 0.0 \*",
    ):
        assert text in markdown


def test_feedback_is_swept_and_never_chosen(sweep, tmp_path):
    sweep("--feedback on,off")
    best = index_of(tmp_path)["comparisons"][0]["best"]
    assert [group["label"].endswith("no feedback") for group in best] == [False, True]
    assert "1 runs, 1 of them done" in sweep("--no-feedback").err


def test_failures_end_the_warm_up_and_one_that_disconnects_is_marked(sweep, tmp_path):
    done = sweep("calm.json --algorithm ecmp --fail-each-link 0.4s --fail-in net.json")
    rows = rows_of(tmp_path / "s")
    assert [row["scenario"] for row in rows] == ["net.json"] * 5 + ["calm.json"]
    assert [row["failed_link"] for row in rows if row["disconnected"] == "True"] == ["c–d"]
    assert "‡ The failure of c–d disconnects" in done.out
    run = json.loads((tmp_path / "s/runs" / rows[0]["run"] / "run.json").read_text())
    assert run["settings"]["warm_up_s"] == 0.4
    axes, name, *_ = next(sweep.drawn)
    delivered, optimum = (line.get_xydata() for line in axes.lines[:2])
    assert (name, *delivered[3]) == ("event", pytest.approx(-0.05), pytest.approx(4))
    assert optimum[:, 1] == pytest.approx([4] * 4 + [3] * 8)


def test_runs_share_their_optimum_and_get_reports_only_when_asked(sweep, tmp_path, monkeypatch):
    solved, solve = [], Optimiser.solve
    monkeypatch.setattr(Optimiser, "solve", lambda *given: solved.append(1) or solve(*given))
    flags = "--algorithm ecmp,shortest-path --load 0.123"
    sweep(flags)
    assert (len(solved), [*tmp_path.glob("s/runs/*/report.html")]) == (1, [])
    assert "2 of them done" in sweep(f"{flags} --reports").err
    assert len([*tmp_path.glob("s/runs/*/report.html")]) == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--warm-up 2s", "leaves no whole slot"),
        ("--fail-each-link 2s --warm-up 0", "comes too late"),
        ("--fail-each-link 2s", "comes too late"),
        ("--fail-each-link 0.2s --warm-up 0.5s", "within the --warm-up"),
        ("--fail-in net.json", "goes with --fail-each-link"),
        ("--fail-each-link 0.2s --fail-in other", "not one of this sweep's"),
        ("--seed 1,2 --tune-seed 2", "none of the seeds"),
        ("--feedback maybe", "one of on, off"),
    ],
)
def test_a_study_that_could_not_be_right_is_refused_before_any_run(sweep, tmp_path, flags, message):
    done = sweep(flags)
    assert (done.status, message in done.err, (tmp_path / "s").exists()) == (2, True, False)
