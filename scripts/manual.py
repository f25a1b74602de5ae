"""MkDocs hooks. They add the README to the site, and fill in `<!-- generated: NAME -->`."""

from __future__ import annotations

import re
from argparse import ArgumentParser, _SubParsersAction
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

from bpsdn import RunOptions, Settings
from bpsdn.cli.algorithms import algorithm_tables
from bpsdn.cli.arguments import build_parser
from controller.option import declared

_ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    for name in ("README.md", "CHANGELOG.md", "CITATION.cff", "LICENSE"):
        text = (_ROOT / name).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    parts = {"commands": _commands, "algorithms": _algorithms, "options": _options}
    return re.sub(r"<!-- generated: (\w+) -->", lambda m: "\n\n".join(parts[m[1]]()), markdown)


def _table(*rows: Iterable[str]) -> str:
    head, *body = ([cell.replace("|", "/").replace("\n", "; ") for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *body))


def _commands() -> Iterator[str]:
    [commands] = (a for a in build_parser()._actions if isinstance(a, _SubParsersAction))
    for name, command in commands.choices.items():
        yield f"## bpsdn {name}\n\n*{command.description}*"
        if flags := [*_flags(command)]:
            yield _table(["Argument", "Meaning"], *flags)


def _flags(command: ArgumentParser) -> Iterator[list[str]]:
    formatter = command._get_formatter()
    for action in sorted(command._actions, key=lambda action: action.option_strings):
        if action.help and action.dest not in ("help", "verbose"):
            spelling = formatter._format_action_invocation(action)
            yield [f"`{spelling}`", formatter._expand_help(action)]


def _algorithms() -> Iterator[str]:
    for table in algorithm_tables():
        yield f"## {table.title}"
        yield _table(table.columns, *table.rows)


def _options() -> Iterator[str]:
    for cls in (Settings, RunOptions):
        rows = (
            [f"`{name}`", f"`{option.default!r}`", f"`{option.flag}`", option.help]
            for name, option in declared(cls).items()
        )
        yield f"### {cls.__name__}"
        yield _table(["Field", "Default", "Flag", "What the flag means"], *rows)
