"""Agents' messages as Ethernet frames. docs/explanation/agents.md gives the format."""

from __future__ import annotations

import struct
from binascii import crc_hqx
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.algorithms.messages import DIGEST_BYTES, HEADER_BYTES, PAYLOAD_BYTES, Kind, Messages
from controller.problem import Bools
from controller.problem.topology import Topology

AGENT_ETHERTYPE = 0x88B5
"""IEEE's first EtherType for local experiments."""

_ETHERNET = bytes.fromhex("020000000000" * 2) + AGENT_ETHERTYPE.to_bytes(2)
_HEADER = struct.Struct("!BBBBH")
"""A `Part`'s numbers, and the length of its payload. That follows, and then a checksum."""
_REPORT = np.dtype([("link", ">u2"), ("version", ">u4"), ("delay_s", ">f8")])


class Part(NamedTuple):
    """As much of a message as fits in a frame."""

    kind: int
    number: int
    """Of the message on its link, modulo 256."""
    index_of: tuple[int, int]
    """Its place in the message, and how many parts that has."""
    payload: bytes


def parts_of(kind: Kind, number: int, payload: bytes, seed: int) -> list[bytes]:
    """`seed` starts the checksum, so that agents which were set up otherwise refuse the parts."""
    parts = [payload[k : k + PAYLOAD_BYTES] for k in range(0, len(payload), PAYLOAD_BYTES)]
    bodies = (_HEADER.pack(kind, number, k, len(parts), len(p)) + p for k, p in enumerate(parts))
    return [body + crc_hqx(body, seed).to_bytes(2) for body in bodies]


def frames_of(parts: list[bytes]) -> list[bytes]:
    """Parts for one neighbour share a frame as far as they fit."""
    frames: list[bytes] = []
    for part in parts:
        fits = frames and len(frames[-1] + part) <= HEADER_BYTES + PAYLOAD_BYTES
        frames.append((frames.pop() if fits else _ETHERNET) + part)
    return frames


def parts_in(frame: bytes, seed: int) -> list[Part]:
    """Raises ValueError if it is malformed. A short frame may have been padded with zeros."""
    rest, parts = frame[len(_ETHERNET) :], list[Part]()
    while any(rest) or not parts:
        kind, number, index, count, length = _HEADER.unpack_from(rest.ljust(_HEADER.size))
        end = _HEADER.size + length
        if rest[end : end + 2] != crc_hqx(rest[:end], seed).to_bytes(2) or index >= count:
            raise ValueError("the frame is damaged, or is of another scenario")
        parts.append(Part(Kind(kind), number, (index, count), rest[_HEADER.size : end]))
        rest = rest[end + 2 :]
    return parts


def payload_of(messages: Messages, link: int) -> bytes:
    blocks = _blocks(messages, link)
    nonzero = [values != 0 for values, *_ in blocks]
    payload = int(messages.digest[link]).to_bytes(DIGEST_BYTES)
    payload += np.packbits(np.concatenate(nonzero)).tobytes()
    for (values, kind, leading), sent in zip(blocks, nonzero, strict=True):
        whole = np.ascontiguousarray(np.nan_to_num(values.astype(kind)))[..., None].view("u1")
        payload += whole[sent[..., None] & leading].tobytes()
    if topology := messages.topologies.get(link):
        reports = zip(range(len(topology.version)), topology.version, topology.delay_s, strict=True)
        payload += np.array([report for report in reports if report[1]], _REPORT).tobytes()
    return payload


def read_payload(payload: bytes, into: Messages, link: int) -> None:
    """Raises ValueError if it is malformed, and the link then has no message."""
    blocks, data = _blocks(into, link), np.frombuffer(payload, "u1", offset=DIGEST_BYTES)
    into.links[link], bits = False, sum(values.size for values, *_ in blocks)
    bitmap, data = np.split(data, [-(-bits // 8)])
    nonzero = np.unpackbits(bitmap)[:bits].reshape(len(into.rows) + len(into.routing), -1) > 0
    for (values, kind, leading), sent in zip(
        blocks, np.split(nonzero, [len(into.rows)]), strict=True
    ):
        whole = np.zeros((*values.shape, kind.itemsize), "u1")
        given = np.broadcast_to(sent[..., None] & leading, whole.shape)
        whole[given], data = data[: given.sum()].reshape(given.sum()), data[given.sum() :]
        if not np.isfinite(numbers := whole.view(kind)[..., 0]).all():
            raise ValueError("a value is not a finite number")
        values[:] = numbers
    if len(reports := np.frombuffer(data.tobytes(), _REPORT)):
        into.topologies[link] = _topology(reports, into.problem.links)
    into.links[link], into.digest[link] = True, int.from_bytes(payload[:DIGEST_BYTES])


def _topology(reports: NDArray[Any], links: int) -> Topology:
    delay_s = reports["delay_s"]
    if reports["link"].max() >= links or not (np.isfinite(delay_s) & (delay_s >= 0)).all():
        raise ValueError("a report is of no link, or has no delay")
    whole = np.zeros(links, _REPORT)
    whole[reports["link"]] = reports
    return Topology(tuple(whole["version"].tolist()), tuple(whole["delay_s"].tolist()))


def _blocks(messages: Messages, link: int) -> list[tuple[NDArray[Any], np.dtype[Any], Bools]]:
    """A link's own rows and routing rows, each with its type and the bytes that a value keeps."""
    arcs = slice(*np.searchsorted(messages.problem.arc_link, [link, link + 1]))
    size, routing = max(messages.widths), messages.kind.routing_type
    leading = np.arange(size) < np.array(messages.widths)[:, None, None]
    return [
        (messages.rows[:, arcs], np.dtype(f">f{size}"), leading),
        (messages.routing[:, arcs], routing, np.full(routing.itemsize, True)),
    ]
