"""A short measurement of what this host's work costs, on one real switch in new namespaces.

It counts CPU time, which stolen time and other programs disturb far less than they do the clock.
"""

from __future__ import annotations

import os
import socket
import sys
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import msgspec

from controller.openflow.ovsdb import Operation, Ovsdb, as_map
from emulation.datapaths import DATAPATHS
from emulation.lab.host.commands import run, wait_for
from emulation.lab.host.namespaces import make_private
from emulation.lab.sizing.speed import HostSpeed
from emulation.lab.switches import sockets
from emulation.lab.switches.flow_counters import ofctl
from emulation.lab.switches.processes import SwitchProcess, start_databases, start_switch_process
from emulation.traffic.endpoint import FRAME_BYTES

_FRAME = bytes.fromhex("02" * 12 + "88b5").ljust(FRAME_BYTES, b"\0")
_FRAMES, _QUEUES, _TRIALS = 800, 200, 6


def measure(datapath: str) -> HostSpeed:
    start_databases([range(1)], print)
    pairs = (f"link add in{k} up type veth peer name out{k}\nlink set out{k} up\n" for k in "012")
    run("ip", "-batch", "-", stdin="".join(pairs))
    switch = start_switch_process(range(1), print)
    kind = DATAPATHS[datapath].ovs_type
    bridge = (
        f"add-br s1 -- set Bridge s1 datapath_type={kind} -- add-port s1 out1 -- add-port s1 in2"
    )
    switch.vsctl(*bridge.split())
    ofctl("add-flow", "s1", "in_port=out1,actions=output:in2")
    if not DATAPATHS[datapath].in_kernel:
        sockets.enlarge(switch.pid, "s1", 1)

    def least_cpu_s(work: Callable[[], None]) -> float:
        """This thread's and the switch's together, in the best of a few trials."""
        schedule, timings = Path(f"/proc/{switch.pid}/schedstat"), []
        for _ in range(_TRIALS):
            before = time.thread_time() + int(schedule.read_text().split()[0]) / 1e9
            work()
            timings.append(time.thread_time() + int(schedule.read_text().split()[0]) / 1e9 - before)
        return min(timings)

    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as unswitched:
        unswitched.bind(("out0", 3))  # A frame costs more where somebody listens.
        send_s = least_cpu_s(partial(_send, "in0", "out0")) / _FRAMES
    forward_s = least_cpu_s(partial(_send, "in1", "out2")) / _FRAMES - send_s
    _add_queues(switch)
    queue_s = least_cpu_s(switch.settle) / _QUEUES
    return HostSpeed(send_s, max(forward_s, send_s / 2), queue_s)


def _send(way_in: str, way_out: str) -> None:
    received = Path(f"/sys/class/net/{way_out}/statistics/rx_packets")
    wanted = int(received.read_text()) + 0.9 * _FRAMES
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as endpoint:
        endpoint.bind((way_in, 0))
        for _ in range(_FRAMES):
            endpoint.send(_FRAME)
    wait_for(lambda: int(received.read_text()) >= wanted, "a trial switch to forward frames", 30)


def _add_queues(switch: SwitchProcess) -> None:
    """Any later change in the database makes the switch set them all up again."""
    rate = {"other_config": as_map({"max-rate": "1000000"})}
    rows: list[tuple[str, str, Operation]] = [("Queue", f"q{k}", rate) for k in range(_QUEUES)]
    queues = as_map({k: ["named-uuid", name] for k, (_, name, _) in enumerate(rows)})
    rows.append(("QoS", "qos", rate | {"type": "linux-htb", "queues": queues}))
    inserts = [{"op": "insert", "table": t, "uuid-name": name, "row": row} for t, name, row in rows]
    port = {
        "table": "Port",
        "where": [["name", "==", "in2"]],
        "row": {"qos": ["named-uuid", "qos"]},
    }
    with closing(Ovsdb(switch.database)) as database:
        database.transact([*inserts, {"op": "update"} | port])


if __name__ == "__main__":
    make_private()
    print(msgspec.json.encode(measure(sys.argv[1])).decode(), flush=True)
    os._exit(0)
