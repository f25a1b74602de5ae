"""A Mininet `Topo` as a raw network."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from topologies.errors import InputError
from topologies.files.importers import describe_topo
from topologies.files.importers.raw import RawEdge, RawNetwork, Unit, Way, attributes_of
from topologies.files.text import read_text
from topologies.scenario import Hop

_TIMEOUT_S = 60
_PLUMBING = {"node1", "node2", "port1", "port2", "params1", "params2", "cls", "key", "isSwitch"}
_SHAPING = {"bw", "delay", "loss"}


def read_custom_file(path: Path, wanted: str) -> RawNetwork:
    """Runs the file in a process of its own, and under `sudo` as whoever called that."""
    read_text(path, "latin-1")
    user: dict[str, Any] = {}
    if sys.platform != "win32" and os.geteuid() == 0 and "SUDO_UID" in os.environ:
        uid = int(os.environ["SUDO_UID"])
        user = {"user": uid, "group": int(os.environ.get("SUDO_GID", uid)), "extra_groups": []}
    command = [sys.executable, "-P", "-B", describe_topo.__file__, str(path), wanted]
    try:
        with tempfile.TemporaryFile() as answer:
            subprocess.run(
                command, stdin=subprocess.DEVNULL, stdout=answer, timeout=_TIMEOUT_S, **user
            )
            answer.seek(0)
            described = json.load(answer)
    except subprocess.TimeoutExpired:
        raise InputError(f"{path}: it had built no topology after {_TIMEOUT_S} s") from None
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it ended without an answer"
        raise InputError(f"{path}: cannot run it: {cause}") from None
    if "error" in described:
        raise InputError(described["error"])
    return read_topo(described, str(path), ())[0]


def read_topo(
    topo: Mapping[str, Any], source: str, apart: Collection[Hop]
) -> tuple[RawNetwork, dict[str, str]]:
    """And the switch that each host was merged into. The hosts of a pair in `apart` stay so."""
    raw = RawNetwork(source, topo["name"], unshaped=True)
    raw.capacity_unit, raw.delay_unit = (Unit(u, "as Mininet does") for u in ("Mbit/s", "µs"))
    merged = _plain_hosts(topo)
    for pair in apart:
        if len({merged.get(host, host) for host in pair}) == 1:
            merged = {host: switch for host, switch in merged.items() if host not in pair}
    if len({merged.get(host, host) for host in topo["hosts"]}) < min(len(topo["hosts"]), 2):
        merged = {}
    for node, info in topo["nodes"].items():
        if node not in merged:
            raw.add_node(node, _attributes(info), source)
    for _, _, info in topo["links"]:
        tail, head = info["node1"], info["node2"]
        if tail in merged or head in merged:
            continue
        out, back = (_attributes(info | (info.get(f"params{end}") or {})) for end in (1, 2))
        place = f"{source}, the link {tail}–{head}"
        if all(out.get(key) == back.get(key) for key in _SHAPING):
            raw.add_edge(RawEdge(tail, head, back | out, place))
        else:
            raw.add_edge(RawEdge(tail, head, out, place, Way.ONE))
            raw.add_edge(RawEdge(head, tail, back, place, Way.ONE))
    raw.endpoints = list(dict.fromkeys(merged.get(host, host) for host in topo["hosts"]))
    if len(raw.endpoints) < 2:
        raw.endpoints = None
    if merged:
        raw.notes.append(f"merged {len(merged)} hosts into their switches")
    return raw, merged


def _plain_hosts(topo: Mapping[str, Any]) -> dict[str, str]:
    """Those on one unshaped link to a switch. Every node has a host anyway."""
    hosts, found = set(topo["hosts"]), {}
    degree = Counter(node for tail, head, _ in topo["links"] for node in (tail, head))
    for tail, head, info in topo["links"]:
        host, other = (tail, head) if tail in hosts else (head, tail)
        options = info | (info.get("params1") or {}) | (info.get("params2") or {})
        shaped = _attributes(options).keys() & _SHAPING
        if host in hosts and other not in hosts and degree[host] == 1 and not shaped:
            found[host] = other
    return found


def _attributes(info: Mapping[str, Any]) -> dict[str, str]:
    """Mininet takes a `bw`, `delay` or `loss` of 0 for none."""
    given = ((key, value) for key, value in info.items() if key not in _PLUMBING)
    return attributes_of((key, value) for key, value in given if key not in _SHAPING or value)
