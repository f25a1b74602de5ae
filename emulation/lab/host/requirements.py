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

from emulation.datapaths import DATAPATHS, USER
from emulation.errors import LabError
from emulation.lab.host.commands import run
from emulation.lab.host.privilege import as_root, search_path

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
_OLDEST_SWITCH = (2, 17)
_QUIET_QUEUE_BPS = 16e6
"""HTB finds a quantum of over 200,000 bytes big. Open vSwitch makes it a tenth of a second's."""
_FEATURES = {
    "veth, HTB and u32": (
        "ip link add v0 type veth peer name v1 && tc qdisc add dev v0 root handle 1: htb && "
        "tc filter add dev v0 parent 1: u32 match u8 0 0",
        "veth sch_htb cls_u32",
    ),
    "clsact": ("tc qdisc add dev lo clsact", "sch_ingress"),
    "the tun device": ("ip tuntap add t0 mode tap", "tun"),
    "ifb and mirred, for silent events": (
        "ip link add i0 type ifb && tc qdisc add dev i0 clsact && "
        "tc filter add dev i0 egress u32 match u8 0 0 action mirred egress redirect dev lo",
        "ifb act_mirred",
    ),
    "the kernel datapath's meters": ("genl ctrl get name ovs_meter", "openvswitch"),
}
"""What a shell tries in new namespaces, and the modules that it needs."""
_, _, _TUN, _THROTTLES, _METERS = _FEATURES
_NETEM_PROBE = """tc qdisc add dev lo root netem rate 1mbit && tc qdisc add dev lo clsact &&
tc filter add dev lo ingress u32 match u8 0 0 action mirred egress redirect dev lo"""


@dataclass(frozen=True)
class Requirement:
    """One thing that the host must have, and how to get it."""

    need: str
    met: bool
    mend: str


def find_program(name: str) -> str | None:
    return shutil.which(name, path=search_path())


def find_schema() -> str | None:
    return next(filter(os.path.exists, _SCHEMAS), None)


def examine(
    traffic: str = "udp", datapath: str = "user", framework: str = "os-ken", silent: bool = False
) -> list[Requirement]:
    """All that a run with these options, and `silent` events, needs. Asks for no password."""
    return examine_programs(traffic, framework) + examine_kernel(datapath, silent)


def examine_programs(traffic: str, framework: str) -> list[Requirement]:
    """What a run needs on either clock."""
    if platform.system() != "Linux":
        wsl = "use WSL 2 or " * (platform.system() == "Windows") or "use "
        mend = f"{wsl}the Vagrantfile; simulate, solve and report work here"
        return [Requirement("Linux", False, mend)]
    programs = _PACKAGE_OF | ({"iperf3": "iperf3"} if traffic == "tcp" else {})
    findings = [
        Requirement(program, bool(find_program(program)), f"sudo apt-get install {package}")
        for program, package in programs.items()
    ]
    if find_program("ovs-vswitchd"):
        recent = _numbers(version := switch_version()["openvswitch"]) >= _OLDEST_SWITCH
        findings.append(
            Requirement("Open vSwitch 2.17 or later", recent, f"upgrade it from {version}")
        )
    if framework == "ryu":
        installed = importlib.util.find_spec("ryu") is not None
        findings.append(Requirement("Ryu", installed, "bpsdn setup-ryu"))
    return findings


def examine_kernel(datapath: str, silent: bool) -> list[Requirement]:
    """What the real clock needs besides. The virtual clock brings its own kernel."""
    if platform.system() != "Linux":
        return []
    findings = [
        Requirement("Linux 5.6 or later", _numbers(platform.release()) >= (5, 6), _kernel_mend())
    ]
    if in_kernel := DATAPATHS.get(datapath, USER).in_kernel:
        mend = f"{_kernel_mend('openvswitch')}, or use --datapath user"
        findings.append(Requirement("the openvswitch kernel module", _has_ovs_module(), mend))
        need, mend = "Linux 5.13 or later", f"{_kernel_mend()}, or use --datapath user"
        findings.append(Requirement(f"{need}, for its meters", _has_exact_meters(), mend))
    is_root = _try_as_root("true") is not None
    findings.append(Requirement("root, or sudo", is_root, "run `sudo -v` first, or run as root"))
    if is_root and all(map(find_program, ("unshare", "tc"))):
        unneeded = {
            _TUN: in_kernel,
            _METERS: not in_kernel,
            _THROTTLES: not silent,
        }
        findings += _try_features([name for name in _FEATURES if not unneeded.get(name)])
    return findings


def _try_features(names: list[str]) -> list[Requirement]:
    tries = [f"({_FEATURES[name][0]}) >/dev/null 2>&1; echo $?" for name in names]
    inside = ["unshare", "--net", "--mount", "--pid", "--fork", "sh", "-c", "\n".join(tries)]
    if len(statuses := (_try_as_root(*inside) or "").split()) != len(names):
        return [Requirement("new namespaces", False, "in a container, make it privileged")]
    return [
        Requirement(name, status == "0", _kernel_mend(_FEATURES[name][1]))
        for name, status in zip(names, statuses, strict=True)
    ]


def _kernel_mend(modules: str = "") -> str:
    """WSL's kernel comes from Windows, and not from the distribution's packages."""
    release, loading = platform.release(), f"sudo modprobe {'-a ' * (' ' in modules)}{modules}"
    if release.endswith("-Microsoft"):
        return (
            "this is WSL 1, which has no Linux kernel: in Windows, run `wsl --set-version NAME 2`"
        )
    if "microsoft" in release:
        update = "in Windows, run `wsl --update` and `wsl --shutdown`"
        return f"{update}, then {loading}" if modules else update
    return loading if modules else "upgrade the kernel"


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def ask_for_root() -> None:
    """On a terminal, sudo may ask for a password."""
    may_ask = platform.system() == "Linux" and find_program("sudo") and sys.stdin.isatty()
    if may_ask and _try_as_root("true") is None:
        print("The lab needs root to make its network namespaces.", file=sys.stderr)
        subprocess.run(["sudo", "-v"], check=False)


def require(findings: list[Requirement], alternative: str = "") -> None:
    """Raises a LabError that lists what is missing."""
    if missing := [finding for finding in findings if not finding.met]:
        mends = "; ".join(dict.fromkeys(finding.mend for finding in missing))
        needs = ", ".join(finding.need for finding in missing)
        raise LabError(f"this host lacks {needs}. To mend it: {mends}{alternative}")


def has_netem() -> bool:
    return _try_as_root("unshare", "--net", "sh", "-c", _NETEM_PROBE) is not None


def has_kernel_datapath() -> bool:
    """Only if its module is loaded already: loading one would change the host."""
    return _has_ovs_module() and _has_exact_meters() and _try_features([_METERS])[0].met


def _has_exact_meters() -> bool:
    """Older kernels add a second's worth to each meter's bucket, which every slot would refill."""
    return _numbers(platform.release()) >= (5, 13)


def logs_fast_queues(fastest_bps: float) -> bool:
    """Whether the kernel would log a line whenever a queue is given this rate."""
    return fastest_bps > _QUIET_QUEUE_BPS and _numbers(platform.release()) < (6, 4)


def _has_ovs_module() -> bool:
    return Path("/sys/module/openvswitch").exists()


def _try_as_root(*command: str) -> str | None:
    """Its output, or None if it fails. It asks for no password."""
    try:
        return run(*as_root([*command]), own_session=False)
    except LabError:
        return None


def switch_version() -> dict[str, str]:
    banner = run(find_program("ovs-vswitchd") or "ovs-vswitchd", "--version")
    return {"openvswitch": banner.partition("\n")[0].rpartition(" ")[2]}
