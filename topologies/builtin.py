"""The networks that ship with the package."""

from importlib.resources import files

from topologies.document import Value, parse_document


def builtin_names() -> list[str]:
    return ["six-node"]


def builtin_document(name: str) -> Value | None:
    if name != "six-node":
        return None
    return parse_document((files("topologies") / "networks/six-node.yaml").read_text("utf-8"), name)
