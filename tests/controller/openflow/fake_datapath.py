"""The framework's end of a connection: it parses the bytes sent, and answers for a model switch."""

import struct
from itertools import count
from types import SimpleNamespace

from controller.openflow.compat import ofp, parser
from controller.openflow.connection import Connection, parse

_HEADER = struct.Struct("!BBHI")
_MOD = struct.Struct("!HHI")
_GROUP_MOD = struct.Struct("!HBxI")
_FLOW_REQUEST_COOKIE_AT = 32


class FakeDatapath:
    ofproto, ofproto_parser = ofp, parser

    def __init__(self, model):
        self.model = model
        self.connection = Connection(self)
        self.socket = SimpleNamespace(fileno=lambda: 0)
        self.changes = []
        """The type of each message that changed the switch."""
        self._xids = count(1)

    def set_xid(self, message):
        message.set_xid(next(self._xids))

    def send(self, data):
        while data:
            version, kind, length, xid = _HEADER.unpack_from(data)
            assert version == ofp.OFP_VERSION
            message, data = data[:length], data[length:]
            if kind == ofp.OFPT_BARRIER_REQUEST:
                self.connection.on_reply(SimpleNamespace(xid=xid))
            elif kind == ofp.OFPT_MULTIPART_REQUEST:
                self._reply_in_parts(xid, message)
            else:
                self.changes.append(kind)
                self._change(kind, xid, message)

    def _change(self, kind, xid, data):
        """os-ken parses a whole flow mod, but only the buckets and bands of the others."""
        if kind == ofp.OFPT_FLOW_MOD:
            header = ofp.OFP_VERSION, kind, len(data), xid
            self.model.modify_flows(parser.OFPFlowMod.parser(self, *header, data))
        elif kind == ofp.OFPT_GROUP_MOD:
            buckets = _parts(parser.OFPBucket, data, ofp.OFP_GROUP_MOD_SIZE)
            self.model.modify_group(*_GROUP_MOD.unpack_from(data, _HEADER.size), buckets)
        else:
            assert kind == ofp.OFPT_METER_MOD, "not modelled"
            bands = _parts(parser.OFPMeterBandHeader, data, ofp.OFP_METER_MOD_SIZE)
            self.model.modify_meter(*_MOD.unpack_from(data, _HEADER.size), bands)

    def _reply_in_parts(self, xid, request):
        [kind] = struct.unpack_from("!H", request, _HEADER.size)
        entries = self._entries(kind, request)
        for body, flags in ((entries[:2], ofp.OFPMPF_REPLY_MORE), (entries[2:], 0)):
            if kind in (ofp.OFPMP_METER, ofp.OFPMP_QUEUE):
                data = struct.pack(ofp.OFP_MULTIPART_REPLY_PACK_STR, kind, flags) + b"".join(body)
                header = ofp.OFP_VERSION, ofp.OFPT_MULTIPART_REPLY, _HEADER.size + len(data), xid
                assert parse(self, *header, _HEADER.pack(*header) + data) is None
            else:
                self.connection.on_reply(SimpleNamespace(xid=xid, body=body, flags=flags))

    def _entries(self, kind, request):
        model = self.model
        match kind:
            case ofp.OFPMP_PORT_DESC:
                return [port_description(number) for number in model.ports]
            case ofp.OFPMP_METER_FEATURES:
                limits = model.max_meter, 1 << ofp.OFPMBT_DROP, model.meter_capabilities, 1, 0
                return [parser.OFPMeterFeaturesStats(*limits)]
            case ofp.OFPMP_FLOW:
                cookie, mask = struct.unpack_from("!QQ", request, _FLOW_REQUEST_COOKIE_AT)
                cookies = [flow.message.cookie for flow in model.flows.values()]
                return [parser.OFPFlowStats(cookie=c) for c in cookies if not (c ^ cookie) & mask]
            case ofp.OFPMP_METER_CONFIG:
                return [parser.OFPMeterConfigStats(meter_id=number) for number in model.meters]
            case ofp.OFPMP_GROUP_DESC:
                return [parser.OFPGroupDescStats(group_id=number) for number in model.groups]
            case ofp.OFPMP_METER:
                return [
                    meter_entry(number, meter.seen_bytes, [meter.refused_packets])
                    for number, meter in model.meters.items()
                ]
            case ofp.OFPMP_QUEUE:
                totals = model.sent_bytes, model.sent_packets, model.dropped_packets
                return [
                    struct.pack(
                        ofp.OFP_QUEUE_STATS_PACK_STR, *queue, *(t[queue] for t in totals), 0, 0
                    )
                    for queue in model.sent_bytes
                ]
        raise AssertionError("not modelled")


def meter_entry(number, seen_bytes, refused_by_band):
    bands = b"".join(struct.pack(ofp.OFP_METER_BAND_STATS_PACK_STR, n, 7) for n in refused_by_band)
    length = ofp.OFP_METER_STATS_SIZE + len(bands)
    return struct.pack(ofp.OFP_METER_STATS_PACK_STR, number, length, 1, 2, seen_bytes, 3, 4) + bands


def port_description(number, config=0, state=0):
    return parser.OFPPort(number, "00:00:00:00:00:00", b"", config, state, 0, 0, 0, 0, 0, 0)


def _parts(kind, data, offset):
    parts = []
    while offset < len(data):
        parts.append(kind.parser(data, offset))
        offset += parts[-1].len
    return parts
