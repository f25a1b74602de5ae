"""One live run from the outside: start the lab, store its records, and sum them up."""

from __future__ import annotations

import contextlib
import math
import threading
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from bpsdn.results.files import writing
from bpsdn.results.folder import RECORDS, Result, check_free, remove_result, save, start_result
from controller.records import Failure
from emulation.errors import LabError
from emulation.lab.monitor import Monitor
from emulation.lab.planning import plan_lab
from emulation.lab.process import LabProcess
from emulation.lab.protocol import Answer, Execute, Inject, Stop
from emulation.options import RunOptions
from emulation.records import Interrupted, Started
from topologies.errors import InputError
from topologies.files.load import ScenarioSource
from topologies.timeline import run_phases

if TYPE_CHECKING:
    from controller.theory.reference import References


class LiveRun:
    """Creating one checks everything and starts nothing."""

    def __init__(
        self,
        source: ScenarioSource,
        options: RunOptions,
        folder: Path,
        overwrite: bool = False,
        shell: bool = False,
    ) -> None:
        check_free(folder, overwrite)
        self._plan, self.problem = plan_lab(source, options, shell)
        self.scenario, self.run = self.problem.scenario, self._plan.run
        self.folder, self._overwrite = folder, overwrite
        self.monitor = Monitor(self.problem, self.run.slot_s)
        self.started, self.ended = threading.Event(), threading.Event()
        self.failure: str | None = None
        self._interrupted = False
        self._unwritable: InputError | None = None

    @cached_property
    def references(self) -> References:
        """CVXPY is imported only now, so that the lab does not wait for it."""
        from controller.theory.reference import References

        return References(self.problem, self.run.settings.alpha)

    def slots_needed(self) -> int | None:
        """None if the planned duration is enough to judge the algorithm by."""
        from bpsdn.forecast import slots_needed

        run = self.run
        if not run.claims.optimal:
            return None
        slots = math.floor(run.duration_s / run.slot_s + 1e-6)
        last = run_phases(self.scenario, run.slot_s, slots)[-1]
        reference = self.references.under(last.conditions)
        return slots_needed(self.problem, run.settings, run.slot_s, last, reference, run.tolerance)

    def start(self) -> None:
        self._lab = LabProcess(interactive=self._plan.shell)
        try:
            start_result(self.folder, self._overwrite, self.run, self.scenario)
            with writing(self.folder):
                (self.folder / RECORDS).touch()
        except BaseException:
            self._lab.close()
            raise
        self._lab.send(self._plan)
        threading.Thread(target=self._store_records, daemon=True).start()

    def _store_records(self) -> None:
        """Each record reaches the disk as it comes, so that a killed run leaves them all."""
        try:
            with writing(self.folder), (self.folder / RECORDS).open("ab") as file:
                for record, line in self._lab.records():
                    file.write(line)
                    file.flush()
                    self.monitor.take(record)
                    if isinstance(record, Started):
                        self.host_addresses = record.hosts
                        self.started.set()
                    elif isinstance(record, Failure):
                        self.failure = record.message
                if self._interrupted:
                    file.write(Interrupted().line())
        except InputError as error:
            self._unwritable, self.failure = error, str(error)
        finally:
            self.ended.set()
            self._lab.close()

    def wait_for_start(self) -> None:
        """Raises LabError, and leaves no result, if the lab fails first."""
        while not self.started.wait(0.02):
            if self.ended.is_set() and not self.started.is_set():
                remove_result(self.folder)
                with contextlib.suppress(OSError):
                    self.folder.rmdir()
                raise LabError(f"the lab did not start: {self.failure}")

    def stop(self, interrupted: bool = False) -> None:
        """Ask the lab to count its packets and end. Safe in a signal handler."""
        self._interrupted |= interrupted and not self.ended.is_set()
        self._lab.send(Stop())

    def abort(self) -> None:
        """End the lab at once if it has not ended, and wait until nothing of it is left."""
        self._lab.close()
        self.ended.wait()

    def ask(self, command: Inject | Execute) -> Answer:
        if (answer := self._lab.ask(command)) is None:
            raise LabError(self.failure or "the lab has ended")
        return answer

    def finish(self, slots_needed: int | None = None) -> Result:
        """Wait for the end, and store the summary and the report."""
        from bpsdn.report.page import write_report
        from bpsdn.results.load import RecordFile
        from bpsdn.verdict.live import judge_live

        self.ended.wait()
        if self._unwritable:
            raise LabError(f"the run was stopped: {self._unwritable}")
        records = RecordFile(self.folder / RECORDS)
        judged = judge_live(self.run, records, self.references, slots_needed)
        result = save(Result.of(*judged), self.folder)
        write_report([result])
        return result
