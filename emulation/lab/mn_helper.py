"""What the `mn --custom` file runs when its switches are up (`start`), and to end (`stop`)."""

from __future__ import annotations

import json
import os
import sys

from controller.algorithms.registry import load_plugins
from controller.dataplane.wiring import Clock, Wiring
from controller.openflow.config import SwitchError
from controller.problem import Problem
from emulation.errors import LabError
from emulation.lab import ovs
from emulation.lab.network import connect_switches, prepare_switches, set_queue_rows
from emulation.lab.planning import BUFFER_BYTES
from emulation.lab.qdiscs import Qdiscs
from topologies.files.load import load_scenario


def main(action: str, *controllers: str) -> None:
    order = json.load(sys.stdin)
    os.environ.update(order.get("environment", {}))
    load_plugins(order["plugins"])
    scenario = load_scenario(order["scenario"])
    wiring, clock = (
        Wiring(Problem.of(scenario), order["shaped"]),
        Clock(order["slot_s"], scenario.unit_bps),
    )
    nodes = range(len(wiring.nodes))
    if action == "stop":
        set_queue_rows(wiring, nodes, None)
        return
    qdiscs = Qdiscs(wiring, clock, BUFFER_BYTES, order["datapath"] == "user")
    prepare_switches(
        wiring, clock, qdiscs, nodes, int((ovs.RUN_DIR / "ovs-vswitchd.pid").read_text())
    )
    for target in controllers:
        connect_switches(nodes, target)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except (LabError, SwitchError, OSError) as error:
        sys.exit(f"bpsdn: the switches' queues could not be set up: {error}")
