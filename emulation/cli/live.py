"""The subcommands that start a lab."""

from __future__ import annotations

import contextlib
import math
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from importlib import import_module

from emulation.cli.arguments import options_of
from emulation.cli.terminal import print_result
from emulation.cli.view import watch
from emulation.errors import RunWarning
from emulation.live_run import LiveRun
from emulation.preparation import prepare
from emulation.results.result import default_folder


def _planned(arguments: Namespace, shell: bool = False) -> LiveRun:
    options = options_of(arguments)
    scenario, _ = prepare(arguments.scenario, options.settings)
    folder = arguments.out or default_folder(scenario.name)
    return LiveRun(scenario, options, folder, arguments.overwrite, shell)


def run(arguments: Namespace) -> int:
    live = _planned(arguments)
    print(f"Starting the lab. Results go to {live.folder}", file=sys.stderr)
    live.start()
    with _stopping_on_signals(live):
        live.wait_for_start()
        # All this is done while the lab runs, so that nobody waits for it.
        if needed := live.slots_needed():
            seconds = math.ceil(needed * live.plan.slot_s)
            warnings.warn(
                f"this run is too short to judge; use --duration {seconds}s or more",
                RunWarning,
                stacklevel=1,
            )
        import_module("emulation.report.page")
        watch(live)
        result = live.finish(needed)
    return print_result(result, arguments.json)


@contextlib.contextmanager
def _stopping_on_signals(live: LiveRun) -> Iterator[None]:
    """The first Ctrl-C ends the run in good order, and the second at once."""

    def stop(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        live.stop(interrupted=True)

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        live.abort()
        for number, handler in before.items():
            signal.signal(number, handler)
