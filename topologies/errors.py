"""The one error that bad input raises."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the mend."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The tail of an "unknown name" message: the nearest choice, or else the first few."""
    known = list(choices)
    folded = {choice.casefold(): choice for choice in known}
    if close := difflib.get_close_matches(word.casefold(), folded, n=1):
        return f"did you mean {folded[close[0]]!r}?"
    return "choose from " + ", ".join(map(repr, known[:14])) + (", …" if len(known) > 14 else "")
