"""Model switches, cabled as a `Wiring` says and programmed by the real `Switch`."""

from dataclasses import dataclass, field
from itertools import groupby, pairwise

import numpy as np

from bpsdn import load_scenario
from controller.dataplane.admission import OPEN
from controller.dataplane.backlog import Counters
from controller.dataplane.control import SlotPlan
from controller.dataplane.control_routes import ControlRoutes
from controller.dataplane.fallback import Fallback
from controller.dataplane.splits import Split
from controller.dataplane.wiring import TICKETS, Tickets, Wiring
from controller.openflow.compat import ofp
from controller.openflow.meters import Meters
from controller.openflow.switch import Switch
from controller.problem import Problem
from tests.controller.openflow.fake_datapath import FakeDatapath
from tests.controller.openflow.model_switch import ModelSwitch
from tests.support import topology_with

LEASE_S = 3
HOST_MAC = "aa:00:00:00:00:01"
_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "fragment": 44, "icmpv6": 58}


@dataclass
class Trip:
    """Where one packet went."""

    fate: str = ""
    """delivered, to the controller, refused (by a meter), expired, dropped, or circling."""
    visits: list = field(default_factory=list)
    meters: list = field(default_factory=list)
    queues: list = field(default_factory=list)
    """Each port queue that it was put in, by number."""
    fields: dict = field(default_factory=dict)

    @property
    def outcome(self):
        """Such as "1 2 4 delivered": the switches in order, and what happened at the last."""
        return " ".join([*(name for name, _ in groupby(self.visits)), self.fate])


def network_of(data, shaped=(), tickets=Tickets.MARKED):
    return ModelNetwork(Wiring(Problem.of(load_scenario(data)), shaped, tickets=tickets))


class ModelNetwork:
    """Nodes are given by name, and a path as names with spaces between."""

    def __init__(self, wiring):
        self.wiring, self.problem = wiring, wiring.problem
        self._nodes = {node.name: node for node in wiring.nodes}
        self._names = list(self._nodes)
        self.ticket = 0
        """What a packet that asks for one is marked with."""
        self._far_end = {}
        for cable in wiring.cables:
            near, far = ((self._names[end.node], end.number) for end in cable)
            self._far_end |= {near: far, far: near}
        self.models, self.switches = {}, {}
        for index, (name, node) in enumerate(self._nodes.items()):
            ports = [node.host_port, *(port for at, port in self._far_end if at == name)]
            if wiring.has_loop(index):
                near, far = (name, node.shaper_port), (name, node.buffer_port)
                self._far_end |= {near: far, far: near}
                ports += [node.shaper_port, node.buffer_port]
            self.models[name] = ModelSwitch(ports)

    def connect(self, remove=False):
        """A new controller takes over every switch."""
        for index, (name, model) in enumerate(self.models.items()):
            switch = self.switches[name] = Switch(FakeDatapath(model).connection, index, name)
            switch.inventory.take()
            (switch.clear if remove else switch.program)(self.wiring)
        return self

    def rewire(self, wiring):
        self.wiring, self.problem = wiring, wiring.problem
        for switch in self.switches.values():
            switch.program(wiring)

    def meter(self, kind, session):
        return Meters(self.wiring, self.wiring.source_node[session]).of(kind, session)

    def arcs(self, session, path):
        problem, arcs, queue = self.problem, [], self.problem.source[session]
        for hop in pairwise(path.split()):
            link = list(problem.scenario.hops).index(hop)
            [arc] = np.flatnonzero((problem.arc_tail == queue) & (problem.arc_link == link))
            arcs.append(int(arc))
            queue = problem.arc_head[arc]
        return arcs

    def decide(self, *paths, meters=None, entry=0):
        """Send a slot's decisions: a path for each session, and no next hop anywhere else."""
        tickets = np.zeros(self.problem.arcs, dtype=int)
        for session, path in enumerate(paths):
            tickets[self.arcs(session, path)] = TICKETS
        return self.install(tickets, entry, meters)

    def install(self, tickets, entry=0, meters=None):
        split = Split(np.array(tickets), np.broadcast_to(entry, self.problem.queues))
        plan = SlotPlan(meters or [OPEN] * self.problem.sessions, split, None)
        return self._send(lambda switch: switch.slot_changes(plan))

    def follow(self, arcs, entry=0):
        """Each queue sends everything on its one of these."""
        return self.install(TICKETS * np.isin(np.arange(self.problem.arcs), arcs), entry)

    def renew_leases(self):
        return self._send(lambda switch: switch.lease_renewals(LEASE_S))

    def fall_back_on(self, *paths, x):
        routes = [self.arcs(f, path) for f, path in enumerate(paths)]
        fallback = Fallback(self.problem, routes, np.array(x))
        return self.install_fallback(fallback)

    def install_fallback(self, fallback):
        return self._send(lambda switch: switch.fallback_changes(fallback))

    def route_control(self, down=()):
        link_up = np.array([" ".join(hop) not in down for hop in self.problem.scenario.hops])
        routes = ControlRoutes.of(self.wiring, topology_with(self.problem, link_up)).towards
        return self._send(lambda switch: switch.control_changes(routes[switch.node]))

    def _send(self, messages):
        """Returns, for each switch that got any, the types of the messages."""
        changes = {}
        for name, switch in self.switches.items():
            received = switch.connection.datapath.changes = []
            switch.connection.send(messages(switch))
            if received:
                changes[name] = received
        return changes

    def advance(self, seconds):
        for model in self.models.values():
            model.advance(seconds)

    def counters(self):
        counters = Counters.zero(self.wiring)
        for switch in self.switches.values():
            switch.ask_counters(lambda asked, answer: asked.store_counters(answer, counters))
        return counters

    def send(
        self,
        source,
        destination,
        protocol="udp",
        port=None,
        size_bytes=1000,
        source_port=40_000,
        ipv6=False,
        **fields,
    ):
        """Walk a packet from one host to another. `protocol` may also be icmp or arp."""
        sender, receiver = self._nodes[source], self._nodes[destination]
        if protocol == "arp":
            return self.walk(
                source, sender.host_port, {"eth_type": 0x0806, "arp_tpa": receiver.host_address}
            )
        usual = {
            "eth_type": 0x0800,
            "ipv4_src": sender.host_address,
            "ipv4_dst": receiver.host_address,
        }
        if ipv6:
            usual = {
                "eth_type": 0x86DD,
                "ipv6_src": sender.host_address6,
                "ipv6_dst": receiver.host_address6,
            }
        usual |= {"ip_proto": _PROTOCOLS[protocol], "ttl": 64}
        usual |= {} if port is None else {f"{protocol}_dst": port, f"{protocol}_src": source_port}
        return self.walk(source, sender.host_port, usual | fields, size_bytes)

    def walk(self, name, port, fields, size_bytes=1000):
        """Follow a packet that arrives at this port. Queues hold nothing back."""
        trip, seen = Trip(fields={"eth_src": HOST_MAC} | fields), []
        while not trip.fate:
            seen.append((name, port, trip.fields))
            passage = self.models[name].receive(port, trip.fields, size_bytes)
            trip.visits.append(name)
            trip.meters += passage.meters
            if not passage.outputs:
                trip.fate = (
                    "refused" if passage.refused else "expired" if passage.expired else "dropped"
                )
                break
            [(out, queue, trip.fields)] = passage.outputs
            if out == ofp.OFPP_CONTROLLER:
                trip.fate = "to the controller"
            elif out == self._nodes[name].host_port:
                trip.fate = "delivered"
            else:
                trip.queues.append(self.wiring.ports[self._names.index(name), out].queues[queue])
                # The userspace datapath picks the queue by the label's last 16 bits instead.
                assert not queue or int(trip.fields["eth_src"].replace(":", "")[8:], 16) == queue
                if (label := trip.fields["eth_src"]).startswith("06"):
                    trip.fields["eth_src"] = (
                        f"06:{int(label[3:5], 16) & self.ticket << 3:02x}{label[5:]}"
                    )
                name, port = self._far_end[name, out]
                trip.fate = "circling" if (name, port, trip.fields) in seen else ""
        return trip
