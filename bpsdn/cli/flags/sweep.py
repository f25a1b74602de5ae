"""The flags of `bpsdn sweep`."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Callable
from functools import partial
from pathlib import Path

from bpsdn.cli.flags.values import assignment, listed, typed
from topologies.units import parse_delay, parse_duration, parse_number, parse_share


def add_choices(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("scenarios", metavar="SCENARIO", nargs="+", help="files or built-in names")
    for flag, name, convert, purpose in (
        ("--algorithm", "algorithms", str, "algorithms to compare, or `all`"),
        ("--load", "loads", typed(parse_share), "mean least utilisations to scale the demands to"),
        ("--slot", "slots_s", typed(parse_duration), "lengths of a slot"),
        ("--buffer", "buffers_s", typed(parse_delay), "link buffers, for algorithms that may drop"),
        ("--message-loss", "message_losses", typed(parse_share, positive=False), "shares to drop"),
        ("--seed", "seeds", int, "seeds to average over"),
    ):
        add(flag, dest=name, metavar="A,B,…", type=listed(convert), action="extend", help=purpose)

    def named(text: str) -> tuple[str, list[str]]:
        name, values = assignment(text)
        return name, listed(str)(values)

    def numbers(name: str) -> Callable[[str], tuple[str, list[float]]]:
        return lambda text: (name, listed(typed(parse_number))(text))

    parser.set_defaults(param_lists=[])
    add_values = partial(add, dest="param_lists", action="append")
    add_values(
        "--param",
        metavar="NAME=A,B,…",
        type=named,
        help="values of a parameter to try; ALGORITHM.NAME is one algorithm's alone",
    )
    for name in ("v", "alpha"):
        add_values(f"--{name}", metavar="A,B,…", type=numbers(name), help=f"--param {name}=A,B,…")
    add(
        "--fail-each-link",
        dest="failure_s",
        metavar="TIME",
        type=typed(parse_delay, positive=False),
        help="also run with each single link going down at this time",
    )


def add_traffic(parser: ArgumentParser) -> None:
    add, draw = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    draw("--sessions", metavar="N", type=int, help="draw N sessions anew for each seed")
    draw("--gravity", metavar="N", type=int, help="draw a day of N matrices anew for each seed")
    add("--every", metavar="TIME", type=typed(parse_duration), help="how long each matrix lasts")
    add("--top", metavar="N", type=int, help="keep the N pairs with the most traffic")


def add_study(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--repeats", metavar="N", type=int, default=1, help="runs of each choice (default: 1)")
    add("--baseline", metavar="A", help="what the others are paired with (default: the first)")
    add("--rank-by", metavar="METRIC", help="what picks each algorithm's best parameters")
    add("--live", action="store_true", help="run on packets")
    add("--jobs", metavar="N", type=int, help="runs at once (default: one per core)")
    add("--dask", metavar="ADDRESS", help="spread the runs over this Dask scheduler's workers")
    add("--dask-insecure", action="store_true", help="allow a remote scheduler without TLS")
    add("--out", metavar="DIR", type=Path, required=True, help="the same folder again resumes")
