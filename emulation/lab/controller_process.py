"""The lab's controller, as a process that can be killed and started again."""

from __future__ import annotations

import json
import threading
from collections.abc import Callable
from pathlib import Path

from controller.openflow.config import ControllerConfig
from controller.settings import Settings
from emulation.lab import ovs
from emulation.lab.children import Child
from emulation.lab.plan import LabPlan, Record
from emulation.lab.process import python_command

_CONFIG = Path("/run/controller.json")


class ControllerProcess:
    def __init__(
        self, plan: LabPlan, relay: Callable[[bytes], None], fail: Callable[[str], None]
    ) -> None:
        self._framework, self._relay, self._fail = plan.framework, relay, fail
        self._child: Child | None = None
        self._commands: list[Record] = []
        self.ready = threading.Event()
        """Set once the switches have been programmed."""
        config = ControllerConfig(
            scenario=plan.scenario,
            settings=Settings(**plan.settings),
            slot_s=plan.slot_s,
            shaped=tuple(plan.shaped),
            ovsdb=ovs.DATABASE,
            supervised=True,
        )
        _CONFIG.write_text(config.to_json())

    def start(self) -> None:
        """A restarted controller is told again all that its predecessors were."""
        if self._child is None:
            environment = {"BPSDN_CONFIG": str(_CONFIG), "BPSDN_FRAMEWORK": self._framework}
            command = python_command("controller.openflow")
            self._child = Child(
                "the controller", command, self._fail, self._on_line, environment, urgent=True
            )
            for earlier in self._commands:
                self._child.send(earlier)

    def kill(self) -> None:
        if self._child:
            self._child.kill()
            self._child = None

    def tell(self, command: Record) -> None:
        self._commands.append(command)
        if self._child:
            self._child.send(command)

    def _on_line(self, line: bytes) -> None:
        if line.startswith(b'{"type":"ready"'):
            self.ready.set()
        elif line.startswith(b'{"type":"error"'):
            self._fail(json.loads(line)["message"])
        self._relay(line)
