"""Declaring an option once, as a field of a dataclass. Its flag and its check follow from that."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, TypeVar

from topologies.errors import InputError

_T = TypeVar("_T")
_Options = TypeVar("_Options", bound=Any)


@dataclass(frozen=True)
class Values:
    """The values that an option takes."""

    type: type
    wanted: str
    """It completes the sentence "It must be …"."""
    allows: Callable[[Any], bool]
    parse: Callable[[str], Any] = str
    metavar: str | None = None


NAME = Values(str, "a name", lambda value: isinstance(value, str), metavar="NAME")
SWITCH = Values(bool, "True or False", lambda value: value in (True, False))


def one_of(*choices: str) -> Values:
    wanted, metavar = f"one of {', '.join(choices)}", f"{{{','.join(choices)}}}"
    return Values(str, wanted, choices.__contains__, metavar=metavar)


def whole(least: int) -> Values:
    wanted = f"a whole number, at least {least}"
    return Values(int, wanted, lambda n: isinstance(n, Integral) and int(n) >= least, int, "N")


def number(
    metavar: str,
    parse: Callable[[str], float],
    wanted: str = "a positive number",
    within: Callable[[float], bool] = lambda value: 0 < value < math.inf,
) -> Values:
    return Values(float, wanted, lambda x: isinstance(x, Real) and within(float(x)), parse, metavar)


@dataclass(frozen=True)
class Option:
    """What `option` declares."""

    flag: str
    default: Any
    values: Values
    help: str


def option(default: _T, values: Values, help: str) -> _T:
    """A default of None is chosen when the run is planned, and `help` should say how."""
    return field(default=default, metadata={"values": values, "help": help})


def same_as(cls: Any, name: str) -> Any:
    """For an option that a second class takes too."""
    other = cls.__dataclass_fields__[name]
    return field(default=other.default, metadata=other.metadata)


def declared(cls: Any, but: Collection[str] = ()) -> dict[str, Option]:
    """By field. `control_delay_s` is --control-delay, and a switch that is on has --no-NAME."""
    options = {}
    for each in fields(cls):
        if each.metadata and each.name not in but:
            prefix = "--no-" if each.default is True else "--"
            flag = prefix + each.name.removesuffix("_s").replace("_", "-")
            options[each.name] = Option(flag, each.default, **each.metadata)
    return options


def checked(options: _Options) -> _Options:
    """The same options, with NumPy's numbers as Python's. Raises InputError for a bad value."""
    plain = {}
    for name, each in declared(options).items():
        if (value := getattr(options, name)) is None and each.default is None:
            continue
        if not each.values.allows(value):
            raise InputError(f"{each.flag} must be {each.values.wanted}, not {value!r}")
        plain[name] = each.values.type(value)
    return replace(options, **plain)
