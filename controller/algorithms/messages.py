"""What node agents tell their neighbours, and the ways it can travel."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from topologies.utility import Floats


class Kind(IntEnum):
    WEIGHTS = 0
    """From a link's head to its tail: W, for each arc of the link."""
    GRANTS = 1
    """From a link's tail to its head: the last μ of each arc, then each arc's Σμ so far."""


@dataclass(frozen=True)
class Message:
    kind: Kind
    link: int
    slot: int
    values: Floats


class Exchange(ABC):
    """Carries messages between neighbours, drops a share of them on purpose, and keeps count."""

    def __init__(self, loss: float, seed: int) -> None:
        self._loss = loss
        self._random = np.random.default_rng(seed)
        self.sent = 0
        self.missed = 0
        """Messages that were lost, or had not arrived when they were needed."""

    def carry(self, messages: list[Message]) -> list[Message]:
        """The messages that reach the other end of their link in time."""
        kept = self._random.random(len(messages)) >= self._loss
        arrived = self._transport([m for m, keep in zip(messages, kept, strict=True) if keep])
        self.sent += len(messages)
        self.missed += len(messages) - len(arrived)
        return arrived

    @abstractmethod
    def _transport(self, messages: list[Message]) -> list[Message]: ...


class MemoryExchange(Exchange):
    def _transport(self, messages: list[Message]) -> list[Message]:
        return messages
