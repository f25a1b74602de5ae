"""The lab's first process: it builds the network, runs the clock and the events, and reports."""

from __future__ import annotations

import contextlib
import logging
import os
import signal
import sys
import termios
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, NoReturn

import msgspec

from controller.openflow.config import SwitchError
from controller.records import Failure, Message
from emulation.errors import LOG_FORMAT, LabError
from emulation.lab.host.priority import (
    Priority,
    hurry_thread,
    prioritise_session,
    run_to_completion,
    yield_to_the_kernel,
)
from emulation.lab.supervisor.controllers import Controllers
from emulation.lab.supervisor.programs import Programs
from emulation.lab.supervisor.protocol import (
    Answer,
    Execute,
    Inject,
    LabPlan,
    LogLine,
    Stop,
    Terminate,
)
from emulation.records import Started, Stopping
from topologies.timeline import demand_steps

_log = logging.getLogger(__name__)


class _LogRelay(logging.Handler):
    def __init__(self, send: Callable[[Message], None]) -> None:
        super().__init__()
        self._send, self.formatter = send, logging.Formatter(LOG_FORMAT)

    def emit(self, record: logging.LogRecord) -> None:
        self._send(LogLine(self.format(record)))


class Supervisor:
    """It reads a plan and then orders from `commands`, and writes to `records`."""

    def __init__(self, commands: IO[bytes], records: IO[bytes]) -> None:
        self._commands, self._records = commands, records
        self._sending, self._ending = threading.Lock(), threading.Lock()
        self._stopping = threading.Event()
        ours = logging.getLogger("emulation")
        ours.setLevel(logging.DEBUG)
        ours.addHandler(_LogRelay(self.emit))

    def relay(self, line: bytes) -> None:
        with self._sending, contextlib.suppress(OSError):
            self._records.write(line)
            self._records.flush()

    def emit(self, record: Message) -> None:
        self.relay(record.line())

    def fail(self, message: str) -> NoReturn:
        _log.error("%s", message)
        self.emit(Failure(message))
        os._exit(1)

    @contextlib.contextmanager
    def _failures_reported(self) -> Iterator[None]:
        try:
            yield
        except (LabError, SwitchError) as error:
            self.fail(str(error))
        except Exception as error:
            _log.exception("the lab failed")
            self.fail(f"the lab failed: {error!r}")

    def _spawn(self, work: Callable[[], None]) -> threading.Thread:
        thread = threading.Thread(target=self._failures_reported()(work), daemon=True)
        thread.start()
        return thread

    def run(self) -> NoReturn:
        with self._failures_reported():
            if not (line := self._commands.readline()):
                os._exit(0)
            plan = msgspec.json.decode(line, type=LabPlan)
            self._programs = Programs(plan.user)
            if plan.datapath.in_kernel:
                yield_to_the_kernel()
            if not plan.shell:  # A prompt must stay in its terminal's session.
                os.setsid()
                if not plan.clock.work_takes_time:
                    run_to_completion()
                prioritise_session(os.getpid(), Priority.TIMED)
            self._spawn(self._obey)
            controller = Controllers(plan, self.relay, self.fail)
            controller.start()
            # Imported only now, so that both processes load their libraries at the same time.
            from emulation.lab.supervisor.running_lab import RunningLab

            self._lab = lab = RunningLab(plan, controller, self.relay, self.fail)
            lab.start()
            self.emit(Started(lab.host_addresses()))
            self._workers = [
                *map(self._spawn, (self._sample, self._play_events, self._play_demands))
            ]
            self._spawn(lab.follow_interfaces)
            if plan.shell:
                self._sleep_until(2 * plan.run.slot_s)  # Even the shortest script gets a ledger.
                terminal = termios.tcgetattr(0) if os.isatty(0) else None
                self._spawn(partial(self._end_shell_in_time, terminal))
                signal.signal(signal.SIGINT, signal.default_int_handler)
                lab.prompt()
                signal.signal(signal.SIGINT, signal.SIG_IGN)
            else:
                self._sleep_until(plan.run.duration_s)
            self._end()

    def _end(self) -> NoReturn:
        with self._ending:
            end_s = min(self._lab.now_s(), self._lab.run.duration_s)
            self._stopping.set()
            for worker in self._workers:
                worker.join()
            _log.info("stopping at %.3f s, to count the packets", end_s)
            self.emit(Stopping(end_s))
            counts = self._lab.stop_and_count()
            sys.stdout.flush()
            self.emit(counts)
            os._exit(0)

    def _sleep_until(self, time_s: float) -> bool:
        """False if the run is stopped first."""
        return not self._stopping.wait(max(time_s - self._lab.now_s(), 0))

    def _end_shell_in_time(self, terminal: list[Any] | None) -> None:
        if self._sleep_until(self._lab.run.duration_s):
            print("\nThe shell has reached its --duration.", file=sys.stderr)
            if terminal:  # The prompt is cut off in the middle of a line.
                termios.tcsetattr(0, termios.TCSANOW, terminal)
            self._end()

    def _sample(self) -> None:
        hurry_thread()
        lab, slot = self._lab, 0
        while True:
            running = self._sleep_until(slot * lab.run.slot_s)
            self.emit(lab.sample())
            if not running:
                return
            slot = max(slot, int(lab.now_s() / lab.run.slot_s)) + 1

    def _play_events(self) -> None:
        for event in self._lab.schedule:
            if event.at_s >= self._lab.run.duration_s or not self._sleep_until(event.at_s):
                return
            self._lab.apply(event, scheduled=True)

    def _play_demands(self) -> None:
        run = self._lab.run
        for time_s in (slot * run.slot_s for slot in demand_steps(self._lab.scenario, run.slot_s)):
            if time_s >= run.duration_s or not self._sleep_until(time_s):
                return
            self._lab.step_demands(time_s)

    def _obey(self) -> None:
        with contextlib.suppress(OSError):
            for line in self._commands:
                command = msgspec.json.decode(line, type=Stop | Inject | Execute | Terminate)
                if isinstance(command, Stop):
                    self._stopping.set()
                elif isinstance(command, Terminate):
                    self._programs.terminate(command.id)
                elif isinstance(command, Inject):
                    self._spawn(partial(self._inject, command))
                else:
                    pid = None if command.node is None else self._lab.host_pids[command.node]
                    finish = self._programs.start(command, pid)
                    self._spawn(partial(self._answer, finish))
        os._exit(0)

    def _inject(self, command: Inject) -> None:
        self._lab.inject(command.event)
        self.emit(Answer(command.id))

    def _answer(self, finish: Callable[[], Answer]) -> None:
        self.emit(finish())
