"""A private Open vSwitch, in the lab's own /run."""

from __future__ import annotations

import ctypes.util
import os
import re
import socket
from collections.abc import Callable
from pathlib import Path

from controller.openflow.cookies import COOKIE, COOKIE_MASK, ROLE_MASK, Role
from emulation.errors import LabError
from emulation.lab.children import Child
from emulation.lab.commands import run, wait_for
from emulation.lab.host import find_schema
from emulation.lab.names import switch_name
from emulation.traffic.endpoint import force_buffers

RUN_DIR = Path("/run/openvswitch")
DATABASE = f"unix:{RUN_DIR}/db.sock"

_OFCTL = ("ovs-ofctl", "-O", "OpenFlow13")
_PIDFD_OPEN, _PIDFD_GETFD = 434, 438
_SEND_BUFFER_BYTES = 2**30 - 1
_RECEIVE_BUFFER_BYTES = 2**24


def start_daemons(on_death: Callable[[str], None]) -> int:
    """Start ovsdb-server and ovs-vswitchd, and return the latter's process id."""
    RUN_DIR.mkdir()
    os.environ |= dict.fromkeys(
        ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"), str(RUN_DIR)
    )
    run("ovsdb-tool", "create", f"{RUN_DIR}/conf.db", find_schema() or "vswitch.ovsschema")
    quiet = ["--pidfile", "-vconsole:warn", "-vsyslog:off"]
    server = ["ovsdb-server", f"{RUN_DIR}/conf.db", f"--remote=p{DATABASE}", *quiet]
    Child("ovsdb-server", server, on_death, urgent=True)
    wait_for((RUN_DIR / "db.sock").exists, "ovsdb-server")
    run("ovs-vsctl", "--retry", "--no-wait", "init")
    # The switch allocates 32 buffers whenever it looks at a port, which is half of all its work.
    allocator = {"LD_PRELOAD": ctypes.util.find_library("tcmalloc_minimal") or ""}
    switch = ["ovs-vswitchd", DATABASE, *quiet]
    return Child("ovs-vswitchd", switch, on_death, environment=allocator, urgent=True).pid


def settle() -> None:
    """Wait until ovs-vswitchd has acted on everything in the database."""
    run("ovs-vsctl", "set", "Bridge", switch_name(0), f"external_ids:settled={os.urandom(4).hex()}")


def enlarge_sockets(vswitchd_pid: int, bridge: str, port: int) -> None:
    """Give the userspace datapath's packet sockets room, with no change to the host's sysctls.

    Every packet in every queue is charged to the one socket that sent it, which by default holds
    about 92; and a receiving socket of that size overflows whenever the switch stalls.
    """
    # The sending socket is made for the first packet, so send one that every switch ignores.
    frame = "02" * 12 + "88b6" + "00" * 46
    run(*_OFCTL, "packet-out", bridge, "controller", f"output:{port}", frame)
    syscall = ctypes.CDLL(None, use_errno=True).syscall
    rows = Path(f"/proc/{vswitchd_pid}/net/packet").read_text().splitlines()[1:]
    packet_sockets = {f"socket:[{row.split()[-1]}]" for row in rows}
    # The Python that uv downloads has no `os.pidfd_open`.
    if (process := syscall(_PIDFD_OPEN, vswitchd_pid, 0)) < 0:
        raise LabError(f"cannot reach ovs-vswitchd: pidfd_open: {os.strerror(ctypes.get_errno())}")
    try:
        for entry in Path(f"/proc/{vswitchd_pid}/fd").iterdir():
            if Path(os.path.realpath(entry)).name not in packet_sockets:
                continue
            if (copy := syscall(_PIDFD_GETFD, process, int(entry.name), 0)) < 0:
                cause = os.strerror(ctypes.get_errno())
                raise LabError(f"cannot enlarge ovs-vswitchd's sockets: pidfd_getfd: {cause}")
            with socket.socket(fileno=copy) as borrowed:
                force_buffers(borrowed, _SEND_BUFFER_BYTES, _RECEIVE_BUFFER_BYTES)
    finally:
        os.close(process)


def ingress_counts(bridge: str, host_port: int) -> tuple[dict[int, int], dict[int, int]]:
    """Packets by session that reached the bridge, and packets by meter id that entered a meter."""
    arrived: dict[int, int] = {}
    flows = run(*_OFCTL, "dump-flows", bridge, f"table=0,in_port={host_port}")
    for packets, session in re.findall(r"n_packets=(\d+).*write_metadata:(\w+)", flows):
        arrived[int(session, 0)] = arrived.get(int(session, 0), 0) + int(packets)
    meters = re.findall(r"meter:(\d+) .*packet_in_count:(\d+)", run(*_OFCTL, "meter-stats", bridge))
    return arrived, {int(meter): int(packets) for meter, packets in meters}


def expired_packets(bridge: str) -> int:
    """Those that came in by a link, and had no hop left to go further."""
    flows = run(
        *_OFCTL, "dump-flows", bridge, f"cookie={COOKIE | Role.HOP}/{COOKIE_MASK | ROLE_MASK}"
    )
    counts = re.findall(r"table=(\d+), n_packets=(\d+)", flows)
    return sum(int(packets) * (1 if table == "0" else -1) for table, packets in counts)


def flush_flow_counters() -> None:
    """Flow counters lag by up to 500 ms. Purging the datapath's cache brings them up to date."""
    run("ovs-appctl", "revalidator/purge")
