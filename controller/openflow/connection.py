"""One switch's OpenFlow connection: batched sends, and replies matched to their requests."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from controller.openflow.compat import hub, ofp

_ANSWER_TIMEOUT_S, _POLL_S = 30, 0.05


def close_if_gone(datapath: Any) -> bool:
    """os-ken notices that a switch has hung up only once it has something to send to it."""
    if gone := datapath.socket.fileno() < 0:
        datapath.close()
        datapath.send(b"", close_socket=True)  # This ends the thread that sends.
    return gone


@dataclass
class _Question:
    xids: list[int]
    on_answer: Callable[[list[list[Any]]], None]
    parts: dict[int, list[Any]] = field(default_factory=dict)
    complete: int = 0


class Connection:
    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self._questions: dict[int, _Question] = {}

    def encode(self, message: Any) -> bytes:
        self.datapath.set_xid(message)
        message.serialize()
        return bytes(message.buf)

    def send(self, messages: Iterable[Any]) -> None:
        """One write for all of them. A message may be encoded already."""
        if data := b"".join(m if isinstance(m, bytes) else self.encode(m) for m in messages):
            self.datapath.send(data)

    def ask(self, requests: list[Any], on_answer: Callable[[list[list[Any]]], None]) -> None:
        """Calls `on_answer`, from the app's thread, with the entries of each request's reply."""
        data = [self.encode(request) for request in requests]
        question = _Question([request.xid for request in requests], on_answer)
        self._questions |= dict.fromkeys(question.xids, question)
        self.send(data)

    def ask_and_wait(self, requests: list[Any]) -> list[list[Any]]:
        answers = hub.Queue()
        self.ask(requests, answers.put)
        for _ in range(round(_ANSWER_TIMEOUT_S / _POLL_S)):
            with contextlib.suppress(hub.QueueEmpty):
                return answers.get(timeout=_POLL_S)
            if close_if_gone(self.datapath):
                raise ConnectionResetError("the switch has gone")
        raise TimeoutError(f"no answer in {_ANSWER_TIMEOUT_S} s")

    def on_reply(self, message: Any) -> None:
        question = self._questions.get(message.xid)
        if question is None:
            return
        question.parts.setdefault(message.xid, []).extend(getattr(message, "body", ()))
        if getattr(message, "flags", 0) & ofp.OFPMPF_REPLY_MORE:
            return
        del self._questions[message.xid]
        question.complete += 1
        if question.complete == len(question.xids):
            question.on_answer([question.parts[xid] for xid in question.xids])
