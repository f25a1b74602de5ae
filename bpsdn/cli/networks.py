"""`bpsdn import` and `bpsdn networks`."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from pathlib import Path

from topologies.files import builtin
from topologies.files.importers.convert import to_scenario
from topologies.files.importers.files import read_network
from topologies.files.writer import dump_scenario
from topologies.geography import with_delays
from topologies.units import format_rate


def import_(arguments: Namespace) -> int:
    raw = None if os.path.exists(arguments.file) else builtin.backbone(arguments.file)
    raw = raw or read_network(Path(arguments.file), arguments.encoding)
    raw.directed |= arguments.directed
    scenario = to_scenario(raw, arguments.capacity, arguments.sessions, arguments.seed)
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
