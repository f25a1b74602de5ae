"""The flags of `bpsdn import` and `bpsdn networks`."""

from __future__ import annotations

import argparse
from argparse import ArgumentParser
from pathlib import Path

from bpsdn.cli.flags.values import typed, unit
from topologies.units import parse_delay, parse_duration, parse_rate


def add_import(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        help="a topology file, such as GraphML, DOT or CSV, or a backbone like abilene",
    )
    add(
        "--capacity",
        dest="capacity_bps",
        metavar="RATE",
        type=typed(parse_rate),
        help="give every link this capacity",
    )
    add(
        "--capacity-unit",
        metavar="UNIT",
        type=unit(parse_rate),
        help="the unit of bare capacities, such as kbit",
    )
    add(
        "--delay-unit",
        metavar="UNIT",
        type=unit(parse_delay),
        help="the unit of bare delays, such as us",
    )
    add("--decimal-mark", choices=("point", "comma"), help="settles what 1.500 and 1,500 are")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a table has a header")
    add(
        "--demands", metavar="FILE", type=Path, help="a Repetita, SNDlib or TopoHub file of demands"
    )
    add("--topo", metavar="NAME,ARGS", help="run FILE as `mn --custom` does, and build this")
    add(
        "--sessions",
        metavar="N",
        type=int,
        help="draw N connected pairs (default: the file's demands, or 10)",
    )
    add("--utility", help="give every session this utility, such as linear or '{fair: 2}'")
    add("--seed", metavar="K", type=int, default=0, help="chooses what is drawn (default: 0)")
    add("--directed", action="store_true", help="read each edge as one direction only")
    add("--encoding", help="the file's encoding, such as cp1252, if it is not Unicode")


def add_matrices(parser: ArgumentParser) -> None:
    add, source = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    source(
        "--matrices",
        metavar="FILE",
        type=Path,
        nargs="+",
        help="make sessions whose demands follow these traffic matrices",
    )
    source(
        "--gravity",
        metavar="N",
        type=int,
        help="draw a day of N matrices by a gravity model, at a load of 0.5 or --load",
    )
    add("--matrix-unit", metavar="UNIT", help="the matrices' unit, such as bit or byte/5min")
    add(
        "--time-format",
        metavar="FORM",
        help="how a table gives times: a unit such as ms, day for a spreadsheet's dates, "
        "or a pattern such as '%%d/%%m/%%Y %%H:%%M'",
    )
    add("--hosts", metavar="FILE", type=Path, help="the nodes of a matrix's rows, one to a line")
    add(
        "--every",
        metavar="TIME",
        type=typed(parse_duration),
        help="how long each matrix lasts (default: a table's own step, or 2s)",
    )
    add("--top", metavar="N", type=int, help="keep the N pairs with the most traffic")
    add(
        "--bursts",
        metavar="TIME",
        type=typed(parse_duration),
        help="every demand swings about its mean this often, following --seed",
    )
    add("--flows", metavar="SIZES", help="carry every demand as TCP flows, such as web-search")


def add_networks(parser: ArgumentParser) -> None:
    parser.add_argument("--all", action="store_true", help="also list the Topology Zoo and SNDlib")
