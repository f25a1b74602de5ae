"""An imported network's sessions: from its demands, or drawn at random."""

from __future__ import annotations

import random
from collections.abc import Collection, Mapping
from functools import cache
from numbers import Integral
from typing import Any

from topologies.errors import InputError
from topologies.files.importers.links import ends_of
from topologies.files.importers.numbers import DecimalMark
from topologies.files.importers.raw import Choices, RawNetwork, some
from topologies.files.reach import Reach
from topologies.scenario import MAX_DEMANDS, Hop, most_sessions
from topologies.units import parse_number

DEFAULT_SESSIONS = 10


def demanded(
    raw: RawNetwork, names: Mapping[str, str], hops: Collection[Hop], choices: Choices
) -> list[tuple[str, str, float]]:
    """Each session's source, destination and weight."""
    reach, volumes = Reach(hops, list(names.values())), dict[Hop, float]()
    sizes = [demand.attributes.get("value", "1") for demand in raw.demands]
    mark = DecimalMark(dict.fromkeys(sizes), choices.decimal_mark, raw.notes)
    dropped, unsized, size_of = [], [], cache(lambda text: parse_number(mark.plain(text)))
    for demand, size in zip(raw.demands, sizes, strict=True):
        source, destination = ends_of(demand, names)
        if "value" not in demand.attributes:
            unsized.append(f"{source}→{destination}")
        try:
            value = size_of(size)
        except InputError as error:
            raise InputError(f"{demand.place}: {error}") from None
        if value > 0 and source != destination and reach.connects(source, destination):
            volumes[source, destination] = volumes.get((source, destination), 0) + value
        else:
            dropped.append(f"{source}→{destination}")
    if unsized:
        raw.notes.append(f"ASSUMED a size of 1 for {some(unsized, 'demand')} with none")
    if dropped:
        raw.notes.append(f"dropped {some(dropped, 'demand')} of size 0 or with no route")
    if len(volumes) > MAX_DEMANDS:
        raise InputError(f"{raw.source}: a scenario takes up to {MAX_DEMANDS:,} demands")
    if not volumes:
        return []
    raw.notes.append(
        f"made {len(volumes)} sessions of the file's demands, each with a weight in proportion to "
        "its size; --sessions draws others instead"
    )
    mean = sum(value / len(volumes) for value in volumes.values()) or 1
    return [(u, v, float(f"{size / mean:.6g}") or 1e-300) for (u, v), size in volumes.items()]


def drawn(
    raw: RawNetwork, hops: Collection[Hop], ends: list[str], count: int | None, seed: int
) -> list[dict[str, Any]]:
    """Distinct connected pairs, uniformly."""
    reach = Reach(hops, ends)
    choices, targets = [reach.count(node) - 1 for node in ends], cache(reach.targets)
    if not sum(choices):
        raise InputError(f"{raw.source}: no two of its hosts are connected")
    if count is None:
        count = min(DEFAULT_SESSIONS, sum(choices))
        raw.notes.append(
            f"drew {count} sessions with seed {seed}; --sessions and --seed change them"
        )
    most = min(sum(choices), most_sessions(len(hops)))
    if not (isinstance(count, Integral) and 1 <= count <= most):
        raise InputError(f"{raw.source}: --sessions must be from 1 to {most:,} for this network")
    generator, pairs = random.Random(seed), dict[Hop, None]()
    while len(pairs) < count:
        for source in generator.choices(ends, choices, k=count - len(pairs)):
            while (destination := generator.choice(targets(source))) == source:
                pass
            pairs[source, destination] = None
    return [{"from": source, "to": destination} for source, destination in pairs]
