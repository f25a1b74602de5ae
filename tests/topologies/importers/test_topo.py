"""Mininet's `Topo`s, as objects and as files for `mn --custom`."""

import os
import sys

import pytest
from mininet.topo import SingleSwitchTopo, Topo

from bpsdn import from_mininet

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CUSTOM = """
from mininet.topo import Topo
import helper

print("building")

class Chain(Topo):
    def build(self, count, bw=1):
        switches = [self.addSwitch(f"s{n}") for n in range(count)]
        for left, right in zip(switches, switches[1:]):
            self.addLink(left, right, bw=bw * helper.FACTOR, delay=1500, jitter="1ms")

topos = {"chain": Chain, "broken": lambda: 1 / 0}
if __name__ == "__main__":
    raise SystemExit("this would start a network")
"""


def test_plain_hosts_are_merged_and_an_unshaped_link_is_no_bottleneck():
    topo = Topo()
    topo.addLink(topo.addSwitch("s1"), topo.addSwitch("s2"))
    topo.addLink(topo.addHost("h1"), "s1")
    for host in ("h2", "h3"):
        topo.addLink(topo.addHost(host), "s2", bw=300, loss=0.5)
    topo.addLink(topo.addHost("h4"), "s2", delay="2ms")
    scenario = from_mininet(topo, sessions=[{"from": "h1", "to": "h2"}])
    links = {
        link.tail: (link.capacity_bps >= 600e6, link.delay_s, link.loss) for link in scenario.links
    }
    assert links == {
        "s1": (True, 0, 0),
        "h2": (False, 0, 0.005),
        "h3": (False, 0, 0.005),
        "h4": (True, 0.002, 0),
    }
    assert (scenario.sessions[0].source, scenario.unit_bps) == ("s1", 300e6)


@pytest.mark.parametrize("sessions", [None, [{"from": "h1", "to": "h3"}]])
def test_a_single_switch_keeps_its_hosts(sessions):
    scenario = from_mininet(SingleSwitchTopo(3), sessions=sessions)
    assert {end[0] for s in scenario.sessions for end in (s.source, s.destination)} == {"h"}


def test_each_end_of_a_link_may_be_shaped_by_itself():
    topo = Topo()
    topo.addLink(topo.addSwitch("s2"), topo.addSwitch("s1"), params1={"bw": 1}, params2={"bw": 8})
    assert [(k.tail, k.capacity_bps) for k in from_mininet(topo).links] == [
        ("s2", 1e6),
        ("s1", 8e6),
    ]


@pytest.fixture
def custom(imported, tmp_path):
    (tmp_path / "helper.py").write_text("FACTOR = 2")
    (tmp_path / "topologies.py").write_text("raise SystemExit")
    return lambda *flags: imported("mine.py", CUSTOM, *flags)


def test_a_custom_file_is_built_with_its_arguments(custom):
    done = custom("--topo", "chain,3,bw=2.5")
    assert done.links == [("s0", "s1", 5e6), ("s1", "s2", 5e6)]
    assert (done.scenario.links[0].delay_s, "'jitter'" in done.err) == (0.0015, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "runs only if you name its topology with --topo"),
        (("--topo", "ring"), "has no 'ring'; it has 'chain', 'broken'"),
        (("--topo", "broken"), "mine.py, line 13: ZeroDivisionError"),
    ],
)
def test_a_custom_file_that_cannot_be_built_says_why(custom, flags, message):
    done = custom(*flags)
    assert (done.status, done.out, message in done.err) == (2, "", True), done.err


def test_under_sudo_the_file_runs_as_whoever_called_it(custom, monkeypatch):
    calls = []
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setenv("SUDO_UID", "1234")
    monkeypatch.setenv("SUDO_GID", "77")
    monkeypatch.setattr(
        "subprocess.run", lambda command, **options: calls.append((command, options))
    )
    assert "ended without an answer" in custom("--topo", "chain,2").err
    [(command, options)] = calls
    assert (command[0], options["user"], options["group"], options["extra_groups"]) == (
        sys.executable,
        1234,
        77,
        [],
    )
