"""Node agents' messages as real packets: out of one switch, over the link, in at the next."""

from __future__ import annotations

import struct
import time
from collections.abc import Callable, Iterator

from controller.algorithms.messages import AgentMessage, Exchange, Kind
from controller.dataplane.wiring import CONTROL_QUEUE, Port, Wiring
from controller.openflow.compat import hub, ofp, parser
from controller.openflow.pipeline import AGENT_ETHERTYPE
from controller.openflow.switches import Switches
from controller.settings import Settings

_ETHERNET = bytes.fromhex("020000000000" * 2) + AGENT_ETHERTYPE.to_bytes(2)
_HEADER = struct.Struct("!BIIH")
"""Kind, link, slot, and this packet's place in the message. The payload follows."""
_PAYLOAD_BYTES = 1440
_LONGEST_WAIT_SLOTS = 0.75
"""Messages are not waited for beyond this point of a slot."""
_EXCHANGING_SLOTS = 0.4
"""Further exchanges must end by this point. A decision that lands later makes the rates swing."""

_Key = tuple[int, int, bytes]
"""The node and the port at which a packet should come in, and its headers."""


class InBandExchange(Exchange):
    """Sends each message by packet-out, and takes it in again by packet-in."""

    apart = False  # A slot has no time for them one by one.
    _round_s = 0.0

    def __init__(
        self,
        switches: Switches,
        wiring: Wiring,
        settings: Settings,
        time_left_s: Callable[[float], float],
    ) -> None:
        """`time_left_s` gives the time until a share of the slot has passed."""
        super().__init__(settings.message_loss, settings.seed)
        self._switches, self._wiring, self._time_left_s = switches, wiring, time_left_s

    def has_time(self) -> bool:
        """Another exchange is two rounds of messages, and each may take as long as the last."""
        return self._time_left_s(_EXCHANGING_SLOTS) > 2 * self._round_s + 1e-3

    def _ends(self, message: AgentMessage) -> tuple[Port, ...]:
        """Weights travel against their link, grants along it."""
        return self._wiring.link_ports[message.link][:: 1 if message.kind == Kind.GRANTS else -1]

    def _dispatch(self, messages: list[AgentMessage]) -> None:
        self._awaited: dict[_Key, int] = {}
        self._sent: list[tuple[AgentMessage, list[_Key]]] = []
        outgoing: dict[int, list[tuple[int, bytes]]] = {}
        for message in messages:
            near, far = self._ends(message)
            switch = self._switches.connected.get(near.node)
            if switch and not switch.asked and self._switches.link_up[message.link]:
                packets = dict(_packets(message))
                outgoing.setdefault(near.node, []).extend(
                    (near.number, h + p) for h, p in packets.items()
                )
                self._awaited |= {(far.node, far.number, h): len(p) for h, p in packets.items()}
                self._sent.append((message, [(far.node, far.number, header) for header in packets]))
        for node, frames in outgoing.items():
            connection = self._switches.connected[node].connection
            connection.send(_packet_out(connection.datapath, *frame) for frame in frames)
        self._sent_at = time.monotonic()
        self._deadline = self._sent_at + self._time_left_s(_LONGEST_WAIT_SLOTS)

    def _collect(self) -> list[AgentMessage]:
        """A packet from an earlier round is too late, and is dropped."""
        payloads: dict[_Key, bytes] = {}
        start = len(_ETHERNET) + _HEADER.size
        while len(payloads) < len(self._awaited):
            try:
                node, port, data = self._switches.packets.get(
                    timeout=max(self._deadline - time.monotonic(), 0)
                )
            except hub.QueueEmpty:
                break
            key = (node, port, data[:start])
            if key in self._awaited and len(data) >= start + self._awaited[key]:
                payloads[key] = data[start : start + self._awaited[key]]
        if self._sent and self._sent[0][0].kind == Kind.WEIGHTS:  # Grants may wait for a slot.
            self._round_s = time.monotonic() - self._sent_at
        return [
            message.with_payload(b"".join(payloads[key] for key in keys))
            for message, keys in self._sent
            if all(key in payloads for key in keys)
        ]


def _packets(message: AgentMessage) -> Iterator[tuple[bytes, bytes]]:
    payload = message.payload()
    for part, first in enumerate(range(0, len(payload), _PAYLOAD_BYTES)):
        header = _ETHERNET + _HEADER.pack(message.kind, message.link, message.slot, part)
        yield header, payload[first : first + _PAYLOAD_BYTES]


def _packet_out(datapath: object, port: int, frame: bytes) -> object:
    actions = [parser.OFPActionSetQueue(CONTROL_QUEUE), parser.OFPActionOutput(port)]
    return parser.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, frame)
