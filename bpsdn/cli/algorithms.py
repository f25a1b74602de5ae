"""`bpsdn algorithms`."""

from __future__ import annotations

import inspect
import sys
from argparse import Namespace
from dataclasses import MISSING
from typing import Any

import msgspec

from bpsdn.cli.terminal import print_tables
from bpsdn.report.tables import ABSENT, Table
from bpsdn.results.files import to_json
from controller.algorithms.agents import DistributedAlgorithm
from controller.algorithms.interface import FLAGS, Algorithm
from controller.algorithms.parameters import parameters_of, type_name
from controller.algorithms.registry import ALGORITHMS, load_plugins


def algorithms(arguments: Namespace) -> int:
    load_plugins(arguments.plugins)
    if arguments.json:
        sys.stdout.write(to_json({name: _described(each) for name, each in ALGORITHMS.items()}))
    else:
        print_tables(algorithm_tables())
    return 0


def _described(algorithm: type[Algorithm]) -> dict[str, Any]:
    return {
        "description": inspect.cleandoc(algorithm.__doc__ or "").partition("\n")[0],
        "params": {
            name: {"type": type_name(p.type), "help": p.help}
            | ({} if p.default is MISSING else {"default": msgspec.to_builtins(p.default)})
            for name, p in parameters_of(algorithm.Params).items()
        },
        "claims": {flag: bool(getattr(algorithm, flag)) for flag in FLAGS},
        "bounds": {subject: bound.name for subject, bound in algorithm.proved_bounds.items()},
        "node_agents": issubclass(algorithm, DistributedAlgorithm),
    }


def algorithm_tables() -> list[Table]:
    claims, parameters = [], []
    for name, algorithm in ALGORITHMS.items():
        about = _described(algorithm)
        flags = [flag for flag, is_set in about["claims"].items() if is_set]
        flags += ["node agents"] * about["node_agents"]
        bounds = "\n".join(f"{subject} ({source})" for subject, source in about["bounds"].items())
        claims.append([name, about["description"], ", ".join(flags) or ABSENT, bounds or ABSENT])
        for key, p in about["params"].items():
            default = p.get("default", "required")
            parameters.append(
                [name, key, p["type"], ABSENT if default is None else str(default), p["help"]]
            )
    return [
        Table("Algorithms", ["algorithm", "what it is", "claims", "bounds"], claims),
        Table("Parameters, for --param", ["algorithm", "name", "type", "default", ""], parameters),
    ]
