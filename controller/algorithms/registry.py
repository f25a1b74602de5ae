"""Algorithms by name, and the plugin files that add to them."""

from __future__ import annotations

import importlib.util
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from controller.algorithms.drift_plus_penalty import DriftPlusPenalty
from controller.algorithms.fast.algorithm import Fast
from controller.algorithms.interface import Algorithm
from controller.algorithms.shortest_path import ShortestPath
from controller.algorithms.yu_neely import YuNeely
from controller.settings import BUILT_IN_ALGORITHMS
from topologies.errors import InputError, suggestion

A = TypeVar("A", bound=type[Algorithm])

_ALGORITHMS: dict[str, type[Algorithm]] = {
    cls.name: cls for cls in (YuNeely, DriftPlusPenalty, Fast, ShortestPath)
}
_loaded: set[Path] = set()


def register_algorithm(cls: A) -> A:
    """Class decorator: let `--algorithm` name this algorithm."""
    name = getattr(cls, "name", "")
    if not name or name in BUILT_IN_ALGORITHMS:
        raise InputError(f"the algorithm {cls.__name__} needs a `name` of its own")
    _ALGORITHMS[name] = cls
    return cls


def algorithm_class(name: str) -> type[Algorithm]:
    if name not in _ALGORITHMS:
        raise InputError(f"unknown algorithm {name!r}; {suggestion(name, _ALGORITHMS)}")
    return _ALGORITHMS[name]


def load_plugins(files: Iterable[str]) -> None:
    """Import each file once, so that its decorators run."""
    for file in files:
        path = Path(file).resolve()
        if path in _loaded:
            continue
        spec = importlib.util.spec_from_file_location(f"bpsdn_plugin_{len(_loaded)}", path)
        if not (path.is_file() and spec and spec.loader):
            raise InputError(f"{file}: a plugin must be an existing .py file")
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
            raise InputError(f"{file}{''.join(lines[-1:])}: {error}") from error
        _loaded.add(path)
