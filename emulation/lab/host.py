"""What a live run needs of this host, and how to mend what it lacks."""

from __future__ import annotations

import importlib.util
import os
import platform
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from emulation.errors import LabError
from emulation.lab.commands import TIMEOUT_S, run
from emulation.lab.privilege import as_root, search_path

_PACKAGE_OF = {
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "tc": "iproute2",
    "ethtool": "ethtool",
    "unshare": "util-linux",
}
_SCHEMAS = (
    "/usr/share/openvswitch/vswitch.ovsschema",
    "/usr/local/share/openvswitch/vswitch.ovsschema",
)
_PROBE = """ip link add v0 type veth peer name v1 && tc qdisc add dev v0 root handle 1: htb &&
tc filter add dev v0 parent 1: u32 match u8 0 0"""
_NETEM_PROBE = """tc qdisc add dev lo root netem rate 1mbit && tc qdisc add dev lo clsact &&
tc filter add dev lo ingress u32 match u8 0 0 action mirred egress redirect dev lo"""


@dataclass(frozen=True)
class Finding:
    need: str
    met: bool
    mend: str


def find_program(name: str) -> str | None:
    return shutil.which(name, path=search_path())


def find_schema() -> str | None:
    return next(filter(os.path.exists, _SCHEMAS), None)


def examine(
    traffic: str = "udp", datapath: str = "user", framework: str = "os-ken"
) -> list[Finding]:
    """Everything that a run with these options needs. Asks for no password."""
    if platform.system() != "Linux":
        return [
            Finding("Linux", False, "use the Vagrantfile; simulate, solve and report work here")
        ]
    programs = _PACKAGE_OF | ({"iperf3": "iperf3"} if traffic == "tcp" else {})
    findings = [
        Finding(program, bool(find_program(program)), f"sudo apt-get install {package}")
        for program, package in programs.items()
    ]
    version = tuple(map(int, re.findall(r"\d+", platform.release())[:2]))
    findings.append(Finding("Linux 5.6 or later", version >= (5, 6), "upgrade the kernel"))
    if framework == "ryu":
        installed = importlib.util.find_spec("ryu") is not None
        findings.append(Finding("Ryu", installed, "bpsdn setup-ryu"))
    if datapath == "kernel":
        mend = "sudo modprobe openvswitch, or if the kernel has none, use --datapath user"
        findings.append(Finding("the openvswitch kernel module", _has_ovs_module(), mend))
    is_root = _succeeds(as_root(["true"]))
    findings.append(Finding("root, or sudo", is_root, "run `sudo -v` first, or run as root"))
    if is_root and all(map(find_program, ("unshare", "tc"))):
        works = _succeeds(
            as_root(["unshare", "--net", "--mount", "--pid", "--fork", "sh", "-c", _PROBE])
        )
        mend = "sudo modprobe -a veth sch_htb cls_u32; a container must be privileged"
        findings.append(Finding("namespaces, veth, HTB and u32", works, mend))
    return findings


def require(traffic: str, datapath: str, framework: str) -> None:
    """Raise a LabError that lists what is missing. On a terminal, sudo may ask for a password."""
    needs_password = os.geteuid() != 0 and find_program("sudo") and not _succeeds(as_root(["true"]))
    if needs_password and sys.stdin.isatty():
        print("The lab needs root to make its network namespaces.", file=sys.stderr)
        subprocess.run(["sudo", "-v"], check=False)
    if missing := [f for f in examine(traffic, datapath, framework) if not f.met]:
        mends = dict.fromkeys(finding.mend for finding in missing)
        needs = ", ".join(finding.need for finding in missing)
        raise LabError(f"this host lacks {needs}. To mend it: " + "; ".join(mends))


def has_netem() -> bool:
    return _succeeds(as_root(["unshare", "--net", "sh", "-c", _NETEM_PROBE]))


def _has_ovs_module() -> bool:
    return Path("/sys/module/openvswitch").exists()


def _succeeds(command: list[str]) -> bool:
    try:
        done = subprocess.run(command, capture_output=True, check=False, timeout=TIMEOUT_S)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return done.returncode == 0


def switch_version() -> dict[str, str]:
    banner = run(find_program("ovs-vswitchd") or "ovs-vswitchd", "--version")
    return {"openvswitch": banner.partition("\n")[0].rpartition(" ")[2]}
