"""The flags of `bpsdn sweep`."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Callable
from functools import partial
from pathlib import Path

from bpsdn.cli.flags.values import OPTIONS, assignment, flags_of, listed, reader, typed
from controller.option import declared, one_of, whole
from controller.settings import Settings
from topologies.units import parse_delay, parse_duration, parse_share

_count = reader(whole(1))


def add_choices(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("scenarios", metavar="SCENARIO", nargs="+", help="files or built-in names")
    add_list = partial(add, metavar="A,B,…", action="extend")
    lists = (
        ("algorithm", "algorithms", "algorithms to compare, or `all`"),
        ("slot_s", "slots_s", "lengths of a slot"),
        ("buffer_s", "buffers_s", "link buffers, for algorithms that may drop"),
        ("message_loss", "message_losses", "shares of the agents' messages to drop"),
        ("plan_time_s", "plan_times_s", "plan times, for the algorithms without agents"),
        ("seed", "seeds", "seeds to average over"),
    )
    elsewhere = "v", "alpha", "feedback", "exchange", *(field for field, _, _ in lists)
    flags_of(*declared(Settings, but=elsewhere))(parser)
    parser.set_defaults(warm_up_s=None)  # Unless it is given, --fail-each-link sets it.
    for field, dest, purpose in lists:
        option = OPTIONS[field]
        add_list(option.flag, dest=dest, type=listed(reader(option.values)), help=purpose)
    purpose = "seeds on which parameters are chosen (default: as many, after the last --seed)"
    add_list("--tune-seed", dest="tuning_seeds", type=listed(reader(whole(0))), help=purpose)
    states, purpose = listed(reader(one_of("on", "off"))), "with feedback, without it, or both"
    add_list("--feedback", dest="feedbacks", metavar="on,off", type=states, help=purpose)
    add(
        "--no-feedback", dest="feedbacks", action="append_const", const="off", help="--feedback off"
    )
    purpose = "mean least utilisations to scale the demands to"
    add_list("--load", dest="loads", type=listed(typed(parse_share)), help=purpose)

    def named(text: str) -> tuple[str, list[str]]:
        name, values = assignment(text)
        return name, listed(str)(values)

    def numbers(name: str) -> Callable[[str], tuple[str, list[float]]]:
        return lambda text: (name, listed(reader(OPTIONS[name].values))(text))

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
        help="also run with each single link going down at this time, which ends the warm-up",
    )
    purpose = "the scenarios whose links fail (default: all)"
    add_list("--fail-in", dest="failing", type=listed(str), help=purpose)


def add_traffic(parser: ArgumentParser) -> None:
    add, draw = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    draw("--sessions", metavar="N", type=int, help="draw N sessions anew for each seed")
    draw("--gravity", metavar="N", type=int, help="draw a day of N matrices anew for each seed")
    add("--every", metavar="TIME", type=typed(parse_duration), help="how long each matrix lasts")
    purpose = "let every demand swing about its mean this often, anew for each seed"
    add("--bursts", metavar="TIME", type=typed(parse_duration), help=purpose)
    add("--top", metavar="N", type=_count, help="keep the N pairs with the most traffic")


def add_study(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--repeats", metavar="N", type=_count, default=1, help="runs of each choice (default: 1)")
    add("--baseline", metavar="A", help="the algorithm to compare with (default: the first)")
    add("--rank-by", metavar="METRIC", help="what picks each algorithm's best parameters")
    add("--live", action="store_true", help="run on packets")
    add("--reports", action="store_true", help="draw each run's own report too")
    add("--jobs", metavar="N", type=_count, help="runs at once (default: one per core)")
    add("--dask", metavar="ADDRESS", help="spread the runs over this Dask scheduler's workers")
    add("--dask-insecure", action="store_true", help="allow a remote scheduler without TLS")
    add(
        "--out", metavar="DIR", type=Path, required=True, help="its folder; giving it again resumes"
    )
