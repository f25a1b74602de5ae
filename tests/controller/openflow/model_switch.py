"""What an OpenFlow 1.3 switch does with flows, groups and meters. It knows nothing of our pipeline.

A packet is a dict of OXM fields. Whatever a real switch would refuse, or the specification leaves
undefined, fails an assertion. To model another action or instruction, add it to the
table of its kind at the end.
"""

from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from random import Random

from controller.openflow.compat import ofp, parser


@cache
def _bits(name, value):
    """An OXM field's value and mask as integers. `value` may be a pair of the two."""
    _, value, mask = ofp.oxm_from_user(name, value)
    return int.from_bytes(value), -1 if mask is None else int.from_bytes(mask)


@dataclass
class Flow:
    message: object
    added_s: float

    def __post_init__(self):
        self.match = {name: _bits(name, value) for name, value in self.message.match.items()}

    def matches(self, fields):
        return all(
            name in fields and _bits(name, fields[name])[0] & mask == value & mask
            for name, (value, mask) in self.match.items()
        )

    def named(self, attribute):
        """The values of this attribute in the flow's instructions and actions."""
        parts = [p for i in self.message.instructions for p in (i, *getattr(i, "actions", ()))]
        return {getattr(part, attribute) for part in parts if hasattr(part, attribute)}


@dataclass
class Meter:
    """A token bucket. As in Open vSwitch, a change fills it and resets its counters."""

    rate_kbps: int
    burst_kbit: int
    used_s: float
    spent_bits: float = 0
    seen_bytes: int = 0
    refused_packets: int = 0

    def admits(self, size_bytes, now_s):
        self.spent_bits = max(self.spent_bits - 1000 * self.rate_kbps * (now_s - self.used_s), 0)
        self.used_s = now_s
        self.seen_bytes += size_bytes
        if self.spent_bits + 8 * size_bytes > 1000 * self.burst_kbit:
            self.refused_packets += 1
            return False
        self.spent_bits += 8 * size_bytes
        return True


@dataclass
class Passage:
    """One packet's way through one switch."""

    fields: dict
    size_bytes: int
    next_table: int | None = 0
    queue: int = 0
    meters: list = field(default_factory=list)
    refused: bool = False
    expired: bool = False
    outputs: list = field(default_factory=list)
    """Each as its port, its queue and the packet's fields."""


class ModelSwitch:
    def __init__(self, ports):
        self.ports = set(ports)
        self.now_s = 0.0
        self.flows, self.groups, self.meters = {}, {}, {}
        self.max_meter = 200_000
        self.meter_capabilities = ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
        self.sent_bytes, self.sent_packets, self.dropped_packets = Counter(), Counter(), Counter()
        """By port and queue."""

    def advance(self, seconds):
        self.now_s += seconds
        self._delete_flows(lambda f: 0 < f.message.hard_timeout <= self.now_s - f.added_s)

    def modify_flows(self, message):
        flow = Flow(message, self.now_s)
        if message.command == ofp.OFPFC_DELETE:
            assert (message.out_port, message.out_group) == (ofp.OFPP_ANY, ofp.OFPG_ANY)
            self._delete_flows(
                lambda old: (
                    message.table_id in (ofp.OFPTT_ALL, old.message.table_id)
                    and not (old.message.cookie ^ message.cookie) & message.cookie_mask
                    and flow.match.items() <= old.match.items()
                )
            )
            return
        key = message.table_id, message.priority, frozenset(flow.match.items())
        if message.command == ofp.OFPFC_DELETE_STRICT:
            del self.flows[key]
            return
        assert message.command == ofp.OFPFC_ADD, "not modelled"
        assert flow.named("meter_id") <= self.meters.keys(), "unknown meter"
        assert all(table > message.table_id for table in flow.named("table_id")), "goto goes back"
        self.flows[key] = flow

    def modify_group(self, command, kind, group_id, buckets):
        if command == ofp.OFPGC_DELETE:
            self.groups.pop(group_id, None)
            return
        assert (group_id in self.groups) == (command == ofp.OFPGC_MODIFY), "group exists or not"
        assert kind != ofp.OFPGT_INDIRECT or len(buckets) == 1
        self.groups[group_id] = kind, buckets

    def modify_meter(self, command, flags, meter_id, bands):
        if command == ofp.OFPMC_DELETE:
            self.meters.pop(meter_id, None)
            self._delete_flows(lambda flow: meter_id in flow.named("meter_id"))
            return
        assert (meter_id in self.meters) == (command == ofp.OFPMC_MODIFY), "meter exists or not"
        assert flags == ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS, "not modelled"
        [band] = bands
        assert 0 < meter_id <= self.max_meter and band.rate > 0
        self.meters[meter_id] = Meter(band.rate, band.burst_size or band.rate, self.now_s)

    def receive(self, port, fields, size_bytes):
        passage = Passage(fields | {"in_port": port, "metadata": 0}, size_bytes)
        while passage.next_table is not None:
            instructions = self._look_up(passage.next_table, passage.fields)
            passage.next_table = None
            for kind, handler in _INSTRUCTIONS.items():
                if kind in instructions and not (passage.refused or passage.expired):
                    handler(self, passage, instructions[kind])
        return passage

    def _look_up(self, table, fields):
        """The instructions, by type, of the flow that wins. A table miss has none."""
        hits = [
            (key[1], f) for key, f in self.flows.items() if key[0] == table and f.matches(fields)
        ]
        if not hits:
            return {}
        highest = max(priority for priority, _ in hits)
        winners = [flow for priority, flow in hits if priority == highest]
        assert len(winners) == 1, f"flows of one priority overlap on {fields}"
        instructions = {i.type: i for i in winners[0].message.instructions}
        assert instructions.keys() <= _INSTRUCTIONS.keys(), "not modelled"
        return instructions

    def _delete_flows(self, doomed):
        self.flows = {key: flow for key, flow in self.flows.items() if not doomed(flow)}


def _meter(switch, passage, instruction):
    passage.meters.append(instruction.meter_id)
    meter = switch.meters[instruction.meter_id]
    passage.refused = not meter.admits(passage.size_bytes, switch.now_s)


def _apply(switch, passage, holder):
    for action in holder.actions:
        _ACTIONS[type(action)](switch, passage, action)


def _write_metadata(_, passage, instruction):
    mask = instruction.metadata_mask
    passage.fields["metadata"] = passage.fields["metadata"] & ~mask | instruction.metadata & mask


def _go_to(_, passage, instruction):
    passage.next_table = instruction.table_id


def _set_field(_, passage, action):
    passage.fields[action.key.removesuffix("_nxm")] = action.value


def _set_queue(_, passage, action):
    passage.queue = action.queue_id


def _output(switch, passage, action):
    if action.port == ofp.OFPP_CONTROLLER:
        assert action.max_len >= passage.size_bytes, "the controller would get a part only"
    elif action.port not in switch.ports or action.port == passage.fields["in_port"]:
        return
    switch.sent_bytes[action.port, passage.queue] += passage.size_bytes
    switch.sent_packets[action.port, passage.queue] += 1
    passage.outputs.append((action.port, passage.queue, dict(passage.fields)))


def _lower_hop_limit(_, passage, action):
    passage.fields["ttl"] -= 1
    passage.expired = not passage.fields["ttl"]


def _hash_into(_, passage, action):
    assert (action.fields, action.algorithm, action.dst) == (3, 0, "eth_src_nxm"), "not modelled"
    ports = [value for name, value in passage.fields.items() if name[:3] in ("tcp", "udp")]
    link = Random(repr((action.basis, ports))).randint(0, action.max_link)
    shift, mask = action.ofs_nbits >> 6, 2 ** ((action.ofs_nbits & 63) + 1) - 1
    label = _bits("eth_src", passage.fields["eth_src"])[0] & ~(mask << shift) | link << shift
    passage.fields["eth_src"] = label.to_bytes(6).hex(":")


_INSTRUCTIONS = {
    ofp.OFPIT_METER: _meter,
    ofp.OFPIT_APPLY_ACTIONS: _apply,
    ofp.OFPIT_WRITE_METADATA: _write_metadata,
    ofp.OFPIT_GOTO_TABLE: _go_to,
}
"""In the order in which the specification runs them."""
_ACTIONS = {
    parser.OFPActionSetField: _set_field,
    parser.OFPActionSetQueue: _set_queue,
    parser.OFPActionOutput: _output,
    parser.OFPActionDecNwTtl: _lower_hop_limit,
    parser.NXActionMultipath: _hash_into,
}
