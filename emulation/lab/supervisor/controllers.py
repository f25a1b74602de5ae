"""The lab's controllers, as processes that can be killed and started again."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from controller.openflow.config import OPENFLOW_PORT, ControllerConfig
from controller.records import ControllerCommand, Failure, Notice, Ready, SlotReport
from emulation.lab.host.children import Child, start_controller
from emulation.lab.links.control_delay import DELAYED_SUFFIX
from emulation.lab.supervisor.gathering import Gathering
from emulation.lab.supervisor.protocol import LabPlan
from emulation.lab.switches.marker import load_marker
from emulation.lab.switches.processes import database_socket
from emulation.records import decode_record


class Controllers:
    """Starts the central controller, or one for each switch, and passes on their records."""

    def __init__(
        self, plan: LabPlan, relay: Callable[[bytes], None], fail: Callable[[str], None]
    ) -> None:
        self._framework, self._relay, self._fail = plan.run.framework, relay, fail
        self._children: dict[int, Child] = {}
        self._commands: list[ControllerCommand] = []
        self.on_slot: Callable[[SlotReport], None] = lambda _: None
        if obstacle := load_marker():
            consequence = "so a lone connection takes one next hop at a time, which adds delay"
            relay(Notice(0.0, f"tickets cannot be marked ({obstacle}), {consequence}").line())
        self.marked = not obstacle
        self._configs = _configs(plan, self.marked)
        self.ports = [config.listen_port for config in self._configs]
        self.unready = {*range(len(self._configs))}
        """Those that have not yet programmed their switches."""
        self._gathering, self._gathering_lock = Gathering(len(self._configs)), threading.Lock()

    def _meant(self, node: str | None) -> list[int]:
        return [k for k, config in enumerate(self._configs) if node in (None, config.node)]

    def start(self, node: str | None = None) -> None:
        """A restarted controller is told again all that its predecessors were."""
        cache = {"NUMBA_CACHE_DIR": "/run/numba"}  # The lab's own, which ends with it.
        for k in (k for k in self._meant(node) if k not in self._children):
            self._children[k] = start_controller(
                self._configs[k], self._framework, self._fail, partial(self._on_line, k), cache
            )
            for earlier in self._commands:
                self._children[k].send(earlier)

    def kill(self, node: str | None = None) -> None:
        for k in (k for k in self._meant(node) if k in self._children):
            self._children.pop(k).kill()
            with self._gathering_lock:
                self._gathering.ended(k)

    def tell(self, command: ControllerCommand) -> None:
        self._commands.append(command)
        for child in self._children.values():
            child.send(command)

    def _on_line(self, k: int, line: bytes) -> None:
        match decode_record(line):
            case Ready():
                self.unready.discard(k)
            case SlotReport() as report if self._configs[k].node is not None:
                with self._gathering_lock:
                    for whole in self._gathering.take(k, report):
                        self.on_slot(whole)
                        self._relay(whole.line())
                return
            case SlotReport() as report:
                self.on_slot(report)
            case Failure(message=message):
                self._fail(message)
        self._relay(line)


def _configs(plan: LabPlan, marked: bool) -> list[ControllerConfig]:
    run, suffix = plan.run, DELAYED_SUFFIX * bool(plan.run.control_delay_s)
    share_of = {plan.nodes[node]: nodes for nodes in plan.shares for node in nodes}
    switches = {n: {"ovsdb": f"unix:{database_socket(s)}{suffix}"} for n, s in share_of.items()}
    central = ControllerConfig(
        scenario=plan.scenario | {"switches": switches},
        settings=run.settings,
        slot_s=run.slot_s,
        shaped=tuple(run.shaped),
        wired=run.wire != "none",
        control_delay_s=run.control_delay_s,
        marked=marked,
        iteration_budget=plan.clock.iteration_budget,
        lab=True,
    )
    if not run.per_switch:
        return [central]
    offsets_s = np.random.default_rng(run.settings.seed).uniform(0, run.slot_s, len(plan.nodes))
    return [
        replace(
            central,
            node=name,
            listen_port=OPENFLOW_PORT + k,
            offset_s=float(offsets_s[k]),
            sharing_database=len(share_of[name]),
        )
        for k, name in enumerate(plan.nodes)
    ]
