"""A model of the lab's switches and wires, frame by frame. It takes only numbers from the product.

It has the quirks that the controller must cope with: a meter is refilled by each change, a port
queue keeps its debt as time, a packet keeps the ticket that it entered with, and a wire that has
stalled hardly catches up.
"""

from collections import deque

import numpy as np

FRAME = 1250
TICK_S = 0.02
TICKETS, BYPASS = 32, -1
FALLBACK = -1
"""The ticket of a packet that follows its session's fallback route."""
SHAPER_FRAMES = 40
_GOLDEN = (5**0.5 - 1) / 2
_WIRE_CATCH_UP_S, _WIRE_CATCH_UP_RATE = 0.012, 1.004


class Meter:
    def __init__(self, now, rate_kbps=1, burst_kbit=1):
        self._rate, self._burst = 125 * rate_kbps, 125 * burst_kbit
        self._tokens, self._at, self.refused = self._burst, now, 0

    def admit(self, now, frames):
        tokens = min(self._tokens + (now - self._at) * self._rate, self._burst)
        passed = min(frames, int(tokens // FRAME))
        self._tokens, self._at = tokens - passed * FRAME, now
        self.refused += frames - passed
        return passed


class Bucket:
    """One of HTB's, which holds time and not bytes. It may send as long as it has no debt."""

    __slots__ = ("burst_s", "free_at", "s_per_byte")

    def __init__(self):
        self.free_at = self.burst_s = self.s_per_byte = 0.0

    def set(self, rate_bps, burst_bits):
        self.s_per_byte, self.burst_s = 8 / rate_bps, burst_bits / rate_bps

    def charge(self, now, size=FRAME):
        """Frames that leave within a tick are taken to leave as early in it as they may."""
        self.free_at = max(self.free_at, now - TICK_S - self.burst_s) + size * self.s_per_byte


class PortQueue:
    """An HTB class. It holds its packets' tickets."""

    def __init__(self):
        self.assured, self.ceiling = Bucket(), Bucket()
        self.packets, self.throttled = deque(), deque()
        self.sent = self.dropped = 0


class Link:
    """A port with its link queues, the hidden throttle before it, and the wire after it."""

    def __init__(self, queues, random):
        self.queues, self._random = queues, random
        self.root, self.throttle = Bucket(), None
        self.up, self.rate_bps, self.delay_s, self.loss = True, 1.0, 0.0, 0.0
        self.wire, self.done, self._free = deque(), 0.0, 0.0
        self._turns, self._throttle_turns = deque(queues.items()), deque(queues.values())
        self.control_bytes = self.received_bytes = 0
        self.lost = []
        """The arc of each frame that the wire has lost."""

    def empty(self):
        for queue in self.queues.values():
            queue.packets.clear()
            queue.throttled.clear()

    def transmit(self, now):
        throttle, turns, idle = self.throttle, self._throttle_turns, 0
        while idle < len(turns) and (not throttle or throttle.free_at <= now):
            turns.rotate()
            if not turns[0].throttled:
                idle += 1
                continue
            turns[0].packets.append(turns[0].throttled.popleft())
            idle = 0
            if throttle:
                throttle.charge(now)
        # A guarantee is honoured even beyond the port's rate. What is left is lent in turn.
        for arc, queue in self.queues.items():
            while queue.packets and queue.assured.free_at <= now >= queue.ceiling.free_at:
                queue.assured.charge(now)
                self._send(now, arc, queue)
        turns, idle = self._turns, 0
        while idle < len(turns) and self.root.free_at <= now:
            turns.rotate()
            arc, queue = turns[0]
            idle += 1
            if queue.packets and queue.ceiling.free_at <= now:
                self._send(now, arc, queue)
                idle = 0

    def _send(self, now, arc, queue):
        queue.ceiling.charge(now)
        queue.sent += 1
        self._onto_wire(now, FRAME, arc, queue.packets.popleft())

    def send_control(self, now, size):
        """Returns the seconds until it should arrive, or None if it is lost."""
        self.control_bytes += size
        if self.throttle:
            self.throttle.charge(now, size)
        if self._onto_wire(now, size, None, None):
            return self.wire[-1][0] - min(self.wire[0][0], now)
        return None

    def _onto_wire(self, now, size, arc, ticket):
        self.root.charge(now, size)
        self.done = max(self.done, now - TICK_S) + 8 * size / self.rate_bps
        if self.loss and self._random.random() < self.loss:
            self.lost += [arc] * (arc is not None)
            return False
        self.wire.append((self.done + self.delay_s, size, arc, ticket))
        return True

    def arrivals(self, now):
        wire = self.wire
        while wire and wire[0][0] <= now and self._free <= now + _WIRE_CATCH_UP_S:
            _, size, arc, ticket = wire.popleft()
            self._free = max(self._free, now - TICK_S)
            self._free += 8 * size / self.rate_bps / _WIRE_CATCH_UP_RATE
            self.received_bytes += size
            if arc is not None:
                yield arc, ticket


class Network:
    """All the switches. A switch that is stopped leaves what reaches it waiting in its socket."""

    def __init__(self, problem, random, shaped=()):
        self.now, self._problem = 0.0, problem
        self._head, self._node = problem.arc_head.tolist(), problem.queue_node.tolist()
        self._source, self._arc_link = problem.source.tolist(), problem.arc_link.tolist()
        self._link_head = problem.link_head.tolist()
        self.link_queues = [PortQueue() for _ in range(problem.arcs)]
        self.buffers = [PortQueue() for _ in range(problem.queues)]
        self.shapers = {session: PortQueue() for session in shaped}
        self.links = [
            Link({a: q for a, q in enumerate(self.link_queues) if self._arc_link[a] == k}, random)
            for k in range(problem.links)
        ]
        self.meters, self.fallback_meters = ([Meter(0) for _ in self._source] for _ in range(2))
        self.lease_ends = [0.0] * problem.sessions
        self.entry, self._draws = [0] * problem.queues, [0] * problem.queues
        self.arc_of_ticket = [[] for _ in range(problem.queues)]
        self.fallback_arc = {}
        self.offered, self.admitted, self.delivered = ([0] * problem.sessions for _ in range(3))
        self.arrived, self.enqueued = [0] * problem.queues, [0] * problem.arcs
        self.stopped, self.absent, self.wires_stopped = set(), set(), False
        self._sockets = [[] for _ in problem.scenario.nodes]

    def offer(self, session, frames):
        self._at_switch(self._node[self._source[session]], self._admit, session, frames)

    def tick(self):
        self.now = now = self.now + TICK_S
        for node, socket in enumerate(self._sockets):
            while socket and node not in self.stopped:
                action, *arguments = socket.pop(0)
                action(*arguments)
        for session, shaper in self.shapers.items():
            while shaper.packets and shaper.assured.free_at <= now:
                shaper.assured.charge(now)
                shaper.sent += 1
                node = self._node[self._source[session]]
                self._at_switch(node, self._count, session, shaper.packets.popleft())
        for queue, buffer in enumerate(self.buffers):
            while buffer.packets and buffer.assured.free_at <= now:
                buffer.assured.charge(now)
                buffer.sent += 1
                self._at_switch(self._node[queue], self._split, queue, buffer.packets.popleft())
                if not self.arc_of_ticket[queue]:
                    break
        for node, link in zip(self._link_head, self.links, strict=True):
            link.transmit(now)
            for arc, ticket in () if self.wires_stopped else link.arrivals(now):
                self._at_switch(node, self._arrive, arc, ticket)

    @property
    def port_queues(self):
        """In the product's order, without the control queues."""
        return [*self.link_queues, *self.buffers, *self.shapers.values()]

    @property
    def waiting_frames(self):
        queues = self.link_queues + self.buffers
        return sum(len(queue.packets) + len(queue.throttled) for queue in queues)

    def restart(self, node):
        """Its packets, its flows and its counters are gone."""
        problem = self._problem
        self._sockets[node].clear()
        for queue in np.flatnonzero(problem.queue_node == node):
            self.buffers[queue].packets.clear()
            self.buffers[queue].sent = self.arrived[queue] = 0
        for arc in np.flatnonzero(problem.link_tail[problem.arc_link] == node):
            self.link_queues[arc].sent = self.enqueued[arc] = 0
        for session in np.flatnonzero(problem.queue_node[problem.source] == node):
            self.offered[session] = self.admitted[session] = 0
            self.meters[session] = Meter(self.now)
            if shaper := self.shapers.get(session):
                shaper.packets.clear()
                shaper.sent = shaper.dropped = 0
        for link, tail, head in zip(self.links, problem.link_tail, problem.link_head, strict=True):
            if tail == node:
                link.empty()
                link.control_bytes = 0
            if head == node:
                link.received_bytes = 0

    def _at_switch(self, node, action, *arguments):
        if node in self.stopped:
            self._sockets[node].append((action, *arguments))
        elif node not in self.absent:
            action(*arguments)

    def _admit(self, session, frames):
        leased = self.now < self.lease_ends[session]
        self.offered[session] += frames
        frames = (self.meters if leased else self.fallback_meters)[session].admit(self.now, frames)
        shaper = leased and self.shapers.get(session)
        for _ in range(frames):
            if not shaper:
                self._count(session, 0 if leased else FALLBACK)
            elif len(shaper.packets) < SHAPER_FRAMES:
                shaper.packets.append(0)
            else:
                shaper.dropped += 1

    def _count(self, session, ticket):
        self.admitted[session] += 1
        self._enter(self._source[session], ticket)

    def _arrive(self, arc, ticket):
        if (queue := self._head[arc]) >= len(self.buffers):
            self.delivered[queue - len(self.buffers)] += 1
        else:
            self.arrived[queue] += 1
            self._enter(queue, ticket)

    def _enter(self, queue, ticket):
        if ticket == FALLBACK:
            self._split(queue, ticket)
        elif (bits := self.entry[queue]) == BYPASS:
            self._split(queue, 0)
        else:
            self._draws[queue] += 1
            ticket = int(self._draws[queue] * _GOLDEN % 1 * TICKETS)
            self.buffers[queue].packets.append(ticket & bits)

    def _split(self, queue, ticket):
        if ticket == FALLBACK:
            if (arc := self.fallback_arc.get(queue)) is None:
                return
        elif arcs := self.arc_of_ticket[queue]:
            arc = arcs[ticket]
        else:
            self.buffers[queue].packets.append(0)
            return
        self.enqueued[arc] += 1
        if self.links[self._arc_link[arc]].up:
            self.link_queues[arc].throttled.append(ticket)
