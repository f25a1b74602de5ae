"""The step of each rate and flow: about its own size, over the price that holds where it is.

A price is about ε while links have room, and about a marginal utility once they are full. So its
scale must climb through several orders of magnitude when an overload begins.
"""

from __future__ import annotations

import numpy as np

from controller.algorithms.local.start import Start
from controller.algorithms.node_agent import NodeConfig, NodeView
from controller.problem import Bools, Ints
from topologies.utility import Floats

_SOURCE_STEP = 0.4
"""Times a rate over its price. Larger steps make rates swing, and smaller ones are slow."""
_LEAST_RATE = 0.2
"""Of its equal share: the size of a rate that is 0, so that it can reach 0 and leave it again."""
_IDLE_FLOW = 0.015
"""Of its queue's traffic: the size of an idle arc's flow. More sends traffic astray."""
_NEW_FLOW = 0.6
"""Of the traffic that a queue has no flow for yet: what a step can put on its quickest arcs."""
_SMOOTHING = 0.2
"""The weight of one exchange in the running means."""
_PASSED_ON = 0.4
"""Of a neighbour's traffic: what a queue without any expects, so that it can be a detour."""
_RISE = 0.3
"""The power by which a scale follows a price that is above it."""
_FALL = 0.05
"""The same for a price below it. A scale that fell quickly would make the steps swing."""
_GROWTH = 1.1
"""A scale's gain grows by this in each exchange in which a surplus lasts, and else shrinks.
With more, a burst that only needs another route is priced as an overload."""
_MOST_GAIN = 100
"""Any more, and a price overshoots the marginal utility so far that its sources stall."""
_LASTING = 0.8
"""A surplus lasts if its mean is this share of the imbalance's mean size."""
_NOTABLE = 0.002
"""Of a queue's traffic. A smaller surplus is only the tail of convergence."""
_CLIMBED = 0.1
"""A scale whose floor is this share of it needs no gain, and straight utilities would swing."""
_SHORT = 1.15
"""A source that offers this much more than its rate shows that its price is a marginal utility."""
_FADING = 0.7
"""That price is a floor on the scales downstream, and fades by this at each hop."""
_TOLL = 0.35
"""Times a queue's imbalance, as a share of its traffic and its scale: a toll on detours. Prices
that are far above ε hide the links' costs, and flows would wander while those are unsettled."""
_MEMORY = 0.05
"""The weight of one exchange in the mean that a circling rate is pulled towards."""
_PULL = 0.1
"""Of the way to that mean, in each exchange. More would only slow the rate's first approach."""
_NOTHING = 1e-12


def most_by(index: Ints, values: Floats, start: Floats) -> Floats:
    """`start`, with each entry raised to the largest value for it. Other values are left out."""
    most = np.append(start, 0)
    np.maximum.at(most, index, values)
    return most[:-1]


class Steps:
    """One node's step sizes, and the running means that they come from."""

    def __init__(self, config: NodeConfig, start: Start) -> None:
        self._config, queues = config, config.queue_number
        self._least_scale = least_scale = start.cost * np.maximum(start.distance[queues], 0.5)
        self._equal_share = start.equal_share[queues[config.source_queue]]
        self._rate, self._usual, self.of_source = np.zeros((3, len(config.source_queue)))
        self._flow, self.of_arc = np.zeros((2, len(config.out_link)))
        self._size, self._gain, self.scale = least_scale, np.ones(config.queues), least_scale
        """By queue: the size of its price, a gain on that, and their product."""
        self.traffic, self.floor, self.inflow = np.zeros((3, config.queues))
        """By queue: the size of its traffic, the marginal utility of sources that are short, and
        what is planned to enter it."""
        self._surplus, self._imbalance = np.zeros((2, config.queues))

    def hear(
        self, inflow: Floats, injection: Floats, weight: Floats, upstream: Floats, routed: Bools
    ) -> None:
        """`upstream` has the `traffic` and the `floor` at the tail of each incoming arc."""
        self.inflow, nothing = inflow, np.zeros(self._config.queues)
        self._surplus += _SMOOTHING * (injection - self._surplus)
        self._imbalance += _SMOOTHING * (np.abs(injection) - self._imbalance)
        lasting = self._surplus > _LASTING * self._imbalance + _NOTABLE * self.traffic
        lasting &= self.floor < _CLIMBED * self._size
        self._gain = np.clip(self._gain * np.where(lasting, _GROWTH, 1 / _GROWTH), 1, _MOST_GAIN)
        ratio = np.maximum(np.abs(weight), self._least_scale) / self._size
        self._size = self._size * np.clip(ratio, 0.2, 5) ** np.where(ratio > 1, _RISE, _FALL)
        self._size[~routed], self._gain[~routed] = self._least_scale[~routed], 1
        self.scale = self._size * self._gain
        self.traffic = _PASSED_ON * most_by(self._config.in_queue, upstream[0], nothing)
        self.floor = _FADING * most_by(self._config.in_queue, upstream[1], nothing)

    def damped(self, rate: Floats, adapting: Bools) -> Floats:
        """By source. Where a utility is straight, nothing else keeps its rate from circling."""
        self._usual += _MEMORY * (rate - self._usual)
        straight = ~self._config.utilities.strictly_concave & adapting[self._config.source_queue]
        return rate + _PULL * straight * (self._usual - rate)

    def toll(self) -> Floats:
        """By queue, for a detour of a link's length or more. It is 0 at rest."""
        traffic = np.maximum(np.maximum(self.traffic, self.inflow), _NOTHING)
        return _TOLL * self.scale * np.minimum(self._imbalance / traffic, 1)

    def adapt(
        self,
        seen: NodeView,
        x: Floats,
        offered: Floats,
        flow: Floats,
        head_scale: Floats,
        adapting: Bools,
    ) -> None:
        """The steps for the next exchange. Those of a queue that is not `adapting` stay."""
        config, tail, source = self._config, self._config.out_queue, self._config.source_queue
        self._rate = np.maximum(self._rate + _SMOOTHING * (x - self._rate), x / 2) + _NOTHING
        self._flow += _SMOOTHING * (flow - self._flow)
        # Near a rate of 0, a marginal utility is far above the price that will come to hold.
        typical = np.maximum(self._rate, np.minimum(offered, self._equal_share))
        marginal = config.utilities.worth(typical) / typical
        self.floor = most_by(source, marginal * (_SHORT * x < offered), self.floor)
        self._size, self.scale = np.maximum(self.floor, [self._size, self.scale])

        sent = config.outflow(self._flow)
        own = np.maximum(sent, self.inflow)
        self.traffic = np.maximum(self.traffic, own) + _NOTHING
        size = self._flow + _IDLE_FLOW * self.traffic[tail]
        size += _NEW_FLOW * (own - sent)[tail] * (seen.detour == 0)
        of_arc = size / np.maximum(self.scale[tail], head_scale)
        self.of_arc = np.where(adapting[tail], of_arc, self.of_arc) * seen.usable
        of_source = (
            _SOURCE_STEP * np.maximum(self._rate, _LEAST_RATE * typical) / self.scale[source]
        )
        self.of_source = np.where(adapting[source], of_source, self.of_source)
