"""Node agents' messages as real packets: out of one switch, over the link, in at the next."""

from __future__ import annotations

import contextlib
import time
from binascii import crc_hqx
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from controller.algorithms.agents import Agents
from controller.algorithms.frames import (
    Part,
    frames_of,
    parts_in,
    parts_of,
    payload_of,
    read_payload,
)
from controller.algorithms.messages import Exchange, Kind, Messages
from controller.dataplane.wiring import CONTROL_QUEUE, Port, Wiring
from controller.openflow.compat import hub, ofp, parser
from controller.openflow.switches import Switches
from controller.settings import Settings

_LONGEST_WAIT_SLOTS = 0.75
"""Messages are not waited for beyond this point of a slot."""
_LONGEST_GAP = 64
"""In a link's numbers. After a longer one, the neighbour has probably restarted."""


class InBandExchange(Exchange):
    """Sends each message by packet-out, and takes it in by packet-in.

    It waits only for messages that it sent itself. Another controller's come when they come, and
    the latest is used.
    """

    takes_time = True

    def __init__(
        self,
        switches: Switches,
        wiring: Wiring,
        agents: Agents,
        settings: Settings,
        time_left_s: Callable[[float], float],
        notify: Callable[[str], None],
    ) -> None:
        """`time_left_s` gives the time until a share of the slot has passed."""
        super().__init__(settings.message_loss, [settings.seed, *np.flatnonzero(switches.owned)])
        self._switches, self._wiring, self._time_left_s = switches, wiring, time_left_s
        self._notify, self._blank, links = notify, agents.blank, range(wiring.problem.links)
        set_up = (
            settings.algorithm,
            wiring.problem.scenario.unit_bps,
            wiring.fingerprint,
            wiring.lanes.fingerprint,
        )
        self._seed = crc_hqx(repr(set_up).encode(), 0)
        far_ends = ((self._ends(kind, link)[1], kind, link) for kind in Kind for link in links)
        self._link_at = {(end.node, end.number, int(kind)): link for end, kind, link in far_ends}
        self._arrived = [self._blank(kind) for kind in Kind]
        self._unsent = defaultdict[int, dict[int, list[bytes]]](lambda: defaultdict(list))
        """By node and port."""
        self._parts: dict[tuple[int, int], tuple[int, dict[int, bytes]]] = {}
        self._sent, self._heard, self._used = np.zeros((3, len(Kind), len(links)), np.uint8)
        """By kind and link, the number of the last message."""
        self._awaited = np.zeros((len(Kind), len(links)), dtype=bool)

    def _ends(self, kind: Kind, link: int) -> tuple[Port, ...]:
        """Weights travel against their link, grants along it."""
        return self._wiring.link_ports[link][:: 1 if kind == Kind.GRANTS else -1]

    def send(self, messages: Messages) -> None:
        """Weights that nobody here waits for go with the grants, which follow at once."""
        kind, switches, kept = messages.kind, self._switches, self._not_lost(messages.links)
        self.sent += int(messages.links.sum())
        self.bytes += int(messages.frame_bytes()[~kept].sum())
        self._sent[kind] += messages.links
        self._awaited[kind] = False
        for link in np.flatnonzero(kept).tolist():
            near, far = self._ends(kind, link)
            if (switch := switches.connected.get(near.node)) and not switch.asked:
                number, payload = int(self._sent[kind, link]), payload_of(messages, link)
                self._unsent[near.node][near.number] += parts_of(kind, number, payload, self._seed)
                self._awaited[kind, link] = switches.owned[far.node]
        while self._unsent and (kind == Kind.GRANTS or self._awaited[kind].any()):
            node, by_port = self._unsent.popitem()
            frames = [(port, f) for port, parts in by_port.items() for f in frames_of(parts)]
            self.bytes += sum(len(frame) for _, frame in frames)
            connection = switches.connected[node].connection
            connection.send(_packet_out(connection.datapath, *each) for each in frames)

    def receive(self, kind: Kind) -> Messages:
        packets = self._switches.packets
        deadline = time.monotonic() + self._time_left_s(_LONGEST_WAIT_SLOTS)
        with contextlib.suppress(hub.QueueEmpty):
            for _ in range(packets.qsize()):
                self._take(*packets.get())
            while (self._awaited[kind] & (self._heard[kind] != self._sent[kind])).any():
                if (left_s := deadline - time.monotonic()) <= 0:
                    break
                self._take(*packets.get(timeout=left_s))
        messages, self._arrived[kind] = self._arrived[kind], self._blank(kind)
        gaps = (self._heard[kind] - self._used[kind] - 1)[messages.links]
        self.missed += int(gaps[gaps < _LONGEST_GAP].sum())
        self._used[kind] = self._heard[kind]
        return messages

    def _take(self, node: int, port: int, frame: bytes) -> None:
        """A frame counts as malformed if it comes from any port but its neighbour's."""
        try:
            for part in parts_in(frame, self._seed):
                self._assemble(self._link_at[node, port, part.kind], part)
        except (ValueError, KeyError):
            self.malformed += 1
            if self.malformed == 1:
                self._notify(
                    f"switch {self._wiring.nodes[node].name!r} got a malformed agents' frame on "
                    f"port {port}; such frames are counted and dropped, so check that the "
                    "controller beyond it has the same scenario, --algorithm and --traffic"
                )

    def _assemble(self, link: int, part: Part) -> None:
        kind, number, (index, count), payload = part
        known, parts = self._parts.pop((kind, link), (number, {}))
        parts = (parts if known == number else {}) | {index: payload}
        if len(parts) < count:
            self._parts[kind, link] = number, parts
        else:
            read_payload(b"".join(parts[k] for k in range(count)), self._arrived[kind], link)
            self._heard[kind, link] = number


def _packet_out(datapath: object, port: int, frame: bytes) -> object:
    actions = [parser.OFPActionSetQueue(CONTROL_QUEUE), parser.OFPActionOutput(port)]
    return parser.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, frame)
