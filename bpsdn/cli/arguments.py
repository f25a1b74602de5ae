"""The subcommands, and the settings and options that their flags stand for."""

from __future__ import annotations

import argparse
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from bpsdn.cli.flags import lab, networks, results, sweep, trial
from bpsdn.cli.flags.values import flags_of
from controller.option import declared
from controller.settings import Settings
from emulation.options import RunOptions
from topologies.errors import InputError

_EPILOG = """exit status: 0 done, and every check passed; 1 a check failed or could not be judged;
2 bad input, or a host that cannot run it"""


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="bpsdn",
        description="Yu and Neely's backpressure algorithm, on real packets and in simulation.",
        epilog=_EPILOG,
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action="version", version=f"bpsdn {version('backpressure-sdn')}"
    )
    _add_verbose(parser, default=False)
    _add_commands(parser.add_subparsers(title="commands", metavar="COMMAND", required=True))
    return parser


def settings_of(arguments: Namespace) -> Settings:
    params: dict[str, str] = {}
    for name, value in getattr(arguments, "param_values", ()):
        if params.setdefault(name, value) != value:
            raise InputError(f"{name} is given twice, as {params[name]} and as {value}")
    return Settings(params=params, plugins=tuple(arguments.plugins), **_given(arguments, Settings))


def options_of(arguments: Namespace) -> RunOptions:
    return RunOptions(settings=settings_of(arguments), **_given(arguments, RunOptions))


def _given(arguments: Namespace, cls: type) -> dict[str, Any]:
    values = {name: getattr(arguments, name, None) for name in declared(cls)}
    return {name: value for name, value in values.items() if value is not None}


def _add_verbose(parser: ArgumentParser, default: object) -> None:
    """It may stand before the subcommand, or after it."""
    parser.add_argument(
        "--verbose", action="store_true", default=default, help="log each step to standard error"
    )


def _add_commands(commands: Any) -> None:
    def add(handler: str, purpose: str, *groups: Callable[[ArgumentParser], None]) -> None:
        name = handler.partition(":")[2].rstrip("_").replace("_", "-")
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.set_defaults(handler=handler)
        for add_flags in groups:
            add_flags(command)
        _add_verbose(command, default=argparse.SUPPRESS)

    one, stored = (
        (trial.add_scenario, trial.add_delay, trial.add_load, trial.add_algorithm),
        (results.add_out, results.add_json),
    )
    add(
        "labs:run",
        "run a scenario on real packets, and judge it",
        *one,
        lab.add_live,
        flags_of("clock"),
        results.add_watch,
        *stored,
    )
    add(
        "offline:simulate",
        "run a scenario in the paper's slotted model",
        *one,
        flags_of("exchange"),
        trial.add_slots,
        results.add_watch,
        *stored,
    )
    solving = (
        trial.add_scenario,
        trial.add_load,
        flags_of("alpha", "slot_s"),
        trial.add_plugins,
        results.add_json,
    )
    add("offline:solve", "the optimum and the paper's bounds", *solving)
    add(
        "offline:check",
        "judge a stored result afresh from its records",
        results.add_folder,
        trial.add_plugins,
        results.add_json,
    )
    add("offline:report", "draw one result, or several side by side", results.add_report)
    add(
        "watch:watch",
        "play a result back in the browser",
        results.add_folder,
        results.add_port,
        trial.add_plugins,
    )
    add("paper:paper", "the paper's experiment and figures", results.add_paper, *stored)
    add(
        "networks:import_",
        "turn a topology file into a scenario",
        networks.add_import,
        networks.add_matrices,
        trial.add_load,
        trial.add_delay,
    )
    add(
        "algorithms:algorithms",
        "list the algorithms, their parameters and their claims",
        trial.add_plugins,
        results.add_json,
    )
    add("networks:networks", "list the built-in networks", networks.add_networks)
    add(
        "labs:shell",
        "the live network, with Mininet's prompt",
        *one,
        lab.add_live,
        results.add_watch,
        results.add_out,
        lab.add_shell,
    )
    add("labs:attach", "run a command on a host of a running lab", lab.add_attach)
    sweeping = (
        sweep.add_choices,
        sweep.add_traffic,
        trial.add_delay,
        trial.add_slots,
        sweep.add_study,
        lab.add_live,
        flags_of("clock"),
        trial.add_plugins,
        results.add_json,
    )
    add("sweep:sweep", "many runs, with confidence intervals", *sweeping)
    alone = (
        trial.add_scenario,
        trial.add_delay,
        trial.add_algorithm,
        flags_of("exchange", "framework", "tolerance"),
        lab.add_carried,
        lab.add_controller,
    )
    add("external:controller", "the controller alone, for switches started elsewhere", *alone)
    printing = (trial.add_scenario, flags_of("datapath"), lab.add_carried, trial.add_plugins)
    add("external:mininet", "print a scenario as a file for `mn --custom`", *printing)
    add(
        "external:mininet_queues", "what that file calls to make its queues", lab.add_mininet_queues
    )
    add("virtual:virtual", "run any program in virtual time, in this folder", lab.add_virtual)
    add("virtual:setup_virtual", "build the virtual clock's kernel", lab.add_kernel_source)
    add("setup_ryu:setup_ryu", "install Ryu 4.34 into this environment")
    add(
        "doctor:doctor",
        "what this host lacks, and the command that mends it",
        flags_of("framework", "datapath", "traffic", "clock"),
    )
