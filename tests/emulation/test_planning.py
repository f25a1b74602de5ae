"""Which wires a lab gets."""

import contextlib

import pytest

from bpsdn import LabError, RunOptions, load_scenario
from emulation.errors import RunWarning
from emulation.lab import host
from emulation.lab.planning import plan_lab
from topologies.geography import with_delays

TOO_FAST = {"scale": 40, "force": True}


@pytest.fixture(autouse=True)
def any_host(monkeypatch):
    monkeypatch.setattr(host, "require", lambda *_: None)
    monkeypatch.setattr(host, "switch_version", dict)
    monkeypatch.setattr(host, "has_netem", lambda: False)


def plan(name="six-node", delay="0", **options):
    return plan_lab(with_delays(load_scenario(name), delay, []), RunOptions(**options), False)


@pytest.mark.filterwarnings("ignore:this host cannot")
@pytest.mark.parametrize(
    ("options", "wire", "note"),
    [
        ({}, "user", None),
        ({"name": "line:3", "traffic": "tcp"}, "user", None),
        (TOO_FAST, "none", "too high for the delay line, so links have no wires"),
        (TOO_FAST | {"delay": "1ms"}, "user", "too high for the delay line$"),
        ({"traffic": "tcp"}, "none", "falls well short, so links have no wires"),
        ({"traffic": "tcp", "wire": "user"}, "user", "falls well short$"),
        ({"delay": "1ms", "wire": "none"}, "none", "delays and losses are left out"),
    ],
)
def test_wires_are_left_out_only_with_a_note(options, wire, note):
    with pytest.warns(RunWarning, match=note) if note else contextlib.nullcontext():
        planned, problem = plan(**options)
    assert planned.run.wire == wire
    assert problem.scenario.has_delay_or_loss == ("delay" in options and wire != "none")


def test_netem_is_used_where_the_kernel_has_it(monkeypatch):
    with pytest.raises(LabError, match="no netem"):
        plan(wire="netem")
    monkeypatch.setattr(host, "has_netem", lambda: True)
    assert [plan(wire=wire)[0].run.wire for wire in ("auto", "user")] == ["netem", "user"]


def test_a_slot_is_lengthened_for_a_distant_controller():
    with pytest.warns(RunWarning, match="wait 200ms for answers"):
        assert plan(control_delay_s=0.1)[0].run.slot_s > 0.25
