"""Hard scenarios, and their optimal rates by methods that share no code with the product.

All is in decimal arithmetic, with hundreds of digits. A session's answer is a range of rates in
units, which is wider than rounding only where the optimum is not unique.
"""

from __future__ import annotations

import decimal
import math
import random
from decimal import Decimal
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

Range = tuple[float, float]
ZERO, ONE, HUGE = Decimal(0), Decimal(1), Decimal("1e400")


def hard_scenario(seed: int) -> tuple[dict[str, Any], list[Range]]:
    """A single link, a parking lot or a mesh. Capacities span 10⁵, and weights 10⁴."""
    draw = random.Random(seed)
    kind, round_numbers = seed % 4, draw.random() < 0.3

    def spread(low: int, high: int) -> float:
        """Round numbers make ties, and others make near ties."""
        exponent = draw.randint(low, high) if round_numbers else draw.uniform(low, high)
        return float(f"{10**exponent:.4g}")

    def utility() -> Any:
        rate, worth = spread(-1, 3), spread(-1, 1)
        points = [[round(k * rate, 6), round(u * worth, 6)] for k, u in ((1, 4), (3, 6), (7, 7))]
        fair = {"fair": draw.choice([0.5, 2, 3, 4, 8, 20])}
        kinds = ["log", "log1p", "linear", fair, fair, {"capped": rate}, {"points": points}]
        return draw.choice(kinds)

    if kind == 0:
        hops, ends = [(0, 1)], [(0, 1)] * draw.randint(2, 6)
    elif kind == 1:
        hops = list(pairwise(range(draw.randint(3, 7))))
        ends = [(0, len(hops)), *hops]
    else:
        nodes = range(draw.randint(4, 5))
        graph = nx.cycle_graph(nodes)
        graph.add_edges_from(draw.sample(nodes, 2) for _ in range(2))
        hops, ends = list(graph.edges), [draw.sample(nodes, 2) for _ in range(draw.randint(2, 5))]
    shared = utility() if draw.random() < 0.4 else None
    data = {
        "directed": kind < 2,
        "unit": draw.choice([1, 10, 100]),
        "links": [{"from": u, "to": v, "capacity": spread(-1, 4)} for u, v in hops],
        "sessions": [
            {"from": u, "to": v, "utility": shared or utility(), "weight": spread(-2, 2)}
            for u, v in ends
        ],
    }
    with decimal.localcontext(prec=300):
        utilities = [_Utility(session, data["unit"]) for session in data["sessions"]]
        capacities = [_exact(link["capacity"]) / data["unit"] for link in data["links"]]
        if kind < 2:
            ranges = (_single_link, _parking_lot)[kind](utilities, capacities)
        else:
            ranges = _Barrier(utilities, dict(zip(hops, capacities, strict=True)), ends).ranges()
    return data, [(float(low), float(high)) for low, high in ranges]


def _exact(number: float) -> Decimal:
    return Decimal(str(number))


class _Utility:
    """Either `pieces`, as lengths and slopes, or the slope weight · (shift + x)^(−a)."""

    def __init__(self, session: dict[str, Any], unit: int) -> None:
        kind, self.weight = session["utility"], _exact(session["weight"])
        name, given = (kind, None) if isinstance(kind, str) else next(iter(kind.items()))
        self.a, self.shift = _exact(given if name == "fair" else 1), Decimal(name == "log1p")
        self.pieces = [(HUGE, self.weight)] if name == "linear" else []
        if name in ("capped", "points"):
            listed = given if name == "points" else [[given, _exact(given) / unit]]
            points = [(ZERO, ZERO), *((_exact(x) / unit, _exact(u)) for x, u in listed)]
            self.pieces = [
                (x2 - x1, self.weight * (u2 - u1) / (x2 - x1))
                for (x1, u1), (x2, u2) in pairwise(points)
            ] + [(HUGE, ZERO)]

    def slope(self, x: Decimal) -> Decimal:
        for length, slope in self.pieces:
            if (x := x - length) < 0:
                return slope
        x += self.shift
        return self.weight / (x.sqrt() if self.a < 1 else x**self.a) if x else HUGE

    def wanted(self, price: Decimal) -> Decimal:
        if self.pieces:
            return sum((length for length, slope in self.pieces if slope > price), ZERO)
        return max((self.weight / price) ** (1 / self.a) - self.shift, ZERO)


def _last(holds: Any, low: Decimal, high: Decimal, steps: int) -> Decimal:
    """By bisection, the last point at which something still holds."""
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _single_link(utilities: list[_Utility], capacities: list[Decimal]) -> list[Any]:
    """Water-filling: the price rises until what the sessions want fits."""
    decimal.getcontext().prec, [capacity], nudge = 40, capacities, Decimal("1e-20")
    level = _last(
        lambda level: sum(u.wanted(level.exp()) for u in utilities) > capacity,
        Decimal(-400),
        Decimal(400),
        90,
    )
    free = level == -400
    least = [u.wanted((level + nudge).exp()) for u in utilities]
    most = [capacity if free else min(u.wanted((level - nudge).exp()), capacity) for u in utilities]
    return [
        (
            low if free else max(low, capacity - (sum(most) - high)),
            max(low, min(high, capacity - (sum(least) - low))),
        )
        for low, high in zip(least, most, strict=True)
    ]


def _parking_lot(utilities: list[_Utility], capacities: list[Decimal]) -> list[Any]:
    """The long session's marginal utility equals the sum of the short sessions'."""
    long, *short = utilities
    shorts = list(zip(short, capacities, strict=True))

    def gain(x: Decimal) -> Decimal:
        return long.slope(x) - sum(u.slope(capacity - x) for u, capacity in shorts)

    low = _last(lambda x: gain(x) > 0, ZERO, min(capacities), 100)
    high = _last(lambda x: gain(x) >= 0, ZERO, min(capacities), 100)
    sated = [u.wanted(ZERO) if u.pieces else HUGE for u in short]
    return [(low, high)] + [
        (min(capacity - high, enough), capacity - low)
        for capacity, enough in zip(capacities, sated, strict=True)
    ]


class _Barrier:
    """A primal-dual interior-point method on all simple paths: A·v = b, with v > 0."""

    def __init__(self, utilities: list[_Utility], cables: dict[Any, Decimal], ends: Any) -> None:
        capacity = cables | {(v, u): c for (u, v), c in cables.items()}
        graph, self._least = nx.DiGraph(list(capacity)), min(capacity.values())
        self._utilities, self._columns, self._totals = utilities, [], {}
        for f, (utility, pair) in enumerate(zip(utilities, ends, strict=True)):
            self._totals[f] = ZERO
            for path in nx.all_simple_paths(graph, *pair):
                self._columns.append(({f: -1} | dict.fromkeys(pairwise(path), 1), None, ZERO))
                self._totals |= {hop: capacity[hop] for hop in pairwise(path)}
            for number, (length, slope) in enumerate(utility.pieces or [(HUGE, None)]):
                limit = {("piece", f, number): 1} if length < HUGE else {}
                self._columns.append(({f: 1} | limit, f, slope))
                self._totals |= dict.fromkeys(limit, length)
        self._columns += [({row: 1}, None, ZERO) for row, total in self._totals.items() if total]
        self._a = np.array(
            [[column.get(row, 0) for column, _, _ in self._columns] for row in self._totals]
        )

    def ranges(self) -> list[Any]:
        """Two barriers end at different points of the optimal set, unless that is one point."""
        draw, count = random.Random(0), len(self._columns)
        self._v = np.array([self._least / 100] * count)
        mu = 1000 * max(u.slope(self._least / 100) for u in self._utilities)
        mu *= max(self._totals.values())
        self._z, self._p = mu / self._v, np.array([ZERO] * len(self._a))
        first = mu
        while mu > Decimal("1e-14") * self._least_worth():
            mu /= 10**5
            decimal.getcontext().prec = 60 + 2 * (first / mu).adjusted()
            self._centre([mu] * count, 0.5)
        points = []
        for _ in range(2):
            self._centre([mu * _exact(10 ** draw.uniform(-2, 0)) for _ in range(count)], 1e-8)
            points.append(self._rates())
        return [sorted(pair) for pair in zip(*points, strict=True)]

    def _rates(self) -> list[Decimal]:
        rates = [ZERO] * len(self._utilities)
        for (_, f, _), v in zip(self._columns, self._v, strict=True):
            if f is not None:
                rates[f] += v
        return rates

    def _least_worth(self) -> Decimal:
        return min(
            min(s for _, s in u.pieces if s) * self._least / 1000
            if u.pieces
            else u.slope(x) * min(max(x, Decimal("1e-14")), self._least / 1000)
            for u, x in zip(self._utilities, self._rates(), strict=True)
        )

    def _centre(self, mus: list[Decimal], tolerance: float) -> None:
        """Newton's method on z = μ/v + U′(v), which is nearly linear in the logarithms."""
        a, totals = self._a, np.array(list(self._totals.values()))
        flat = np.array([slope or ZERO for _, _, slope in self._columns])
        for _ in range(500):
            misses, elasticities = [], []
            for (_, f, slope), v, z, mu in zip(self._columns, self._v, self._z, mus, strict=True):
                target, elasticity = mu / v, ONE
                if slope is None:
                    u = self._utilities[f]
                    target += (curved := u.slope(v))
                    elasticity = (mu / v + curved * u.a * v / (u.shift + v)) / target
                ratio = target / z
                misses.append(ratio - 1 if ratio < 1.5 else _exact(math.log(min(ratio, 10**99))))
                elasticities.append(elasticity)
            miss, give = np.array(misses), self._v / (self._z * np.array(elasticities))
            dual = self._p @ a - flat - self._z
            push = give * (self._z * miss - dual)
            matrix = np.full((len(a), len(a)), ZERO)
            for column, amount in zip(a.T, give, strict=True):
                rows = np.flatnonzero(column)
                matrix[np.ix_(rows, rows)] += np.outer(column[rows], column[rows]) * amount
            dp = _solved(matrix, a @ (self._v + push) - totals)
            dv, dz = push - give * (dp @ a), dual + dp @ a
            steep = [1 + (e - 1) / 4 if e > 1 else 1 for e in elasticities]
            worst = max(max(-dv / self._v * steep), max(-dz / self._z))
            length = Decimal("0.9") / max(worst, Decimal("0.9"))
            self._v, self._z = self._v + length * dv, self._z + length * dz
            self._p = self._p + length * dp
            if length == 1 and max(abs(miss)) < tolerance:
                return
        raise ArithmeticError("the reference did not converge")


def _solved(matrix: Any, right: Any) -> Any:
    """Gaussian elimination. The matrix is positive definite, so it needs no pivoting."""
    table = np.column_stack([matrix, right])
    for k in range(len(right)):
        table[k, k:] /= table[k, k]
        rows = k + 1 + np.flatnonzero(table[k + 1 :, k])
        table[rows, k:] -= np.outer(table[rows, k], table[k, k:])
    for k in range(len(right) - 1, 0, -1):
        table[:k, -1] -= table[:k, k] * table[k, -1]
    return table[:, -1]
