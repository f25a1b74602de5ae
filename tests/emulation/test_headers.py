"""Reading frames, and naming the session that unmatched ones lack."""

import ipaddress
import random
import struct

import pytest
import yaml

from bpsdn import load_scenario
from emulation.traffic.headers import HEADERS_BYTES, read_packet
from emulation.traffic.unmatched import Unmatched

NODES = {"10.0.0.1": "no", "10.0.0.2": 'b, "c"', "fd00::1": "no", "fd00::2": 'b, "c"'}


def frame(version, protocol, ports=(0, 0), size=1000, hops=64, offset=None):
    """`size` is that of all after the IP headers."""
    ends = b"".join(ipaddress.ip_address(a).packed for a in NODES if (":" in a) == (version == 6))
    rest = struct.pack("!HHI4xB", *ports, 77, 0x80).ljust(size, b"\0")
    if version == 4:
        ip = struct.pack("!HBxHxxHBBH", 0x0800, 0x45, 20 + size, offset or 0, hops, protocol, hops)
    else:
        if offset is not None:
            rest, protocol = struct.pack("!BxH4x", protocol, offset << 3) + rest, 44
        ip = struct.pack("!H4xHBB", 0x86DD, len(rest), protocol, hops)
    return (bytes(12) + ip + ends + rest)[:HEADERS_BYTES]


@pytest.mark.parametrize(("version", "frame_bytes"), [(4, 1034), (6, 1054)])
def test_a_packet_is_known_again_after_some_hops(version, frame_bytes):
    packet = read_packet(frame(version, 6, (40_000, 80)))
    assert (packet.connection[2:], packet.frame_bytes) == ((6, 40_000, 80), frame_bytes)
    assert packet.segment == (77, 1000 - 32)
    assert read_packet(frame(version, 6, (40_000, 80), hops=61)) == packet._replace(ttl=61)
    assert read_packet(frame(version, 6, (40_000, 80), size=32)).segment is None


def test_no_frame_is_too_odd_to_read():
    draw = random.Random(0)
    for _ in range(2000):
        data = bytearray(
            frame(draw.choice([4, 6]), draw.choice([6, 17, 44]))[: draw.randint(14, 96)]
        )
        data[draw.randrange(len(data))] = draw.randrange(256)
        assert (packet := read_packet(bytes(data))) is None or packet.frame_bytes >= 14


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize(
    ("protocol", "ports", "match"),
    [
        (6, (40_000, 80), {"protocol": "tcp", "port": 80}),
        (6, (8080, 40_000), {"protocol": "tcp", "source_port": 8080}),
        (17, (50_000, 40_000), {"protocol": "udp"}),
        (17, (50_000, 53), {"protocol": "udp", "port": 53}),
        (1, (0, 0), "all"),
    ],
)
def test_the_notice_comes_once_and_its_session_can_be_pasted(version, protocol, ports, match):
    unmatched, offsets = Unmatched(NODES), [0, 100] if protocol == 17 else [None]
    frames = [frame(version, protocol, ports, offset=offset) for offset in offsets] * 100
    notices = [unmatched.notice(read_packet(data)) for data in frames]
    [notice] = filter(None, notices)
    session = yaml.safe_load(notice.partition("take it: ")[2])
    assert (session["match"], notices.index(notice)) == (match, pytest.approx(48, abs=1))
    links = [{"from": "no", "to": 'b, "c"', "capacity": 1}]
    assert load_scenario({"links": links, "sessions": [session]}).sessions[0].source == "no"


def test_acknowledgements_need_no_session():
    unmatched, packet = Unmatched(NODES), read_packet(frame(6, 6, (80, 40_000), size=60))
    assert not any(unmatched.notice(packet) for _ in range(5000))
