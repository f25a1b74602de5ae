"""One switch's OpenFlow connection: batched sends, and replies matched to their requests."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from controller.openflow.compat import hub, ofp

_ANSWER_TIMEOUT_S = 30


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
        try:
            return answers.get(timeout=_ANSWER_TIMEOUT_S)
        except hub.QueueEmpty:
            raise TimeoutError(f"no answer in {_ANSWER_TIMEOUT_S} s") from None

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
