"""The entry point: run a subcommand, and turn its errors into one message and an exit status."""

from __future__ import annotations

import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module

from bpsdn.cli.arguments import build_parser
from bpsdn.cli.interrupts import interrupting_safely
from emulation.errors import LOG_FORMAT, LabError, RunWarning
from topologies.errors import InputError

BAD_INPUT = 2
_INTERRUPTED, _BROKEN_PIPE = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # JSON and YAML are UTF-8 in any locale. A path is printed with the bytes that it has.
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    arguments = build_parser().parse_args(argv)
    # The arrays are small, and a pool of BLAS threads would compete with the lab for a core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if arguments.verbose:
        logging.basicConfig(format=LOG_FORMAT)
        for package in ("bpsdn", "emulation", "controller", "topologies"):
            logging.getLogger(package).setLevel(logging.DEBUG)
    module, function = arguments.handler.split(":")
    with warnings.catch_warnings(), interrupting_safely():
        warnings.simplefilter("default", RunWarning)
        # Python forgets which warnings it has shown whenever a library touches the filters.
        note_once = cache(lambda text: print(f"bpsdn: note: {text}", file=sys.stderr))
        warnings.showwarning = lambda message, *_: note_once(str(message))
        try:
            return int(getattr(import_module(f"bpsdn.cli.{module}"), function)(arguments))
        except (InputError, LabError) as error:
            print(f"bpsdn: {error}", file=sys.stderr)
            return BAD_INPUT
        except KeyboardInterrupt:
            print("bpsdn: interrupted", file=sys.stderr)
            return _INTERRUPTED
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _BROKEN_PIPE
