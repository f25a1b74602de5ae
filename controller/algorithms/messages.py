"""What node agents tell their neighbours, and the ways it can travel."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from topologies.utility import Floats

_TYPES = {8: ">f8", 4: ">f4", 2: ">f4"}


class Kind(IntEnum):
    WEIGHTS = 0
    """From a link's head to its tail."""
    GRANTS = 1
    """From a link's tail to its head."""


@dataclass(frozen=True)
class Message:
    kind: Kind
    link: int
    slot: int
    values: Floats
    """In rows, with a column for each arc of the link."""
    widths: tuple[int, ...]
    """By row: 8 bytes for a double, 4 for a single, or 2 for the first half of a single."""

    def payload(self) -> bytes:
        return b"".join(
            row.astype(_TYPES[width]).view(">u2")[:: 1 + (width == 2)].tobytes()
            for row, width in zip(self.values, self.widths, strict=True)
        )

    def with_payload(self, payload: bytes) -> Message:
        """A message of the same shape, with these bytes for its values."""
        ends = np.cumsum(self.widths[:-1], dtype=int) * self.values.shape[1]
        rows = [
            np.pad(part.reshape(-1, width), ((0, 0), (0, 2 * (width == 2)))).view(_TYPES[width])[
                :, 0
            ]
            for part, width in zip(
                np.split(np.frombuffer(payload, "u1"), ends), self.widths, strict=True
            )
        ]
        return replace(self, values=np.array(rows, dtype=float))


class Exchange(ABC):
    """Carries messages between neighbours, drops a share of them on purpose, and keeps count."""

    def __init__(self, loss: float, seed: int) -> None:
        self._loss = loss
        self._random = np.random.default_rng(seed)
        self._in_flight = 0
        self.sent = 0
        self.missed = 0
        """Messages that were lost, or had not arrived when they were needed."""

    def send(self, messages: list[Message]) -> None:
        kept = self._random.random(len(messages)) >= self._loss
        self._in_flight = len(messages)
        self._dispatch([message for message, keep in zip(messages, kept, strict=True) if keep])

    def receive(self) -> list[Message]:
        """Those of the last messages sent that have reached the other end of their link."""
        arrived = self._collect() if self._in_flight else []
        self.sent += self._in_flight
        self.missed += self._in_flight - len(arrived)
        self._in_flight = 0
        return arrived

    @abstractmethod
    def _dispatch(self, messages: list[Message]) -> None: ...

    @abstractmethod
    def _collect(self) -> list[Message]: ...


class MemoryExchange(Exchange):
    def _dispatch(self, messages: list[Message]) -> None:
        self._messages = messages

    def _collect(self) -> list[Message]:
        return self._messages
