"""One node's part of `local`: a primal-dual iteration with a step for each variable."""

from __future__ import annotations

import numpy as np

from controller.algorithms.local.flow_control import FlowControl
from controller.algorithms.local.links import LinkPrices
from controller.algorithms.local.news import News
from controller.algorithms.local.start import start_of
from controller.algorithms.local.steps import Steps
from controller.algorithms.node_agent import Inbox, NodeAgent, NodeConfig, NodeView
from topologies.utility import Floats

_PRICE_STEP = 0.98
"""Of the largest that is safe. The rest allows for steps that were rounded in a message."""
_FIRST_SHARES = 2
"""Until its sender has been measured, a session may send this many equal shares of its route."""
_PLANNED = 1e-3
"""Of the slowest link. A queue with less flow than this also uses its usual routes."""
_ROUTE_MEMORY = 0.02
"""The weight of one slot in the usual routes, which a burst takes until it has been measured."""


class LocalAgent(NodeAgent):
    """Upstream go W, its scale, the cut and the news. Downstream go the flow, its step, the size
    of the traffic, the floor on the scale, and the news."""

    weight_bytes, grant_bytes = (4, 2, 2, 2), (4, 2, 2, 2, 2)

    def __init__(self, config: NodeConfig) -> None:
        super().__init__(config)
        self._start = start = start_of(config.problem)
        self._first_price = start.cost * start.distance[config.queue_number]
        self._weight = self._price = self._first_price
        self._steps = Steps(config, start)
        self._links = LinkPrices(config.out_link, len(config.link_node), start.cost)
        self._flow_control, self._news = FlowControl(config), News(config)
        self._rate, self._offered, self._flow = self.x, self.x, self.mu
        """The iterates. `x` and `mu` are the meters and the routes that follow from them."""
        self._usual, self._leap = np.zeros(len(self.mu)), np.zeros(len(self.x))
        self._measured, self._slot = np.zeros(len(self.x), dtype=bool), -1

    def announce(self, seen: NodeView, grants: Inbox) -> Floats:
        """The price update: λ ← max(λ + σg, 0), and W is λ with its change counted twice."""
        config, steps, (flow, step, *_, news) = self.config, self._steps, grants.rows
        if seen.slot != self._slot:
            self._begin_slot(seen)
        inflow = config.inflow(self._rate, flow)
        injection = inflow - config.outflow(self._flow)
        # An arc's step counts twice, since it has a queue at each end.
        mobility = config.inflow(steps.of_source, 2 * step) + config.outflow(2 * steps.of_arc)
        change = _PRICE_STEP * injection / np.where(mobility > 0, mobility, np.inf)
        # A queue that is cut off begins anew, or its return would be priced as an overload.
        routed = config.outflow(seen.usable) > 0
        last, price = np.where(routed, [self._price, self._price + change], self._first_price)
        self._price = np.maximum(price, 0)
        self._weight = 2 * self._price - last
        steps.hear(inflow, injection * routed, self._weight, grants.rows[2:4], routed)
        news = self._news.hear(config.in_queue, news, grants.fresh)
        rows = config.upstream(self._weight, steps.scale, self._flow_control.announced(seen), news)
        rows[-1] *= self._news.upstream
        return rows

    def decide(self, seen: NodeView, weights: Inbox) -> Floats:
        """The source problem, up to the measured demand, and then the link problem."""
        config, steps, tail = self.config, self._steps, self.config.out_queue
        head_weight, head_scale, head_cut, news = weights.rows
        news = self._news.hear(tail, news, weights.fresh)
        step = np.maximum(steps.of_source, 1e-100)
        centre = steps.damped(self._rate, news > 0) - step * self._weight[config.source_queue]
        rate = np.maximum(config.utilities.proximal(centre, step), self._leap)
        self._rate, self._leap = np.minimum(rate, self._ceiling), 0 * rate

        gain = self._weight[tail] - head_weight
        gain -= (steps.toll() * (news > 0))[tail] * np.minimum(seen.detour, 1)
        step = steps.of_arc * seen.usable
        wanted = (self._flow + step * gain) * (step > 0)
        self._flow = self._links.flows(wanted, step, self._length, seen.capacity)
        self._routes = self._flow_control.routes(self._flow, seen, head_cut, weights.fresh)
        # The prices at both ends of an arc must allow for its step before it is taken.
        steps.adapt(seen, self._rate, self._offered, self._flow, head_scale, news > 0)
        told = steps.traffic[tail], steps.floor[tail], news[tail] * self._news.downstream
        return np.array([self._flow, steps.of_arc, *told])

    def conclude(self, seen: NodeView) -> None:
        """A sender that has all it offers may send whatever it would buy at its source's W."""
        config, source, rate = self.config, self.config.source_queue, self._rate
        most = self._most * ~self._flow_control.is_full(seen)[source]
        bought = config.utilities.response(np.maximum(self._weight[source], 1e-150), most)
        cut, held = self._flow_control.cut[source], rate < self._offered
        x = np.where(held, rate, np.maximum(rate, bought)) * (1 - cut * (held | (bought < most)))
        first = _FIRST_SHARES * self._start.equal_share[config.queue_number[source]]
        self.x = np.minimum(np.where(self._measured, x, np.minimum(x, first)), most)
        routes, is_open = self._routes
        # A queue that plans to send far more than it gets is only running its price down.
        fed = np.minimum(self._steps.inflow / (config.outflow(self._flow) + 1e-300), 1)
        routes = routes * fed[config.out_queue] ** 2
        self._usual += _ROUTE_MEMORY * (routes - self._usual)
        tail, least = config.out_queue, _PLANNED * config.problem.capacity.min()
        is_open = is_open & seen.loop_free
        detour, quickest = np.where(is_open, seen.detour, np.inf), np.full(config.queues, np.inf)
        np.minimum.at(quickest, tail, detour)
        usual = (self._usual + least * (detour == quickest[tail])) * is_open
        unplanned = np.maximum(least - config.outflow(routes * is_open), 0)
        self.mu = routes * is_open + usual * (unplanned / (config.outflow(usual) + 1e-300))[tail]

    def _begin_slot(self, seen: NodeView) -> None:
        """A sender that had all it offered, and now offers more, is planned for as it was let in.

        One that first offers far too much starts at an equal share.
        """
        source, start, self._slot = self.config.source_queue, self._start, seen.slot
        self._news.look(seen)
        self._length = (seen.delay_s + start.hop_s) / start.mean_length_s
        entered = self.x * ((self._rate >= self._offered) & (seen.offered > self._offered))
        queues = self.config.queue_number[source]
        self._most = self.config.node_capacity(seen.capacity)[source] * seen.active
        self._offered = np.where(seen.active & (seen.slot > 0), seen.offered, 0)
        self._ceiling = ceiling = np.minimum(self._offered, self._most)
        first = np.where(self._offered > start.too_much[queues], start.equal_share[queues], ceiling)
        self._leap = np.where(self._measured, entered, first)
        self._measured = (self._measured | (ceiling > 0)) & seen.active
