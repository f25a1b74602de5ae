"""One live run from the outside: plan it, start the lab, store its records, and sum them up."""

from __future__ import annotations

import contextlib
import json
import math
import queue
import threading
from dataclasses import asdict, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from bpsdn.results.folder import (
    RECORDS,
    Result,
    check_free,
    remove_result,
    save,
    start_result,
    writing,
)
from controller.algorithms.registry import algorithm_class
from controller.problem import Problem
from controller.settings import FRAMEWORKS
from emulation.errors import LabError
from emulation.lab import host
from emulation.lab.monitor import Monitor
from emulation.lab.plan import BUFFER_BYTES, PLAIN_BUFFER_BYTES, LabPlan, Record
from emulation.lab.process import LabProcess
from emulation.lab.sizing import fit_to_host
from emulation.options import DATAPATHS, TRAFFIC, RunOptions
from emulation.preparation import prepare, run_header, warn_of_late_events, warn_of_small_alpha
from emulation.simulator.model import flood_rate
from topologies.errors import InputError
from topologies.files.load import ScenarioSource
from topologies.files.writer import scenario_data
from topologies.scenario import Match

if TYPE_CHECKING:
    from controller.theory.reference import References

_TOLERANCE, _TCP_TOLERANCE = 0.02, 0.10
_LONGEST_S = 86_400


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
        scenario, self.settings = prepare(source, options.settings)
        _check_options(options)
        check_free(folder, overwrite)
        unscaled = Problem.of(scenario)
        warn_of_small_alpha(unscaled, self.settings.alpha)
        warn_of_late_events(scenario, options.duration_s)
        self.scale, slot_s = fit_to_host(unscaled, options)
        # The lab numbers its own switches and ports, whatever the scenario says of others'.
        self.scenario = replace(scenario.scaled(self.scale), switches={})
        self.problem = replace(unscaled, scenario=self.scenario)
        senders = [_sender(session.match, options.traffic, shell) for session in scenario.sessions]
        shaped = [
            session
            for session, (sender, match) in enumerate(zip(senders, scenario.matches, strict=True))
            if sender != "udp" and match.protocol != "udp"
        ]
        lossless = algorithm_class(self.settings.algorithm).lossless
        self.plan = LabPlan(
            scenario=scenario_data(self.scenario),
            settings=asdict(self.settings),
            slot_s=slot_s,
            duration_s=options.duration_s,
            senders=senders,
            shaped=shaped if lossless else [],
            flood_bps=(flood_rate(self.problem) * self.scenario.unit_bps).tolist(),
            buffer_bytes=BUFFER_BYTES if lossless else PLAIN_BUFFER_BYTES,
            datapath=options.datapath,
            framework=options.framework,
            shell=shell,
        )
        self.tolerance = options.tolerance or (_TCP_TOLERANCE if shaped else _TOLERANCE)
        host.require("tcp" if "tcp" in senders else "udp", options.datapath, options.framework)

        # Whatever the algorithm must compile is compiled now, and cached for the lab.
        algorithm_class(self.settings.algorithm)(self.problem, self.settings)
        self.folder, self._overwrite = folder, overwrite
        self.monitor = Monitor(self.problem, slot_s)
        self.started, self.ended = threading.Event(), threading.Event()
        self.failure: str | None = None
        self._interrupted = False
        self._unwritable: InputError | None = None
        self._answers: dict[int, queue.SimpleQueue[Record]] = {}
        self._ids = count()

    @cached_property
    def references(self) -> References:
        """CVXPY is imported only now, so that the lab does not wait for it."""
        from controller.theory.reference import References

        return References(self.problem, self.settings.alpha)

    def slots_needed(self) -> int | None:
        """None if the planned duration is enough to judge the algorithm by."""
        from bpsdn.forecast import slots_needed
        from topologies.timeline import run_phases

        plan = self.plan
        if not algorithm_class(self.settings.algorithm).optimal:
            return None
        last = run_phases(
            self.scenario, plan.slot_s, math.floor(plan.duration_s / plan.slot_s + 1e-6)
        )[-1]
        reference = self.references.under(last.conditions)
        return slots_needed(
            self.problem, self.settings, plan.slot_s, last, reference, self.tolerance
        )

    def start(self) -> None:
        plan = self.plan
        self._header = run_header("live", self.settings, plan.slot_s) | {
            "scale": self.scale,
            "tolerance": self.tolerance,
            **{
                key: getattr(plan, key)
                for key in ("duration_s", "senders", "shaped", "buffer_bytes")
            },
            **{key: getattr(plan, key) for key in ("datapath", "framework")},
            "versions": host.versions(live=True, framework=plan.framework),
        }
        self._lab = LabProcess(interactive=plan.shell)
        try:
            start_result(self.folder, self._overwrite, self._header, self.scenario)
            with writing(self.folder):
                (self.folder / RECORDS).touch()
        except BaseException:
            self._lab.close()
            raise
        self._lab.send(asdict(plan))
        threading.Thread(target=self._store_records, daemon=True).start()

    def _store_records(self) -> None:
        """Each record reaches the disk as it comes, so that a killed run leaves them all."""
        try:
            with writing(self.folder), (self.folder / RECORDS).open("ab") as file:
                counted = False
                for line in self._lab.lines():
                    record = json.loads(line)
                    if record["type"] == "answer":
                        self._answers.pop(record["id"]).put(record)
                        continue
                    file.write(line)
                    file.flush()
                    self.monitor.take(record)
                    if counted := record["type"] == "ledger":
                        break
                    if record["type"] == "started":
                        self.host_addresses: list[str] = record["hosts"]
                        self.started.set()
                    elif record["type"] == "error":
                        self.failure = record["message"]
                if not (counted or self.failure):
                    self.failure = "the lab's supervisor ended unexpectedly"
                    file.write(
                        json.dumps({"type": "error", "message": self.failure}).encode() + b"\n"
                    )
                if self._interrupted:
                    file.write(b'{"type":"interrupted"}\n')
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
        self._lab.send({"do": "stop"})

    def abort(self) -> None:
        """End the lab at once if it has not ended, and wait until nothing of it is left."""
        self._lab.close()
        self.ended.wait()

    def ask(self, command: Record) -> Record:
        number = next(self._ids)
        answers = self._answers[number] = queue.SimpleQueue()
        self._lab.send(command | {"id": number})
        while not self.ended.is_set():
            with contextlib.suppress(queue.Empty):
                return answers.get(timeout=0.1)
        raise LabError(self.failure or "the lab has ended")

    def finish(self, slots_needed: int | None = None) -> Result:
        """Wait for the end, and store the summary and the report."""
        from bpsdn.report.page import write_report
        from bpsdn.verdict.live import summarise_live

        self.ended.wait()
        if self._unwritable:
            raise LabError(f"the run was stopped: {self._unwritable}")
        result = summarise_live(
            self._header, self.scenario, self.folder / RECORDS, self.references, slots_needed
        )
        result = save(result, self.folder)
        write_report([result])
        return result


def _sender(match: Match | None, traffic: str, shell: bool) -> str:
    """A session with a `match` is driven with its own protocol or, in a shell, left to the user."""
    if match is None or traffic == "none":
        return traffic
    return "none" if shell else match.protocol or traffic


def _check_options(options: RunOptions) -> None:
    for name, choices in (("traffic", TRAFFIC), ("datapath", DATAPATHS), ("framework", FRAMEWORKS)):
        if (value := getattr(options, name)) not in choices:
            raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")
    for name in ("slot_s", "scale", "tolerance"):
        if (value := getattr(options, name)) is not None and not value > 0:
            raise InputError(f"--{name.removesuffix('_s')} must be positive")
    if not 0 < options.duration_s <= _LONGEST_S:
        raise InputError("--duration must be positive, and at most 24h")
