"""Each link's problem: the flows that gain the most from the weights, less the link's own cost."""

from __future__ import annotations

import numpy as np

from controller.problem import Ints, total_by
from controller.problem.link_cost import CROWDING
from topologies.utility import Floats


class LinkPrices:
    """A link's price is its marginal cost, or as much more as keeps it within its capacity."""

    def __init__(self, link: Ints, links: int, cost: float) -> None:
        """`link` is by arc, and `cost` is ε."""
        self._link, self._cost, self._price = link, cost, np.zeros(links)

    def flows(self, wanted: Floats, step: Floats, length: Floats, capacity: Floats) -> Floats:
        """By arc, max(wanted − step × its link's price, 0).

        The load is convex in the price, so Newton's method rises to the price from its second step.
        """
        least, capacity = self._cost * length, np.maximum(capacity, 1e-300)
        price = np.maximum(self._price, least)
        arcs = np.flatnonzero(wanted > step * least[self._link])
        link, wanted, step = self._link[arcs], wanted[arcs], step[arcs]
        for _ in range(50):
            flow = np.maximum(wanted - step * price[link], 0)
            carried = total_by(link, flow, len(price))
            slope = total_by(link, step * (flow > 0), len(price))
            load = np.minimum(carried / capacity, 2)
            crowding = self._cost * CROWDING * load**3
            to_cost = (least + crowding * load - price) / (1 + 4 * crowding * slope / capacity)
            to_fit = (carried - capacity) / np.maximum(slope, 1e-150)
            change = np.maximum(to_cost, np.where(slope > 0, to_fit, -np.inf))
            price = np.maximum(price + change, least)
            if (np.abs(change) <= 1e-4 * price).all():
                break
        self._price, flows = price, np.zeros(len(self._link))
        flows[arcs] = np.maximum(wanted - step * price[link], 0)
        # With large steps, what rounding leaves of the price's error still overfills a link.
        flows *= (capacity / np.maximum(total_by(self._link, flows, len(price)), capacity))[
            self._link
        ]
        return flows
