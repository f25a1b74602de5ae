"""One live run from the outside: start the lab, store its records, and sum them up."""

from __future__ import annotations

import contextlib
import logging
import math
import threading
import warnings
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bpsdn.results.drafts import discard_draft, new_draft, publish
from bpsdn.results.files import writing
from bpsdn.results.folder import (
    LOG,
    RECORDS,
    RUN,
    Result,
    check_free,
    claimed,
    own_files,
    remove_result,
    save,
    start_result,
)
from controller.records import Failure
from emulation.errors import LabError, RunWarning
from emulation.lab.client import LabProcess, Order
from emulation.lab.host.commands import TIMEOUT_S
from emulation.lab.planning import plan_lab
from emulation.lab.sizing.overload import OverloadWatch
from emulation.lab.supervisor.protocol import Answer, Execute, Inject, LogLine, Stop, Terminate
from emulation.lab.telemetry.monitor import Monitor
from emulation.lab.virtual.clock import wall_time_s
from emulation.options import NEEDS_PER_SWITCH, RunOptions
from emulation.preparation import check_warm_up
from emulation.records import Elapsed, Interrupted, Started
from topologies.errors import InputError
from topologies.files.document import from_python
from topologies.files.load import ScenarioSource
from topologies.files.read_events import check_event, check_live_capacity, read_event
from topologies.files.writer import event_data
from topologies.scenario import ControllerState, Event, LinkQuality
from topologies.timeline import phases, run_phases

if TYPE_CHECKING:
    from controller.theory.reference import References

_log = logging.getLogger(__name__)


class LiveRun:
    """Creating one checks everything and starts nothing."""

    def __init__(
        self,
        source: ScenarioSource,
        options: RunOptions,
        folder: Path,
        overwrite: bool = False,
        shell: bool = False,
        unattended: bool = False,
    ) -> None:
        """An `unattended` run ends early if the host cannot keep up. Others may be in use."""
        check_free(folder, overwrite)
        self._plan, self.problem, fit = plan_lab(source, options, shell)
        self.scenario, self.run = self.problem.scenario, self._plan.run
        check_warm_up(self.run.settings, self.run.duration_s, self.run.slot_s)
        self.folder, self._overwrite = folder, overwrite
        self.writing_to = folder
        """A draft inside the folder, if that holds an earlier result."""
        self._claim = contextlib.ExitStack()
        self.monitor = Monitor(self.problem, self.run.slot_s)
        self.expected_wall_s = fit.expected_wall_s
        can_overload = unattended and self._plan.clock.work_takes_time
        self._watch = OverloadWatch(self.run, fit) if can_overload else None
        self.started, self.ended = threading.Event(), threading.Event()
        self.failure: str | None = None
        self._interrupted = False
        self._injected: list[Event] = []
        self._unwritable: InputError | None = None

    @cached_property
    def references(self) -> References:
        """The solvers are imported only now, so that the lab does not wait for them."""
        from bpsdn.verdict.trace.references import references_for

        return references_for(self.problem, self.run)

    def seconds_needed(self) -> float | None:
        """None if the planned duration should be enough to judge the rates, or nobody can say."""
        from bpsdn.forecast import slots_needed

        run = self.run
        if any(session.uneven or session.series for session in self.scenario.sessions):
            return None
        slots = max(math.floor(run.duration_s / run.slot_s + 1e-6), 1)
        last = run_phases(self.scenario, run.slot_s, slots)[-1]
        needed = slots_needed(self.problem, run, last, self.references.under(last.conditions))
        return needed and (last.slots.start + needed) * run.slot_s

    def start(self) -> None:
        """Takes the folder until `abort`."""
        with contextlib.ExitStack() as claim:
            claim.enter_context(claimed(self.folder, self._overwrite))
            if (self.folder / RUN).exists():
                self.writing_to = new_draft(self.folder)
            claim.callback(self._remove_unless_started)
            start_result(self.writing_to, False, self.run, self.scenario)
            with writing(self.writing_to):
                (self.writing_to / RECORDS).touch()
                (self.writing_to / LOG).touch()
            self._launched_s = wall_time_s()
            self._lab = LabProcess(self._plan)
            self._claim = claim.pop_all()
        threading.Thread(target=self._store_records, daemon=True).start()

    def _remove_unless_started(self) -> None:
        if not self.started.is_set():
            remove_result(self.writing_to)
            discard_draft(self.folder)

    def _store_records(self) -> None:
        """Each record reaches the disk as it comes, so that a killed run leaves them all."""
        try:
            with (
                writing(self.writing_to),
                (self.writing_to / RECORDS).open("ab") as file,
                (self.writing_to / LOG).open("a", buffering=1, encoding="utf-8") as log,
            ):
                for record, line in self._lab.records():
                    if isinstance(record, LogLine):
                        print(record.text, file=log)
                        _log.debug("%s", record.text)
                        continue
                    file.write(line)
                    file.flush()
                    self.monitor.take(record)
                    if self._watch and (overload := self._watch.take(record)):
                        file.write(overload.line())
                        self._watch = None
                        self.stop()
                    if isinstance(record, Started):
                        self.host_addresses = record.hosts
                        self.started.set()
                    elif isinstance(record, Failure):
                        self.failure = record.message
                file.write(Elapsed(round(wall_time_s() - self._launched_s, 2)).line())
                if self._interrupted:
                    file.write(Interrupted().line())
        except InputError as error:
            self._unwritable, self.failure = error, str(error)
        finally:
            self.ended.set()
            self._lab.close()

    def wait_for_start(self) -> None:
        """Raises LabError if the lab fails first."""
        while not self.started.wait(0.02):
            if self.ended.is_set() and not self.started.is_set():
                raise LabError(f"the lab did not start: {self.failure}")

    def stop(self, interrupted: bool = False) -> None:
        """Ask the lab to count its packets and end. Safe in a signal handler."""
        self._interrupted |= interrupted and not self.ended.is_set()
        self._lab.send(Stop())

    def kill(self) -> None:
        """End the lab at once if it has not ended, and wait until nothing of it is left."""
        self._lab.close()
        self.ended.wait()

    def abort(self) -> None:
        """Kill the lab, and give up the folder. A lab that never started leaves nothing in it."""
        with self._claim:
            self.kill()

    def order(self, command: Inject | Execute) -> Order:
        return self._lab.order(command)

    def answer(self, order: Order, timeout_s: float = 0.0) -> Answer:
        """`timeout_s` is how long the order itself may take."""
        if not order.done.wait(timeout_s + TIMEOUT_S):
            raise LabError("the lab has stopped answering")
        if order.answer is None:
            raise LabError(self.failure or "the lab has ended")
        return order.answer

    def terminate(self, order: Order) -> None:
        self._lab.send(Terminate(order.id))

    def inject(self, event: dict[str, Any]) -> None:
        """Make an event happen now. It is as a scenario file has it, without `at`."""
        scenario = self.scenario
        value = from_python({"at": max(self.monitor.time_s, 0)} | event, "event")
        parsed = read_event(value, scenario)
        if isinstance(parsed, LinkQuality) and self.run.wire == "none":
            raise InputError("this lab has no wires, so a link cannot get a delay or a loss")
        if isinstance(parsed, ControllerState) and parsed.node and not self.run.per_switch:
            raise InputError(NEEDS_PER_SWITCH)
        conditions = phases(scenario, parsed.at_s + 1e-9)[-1].conditions
        for earlier in self._injected:
            conditions = conditions.after(earlier, scenario)
        check_live_capacity(parsed, scenario)
        check_event(parsed, value, conditions, scenario)
        self._injected.append(parsed)
        self.answer(self.order(Inject(event_data(parsed))))

    def finish(self, report: bool = True) -> Result:
        """Wait for the end, and store the summary and the report."""
        self.ended.wait()  # Loading these takes a core from the lab.
        from bpsdn.report.page import write_report
        from bpsdn.results.load import RecordFile
        from bpsdn.verdict.judge_records import judge_records

        if self._unwritable:
            raise LabError(f"the run was stopped: {self._unwritable}")
        _log.info("judging the records in %s", self.writing_to)
        records = RecordFile(self.writing_to / RECORDS)
        judged = judge_records(self.run, records, self.references)
        result = save(Result.of(*judged), self.writing_to)
        if report:
            write_report([result])
        if self.writing_to == self.folder:
            return result
        if result.typed_summary.partial:
            note = (
                f"this run was cut short, so {self.folder} keeps its earlier result; "
                f"what was measured is in {self.writing_to} until the next --overwrite"
            )
            warnings.warn(note, RunWarning, stacklevel=2)
            return result
        publish(self.folder, own_files(self.folder))
        return replace(result, folder=self.folder)
