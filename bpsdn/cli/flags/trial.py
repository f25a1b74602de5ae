"""The flags that say what is run: the scenario, the algorithm and its parameters."""

from __future__ import annotations

from argparse import ArgumentParser

from bpsdn.cli.flags.values import assignment, flags_of, typed
from controller.option import declared
from controller.settings import Settings
from emulation.options import DEFAULT_SLOTS
from topologies.units import parse_share


def add_scenario(parser: ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a file, or a built-in name like six-node"
    )


def add_delay(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--delay", metavar="TIME", help="give every link this delay, or `geo` for its distance's"
    )


def add_load(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--load",
        metavar="SHARE",
        type=typed(parse_share),
        help="scale all demands, so that the least possible utilisation is this on average",
    )


def add_plugins(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--plugin",
        dest="plugins",
        metavar="FILE",
        action="append",
        default=[],
        help="a Python file that adds algorithms or utilities",
    )


def add_algorithm(parser: ArgumentParser) -> None:
    flags_of(*declared(Settings, but=["exchange"]), "slot_s")(parser)
    parser.add_argument(
        "--param",
        dest="param_values",
        metavar="NAME=VALUE",
        type=assignment,
        action="append",
        default=[],
        help="one of the algorithm's own parameters; repeat it for more",
    )
    add_plugins(parser)


def add_slots(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--slots",
        metavar="N",
        type=int,
        help=f"how many to simulate (default: a whole series of demands, or {DEFAULT_SLOTS})",
    )
