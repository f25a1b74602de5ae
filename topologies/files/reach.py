"""Which nodes can reach which, in time that grows little faster than the network."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from topologies.scenario import Hop


class Reach:
    """The targets that a node reaches are the bits of one number.

    NetworkX would do, but every switch's controller would then need the memory to import it.
    """

    def __init__(self, hops: Iterable[Hop], targets: Sequence[str]) -> None:
        self._targets, self._place = targets, {node: place for place, node in enumerate(targets)}
        onward: dict[str, list[str]] = {}
        for tail, head in hops:
            onward.setdefault(tail, []).append(head)
            onward.setdefault(head, [])
        self._bits = bits = {n: 1 << self._place[n] if n in self._place else 0 for n in onward}
        # Sweeps back and forth through the order of a search carry each bit a long way.
        order, unseen = list[str](), {*onward}
        for stack in ([root] for root in onward):
            while stack:
                if (node := stack.pop()) in unseen:
                    unseen.remove(node)
                    order.append(node)
                    stack += onward[node]
        before: dict[str, int] = {}
        while bits != before:
            before = bits.copy()
            for node in (*reversed(order), *order):
                for head in onward[node]:
                    bits[node] |= bits[head]

    def connects(self, source: str, target: str) -> bool:
        return target in self._place and bool(self._bits.get(source, 0) >> self._place[target] & 1)

    def count(self, source: str) -> int:
        """How many targets it reaches, itself included."""
        return self._bits.get(source, 0).bit_count()

    def targets(self, source: str) -> list[str]:
        digits = f"{self._bits.get(source, 0):b}"[::-1]
        return [node for node, digit in zip(self._targets, digits, strict=False) if digit == "1"]
