"""All the switches: who is connected, which links are up, and what the counters say."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from controller.dataplane.backlog import Counters
from controller.dataplane.wiring import Wiring
from controller.openflow.compat import hub, ofp
from controller.openflow.config import SwitchError
from controller.openflow.connection import Connection, close_if_gone
from controller.openflow.cookies import NO_LANE, fingerprint_in, lane_in
from controller.openflow.switch import Switch
from controller.problem import Bools

_SILENCE_S = 1.0
"""How long to wait when most switches are silent: then the whole host has stalled."""
_CHECK_EVERY_S = 0.2
_GIVEN_UP_S = 3.0
"""A switch that has been silent for this long is taken to be dead, and its links to be down."""


class Switches:
    """The `on_…` methods run in the app's thread. They hand work to the slot loop by an inbox."""

    def __init__(
        self, wiring: Wiring, owned: Bools, remove: bool, notify: Callable[[str], None]
    ) -> None:
        self.owned = owned
        """By node. Any other switch is ignored, and its ports are taken to be up."""
        self._wiring, self._remove, self._notify = wiring, remove, notify
        self._node_of = {node.dpid: k for k, node in enumerate(wiring.nodes) if owned[k]}
        self._by_datapath: dict[Any, Switch] = {}
        self._inbox = hub.Queue()
        self._open: set[Any] = set()
        self._check_at = 0.0
        self._answered = np.zeros(len(wiring.nodes), dtype=bool)
        self._silent_since = np.full(len(wiring.nodes), -np.inf)
        self.dead = np.zeros(len(wiring.nodes), dtype=bool)
        """By node."""
        self._heard, self.in_touch = np.zeros((2, len(wiring.nodes)), dtype=bool)
        """By node: whether it had answered by the last reading, since it was dead or rewired."""
        self._may_program = hub.Event()
        self._refusals: dict[int, str] = {}
        self.forgiving = False
        """Whether a switch that lacks or refuses something is only sent away, to try again."""
        self.surveyed: dict[int, Switch] = {}
        """By node, those whose inventory has been taken."""
        self.connected: dict[int, Switch] = {}
        """By node, those that are connected and programmed."""
        self.arrivals: list[Switch] = []
        self.counters = Counters.zero(wiring)
        self._port_up = dict.fromkeys(wiring.ports, True)
        self.link_up = np.ones(wiring.problem.links, dtype=bool)
        self._upset_ports: set[tuple[int, int]] = set()
        self.packets = hub.Queue()
        """Each packet-in, as its node, port and data."""

    def on_hello(self, datapath: Any) -> None:
        self._open.add(datapath)

    def on_connect(self, datapath: Any) -> None:
        if datapath.id not in self._node_of:
            whose = "in the scenario" if self.owned.all() else "that of --node"
            self._notify(f"ignoring a switch with dpid {datapath.id:#x}: it is not {whose}")
            return
        node = self._node_of[datapath.id]
        switch = Switch(Connection(datapath), node, self._wiring.nodes[node].name)
        self._by_datapath[datapath] = switch
        hub.spawn(self._adopt, switch)

    def on_disconnect(self, datapath: Any) -> None:
        if switch := self._by_datapath.pop(datapath, None):
            self._inbox.put((self._leave, switch))

    def on_reply(self, message: Any) -> None:
        if switch := self._by_datapath.get(message.datapath):
            switch.connection.on_reply(message)

    def on_port_status(self, message: Any) -> None:
        if switch := self._by_datapath.get(message.datapath):
            switch.inventory.on_port(message.desc, deleted=message.reason == ofp.OFPPR_DELETE)
            self._inbox.put((self._upset_ports.add, (switch.node, message.desc.port_no)))
            self._inbox.put((self._read_ports, switch))

    def on_packet(self, message: Any) -> None:
        if (switch := self._by_datapath.get(message.datapath)) and self.packets.qsize() < 10_000:
            self.packets.put((switch.node, message.match["in_port"], bytes(message.data)))

    def on_error(self, message: Any) -> None:
        if switch := self._by_datapath.get(message.datapath):
            refused = ofp.ofp_msg_type_to_str(message.data[1]) if message.data else "a message"
            cause = ofp.ofp_error_code_to_str(message.type, getattr(message, "code", 0))
            error = SwitchError(f"switch {switch.name!r} refused {refused}: {cause}")
            self._inbox.put((self._refuse, switch, error))

    def held_lanes(self) -> dict[int, int]:
        """By fingerprint, the lanes that an earlier controller left on the switches."""
        cookies = {c for switch in self.surveyed.values() for c in switch.inventory.cookies}
        return {fingerprint_in(c): lane_in(c) for c in sorted(cookies) if lane_in(c) != NO_LANE}

    def rewire(self, wiring: Wiring) -> None:
        """Program every switch for this wiring, now or when it connects.

        If any lacks something, it raises SwitchError and changes nothing.
        """
        for switch in self.connected.values():
            switch.inventory.check(wiring)
        self._wiring, self.counters = wiring, Counters.zero(wiring)
        self._heard[:] = False
        for switch in list(self.connected.values()):
            switch.program(wiring)
        self._may_program.set()

    def _adopt(self, switch: Switch) -> None:
        try:
            switch.inventory.take()
            self._inbox.put((self.surveyed.update, {switch.node: switch}))
            self._may_program.wait()
            (switch.clear if self._remove else switch.program)(self._wiring)
            switch.synchronise()
        except ConnectionResetError:
            pass  # `on_disconnect` follows.
        except TimeoutError as error:
            self._notify(f"switch {switch.name!r} gave {error}; waiting for it to connect again")
            switch.connection.datapath.close()
        except SwitchError as error:
            self._inbox.put((self._refuse, switch, error))
        except Exception as error:
            self._inbox.put((_raise, error))
        else:
            self._inbox.put((self._arrive, switch))

    def handle(self, timeout_s: float) -> bool:
        """Act on one piece of news, and raise it if it is an error. False if none came."""
        if time.monotonic() > self._check_at:
            self._check_at = time.monotonic() + _CHECK_EVERY_S
            self._open -= set(filter(close_if_gone, self._open.copy()))
        try:
            action, *arguments = self._inbox.get(timeout=max(timeout_s, 0))
        except hub.QueueEmpty:
            return False
        action(*arguments)
        return True

    def read_counters(self, patience_s: float) -> Bools:
        """Ask every switch at once, and return which answered.

        A switch that is `patience_s` behind most others is not waited for, now or in later slots,
        until it has answered.
        """
        self._answered = np.zeros_like(self._answered)
        asked = self._ask(self.connected)
        while self._owe_answers(asked or self.connected.values()):
            most = 2 * self._answered.sum() >= len(asked) > 0
            if not self.handle(patience_s if most else _SILENCE_S):
                break
        self._note_silence()
        return self._answered & np.isin(np.arange(len(self._answered)), [s.node for s in asked])

    def _note_silence(self) -> None:
        now = time.monotonic()
        self._silent_since = np.where(self._answered, np.inf, np.minimum(self._silent_since, now))
        dead, self.dead = self.dead, self.owned & (now - self._silent_since > _GIVEN_UP_S)
        self._heard &= ~self.dead
        self.in_touch = self._heard.copy()
        for node in np.flatnonzero(dead != self.dead):
            news = "is silent, so routes avoid it" if self.dead[node] else "is in use again"
            self._notify(f"switch {self._wiring.nodes[node].name!r} {news}")
            self._find_links_up()

    def read_again(self, nodes: Iterable[int], deadline: float) -> bool:
        """Read these switches' counters once more. False if there was no switch to ask."""
        asked = self._ask(nodes)
        while self._owe_answers(asked) and self.handle(deadline - time.monotonic()):
            pass
        return bool(asked)

    def _ask(self, nodes: Iterable[int]) -> list[Switch]:
        asked = [s for node in nodes if (s := self.connected.get(node)) and not s.asked]
        for switch in asked:
            switch.ask_counters(lambda *answer: self._inbox.put((self._store, *answer)))
        return asked

    def _owe_answers(self, switches: Iterable[Switch]) -> bool:
        return any(s.asked and self.connected.get(s.node) is s for s in switches)

    def _store(self, switch: Switch, answer: list[list[Any]]) -> None:
        if switch.store_counters(answer, self.counters):
            self._answered[switch.node] = self._heard[switch.node] = True
        self._silent_since[switch.node] = np.inf

    def _refuse(self, switch: Switch, error: SwitchError) -> None:
        if not self.forgiving:
            raise error
        if self._by_datapath.pop(switch.connection.datapath, None):
            if self._refusals.get(switch.node) != str(error):
                self._refusals[switch.node] = str(error)
                self._notify(f"{error}; it will be programmed again when it reconnects")
            self._leave(switch)
            switch.connection.datapath.close()

    def _arrive(self, switch: Switch) -> None:
        if switch.connection.datapath not in self._by_datapath:
            return
        if switch.wiring is not self._wiring:  # A reload came while it was being programmed.
            hub.spawn(self._adopt, switch)
            return
        self.connected[switch.node], self._silent_since[switch.node] = switch, np.inf
        self.arrivals.append(switch)
        self._upset_ports.update((switch.node, port) for port in switch.inventory.port_up.copy())
        self._read_ports(switch)

    def _leave(self, switch: Switch) -> None:
        if self.surveyed.get(switch.node) is switch:
            del self.surveyed[switch.node]
        if self.connected.get(switch.node) is switch:
            del self.connected[switch.node]
            self._notify(f"switch {switch.name!r} disconnected")

    def _read_ports(self, switch: Switch) -> None:
        ports = switch.inventory.port_up.copy()
        self._port_up |= {(switch.node, number): up for number, up in ports.items()}
        self._find_links_up()

    def _find_links_up(self) -> None:
        self.link_up = np.array(
            [
                all(self._port_up[p.node, p.number] and not self.dead[p.node] for p in ends)
                for ends in self._wiring.link_ports
            ]
        )

    def upset_links(self) -> Bools:
        """Those whose port changed, or whose switch connected, since this was last asked."""
        upset = np.zeros(self._wiring.problem.links, dtype=bool)
        if ports := self._upset_ports:
            upset[:] = [(out.node, out.number) in ports for out, _ in self._wiring.link_ports]
            ports.clear()
        return upset

    def wait_until(self, deadline: float, on_failure: Callable[[], None] = lambda: None) -> None:
        """`on_failure` is called as soon as a link goes down."""
        was_up = self.link_up
        while self.handle(deadline - time.monotonic()):
            if self.link_up is not was_up and (was_up & ~self.link_up).any():
                on_failure()
            was_up = self.link_up


def _raise(error: Exception) -> None:
    raise error
