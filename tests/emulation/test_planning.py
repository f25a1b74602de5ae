"""Which wires, datapath, rates and slots a lab gets."""

import contextlib
import re
import warnings

import msgspec
import pytest

from bpsdn import InputError, LabError, RunOptions, load_scenario
from controller.settings import Settings
from emulation.errors import RunWarning
from emulation.lab.host import requirements
from emulation.lab.planning import plan_lab
from emulation.lab.sizing import speed
from emulation.lab.supervisor.offered_load import OfferedLoad
from tests.support import six_node
from topologies.geography import with_delays
from topologies.scenario import ControllerState
from topologies.timeline import Conditions

TOO_FAST = {"scale": 40, "force": True}
USUAL = speed.HostSpeed(send_s=4e-6, forward_s=7.5e-6, queue_s=16e-6)


@pytest.fixture(autouse=True)
def any_host(monkeypatch):
    for examination in ("examine_programs", "examine_kernel", "ask_for_root"):
        monkeypatch.setattr(requirements, examination, lambda *_: [])
    monkeypatch.setattr(requirements, "switch_version", dict)
    monkeypatch.setattr(requirements, "has_netem", lambda: False)
    monkeypatch.setattr(requirements, "has_kernel_datapath", lambda: False)
    monkeypatch.setattr(speed, "host_speed", lambda _: USUAL)
    monkeypatch.setattr(speed, "usable_cores", lambda: 2)


def plan(name="six-node", delay="0", **options):
    return plan_lab(with_delays(load_scenario(name), delay, []), RunOptions(**options), False)


@pytest.mark.filterwarnings("ignore:this host cannot")
@pytest.mark.parametrize(
    ("options", "wire", "note"),
    [
        ({}, "user", None),
        ({"traffic": "tcp"}, "user", None),
        (TOO_FAST, "none", "too high for the delay line, so links have no wires"),
        (TOO_FAST | {"delay": "1ms"}, "user", "cannot forward these rates"),
        ({"delay": "1ms", "wire": "none"}, "none", "delays and losses are left out"),
    ],
)
def test_wires_are_left_out_only_with_a_note(options, wire, note):
    with pytest.warns(RunWarning, match=note) if note else contextlib.nullcontext():
        planned, problem, _ = plan(**options)
    assert planned.run.wire == wire
    assert problem.scenario.has_delay_or_loss == ("delay" in options and wire != "none")


def test_netem_is_used_where_the_kernel_has_it(monkeypatch):
    with pytest.raises(LabError, match="no netem"):
        plan(wire="netem")
    monkeypatch.setattr(requirements, "has_netem", lambda: True)
    assert [plan(wire=wire)[0].run.wire for wire in ("auto", "user")] == ["netem", "user"]


def test_a_slot_is_lengthened_for_a_distant_controller():
    with pytest.warns(RunWarning, match="wait 200ms for answers"):
        assert plan(control_delay_s=0.1)[0].run.slot_s > 0.25


def test_arrivals_are_refused_for_tcp():
    with pytest.raises(InputError, match="iperf3's TCP cannot follow"):
        data = six_node(s1={"demand": 1, "arrivals": "poisson"})
        plan_lab(data, RunOptions(traffic="tcp"), False)


def fit(times=1, name="six-node", **options):
    """Of the network with links so many times as fast."""
    with warnings.catch_warnings(action="ignore"):
        return plan_lab(load_scenario(name).scaled(times), RunOptions(**options), False)[2]


def test_rates_follow_the_hosts_measured_speed(monkeypatch):
    assert [fit(times).scale * 5 * times for times in (1, 8, 200)] == [5, 40, 30]
    assert fit(name="geant").slot_s == 0.3
    slow = speed.HostSpeed(*(10 * seconds for seconds in msgspec.structs.astuple(USUAL)))
    monkeypatch.setattr(speed, "host_speed", lambda _: slow)
    assert (fit(8).scale, fit(name="geant").slot_s) == (0.07, 3)


def test_the_users_own_scale_is_refused_only_far_beyond_the_measurement():
    assert fit(scale=16).scale == 16
    with pytest.raises(InputError, match=r"--scale (\S+) would work") as refusal:
        fit(scale=40)
    assert 5 <= float(re.search(r"--scale (\S+)", str(refusal.value))[1]) < 16
    with pytest.raises(InputError, match=r"cannot serve .* every 20ms; --slot 300ms would work"):
        fit(name="geant", slot_s=0.02)


def test_the_kernels_datapath_is_taken_only_where_it_is_needed_and_there(monkeypatch):
    assert fit(200).datapath == "user"
    monkeypatch.setattr(requirements, "has_kernel_datapath", lambda: True)
    assert [fit(1).datapath, fit(200).datapath] == ["user", "kernel"]
    assert fit(200, datapath="user").datapath == "user"
    assert fit(200, "geant").switch_processes == 1


def test_only_a_large_network_is_shared_among_switch_processes():
    assert [fit(name=name).switch_processes for name in ("six-node", "abilene")] == [1, 4]
    assert [fit(switch_processes=count).switch_processes for count in (2, 99)] == [2, 6]
    with pytest.raises(InputError, match="at least 1"):
        fit(switch_processes=0)


@pytest.mark.parametrize("name", ["six-node", "abilene", "geant", "fat-tree"])
def test_every_switch_has_one_process_and_every_process_a_switch(name):
    switches = len(load_scenario(name).nodes)
    for processes in (1, 2, 5, switches - 1, switches):
        with warnings.catch_warnings(action="ignore"):
            shares = plan(name, switch_processes=processes)[0].shares
        assert [node for share in shares for node in share] == [*range(switches)]
        assert len(shares) == processes
        assert all(shares)


def test_switch_processes_get_about_as_many_links_each():
    with warnings.catch_warnings(action="ignore"):
        planned, problem, _ = plan("geant")
    links = [sum(tail in share for tail in problem.link_tail) for share in planned.shares]
    assert max(links) < 1.5 * min(links)


def test_queues_made_on_demand_allow_shorter_slots_and_hold_less():
    with warnings.catch_warnings(action="ignore"):
        paced, unpaced = (
            plan("geant", settings=Settings(algorithm=a))[0].run for a in ("yu-neely", "fast")
        )
    assert unpaced.slot_s <= paced.slot_s / 2
    assert (paced.buffer_bytes, unpaced.buffer_bytes) == (2**28, 32_767 * 1250)


def test_only_a_sender_with_no_limit_of_its_own_follows_the_decisions():
    data = six_node(s2={"demand": 2})
    planned, problem, _ = plan_lab(data, RunOptions(), False)
    supply, conditions = (
        OfferedLoad(problem, planned),
        Conditions.initial(problem.scenario),
    )
    rates = []
    for decided_bps in [4e6, *[1e6] * 5, 1e9, None]:
        supply.note([decided_bps, 1e6])
        rates.append(supply.rates_bps(conditions))
    flood = planned.flood_bps[0]
    assert rates == [[bps, 2e6] for bps in [flood, *[6.4e6] * 4, 1.9e6, flood, flood]]
    alone = conditions.after(ControllerState(at_s=1, running=False), problem.scenario)
    assert OfferedLoad(problem, planned).rates_bps(alone) == [planned.flood_bps[0], 2e6]
