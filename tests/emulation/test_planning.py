"""Which wires a lab gets."""

import contextlib

import pytest

from bpsdn import InputError, LabError, RunOptions, load_scenario
from emulation.errors import RunWarning
from emulation.lab import host
from emulation.lab.planning import plan_lab
from tests.support import six_node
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
        ({"traffic": "tcp"}, "user", None),
        (TOO_FAST, "none", "too high for the delay line, so links have no wires"),
        (TOO_FAST | {"delay": "1ms"}, "user", "too high for the delay line$"),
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


def test_arrivals_are_refused_for_tcp():
    with pytest.raises(InputError, match="iperf3's TCP cannot follow"):
        data = six_node(s1={"demand": 1, "arrivals": "poisson"})
        plan_lab(data, RunOptions(traffic="tcp"), False)
