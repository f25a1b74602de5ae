"""Turning options into flags, and a flag's text into a value or an error that argparse shows."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from typing import Any

from controller.option import SWITCH, Values, declared, number
from controller.settings import Settings
from emulation.options import RunOptions
from topologies.errors import InputError

OPTIONS = declared(Settings) | declared(RunOptions)


def flags_of(*names: str) -> Callable[[argparse.ArgumentParser], None]:
    """What adds the flags of these fields of Settings or RunOptions to a command."""

    def add(parser: argparse.ArgumentParser) -> None:
        for name in names:
            option = OPTIONS[name]
            text = option.help.replace("%", "%%")
            text += " (default: %(default)s)" if isinstance(option.default, str) else ""
            how: dict[str, Any] = (
                {"action": "store_const", "const": not option.default}
                if option.values is SWITCH
                else {"type": reader(option.values), "metavar": option.values.metavar}
            )
            parser.add_argument(option.flag, dest=name, default=option.default, help=text, **how)

    return add


def reader(values: Values) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            if values.allows(value := values.parse(text)):
                return value
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {values.wanted}, not {text!r}")

    return read


def typed(parse: Callable[[str], float], positive: bool = True) -> Callable[[str], float]:
    """For a flag that is no option of a run."""
    return reader(number("", parse) if positive else number("", parse, "finite", math.isfinite))


def unit(parse: Callable[[str], float]) -> Callable[[str], str]:
    def check(text: str) -> str:
        if not text[:1].isalpha():
            raise argparse.ArgumentTypeError(f"{text!r} is not a unit")
        typed(parse)(f"1 {text}")
        return text

    return check


def listed(convert: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def values(text: str) -> list[Any]:
        return [convert(part.strip()) for part in text.split(",")]

    return values


def assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name.strip(), value.strip()
