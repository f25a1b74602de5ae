"""A test of your own controller on plain Mininet, with nothing of bpsdn's in it.

bpsdn virtual -- pytest examples/mininet/test_rerouting.py
"""

import re
import subprocess
import sys
import time
from itertools import combinations
from pathlib import Path

import pytest
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import RemoteController

# os-ken 4 and later have no `osken-manager`.
MANAGER = "from os_ken.base.app_manager import AppManager; AppManager.run_apps(['rerouting'])"


@pytest.fixture
def net():
    """A triangle of switches with links of 10 ms, and a host on each."""
    controller = subprocess.Popen([sys.executable, "-c", MANAGER], cwd=Path(__file__).parent)
    time.sleep(5)
    net = Mininet(link=TCLink, autoSetMacs=True, autoStaticArp=True)
    net.addController(controller=RemoteController, port=6653)
    for k in (1, 2, 3):
        net.addLink(net.addHost(f"h{k}"), net.addSwitch(f"s{k}"), port2=9)
    for near, far in combinations((1, 2, 3), 2):
        net.addLink(f"s{near}", f"s{far}", port1=far, port2=near, delay="10ms")
    net.start()
    time.sleep(5)
    yield net
    net.stop()
    controller.kill()


def round_trip_ms(net):
    said = net["h1"].cmd("ping -c 3", net["h2"].IP())
    assert " 0% packet loss" in said
    return float(re.search(r"= ([\d.]+)/", said)[1])


def test_traffic_goes_round_a_link_that_fails(net):
    assert round_trip_ms(net) == pytest.approx(20, abs=0.1)
    net.configLinkStatus("s1", "s2", "down")
    time.sleep(600)  # It takes a few seconds.
    assert round_trip_ms(net) == pytest.approx(40, abs=0.1)
