"""Algorithms by name, and the plugin files that add to them."""

from __future__ import annotations

import contextlib
import inspect
import logging
import os
import sys
import traceback
from collections.abc import Iterable
from dataclasses import is_dataclass
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from controller.algorithms.fast.algorithm import Fast
from controller.algorithms.interface import BOUNDED, Algorithm, Bound
from controller.algorithms.local.algorithm import Local
from controller.algorithms.parameters import parameters_of
from controller.algorithms.plugin_modules import own_modules
from controller.algorithms.rivals.admm import Admm
from controller.algorithms.rivals.biased import Biased
from controller.algorithms.rivals.drift_plus_penalty import DriftPlusPenalty
from controller.algorithms.rivals.heavy_ball import HeavyBall
from controller.algorithms.rivals.max_min import MaxMin
from controller.algorithms.rivals.min_mlu import MinMlu
from controller.algorithms.rivals.shortest_path import EqualCostMultipath, ShortestPath
from controller.algorithms.yu_neely.algorithm import YuNeely
from controller.settings import PLUGIN_PATH
from topologies.errors import InputError, suggestion

_log = logging.getLogger(__name__)

A = TypeVar("A", bound=type[Algorithm])

BUILT_IN: dict[str, type[Algorithm]] = {
    cls.name: cls
    for cls in (
        *(YuNeely, Local, DriftPlusPenalty, Fast, ShortestPath, EqualCostMultipath),
        *(Admm, HeavyBall, Biased, MinMlu, MaxMin),
    )
}
ALGORITHMS = dict(BUILT_IN)
"""The built-in algorithms, and those of the plugins that have been loaded."""
_sources: dict[Path, bytes] = {}
_imported: dict[Path, set[str]] = {}


def register_algorithm(cls: A) -> A:
    """Class decorator: let `--algorithm` name this algorithm."""
    name = getattr(cls, "name", "")
    if not name or name in BUILT_IN:
        raise InputError(f"the algorithm {cls.__name__} needs a `name` of its own")
    # A subclass without the decorator passes for a dataclass, but its own fields are left out.
    adds_fields = isinstance(cls.Params, type) and inspect.get_annotations(cls.Params)
    if not is_dataclass(cls.Params) or (
        adds_fields and "__dataclass_fields__" not in vars(cls.Params)
    ):
        raise InputError(f"the `Params` of {cls.__name__} need @dataclass(frozen=True)")
    # An annotation that names nothing fails here, with its line. A plain attribute fixes a value.
    own = {*parameters_of(cls.Params), *dir(cls.Params)}
    for base in (base for base in BUILT_IN.values() if issubclass(cls, base)):
        if lost := [key for key in parameters_of(base.Params) if key not in own]:
            raise InputError(
                f"the `Params` of {cls.__name__} lack {', '.join(lost)}, which {base.name} reads; "
                "make them a subclass of its `Params`"
            )
    for subject, bound in cls.proved_bounds.items():
        if subject not in BOUNDED or not isinstance(bound, Bound):
            raise InputError(f"`proved_bounds` takes a `Bound` for any of {', '.join(BOUNDED)}")
    ALGORITHMS[name] = cls
    return cls


def algorithm_class(name: str) -> type[Algorithm]:
    """The class of a built-in or a registered algorithm. A variant is a subclass of it."""
    if name not in ALGORITHMS:
        raise InputError(f"unknown algorithm {name!r}; {suggestion(str(name), ALGORITHMS)}")
    return ALGORITHMS[name]


def load_plugins(files: Iterable[str]) -> None:
    """Import each file, so that its decorators run. It is imported again only if it has changed."""
    for file in files:
        path = Path(file).resolve()
        if not (path.is_file() and path.suffix == ".py"):
            raise InputError(f"{file}: a plugin must be an existing .py file")
        # These come last, so that nothing in them can stand in for a library or for our own code.
        folders = [str(path.parent), *os.environ.get(PLUGIN_PATH, "").split(os.pathsep)]
        sys.path += [folder for folder in folders if folder and folder not in sys.path]
        try:
            if _sources.get(path) != (source := path.read_bytes()):
                _run(path, source)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
            raise InputError(f"{file}{''.join(lines[-1:])}: {error}") from error


def _run(path: Path, source: bytes) -> None:
    _log.info("loading the plugin %s", path)
    module = ModuleType(f"bpsdn_plugin_{len(sys.modules)}")
    module.__file__, sys.modules[module.__name__], known = str(path), module, set(sys.modules)
    with contextlib.redirect_stdout(sys.stderr):  # Standard output may be meant for JSON alone.
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    _sources[path] = source
    _imported.setdefault(path, set()).update(sys.modules.keys() - known)


def plugin_modules(plugins: Iterable[str]) -> dict[str, Path]:
    """The user's own modules that these plugins need, by their place on the search path."""
    paths = (Path(file).resolve() for file in plugins)
    found = (own_modules(path, _imported.get(path, ())) for path in paths)
    return {place: file for modules in found for place, file in modules.items()}
