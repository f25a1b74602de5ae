"""YAML and JSON as a tree of text that remembers its lines.

Scalars stay text until the reader asks for a type, so a node called `no` or `01` keeps its name.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import yaml

from topologies.errors import InputError, suggestion
from topologies.files.text import MAX_DEPTH, clean_name
from topologies.units import parse_duration, parse_number, parse_rate

MAX_VALUES = 1_000_000

T = TypeVar("T")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True, slots=True)
class Value:
    """Text, a list, or a mapping (held as key and value pairs), and where it stood."""

    content: str | list[Value] | tuple[tuple[Value, Value], ...]
    place: str
    size: int = 1
    """How many values this is with every alias expanded."""

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def parsed(self, parse: Callable[[str], T]) -> T:
        if not isinstance(self.content, str):
            raise self.error("expected a single value, not a list or a mapping")
        try:
            return parse(self.content)
        except InputError as error:
            raise self.error(str(error)) from None

    def name(self) -> str:
        return self.parsed(clean_name)

    def word(self) -> str:
        return self.name().casefold()

    def choice(self, what: str, choices: Sequence[str]) -> str:
        if self.word() not in choices:
            raise self.error(f"unknown {what} {self.name()!r}; {suggestion(self.word(), choices)}")
        return self.word()

    def flag(self) -> bool:
        if self.word() not in _FLAGS:
            raise self.error(f"expected true or false, not {self.name()!r}")
        return _FLAGS[self.word()]

    def number(self) -> float:
        return self.parsed(parse_number)

    def integer(self, what: str, low: int, high: int) -> int:
        text = self.word()
        try:
            number = int(text, 16 if text.startswith("0x") else 10)
        except ValueError:
            number = low - 1
        if not low <= number <= high:
            raise self.error(f"{what} must be a whole number from {low} to {high}, not {text!r}")
        return number

    def positive(self, what: str, parse: Callable[[str], float] = parse_rate) -> float:
        number = self.parsed(parse)
        if number <= 0:
            raise self.error(f"{what} must be positive, not {self.name()}")
        return number

    def time(self) -> float:
        seconds = self.parsed(parse_duration)
        if seconds < 0:
            raise self.error(f"a time cannot be negative: {self.name()}")
        return seconds

    def items(self, what: str, length: int | None = None) -> list[Value]:
        items = [] if self.content == "" else self.content
        if not isinstance(items, list) or length not in (None, len(items)):
            raise self.error(f"{what} must be a list" + (f" of {length}" if length else ""))
        return items

    def pairs(self, what: str) -> tuple[tuple[Value, Value], ...]:
        if not isinstance(self.content, tuple):
            raise self.error(f"{what} must be a mapping of keys to values")
        return self.content

    def fields(
        self, what: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> dict[str, Value]:
        """A mapping with known keys, in any letter case, each at most once."""
        known = [*required, *optional]
        found: dict[str, Value] = {}
        merged: dict[str, Value] = {}
        for key, value in self.pairs(what):
            word = key.word()
            if word == "<<":
                merged |= value.fields(what, (), known)
            elif word in found:
                raise key.error(f"the key {word!r} is repeated in {what}; keep one")
            elif word in known:
                found[word] = value
            elif word[0].isdigit() and value.content == "":
                raise key.error(f"a comma before {word!r} splits a value; use a decimal point")
            else:
                raise key.error(f"unknown key {key.name()!r} in {what}; {suggestion(word, known)}")
        found = merged | found
        for word in required:
            if word not in found:
                raise self.error(f"{what} lacks the key {word!r}")
        return found


def check_values(count: int, source: str) -> None:
    if count > MAX_VALUES:
        raise InputError(f"{source}: past the limit of {MAX_VALUES:,} values")


def parse_document(text: str, source: str, longest: Mapping[str, int] | None = None) -> Value:
    """The tree of one YAML or JSON document. `longest` limits the lists under its top keys."""
    if sum(map(text.count, (",", ": ", "- "))) > MAX_VALUES:
        raise InputError(f"{source}: more than the limit of {MAX_VALUES:,} values")
    try:
        documents = list(_Composer(yaml.parse(text, _LOADER), source, longest or {}).documents())
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        tabs = "\t" in "".join(text.split("\n")[line - 1 : line])
        hint = "; indent with spaces, not tabs" if tabs else ""
        raise InputError(f"{source}, line {line}: not valid YAML: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None
    if len(documents) != 1:
        raise InputError(f"{source}: holds {len(documents)} YAML documents, expected one")
    return documents[0]


def from_python(data: Any, place: str) -> Value:
    """A document's tree, made from dictionaries and lists."""
    if isinstance(data, Mapping):
        pairs = ((from_python(k, place), from_python(v, f"{place}.{k}")) for k, v in data.items())
        return Value(tuple(pairs), place)
    if isinstance(data, list | tuple):
        return Value([from_python(item, f"{place}[{i}]") for i, item in enumerate(data)], place)
    return Value(str(data), place)


class _Composer:
    """Builds values from parser events, and stops at the first one past a limit."""

    def __init__(self, events: Iterator[Any], source: str, longest: Mapping[str, int]) -> None:
        self._events = events
        self._source, self._longest, self._key = source, longest, ""
        self._anchors: dict[str, Value] = {}
        self._count = 0

    def documents(self) -> Iterator[Value]:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (value := self._value(event, 0)).content != "":
                yield value

    def _value(self, event: Any, depth: int) -> Value:
        place = f"{self._source}, line {event.start_mark.line + 1}"
        if depth > MAX_DEPTH:
            raise InputError(f"{place}: nested deeper than the limit of {MAX_DEPTH}")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{place}: the alias *{event.anchor} has no anchor before it")
            value = self._anchors[event.anchor]
            self._count += value.size
        else:
            self._count += 1
            if isinstance(event, yaml.ScalarEvent):
                value = Value(event.value, place)
            else:
                value = self._collection(event, place, depth)
            if event.anchor:
                self._anchors[event.anchor] = value
        if self._count > MAX_VALUES:
            raise InputError(f"{place}: more than the limit of {MAX_VALUES:,} values, with aliases")
        return value

    def _collection(self, start: Any, place: str, depth: int) -> Value:
        items = []
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            items.append(self._value(event, depth + 1))
            if depth == 0:
                self._key = key.casefold() if isinstance(key := items[-1].content, str) else ""
            elif depth == 1 and len(items) > (limit := self._longest.get(self._key, MAX_VALUES)):
                raise InputError(f"{place}: a scenario takes from 1 to {limit:,} {self._key}")
        size = 1 + sum(item.size for item in items)
        if isinstance(start, yaml.SequenceStartEvent):
            return Value(items, place, size)
        return Value(tuple(zip(items[::2], items[1::2], strict=True)), place, size)
