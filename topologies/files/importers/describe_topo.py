"""A Mininet `Topo` as plain data. As a script, it builds one from a file for `mn --custom`.

    describe_topo.py FILE NAME,ARGUMENTS

It imports nothing of ours, so that no module of the user's can get in its way.
"""

from __future__ import annotations

import json
import os
import runpy
import sys
import traceback
from typing import Any


def describe(topo: Any) -> dict[str, Any]:
    return {
        "name": type(topo).__name__,
        "nodes": {node: topo.nodeInfo(node) for node in topo.nodes()},
        "hosts": topo.hosts(),
        "links": topo.links(sort=True, withInfo=True),
    }


def _build(path: str, wanted: str) -> dict[str, Any]:
    from mininet.util import splitArgs

    sys.path.append(os.path.dirname(os.path.abspath(path)))
    name, arguments, options = splitArgs(wanted)
    topos = runpy.run_path(path, run_name="custom").get("topos", {})
    if name not in topos:
        known = ", ".join(map(repr, topos)) or "none"
        return {"error": f"{path}: its `topos` has no {name!r}; it has {known}"}
    return describe(topos[name](*arguments, **options))


def main(path: str, wanted: str) -> None:
    with open(os.dup(1), "w") as answer:
        os.dup2(2, 1)  # What the file prints must not be taken for the answer.
        try:
            described = _build(path, wanted)
        except BaseException as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {frame.lineno}" for frame in frames if frame.filename == path]
            described = {"error": f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {error}"}
        json.dump(described, answer, default=str, skipkeys=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
