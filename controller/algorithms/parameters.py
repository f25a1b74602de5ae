"""An algorithm's own parameters: reading them from the settings, and describing them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from numbers import Number
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import msgspec

from controller.settings import Settings
from topologies.errors import InputError

Positive = Annotated[float, msgspec.Meta(gt=0)]
Count = Annotated[int, msgspec.Meta(ge=1)]

SHORTHANDS = ("v", "alpha")
"""The parameters that also have a field of `Settings`, and a flag, of their own."""


@dataclass(frozen=True)
class Parameter:
    """One field of an algorithm's `Params`."""

    name: str
    type: Any
    default: Any
    """It is `MISSING` if the parameter must be given."""
    help: str

    def read(self, value: Any) -> Any:
        """Converts text or a NumPy number to this parameter's type, and checks it."""
        plain = value.item() if isinstance(value, Number) and hasattr(value, "item") else value
        try:
            converted = msgspec.convert(plain, self.type, strict=False)
        except msgspec.ValidationError as error:
            cause = (
                str(error).partition(", got")[0].replace("`", "").replace("Expected", "it takes")
            )
            if get_origin(self.type) is Literal:
                cause = f"it takes {type_name(self.type)}"
            raise InputError(f"the parameter {self.name} cannot be {value!r}: {cause}") from None
        if isinstance(converted, float) and not math.isfinite(converted):
            raise InputError(f"the parameter {self.name} must be finite, not {value!r}")
        return converted


def parameters_of(declared: Any) -> dict[str, Parameter]:
    """`declared` is an algorithm's `Params`."""
    hints = get_type_hints(declared, include_extras=True)
    return {
        field.name: Parameter(
            field.name,
            hints[field.name],
            field.default if field.default_factory is MISSING else field.default_factory(),
            field.metadata.get("help", ""),
        )
        for field in fields(declared)
        if field.init
    }


def read_params(declared: type, settings: Settings) -> Any:
    """An instance of `declared`, with the values that the settings give."""
    known, algorithm = parameters_of(declared), settings.algorithm
    if not isinstance(settings.params, Mapping):
        raise InputError("`params` is a dictionary, such as {'k': 4}")
    given = dict(settings.params)
    for name in SHORTHANDS:
        if name not in known or (short := getattr(settings, name)) is None:
            continue
        if known[name].read(given.setdefault(name, short)) != short:
            raise InputError(f"{name} is given twice, as {short} and as {given[name]}")
    for name in given.keys() - known.keys():
        listed = f"its parameters are {', '.join(known)}" if known else "it has none"
        raise InputError(f"{algorithm} has no parameter {name!r}; {listed}")
    for name in known.keys() - given.keys():
        if known[name].default is MISSING:
            raise InputError(f"{algorithm} needs --param {name}=VALUE")
    values = {name: known[name].read(value) for name, value in given.items()}
    try:
        return declared(**values)
    except ValueError as error:  # Its `__post_init__` has refused them.
        raise InputError(f"bad parameters for {algorithm}: {error}") from None


def type_name(hint: Any) -> str:
    """How `bpsdn algorithms` names a parameter's type."""
    if get_origin(hint) is Annotated:
        return type_name(get_args(hint)[0])
    if get_origin(hint) is Literal:
        return " | ".join(map(str, get_args(hint)))
    if get_origin(hint) in (tuple, list, dict):
        return str(hint)
    if members := get_args(hint):
        return " | ".join(map(type_name, members))
    return "null" if hint is type(None) else getattr(hint, "__name__", str(hint))
