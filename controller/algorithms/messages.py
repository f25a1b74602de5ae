"""What node agents tell their neighbours, and the ways it can travel."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import ClassVar

import numpy as np

from controller.problem import Bools
from topologies.utility import Floats


class Kind(IntEnum):
    """The two kinds of message, which travel in opposite directions."""

    WEIGHTS = 0
    """From a link's head to its tail."""
    GRANTS = 1
    """From a link's tail to its head."""


@dataclass(frozen=True)
class AgentMessage:
    """What one agent tells a neighbour about one link in one slot."""

    kind: Kind
    link: int
    slot: int
    values: Floats
    """In rows, with a column for each arc of the link."""
    widths: tuple[int, ...]
    """By row, the leading bytes of a value that are sent. The widest row sets the type."""

    def payload(self) -> bytes:
        kind, sent = _layout(self.widths, self.values.shape[1])
        return self.values.astype(kind, order="C").view("u1")[sent].tobytes()

    def with_payload(self, payload: bytes) -> AgentMessage:
        """A message of the same shape, with these bytes for its values."""
        kind, sent = _layout(self.widths, self.values.shape[1])
        whole = np.zeros(sent.shape, "u1")
        whole[sent] = np.frombuffer(payload, "u1")
        return AgentMessage(
            self.kind, self.link, self.slot, whole.view(kind).astype(float), self.widths
        )


@cache
def _layout(widths: tuple[int, ...], columns: int) -> tuple[str, Bools]:
    """The type of the values, and which of their bytes are sent."""
    size = max(widths)
    return f">f{size}", np.tile(np.arange(size) < np.array(widths)[:, None], columns)


class Exchange(ABC):
    """Carries messages between neighbours, drops a share of them on purpose, and keeps count."""

    apart: ClassVar[bool] = True
    """Whether each node's agent is an object of its own."""

    def __init__(self, loss: float, seed: int) -> None:
        self._loss = loss
        self._random = np.random.default_rng(seed)
        self._in_flight = 0
        self.sent = 0
        self.missed = 0
        """Messages that were lost, or had not arrived when they were needed."""

    def send(self, messages: list[AgentMessage]) -> None:
        kept = self._random.random(len(messages)) >= self._loss
        self._in_flight = len(messages)
        self._dispatch([message for message, keep in zip(messages, kept, strict=True) if keep])

    def receive(self) -> list[AgentMessage]:
        """Those of the last messages sent that have reached the other end of their link."""
        arrived = self._collect() if self._in_flight else []
        self.sent += self._in_flight
        self.missed += self._in_flight - len(arrived)
        self._in_flight = 0
        return arrived

    def has_time(self) -> bool:
        """Whether another round of messages would still arrive within this slot."""
        return True

    @abstractmethod
    def _dispatch(self, messages: list[AgentMessage]) -> None: ...

    @abstractmethod
    def _collect(self) -> list[AgentMessage]: ...


class MemoryExchange(Exchange):
    """Hands the messages over within this process."""

    def _dispatch(self, messages: list[AgentMessage]) -> None:
        self._messages = messages

    def _collect(self) -> list[AgentMessage]:
        return self._messages
