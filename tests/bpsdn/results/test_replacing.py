"""A result is replaced only by a whole one, and a folder has one writer."""

import errno
import json
import os
import random
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

import bpsdn
from bpsdn import InputError, LabError, RunOptions, Settings, load_result
from bpsdn.report.canvas import Chart
from bpsdn.results.drafts import DRAFT, locked
from bpsdn.results.folder import default_folder
from bpsdn.results.load import judge_afresh
from bpsdn.runner import LiveRun
from controller.algorithms.registry import ALGORITHMS
from emulation.lab.host.commands import wait_for
from topologies.utility import NAMED_UTILITIES

NET = {
    "links": [{"from": "a", "to": "b", "capacity": "1Mbit"}],
    "sessions": [{"from": "a", "to": "b"}],
}
MINE = {"notes.txt": b"mine", "report-figures/mine.svg": b"<svg>mine</svg>"}
VIRTUAL = RunOptions(settings=Settings(algorithm="fast"), duration_s=2, clock="virtual")


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def simulate(folder, slots):
    return bpsdn.simulate(NET, slots=slots, out=folder, overwrite=True)


@pytest.fixture
def old(tmp_path, monkeypatch):
    """A result of 5 slots, among files of the user's own. Its figure is named for its length."""

    def charts(result):
        name = f"of-{result.summary['slots']}"
        return [Chart(name, name, "", f"<svg>{name}</svg>", 100)]

    monkeypatch.setattr("bpsdn.report.page.run_charts", charts)
    monkeypatch.setattr("bpsdn.simulation.now", lambda: "now")
    simulate(folder := tmp_path / "old", 5)
    for name, content in MINE.items():
        (folder / name).write_bytes(content)
    return folder


def ended_at(step, number, folder):
    """Whether a writer was ended by this signal, just before that one of its calls on files."""
    if not (child := os.fork()):
        steps = count()

        def hook(event, arguments):
            on_files = event == "open" or event.startswith(("os.", "shutil."))
            if on_files and str(folder) in str(arguments) and next(steps) == step:
                signal.raise_signal(number)

        try:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            sys.addaudithook(hook)
            simulate(folder, 7)
        except KeyboardInterrupt:
            os._exit(2)
        finally:
            os._exit(1 if sys.exc_info()[0] else 0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, 2, -signal.SIGKILL)
    return status != 0


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_writer_that_is_killed_at_any_moment_leaves_one_whole_result(old, tmp_path):
    simulate(new := shutil.copytree(old, tmp_path / "new"), 7)
    whole, found, seeded = {5: contents(old), 7: contents(new)}, [], random.Random(1)
    assert whole[7].items() >= MINE.items() and "report-figures/of-5.svg" not in whole[7]
    for step in count():
        folder = shutil.copytree(old, tmp_path / str(step))
        ended = ended_at(step, seeded.choices([signal.SIGKILL, signal.SIGINT], [4, 1])[0], folder)
        result = load_result(folder)
        found.append(slots := result.summary["slots"])
        assert len(result.series["delivered_bps"]) == judge_afresh(folder).summary["slots"] == slots
        with locked(folder):
            shutil.rmtree(folder / DRAFT, ignore_errors=True)
        assert contents(folder).keys() == whole[slots].keys(), step
        assert all(contents(folder)[k] == v for k, v in whole[slots].items() if k != "series.npz")
        if not ended:
            break
    assert found == sorted(found) and min(found.count(5), found.count(7)) > 10


def test_a_full_disk_leaves_the_earlier_result(old, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = contents(old)
    monkeypatch.setattr("bpsdn.report.page.write_atomically", full)
    with pytest.raises(InputError, match="No space left"):
        simulate(old, 7)
    assert contents(old) == before


@pytest.mark.parametrize("out", [".", "../link"])
def test_the_working_directory_and_a_symlink_stay_what_they_are(old, monkeypatch, out):
    (link := old.with_name("link")).symlink_to(old)
    monkeypatch.chdir(old)
    simulate(out, 7)
    assert link.is_symlink() and os.path.samefile(".", old)
    assert load_result(".").summary["slots"] == 7 and contents(old).items() >= MINE.items()


@pytest.mark.parametrize(
    "command", ["simulate six-node --overwrite", "paper --overwrite", "sweep six-node"]
)
def test_a_folder_in_use_is_refused(cli, tmp_path, command):
    with locked(tmp_path / "busy"):
        done = cli(*command.split(), "--out", "busy")
    assert (done.status, "busy is in use" in done.err) == (2, True)


def test_runs_that_begin_together_get_a_folder_each():
    with ThreadPoolExecutor(4) as pool:
        assert len({*pool.map(default_folder, ["run"] * 8)}) == 8


def test_an_interrupted_sweep_keeps_its_tables_and_figures(cli, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def summed_up():
        return {k: v for k, v in contents(tmp_path / "s").items() if not k.startswith("runs/")}

    (tmp_path / "net.json").write_text(json.dumps(NET))
    sweep = "sweep", "net.json", "--slots", 20, "--jobs", 1, "--out", "s", "--algorithm"
    cli(*sweep, "fast,dpp")
    before = summed_up()
    assert any(name.endswith(".pdf") for name in before)
    monkeypatch.setattr("bpsdn.sweep.folder.plots_of", lambda _: [])
    for stage in ("bpsdn.sweep.folder.store", "bpsdn.sweep.folder.write_page"):
        with monkeypatch.context() as patch:
            patch.setattr(stage, interrupt)
            assert cli(*sweep, "fast,dpp,ecmp").status == 130
        assert summed_up() == before
    cli(*sweep, "fast,dpp,ecmp")
    assert not any(name.endswith((".pdf", ".svg")) for name in summed_up())


def test_a_class_that_the_lab_cannot_see_is_refused_at_once(tmp_path, monkeypatch):
    class Steady(bpsdn.Algorithm):
        name = "steady"

    class Root(bpsdn.Utility):
        name = "root"

        def value(self, x):
            return x**0.5

        def slope(self, x):
            return 0.5 * x**-0.5

    monkeypatch.setitem(ALGORITHMS, "steady", Steady)
    monkeypatch.setitem(NAMED_UTILITIES, "root", Root())
    rooted = NET | {"sessions": [{"from": "a", "to": "b", "utility": "root"}]}
    for net, algorithm, name in ((NET, "steady", "Steady"), (rooted, "fast", "Root")):
        with pytest.raises(InputError, match=f"class {name}; .*plugins="):
            bpsdn.run(net, RunOptions(settings=Settings(algorithm=algorithm)), out=tmp_path / "r")
    assert not (tmp_path / "r").exists()


@pytest.mark.live
@pytest.mark.virtual
def test_only_a_whole_live_run_replaces_a_result(old, tmp_path, monkeypatch):
    before = contents(old)
    with monkeypatch.context() as patch:
        patch.setattr("emulation.lab.client.first_process", lambda *_: ["false"])
        for folder in (old, tmp_path / "new"):
            with pytest.raises(LabError, match="did not start"):
                bpsdn.run(NET, VIRTUAL, out=folder, overwrite=True)
    assert contents(old) == before and not (tmp_path / "new").exists()

    live = LiveRun(NET, RunOptions(duration_s=600, clock="virtual"), old, overwrite=True)
    live.start()
    try:
        live.wait_for_start()
        with pytest.raises(InputError, match="in use"):
            simulate(old, 7)
        assert judge_afresh(old).summary["slots"] == 5
        wait_for(lambda: live.monitor.time_s > 1, "ten slots")
        live.stop(interrupted=True)
        with pytest.warns(UserWarning, match="keeps its earlier result"):
            cut_short = live.finish()
    finally:
        live.abort()
    assert contents(old).items() >= before.items()
    assert "interrupted" in load_result(cut_short.folder).summary["reason"]

    assert bpsdn.run(NET, VIRTUAL, out=old, overwrite=True).folder == old
    assert judge_afresh(old).summary["slots"] == load_result(old).summary["slots"] == 20
    simulate(old, 5)
    assert contents(old).keys() == before.keys()
