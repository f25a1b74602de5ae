"""The process beside the controller's. It reloads, records and serves metrics, so that none of
these can delay a slot."""

from __future__ import annotations

import contextlib
import signal
import sys
from collections.abc import Callable
from queue import SimpleQueue

import msgspec

from bpsdn.service.metrics import Exporter
from bpsdn.service.recording import Recording
from bpsdn.service.reloading import successor
from controller.dataplane.wiring import shaped_sessions
from controller.openflow.config import ControllerConfig
from controller.openflow.console import TerminalConsole
from controller.records import (
    ControllerRecord,
    Notice,
    Reload,
    Reloaded,
    SlotReport,
)
from emulation.lab.host.children import start_controller
from emulation.lab.host.privilege import plugin_environment
from topologies.errors import InputError
from topologies.files.writer import scenario_data
from topologies.scenario import Scenario

_decode = msgspec.json.Decoder[ControllerRecord](ControllerRecord).decode


class Supervisor:
    """The controller ends with it, however it ends."""

    def __init__(
        self,
        scenario: Scenario,
        read_again: Callable[[], Scenario],
        traffic: str,
        recording: Recording | None,
        exporter: Exporter | None,
    ) -> None:
        self._written = self._running = scenario
        self._read_again, self._traffic = read_again, traffic
        self.recording, self._exporter = recording, exporter
        """It is None once its folder cannot be written to."""
        self._inbox: SimpleQueue[bytes | signal.Signals | str] = SimpleQueue()
        """The controller's lines, our signals, and at last why the controller ended."""
        self._awaited: tuple[Scenario, Scenario, list[str]] | None = None
        self._reload_due = self._stopping = False
        self._time_s: float | None = None

    def run(self, config: ControllerConfig, framework: str) -> int:
        """Until SIGINT or SIGTERM, or until the controller ends. Returns the exit status."""
        self._console = TerminalConsole(self._running, config.node)
        signals = signal.SIGHUP, signal.SIGINT, signal.SIGTERM
        before = [
            signal.signal(n, lambda n, _: self._inbox.put(signal.Signals(n))) for n in signals
        ]
        put, variables = self._inbox.put, plugin_environment(config.settings.plugins)
        self._controller = start_controller(config, framework, put, put, variables)
        try:
            while not isinstance(news := self._inbox.get(), str):
                self._take(news)
        finally:
            self._controller.kill()
            for number, handler in zip(signals[1:], before[1:], strict=True):
                signal.signal(number, handler)
        if self._controller.status < 0 and not self._stopping:
            print(f"bpsdn: {news}", file=sys.stderr)
            return 1
        return max(self._controller.status, 0)

    def _take(self, news: bytes | signal.Signals) -> None:
        if isinstance(news, bytes):
            self._take_record(_decode(news))
        elif news == signal.SIGHUP:
            self._reload_due = True
        else:
            self._stopping = True
            self._controller.kill()  # It returns when the last records are in the inbox.
            self._inbox.put("we stopped it")
        if self._reload_due and self._time_s is not None and not self._awaited:
            self._reload_due = False
            self._reload()

    def _take_record(self, record: ControllerRecord) -> None:
        if isinstance(record, Reloaded):
            self._conclude(record.refusal)
            return
        self._time_s = record.time_s if isinstance(record, SlotReport) else self._time_s
        with contextlib.suppress(OSError):  # A terminal that has closed must not end it.
            self._console.emit(record)
        for command in self._console.commands():
            self._controller.send(command)
        if self._exporter:
            self._exporter.take(record)
        try:
            if self.recording:
                self.recording.take(record)
        except InputError as error:
            self.recording = None
            self._say(f"{error}; the controller goes on, but its result ends here")

    def _reload(self) -> None:
        try:
            written = self._read_again()
            scenario, notes = successor(self._written, self._running, written)
        except InputError as error:
            self._conclude(str(error))
        else:
            self._awaited = written, scenario, notes
            self._controller.send(
                Reload(scenario_data(scenario), shaped_sessions(scenario, self._traffic))
            )

    def _conclude(self, refusal: str | None) -> None:
        awaited, self._awaited = self._awaited, None
        if refusal is not None or awaited is None:
            self._say(f"the reload is refused, and the old scenario stays in force: {refusal}")
            if self._exporter:
                self._exporter.refused()
            return
        self._written, self._running, notes = awaited
        self._console.scenario = self._running
        for observer in (self.recording, self._exporter):
            if observer:
                observer.reloaded(self._running)
        for message in (*notes, "the scenario is reloaded"):
            self._say(message)

    def _say(self, message: str) -> None:
        self._take_record(Notice(self._time_s or 0.0, message))
