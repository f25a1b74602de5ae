"""A sender like TCP's: it sends what its window allows, and halves that on a loss."""

import math

_FIRST_FRAMES, _LEAST_FRAMES = 10, 2
_TIMEOUT_S = 1.0


class Window:
    """It hears of each delivery, and of each drop at its shaper. Other losses take a time-out."""

    def __init__(self):
        self._size, self._threshold, self._in_flight = _FIRST_FRAMES, math.inf, 0
        self._delivered = self._dropped = self._recovering = 0
        self._heard_at = 0.0

    def send(self, now, delivered, dropped):
        """How many frames it sends now, given the running totals."""
        acknowledged, lost = delivered - self._delivered, max(dropped - self._dropped, 0)
        self._delivered, self._dropped = delivered, dropped
        self._in_flight = max(self._in_flight - acknowledged - lost, 0)
        self._recovering -= acknowledged + lost
        if acknowledged:
            self._heard_at = now
            self._size += acknowledged / (1 if self._size < self._threshold else self._size)
        if lost and self._recovering <= 0:
            self._size = self._threshold = max(self._size / 2, _LEAST_FRAMES)
            self._recovering = self._in_flight
        if now - self._heard_at > _TIMEOUT_S:
            self._threshold = max(self._size / 2, _FIRST_FRAMES)
            self._size, self._in_flight, self._heard_at = _LEAST_FRAMES, 0, now
        frames = max(int(self._size) - self._in_flight, 0)
        self._in_flight += frames
        return frames
