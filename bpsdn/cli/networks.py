"""`bpsdn import` and `bpsdn networks`."""

from __future__ import annotations

import hashlib
import os
import sys
from argparse import Namespace
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Literal

from bpsdn.cli.scenario import loaded
from bpsdn.results.files import write_atomically, writing
from topologies.errors import InputError
from topologies.files import builtin
from topologies.files.document import Value, parse_document
from topologies.files.importers.convert import node_names, to_scenario
from topologies.files.importers.files import read_network
from topologies.files.importers.matrices.common import MatrixChoices
from topologies.files.importers.matrices.files import own_matrix, read_matrices
from topologies.files.importers.matrices.sessions import GRAVITY_LOAD, gravity, with_matrices
from topologies.files.importers.raw import Choices, RawNetwork
from topologies.files.importers.topo import read_custom_file
from topologies.files.read_parts import read_utility
from topologies.files.read_traffic import read_sizes
from topologies.files.writer import dump_scenario
from topologies.geography import with_delays
from topologies.scenario import Scenario
from topologies.traffic.senders import with_bursts, with_flows
from topologies.units import format_duration, format_rate

_Source = Literal["files", "gravity", "network"]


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
    if source := _matrix_source(arguments):
        scenario = _with_matrices(raw, choices, source, arguments)
        scenario = _with_senders(scenario, arguments, raw.notes)
    else:
        scenario = to_scenario(raw, choices)
    if arguments.utility:
        utility = read_utility(parse_document(arguments.utility, "--utility"), scenario.unit_bps)
        sessions = (replace(session, utility=utility) for session in scenario.sessions)
        scenario = replace(scenario, sessions=tuple(sessions))
    if arguments.delay:
        scenario = with_delays(scenario, arguments.delay, raw.notes)
    text = dump_scenario(scenario, partial(_store_demands, raw.notes))
    counts = ", ".join(
        f"{len(getattr(scenario, part))} {part}" for part in ("nodes", "links", "sessions")
    )
    for note in (*raw.notes, counts):
        print(f"bpsdn: {note}", file=sys.stderr)
    sys.stdout.write(text)
    return 0


def _store_demands(notes: list[str], arrays: bytes) -> str:
    """Beside the file that standard output goes to, if any. Its contents give it its name."""
    output = Path("/dev/stdout").resolve()
    folder = output.parent if output.is_file() else Path.cwd()
    path = folder / f"demands-{hashlib.sha256(arrays).hexdigest()[:12]}.npz"
    with writing(folder):
        write_atomically(path, arrays)
    notes.append(f"wrote the demands to {path}, which the scenario needs")
    return path.name if output.is_file() else str(path)


def _matrix_source(arguments: Namespace) -> _Source | None:
    """Where the rates of the demands come from, if they have any. Refuses flags that do not fit."""
    source: _Source | None = None
    if arguments.matrices:
        source = "files"
    elif arguments.gravity is not None:
        source = "gravity"
    elif _has_senders(arguments):
        source = "network"
    needs_source = "goes with --matrices or --gravity, or with --bursts or --flows"
    for flag, applies, why in (
        ("matrix-unit", source in ("files", "network"), "goes with --matrices"),
        ("time-format", arguments.matrices, "goes with --matrices"),
        ("hosts", arguments.matrices, "goes with --matrices"),
        ("every", source, needs_source),
        ("top", source, needs_source),
        ("load", source, needs_source),
        (
            "sessions",
            source != "network",
            "draws no demands for --bursts or --flows; use --gravity",
        ),
        ("sessions", not source, "does not go with matrices, whose pairs are the sessions"),
        (
            "demands",
            source in (None, "network"),
            "does not go with matrices, whose pairs are the sessions",
        ),
    ):
        if getattr(arguments, flag.replace("-", "_")) is not None and not applies:
            raise InputError(f"--{flag} {why}")
    if arguments.top is not None and arguments.top < 1:
        raise InputError("--top must be at least 1")
    return source


def _has_senders(arguments: Namespace) -> bool:
    return arguments.bursts is not None or arguments.flows is not None


def _with_matrices(
    raw: RawNetwork, choices: Choices, source: _Source, arguments: Namespace
) -> Scenario:
    network = to_scenario(raw, replace(choices, sessions=1))
    given = MatrixChoices(
        unit=arguments.matrix_unit,
        hosts=arguments.hosts,
        encoding=arguments.encoding,
        decimal_mark=arguments.decimal_mark,
        time_format=arguments.time_format,
    )
    if source == "files":
        matrices, has_unit = read_matrices(arguments.matrices, raw, given), True
    elif source == "network":
        if not raw.demands:
            raise InputError(
                f"{raw.source} has no demands for --bursts or --flows; add --gravity or --matrices"
            )
        matrices, has_unit = own_matrix(raw, given), bool(raw.demand_unit or given.unit)
    else:
        names = node_names(raw)
        ends = [names[node] for node in raw.endpoints or names if names[node] in network.nodes]
        matrices, has_unit = gravity(network, ends, arguments.gravity, arguments.seed), False
    scenario = with_matrices(
        network, matrices, arguments.every, arguments.top, raw.notes, _has_senders(arguments)
    )
    if has_unit and not arguments.load:
        return scenario
    return loaded(scenario, arguments.load or GRAVITY_LOAD, raw.notes)


def _with_senders(scenario: Scenario, arguments: Namespace, notes: list[str]) -> Scenario:
    if arguments.bursts is not None:
        scenario = with_bursts(scenario, arguments.bursts, arguments.seed)
        notes.append(
            f"made every demand swing each {format_duration(arguments.bursts)} with seed "
            f"{arguments.seed}, for {scenario.series_end_s:g} s; --every changes how long"
        )
    if arguments.flows is not None:
        scenario = with_flows(scenario, read_sizes(Value(arguments.flows, "--flows"), Path()))
        per_s = sum(session.flows.per_s for session in scenario.sessions if session.flows)
        notes.append(f"carried the demands as TCP flows, of which {per_s:.3g} start in a second")
    return scenario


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
