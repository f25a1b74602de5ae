"""Where a controller for each switch is refused, and which runs of a sweep get one."""

import json

import pytest

from bpsdn.cli import sweep
from bpsdn.cli.arguments import build_parser
from emulation.errors import RunWarning
from tests.support import six_node

NEEDS_AGENTS = "needs an algorithm with node agents"


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run six-node --controllers per-switch --algorithm fast", NEEDS_AGENTS),
        ("run kills.json", "needs --controllers per-switch"),
        ("controller six-node --node 1 --algorithm fast", f"--node {NEEDS_AGENTS}"),
        ("controller six-node --node 7", "unknown node '7'"),
        ("controller six-node --node 1 --out result", "--node takes no --out"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(cli, tmp_path, command, cause):
    kills = six_node({"at": 1, "controller": "kill", "node": 3})
    (tmp_path / "kills.json").write_text(json.dumps(kills))
    done = cli(*command.split())
    assert (done.status, cause in done.err) == (2, True), done.err
    assert [path.name for path in tmp_path.iterdir()] == ["kills.json"]


def controllers_in_a_sweep(algorithms):
    line = f"sweep six-node --live --controllers per-switch --algorithm {algorithms} --out s"
    cells, _ = sweep._grid(build_parser().parse_args(line.split()), []).cells()
    return {cell.options.settings.algorithm: cell.options.controllers for cell in cells}


def test_a_live_sweep_gives_them_only_to_the_algorithms_with_agents():
    assert controllers_in_a_sweep("local,fast") == {"local": "per-switch", "fast": "central"}
    with pytest.warns(RunWarning, match="--controllers changes nothing"):
        assert controllers_in_a_sweep("fast") == {"fast": "central"}
