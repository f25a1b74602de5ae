"""The lab's controller, as a process that can be killed and started again."""

from __future__ import annotations

import threading
from collections.abc import Callable

from controller.openflow.config import ControllerConfig
from controller.records import ControllerCommand, Failure, Notice, Ready, SlotReport
from emulation.lab.host.children import Child, start_controller
from emulation.lab.links.control_delay import DELAYED_SUFFIX
from emulation.lab.supervisor.protocol import LabPlan
from emulation.lab.switches.marker import load_marker
from emulation.lab.switches.processes import database_socket
from emulation.records import decode_record


class ControllerProcess:
    """Starts the controller, and passes on its records."""

    def __init__(
        self, plan: LabPlan, relay: Callable[[bytes], None], fail: Callable[[str], None]
    ) -> None:
        self._framework, self._relay, self._fail = plan.run.framework, relay, fail
        self._child: Child | None = None
        self._commands: list[ControllerCommand] = []
        self.ready = threading.Event()
        """Set once the switches have been programmed."""
        self.on_slot: Callable[[SlotReport], None] = lambda _: None
        if obstacle := load_marker():
            consequence = "so a lone connection takes one next hop at a time, which adds delay"
            relay(Notice(0.0, f"tickets cannot be marked ({obstacle}), {consequence}").line())
        self.marked = not obstacle
        names, suffix = plan.nodes, DELAYED_SUFFIX * bool(plan.run.control_delay_s)
        switches = {
            names[node]: {"ovsdb": f"unix:{database_socket(nodes)}{suffix}"}
            for nodes in plan.shares
            for node in nodes
        }
        self._config = ControllerConfig(
            scenario=plan.scenario | {"switches": switches},
            settings=plan.run.settings,
            slot_s=plan.run.slot_s,
            shaped=tuple(plan.run.shaped),
            wired=plan.run.wire != "none",
            control_delay_s=plan.run.control_delay_s,
            marked=self.marked,
            iteration_budget=plan.clock.iteration_budget,
            lab=True,
        )

    def start(self) -> None:
        """A restarted controller is told again all that its predecessors were."""
        if self._child is None:
            cache = {"NUMBA_CACHE_DIR": "/run/numba"}  # The lab's own, which ends with it.
            self._child = start_controller(
                self._config, self._framework, self._fail, self._on_line, cache
            )
            for earlier in self._commands:
                self._child.send(earlier)

    def kill(self) -> None:
        if self._child:
            self._child.kill()
            self._child = None

    def tell(self, command: ControllerCommand) -> None:
        self._commands.append(command)
        if self._child:
            self._child.send(command)

    def _on_line(self, line: bytes) -> None:
        match decode_record(line):
            case Ready():
                self.ready.set()
            case SlotReport() as report:
                self.on_slot(report)
            case Failure(message=message):
                self._fail(message)
        self._relay(line)
