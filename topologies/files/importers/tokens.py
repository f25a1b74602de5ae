"""A stream of tokens that knows its line, for the GML and DOT readers."""

from __future__ import annotations

import re

from topologies.errors import InputError
from topologies.files.text import MAX_DEPTH


class Tokens:
    """`pattern` matches one token, or, in the group `skip`, something to pass over."""

    def __init__(self, text: str, source: str, pattern: re.Pattern[str]) -> None:
        self._text, self._source, self._pattern = text, source, pattern
        self._position, self._line = 0, 1
        self.next = ""
        """The token that `take` will return; empty at the end."""
        self.take(at_end=True)

    @property
    def place(self) -> str:
        return f"{self._source}, line {self._line}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def take(self, at_end: bool = False) -> str:
        taken, self.next = self.next, ""
        if not (taken or at_end):
            raise self.error("the file ends too early; is a bracket left open?")
        self._line += taken.count("\n")
        while not self.next and self._position < len(self._text):
            found = self._pattern.match(self._text, self._position)
            if not found:
                raise self.error(
                    f"cannot read {self._text[self._position :][:20]!r}; is a quote left open?"
                )
            self._position = found.end()
            if found["skip"]:
                self._line += found[0].count("\n")
            else:
                self.next = found[0]
        return taken

    def accept(self, *words: str) -> bool:
        """Takes the next token if it is one of these, in any letter case."""
        return self.next.casefold() in words and bool(self.take())

    def check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self.error(f"nested deeper than the limit of {MAX_DEPTH}")
