"""The flags that say what is run: the scenario, the algorithm and its parameters."""

from __future__ import annotations

from argparse import ArgumentParser

from bpsdn.cli.flags.values import assignment, typed
from controller.settings import EXCHANGES, Settings
from emulation.options import DEFAULT_SLOTS
from topologies.units import parse_delay, parse_duration, parse_number, parse_share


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


def add_alpha(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--alpha", type=typed(parse_number), help="yu-neely's α at every node (default: (d+1)/2)"
    )


def add_slot(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--slot",
        dest="slot_s",
        metavar="TIME",
        type=typed(parse_duration),
        help="the length of a slot (default: the scenario's, or 100ms)",
    )


def add_algorithm(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--algorithm",
        metavar="A",
        default=Settings.algorithm,
        help="one that `bpsdn algorithms` lists, or a plugin's (default: %(default)s)",
    )
    add(
        "--param",
        dest="param_values",
        metavar="NAME=VALUE",
        type=assignment,
        action="append",
        default=[],
        help="one of the algorithm's own parameters; repeat it for more",
    )
    add("--v", type=typed(parse_number), help="short for --param v=V")
    add_alpha(parser)
    add(
        "--no-feedback",
        dest="feedback",
        action="store_false",
        help="ignore what is measured, as the paper's algorithm does",
    )
    add(
        "--message-loss",
        metavar="SHARE",
        type=typed(parse_share, positive=False),
        default=0.0,
        help="drop this share of the node agents' messages, such as 10%%",
    )
    add(
        "--buffer",
        dest="buffer_s",
        metavar="TIME",
        type=typed(parse_delay),
        help="the link buffers of an algorithm that may drop (default: 1,000 frames)",
    )
    add("--seed", type=int, default=0, help="chooses the flows, and what is lost at random")
    add_slot(parser)
    add_plugins(parser)


def add_exchange(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--exchange",
        choices=EXCHANGES,
        default=Settings.exchange,
        help="how W values reach neighbours (default: %(default)s)",
    )


def add_slots(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--slots",
        metavar="N",
        type=int,
        help=f"how many to simulate (default: a whole series of demands, or {DEFAULT_SLOTS})",
    )
