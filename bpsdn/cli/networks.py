"""`bpsdn import` and `bpsdn networks`."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from dataclasses import fields
from pathlib import Path

from topologies.errors import InputError
from topologies.files import builtin
from topologies.files.importers.convert import to_scenario
from topologies.files.importers.files import read_network
from topologies.files.importers.raw import Choices, RawNetwork
from topologies.files.importers.topo import read_custom_file
from topologies.files.writer import dump_scenario
from topologies.geography import with_delays
from topologies.units import format_rate


def import_(arguments: Namespace) -> int:
    path = Path(arguments.file)
    raw: RawNetwork | None
    if arguments.topo:
        raw = read_custom_file(path, arguments.topo)
    elif os.path.exists(path) or not (raw := builtin.backbone(arguments.file)):
        raw = read_network(path, arguments.encoding, arguments.header, arguments.demands)
    elif arguments.demands:
        raise InputError("--demands goes with a network's file, not with a built-in name")
    choices = Choices(**{field.name: getattr(arguments, field.name) for field in fields(Choices)})
    scenario = to_scenario(raw, choices)
    if arguments.delay:
        scenario = with_delays(scenario, arguments.delay, raw.notes)
    counts = ", ".join(
        f"{len(getattr(scenario, part))} {part}" for part in ("nodes", "links", "sessions")
    )
    for note in (*raw.notes, counts):
        print(f"bpsdn: {note}", file=sys.stderr)
    sys.stdout.write(dump_scenario(scenario))
    return 0


def networks(arguments: Namespace) -> int:
    real = builtin.topohub_names()
    for name, description in builtin.descriptions().items():
        print(f"{name:12} {description}")
    if arguments.all:
        print(*real, sep="\n")
    else:
        print(
            f"\n--all adds TopoHub's {len(real)} real networks, such as sndlib/polska.\n"
            f"Links run at {format_rate(builtin.CAPACITY_BPS)}/s. To vary a real network: "
            "bpsdn import abilene --capacity 2Mbit --sessions 20"
        )
    return 0
