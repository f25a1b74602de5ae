"""`bpsdn import` and `bpsdn networks`."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from dataclasses import fields, replace
from pathlib import Path

from bpsdn.cli.scenario import loaded
from topologies.errors import InputError
from topologies.files import builtin
from topologies.files.importers.convert import node_names, to_scenario
from topologies.files.importers.files import read_network
from topologies.files.importers.matrices.common import MatrixChoices
from topologies.files.importers.matrices.files import read_matrices
from topologies.files.importers.matrices.sessions import GRAVITY_LOAD, gravity, with_matrices
from topologies.files.importers.raw import Choices, RawNetwork
from topologies.files.importers.topo import read_custom_file
from topologies.files.writer import dump_scenario
from topologies.geography import with_delays
from topologies.scenario import Scenario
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
    _check_matrix_flags(arguments)
    if arguments.matrices or arguments.gravity is not None:
        scenario = _with_matrices(raw, choices, arguments)
    else:
        scenario = to_scenario(raw, choices)
    if load := arguments.load or (arguments.gravity and GRAVITY_LOAD):
        scenario = loaded(scenario, load, raw.notes)
    if arguments.delay:
        scenario = with_delays(scenario, arguments.delay, raw.notes)
    counts = ", ".join(
        f"{len(getattr(scenario, part))} {part}" for part in ("nodes", "links", "sessions")
    )
    for note in (*raw.notes, counts):
        print(f"bpsdn: {note}", file=sys.stderr)
    sys.stdout.write(dump_scenario(scenario))
    return 0


def _check_matrix_flags(arguments: Namespace) -> None:
    series = arguments.matrices or arguments.gravity is not None
    for flag, applies, why in (
        ("matrix-unit", arguments.matrices, "goes with --matrices"),
        ("time-format", arguments.matrices, "goes with --matrices"),
        ("hosts", arguments.matrices, "goes with --matrices"),
        ("every", series, "goes with --matrices or --gravity"),
        ("top", series, "goes with --matrices or --gravity"),
        ("load", series, "goes with --matrices or --gravity"),
        ("sessions", not series, "does not go with matrices, whose pairs are the sessions"),
        ("demands", not series, "does not go with matrices, whose pairs are the sessions"),
    ):
        if getattr(arguments, flag.replace("-", "_")) is not None and not applies:
            raise InputError(f"--{flag} {why}")
    if arguments.top is not None and arguments.top < 1:
        raise InputError("--top must be at least 1")


def _with_matrices(raw: RawNetwork, choices: Choices, arguments: Namespace) -> Scenario:
    network = to_scenario(raw, replace(choices, sessions=1))
    if arguments.matrices:
        given = MatrixChoices(
            unit=arguments.matrix_unit,
            hosts=arguments.hosts,
            encoding=arguments.encoding,
            decimal_mark=arguments.decimal_mark,
            time_format=arguments.time_format,
        )
        matrices = read_matrices(arguments.matrices, raw, given)
    else:
        names = node_names(raw)
        ends = [names[node] for node in raw.endpoints or names if names[node] in network.nodes]
        matrices = gravity(network, ends, arguments.gravity, arguments.seed)
    return with_matrices(network, matrices, arguments.every, arguments.top, raw.notes)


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
