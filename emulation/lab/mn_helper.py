"""What the `mn --custom` file runs when its switches are up (`start`), and to end (`stop`)."""

from __future__ import annotations

import os
from typing import Any

from controller.algorithms.registry import load_plugins
from controller.dataplane.wiring import Wiring
from controller.problem import Problem
from controller.units import Units
from emulation.datapaths import DATAPATHS
from emulation.lab.switches.network import connect_switches, prepare_switches, remove_queue_rows
from emulation.lab.switches.processes import RUN_DIR, SwitchProcess
from emulation.lab.switches.qdiscs import BUFFER_BYTES, Qdiscs
from topologies.files.load import load_scenario

_SPARE_QUEUES = 128


def set_up_queues(order: dict[str, Any], action: str, controllers: list[str]) -> None:
    os.environ.update(order.get("environment", {}))
    load_plugins(order["plugins"])
    scenario = load_scenario(order["scenario"])
    wiring, units = (
        Wiring(Problem.of(scenario), order["shaped"]),
        Units(order["slot_s"], scenario.unit_bps),
    )
    nodes = range(len(wiring.nodes))
    process = SwitchProcess(nodes, int((RUN_DIR / "ovs-vswitchd.pid").read_text()))
    if action == "stop":
        remove_queue_rows(wiring, process)
        return
    qdiscs = Qdiscs(wiring, units, BUFFER_BYTES, not DATAPATHS[order["datapath"]].in_kernel)
    qdiscs.spare_queues = _SPARE_QUEUES
    prepare_switches(wiring, units, qdiscs, process, nodes)
    for target in controllers:
        connect_switches(process, nodes, [target] * len(wiring.nodes))
