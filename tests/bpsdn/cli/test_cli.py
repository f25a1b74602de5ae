import base64
import contextlib
import csv
import json
import re
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

from bpsdn.cli.labs import _stopping_on_signals
from emulation.lab.host import requirements
from tests.support import BPSDN, ROOT, six_node


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["six-nod"], "did you mean 'six-node'"),
        (["six-node", "--algorithm", "fats"], "did you mean 'fast'"),
        (["six-node", "--algorithm", "dpp", "--exchange", "in-band"], "belong to yu-neely"),
        (["six-node", "--plugin", "absent.py"], "absent.py"),
        (["six-node", "--scale", "1000"], "would work"),
        (["geant", "--slot", "20ms"], "--slot"),
        (["bad.json"], "no route from '6' to '1'"),
    ],
)
def test_bad_input_gets_one_message_before_anything_starts(cli, tmp_path, arguments, message):
    (tmp_path / "bad.json").write_text(json.dumps(six_node(s1={"from": 6, "to": 1})))
    done = cli("run", *arguments, "--out", "r", "--json")
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
    assert not (tmp_path / "r").exists()


def test_a_host_that_lacks_something_is_told_the_mend(cli, monkeypatch):
    find = requirements.find_program
    monkeypatch.setattr(
        requirements, "find_program", lambda name: None if name == "mnexec" else find(name)
    )
    monkeypatch.setattr(requirements, "_has_ovs_module", lambda: False)
    for command in (["doctor"], ["run", "six-node"]):
        done = cli(*command, "--datapath", "kernel")
        assert done.status == 2
        assert "apt-get install mininet" in done.out + done.err
        assert "modprobe openvswitch" in done.out + done.err


def test_nothing_is_overwritten_unasked(cli, tmp_path):
    assert cli("simulate", "six-node", "--slots", 5, "--out", "r").status == 0
    (tmp_path / "r/notes.html").write_text("mine")
    for command in ("simulate", "run"):
        assert "already holds a result" in cli(command, "six-node", "--out", "r").err
    assert cli("simulate", "six-node", "--slots", 7, "--out", "r", "--overwrite").status == 0
    assert json.loads((tmp_path / "r/summary.json").read_text())["slots"] == 7
    assert "is not a report" in cli("report", "r", "--out", "r/notes.html").err
    assert (tmp_path / "r/notes.html").read_text() == "mine"
    (tmp_path / "scenario.yaml").write_text("mine")
    assert cli("simulate", "six-node", "--out", ".", "--overwrite").status == 2


@pytest.mark.draws
def test_users_text_stays_text(cli, tmp_path):
    node, session = "<script>$a$</script>", "=cmd|[bold]$\\x$"
    data = {
        "name": node,
        "links": [{"from": node, "to": "b", "capacity": 1}],
        "sessions": [{"name": session, "from": node, "to": "b"}],
    }
    (tmp_path / "evil.json").write_text(json.dumps(data))
    done = cli("simulate", "evil.json", "--slots", 50)
    [folder] = (tmp_path / "results").iterdir()
    page = (folder / "report.html").read_text()
    assert session in done.out
    assert "<script" not in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    figures = [
        ElementTree.fromstring(base64.b64decode(data))
        for data in re.findall(r'base64,([^"]+)', page)
    ]
    assert len(figures) == len(list((folder / "report-figures").iterdir())) == 5
    assert session in "".join(figures[1].itertext())
    with (folder / "slots.csv").open() as file:
        assert next(csv.DictReader(file))["session"] == "'" + session


def test_runs_side_by_side(cli, tmp_path):
    for algorithm in ("yu-neely", "dpp"):
        cli("simulate", "six-node", "--algorithm", algorithm, "--slots", 100, "--out", algorithm)
    assert cli("report", "yu-neely", "dpp", "--out", "both.html").status == 0
    assert "dpp, V = 500" in (tmp_path / "both.html").read_text()
    assert "mean delay" in (tmp_path / "both-figures/utility-delay.svg").read_text()


def test_a_damaged_or_newer_result_is_named(cli, tmp_path):
    assert "holds no result" in cli("report", ".").err
    (tmp_path / "summary.json").write_text('{"format": 2}')
    assert "Upgrade" in cli("report", ".").err
    (tmp_path / "summary.json").write_text("{")
    assert "damaged" in cli("report", ".").err


def test_help_loads_no_heavy_library():
    code = "import sys, bpsdn.cli.main as m; m.build_parser(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "argparse" in loaded
    assert not {"numpy", "networkx", "rich", "yaml"} & set(loaded)


def test_an_ascii_locale_is_no_obstacle():
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([BPSDN, "networks"], env=ascii_only, capture_output=True, check=True)
    assert "GÉANT" in done.stdout.decode()


def test_likely_slips_get_a_hint(cli, tmp_path):
    assert "bpsdn import" in cli("solve", ROOT / "tests/data/net.graphml").err
    unknown = six_node(s1={"utility": "mine"})
    (tmp_path / "mine.json").write_text(json.dumps(unknown))
    assert "--plugin" in cli("solve", "mine.json").err
    short = cli("simulate", ROOT / "examples/failures.yaml", "--slots", 20)
    assert "before 3 of the scenario's events" in short.err
    assert "use --slots 40 or more" in short.out


def test_a_second_ctrl_c_ends_the_lab_even_if_a_library_swallows_it():
    aborted, asked = threading.Event(), []
    live = SimpleNamespace(
        stop=lambda interrupted: asked.append(interrupted), kill=aborted.set, abort=lambda: None
    )

    def press_twice():
        with _stopping_on_signals(live):
            signal.raise_signal(signal.SIGINT)
            assert (asked, aborted.is_set()) == ([True], False)
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            assert aborted.wait(10)

    with pytest.raises(KeyboardInterrupt):
        press_twice()


PRESS_WHILE_LOADING = """
import signal, sys, time
from importlib import import_module
from bpsdn.cli.main import main

def press(frame, event, _):
    loader = frame.f_back and frame.f_back.f_back and frame.f_back.f_back.f_locals.get("self")
    if event == "call" and getattr(loader, "name", "") == "matplotlib.ft2font":
        if type(loader).__name__ == "ExtensionFileLoader":
            sys.setprofile(None)
            signal.raise_signal(signal.SIGINT)

def load(_):
    sys.setprofile(press)
    import matplotlib.ft2font
    time.sleep(20)
    return 0

import_module("bpsdn.cli.labs").run = load
sys.exit(main(["run", "six-node"]))
"""


def test_ctrl_c_while_a_compiled_module_loads_is_an_ordinary_interruption():
    command = [sys.executable, "-c", PRESS_WHILE_LOADING]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (130, "bpsdn: interrupted\n")
