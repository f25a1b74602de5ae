"""The flags that say where results go, and how they are shown."""

from __future__ import annotations

from argparse import ArgumentParser
from pathlib import Path

from bpsdn.cli.flags.trial import add_plugins
from emulation.options import WATCH_PORT


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, and nothing else")


def add_out(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help="the result folder (default: under results/)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a result that is there")


def add_port(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--port",
        metavar="N",
        type=int,
        help=f"the page's port (default: {WATCH_PORT}, or a free one)",
    )


def add_watch(parser: ArgumentParser) -> None:
    parser.add_argument("--watch", action="store_true", help="serve a page that shows the run")
    add_port(parser)


def add_folder(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="a result folder")


def add_report(parser: ArgumentParser) -> None:
    parser.add_argument("folders", metavar="DIR", type=Path, nargs="+", help="result folders")
    parser.add_argument(
        "--out",
        metavar="FILE",
        type=Path,
        help="the page (default: DIR/report.html, or comparison.html for several)",
    )
    add_plugins(parser)


def add_paper(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--live", action="store_true", help="also compare the algorithms on packets (5 minutes)"
    )
