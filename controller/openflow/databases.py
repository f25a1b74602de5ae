"""Keeping every switch's queue rates current, over one connection per OVSDB server."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from controller.dataplane.provision import Provision
from controller.dataplane.queue_rates import ChangeFilter, QueueRates
from controller.dataplane.wiring import Wiring
from controller.openflow.background import in_background
from controller.openflow.compat import hub
from controller.openflow.config import ControllerConfig, SwitchError
from controller.openflow.ovsdb import Ovsdb
from controller.openflow.queues import QueueRows
from controller.problem import Bools, Ints
from controller.units import Units

_RETRY_S, _POLL_S = 1.0, 0.005


@dataclass
class _Server:
    address: str
    nodes: set[int] = field(default_factory=set)
    connection: Ovsdb | None = None
    rows: QueueRows | None = None
    unadopted: set[int] = field(default_factory=set)
    adopted: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    """The port queues of its adopted switches, whether or not they are needed yet."""
    job: Future[None] | None = None
    """While this runs, the slot loop leaves the server alone."""
    adopting: set[int] = field(default_factory=set)
    retry_at: float = 0.0
    trouble: str | None = None
    """What was last reported of it."""


class Databases:
    """The slot loop never waits for a server. One that fails is reported, and tried again."""

    def __init__(
        self, wiring: Wiring, units: Units, config: ControllerConfig, notify: Callable[[str], None]
    ) -> None:
        self._units, self._tls, self._notify = units, config.tls, notify
        self._refusal_is_fatal, self._sharing = config.lab, config.sharing_database
        self._servers: dict[str, _Server] = {}
        for index, node in enumerate(wiring.nodes):
            address = node.ovsdb or config.ovsdb
            self._servers.setdefault(address, _Server(address)).nodes.add(index)

    def rewire(self, wiring: Wiring, provision: Provision) -> None:
        """From now on, the switches get these port queues. Those that they have are kept."""
        self._wiring, self._provision = wiring, provision
        self._filter = ChangeFilter(len(wiring.port_queues), self._units, self._sharing)
        for server in self._servers.values():
            self._forget(server)

    def adopt_all(self, rates: QueueRates | None, present: Collection[int]) -> None:
        """At the start, when an unreachable server is a mistake. None removes our rows."""
        servers = [server for server in self._servers.values() if server.nodes & {*present}]
        for server in servers:
            self._adopt(server, server.nodes & {*present}, rates)
        for server in servers:
            try:
                while not self._is_free(server):
                    hub.sleep(_POLL_S)
            except OSError as error:
                raise SwitchError(
                    f"cannot reach OVSDB at {server.address}: {error.strerror or error}; "
                    "name the switch's database with --ovsdb or in the scenario's `switches`"
                ) from None

    def reconnected(self, node: int) -> None:
        for server in self._servers.values():
            server.unadopted |= server.nodes & {node}

    def install(self, rates: QueueRates, present: Collection[int]) -> None:
        """Once a slot. `present` are the switches that are connected."""
        self._filter.want(rates)
        self.catch_up(rates, present)

    def catch_up(self, rates: QueueRates, present: Collection[int]) -> None:
        """Send what the last `install` left, and new port queues: one transaction to a server."""
        for server in self._servers.values():
            try:
                if time.monotonic() >= server.retry_at and self._is_free(server):
                    self._serve(server, rates, present)
            except (OSError, SwitchError) as error:
                if isinstance(error, SwitchError) and self._refusal_is_fatal:
                    raise
                self._lose(server, error)

    def _serve(self, server: _Server, rates: QueueRates, present: Collection[int]) -> None:
        rows = server.rows
        if rows and not rows.poll():
            self._notify(f"queue rows vanished from {server.address}; creating them again")
            server.unadopted |= server.nodes
        if rows and rows.database.busy:
            return
        if waiting := server.unadopted & {*present}:
            self._adopt(server, waiting, rates)
        elif rows:
            due = self._filter.due(server.adopted[self._provision.needed[server.adopted]])
            if len(due):
                rows.submit(due.tolist(), rates)
                self._filter.installed(due)
            if rows.database.unsent:
                server.job = in_background(rows.database.flush)

    def _adopt(self, server: _Server, nodes: set[int], rates: QueueRates | None) -> None:
        server.unadopted, server.adopting = server.unadopted - nodes, nodes
        wanted = self._wiring, nodes, rates, self._provision.needed.copy()
        server.job = in_background(partial(self._connect_and_adopt, server, server.rows, *wanted))

    def _connect_and_adopt(
        self,
        server: _Server,
        rows: QueueRows | None,
        wiring: Wiring,
        nodes: set[int],
        rates: QueueRates | None,
        needed: Bools,
    ) -> None:
        server.connection = server.connection or Ovsdb(server.address, self._tls)
        rows = rows or QueueRows(server.connection, wiring)
        rows.adopt(nodes, rates, needed)
        server.rows = rows

    def _is_free(self, server: _Server) -> bool:
        """Takes the outcome of a job that has ended, and raises what it raised."""
        if job := server.job:
            if not job.done():
                return False
            server.job, nodes, server.adopting = None, server.adopting, set()
            job.result()
            if server.rows and server.rows.wiring is not self._wiring:
                self._forget(server)
            elif nodes:
                port_queues = np.flatnonzero(np.isin(self._wiring.port_queue_node, list(nodes)))
                server.adopted = np.union1d(server.adopted, port_queues)
                self._filter.forget(port_queues)
                if server.trouble:
                    server.trouble = None
                    self._notify(f"OVSDB at {server.address} is back")
        return True

    def _forget(self, server: _Server) -> None:
        server.rows, server.adopted = None, server.adopted[:0]
        server.unadopted, server.adopting = {*server.nodes}, set()

    def _lose(self, server: _Server, error: Exception) -> None:
        if server.connection:
            server.connection.close()
        server.connection, server.retry_at = None, time.monotonic() + _RETRY_S
        self._forget(server)
        if server.trouble != str(error):
            server.trouble = str(error)
            self._notify(f"lost OVSDB at {server.address} ({error}); retrying")
