"""The subcommands that start a lab."""

from __future__ import annotations

import contextlib
import math
import os
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from types import FrameType

import msgspec

from bpsdn.cli.arguments import options_of
from bpsdn.cli.interrupts import interrupt
from bpsdn.cli.progress import expected, tell_notices, watch
from bpsdn.cli.scenario import prepared
from bpsdn.cli.terminal import print_result, print_tables
from bpsdn.cli.watch import showing, viewer_for
from bpsdn.report.tables import Table
from bpsdn.results.folder import default_folder
from bpsdn.runner import LiveRun
from controller.algorithms.registry import algorithm_class
from controller.dataplane.wiring import Wiring
from emulation.datapaths import DATAPATHS
from emulation.errors import LabError, RunWarning
from emulation.lab.host.privilege import as_root, current_user, python_command
from emulation.lab.switches.names import host_name, switch_name
from emulation.lab.virtual.clock import own_clock
from topologies.scenario import Match, format_ports


def _planned(arguments: Namespace, shell: bool = False) -> LiveRun:
    options = options_of(arguments)
    scenario, _ = prepared(arguments)
    if arguments.duration_s is None and scenario.series_end_s:
        options = replace(options, duration_s=scenario.series_end_s)
    folder = arguments.out or default_folder(scenario.name)
    return LiveRun(scenario, options, folder, arguments.overwrite, shell, unattended=not shell)


def run(arguments: Namespace) -> int:
    live = _planned(arguments)
    print(f"Starting the lab. Results go to {live.folder}", file=sys.stderr)
    if live.expected_wall_s:
        print(f"In virtual time, {expected(live.expected_wall_s)}.", file=sys.stderr)
    viewer = viewer_for(arguments)
    # The lab's priority lets it run meanwhile, but on the kernel datapath it has none.
    if ahead := DATAPATHS[live.run.datapath].in_kernel and live.run.clock == own_clock():
        _prepare_verdict(live)
    live.start()
    with _stopping_on_signals(live), showing(viewer, live.writing_to):
        live.wait_for_start()
        if not ahead:
            _prepare_verdict(live)
        watch(live)
        result = live.finish()
    return print_result(result, arguments.json)


def _prepare_verdict(live: LiveRun) -> None:
    """Seconds of work that need no record: the optimum, a forecast, and the report's libraries."""
    if seconds := live.seconds_needed():
        longer = (
            f"--duration {math.ceil(seconds)}s or more"
            if seconds < math.inf
            else "a much longer --duration"
        )
        note = f"this run is likely to be too short to judge; use {longer}"
        if quicker := algorithm_class(live.run.settings.algorithm).quicker:
            note += f", or try --algorithm {quicker}, which settles much sooner"
        warnings.warn(note, RunWarning, stacklevel=1)
    import_module("bpsdn.report.page")


def shell(arguments: Namespace) -> int:
    live = _planned(arguments, shell=True)
    print_tables(_directory(live), stderr=True)
    viewer = viewer_for(arguments)
    live.start()
    # Ctrl-C belongs to the prompt, and to the program that it is running.
    before = signal.signal(signal.SIGINT, lambda *_: None)
    try:
        live.wait_for_start()
        with showing(viewer, live.writing_to, live.inject):
            tell_notices(live)
        print_result(live.finish(), as_json=False)
    finally:
        live.abort()
        signal.signal(signal.SIGINT, before)
    return 1 if live.failure else 0


def _directory(live: LiveRun) -> list[Table]:
    """Mininet's names for the nodes, and how to send on each session."""
    scenario, wiring = live.scenario, Wiring(live.problem)
    nodes = [
        [n.name, host_name(i), n.host_address, n.host_address6, switch_name(i)]
        for i, n in enumerate(wiring.nodes)
    ]
    sessions = [
        [
            session.name,
            f"{host_name(wiring.source_node[f])} → {host_name(wiring.destination_node[f])}",
            _packets(match),
            {"udp": "built-in UDP", "tcp": "iperf3", "flows": "TCP flows", "none": "yours"}[
                live.run.senders[f]
            ],
        ]
        for f, (session, match) in enumerate(zip(scenario.sessions, scenario.matches, strict=True))
    ]
    return [
        Table("Nodes", ["node", "host", "address", "IPv6", "switch"], nodes),
        Table("Sessions", ["session", "hosts", "packets", "traffic"], sessions),
    ]


def _packets(match: Match) -> str:
    ports = f"port {format_ports(match.port)}" if match.port else "any port"
    source = f", from port {format_ports(match.source_port)}" if match.source_port else ""
    return f"{' or '.join(match.protocols)}, {ports}{source}"


def attach(arguments: Namespace) -> int:
    """Becomes the command, so that it gets the terminal, the signals and the exit status."""
    user = msgspec.json.encode(current_user()).decode()
    inside = [user, str(arguments.lab or ""), arguments.node, *arguments.command]
    command = as_root([*python_command("emulation.lab.shell.attach"), *inside], may_ask=True)
    try:
        os.execvp(command[0], command)
    except OSError as error:
        raise LabError(f"cannot run {command[0]}: {error.strerror}") from None


@contextlib.contextmanager
def _stopping_on_signals(live: LiveRun) -> Iterator[None]:
    """The first Ctrl-C ends the run in good order, and the second at once."""
    presses = 0

    def stop(number: int, frame: FrameType | None) -> None:
        nonlocal presses
        presses += 1
        if presses == 1:
            live.stop(interrupted=True)
            return
        # A library that is being imported may swallow the exception, so it is not relied on.
        threading.Thread(target=live.kill).start()
        interrupt(number, frame)

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        live.abort()
        for number, handler in before.items():
            signal.signal(number, handler)
    if presses > 1:
        raise KeyboardInterrupt
