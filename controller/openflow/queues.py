"""The QoS and Queue rows that are ours: creating them, taking them over, changing their rates."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection, Iterable
from typing import Any, TypeVar

from controller.dataplane.queue_rates import QueueRates
from controller.dataplane.wiring import Port, Wiring
from controller.openflow.config import SwitchError
from controller.openflow.ovsdb import Operation, Ovsdb, as_map, members, where
from controller.problem import Bools

_TAG = "backpressure-sdn"
"""The `external_ids` key on our rows. Its value is dpid:port, or dpid:port:queue."""

_COLUMNS = {
    "Open_vSwitch": ["ovs_version"],
    "Bridge": ["name", "datapath_id", "fail_mode", "other_config", "ports"],
    "Port": ["_uuid", "name", "interfaces", "qos"],
    "Interface": ["_uuid", "ofport"],
    "QoS": ["_uuid", "external_ids"],
    "Queue": ["_uuid", "external_ids"],
}
_NONE = ["set", []]
_WRAPS_UP_TO, _UNWRAPPED_BPS = (3, 1), 8 * (2**32 - 1)
"""Up to this version, Open vSwitch keeps a rate as bytes a second in 32 bits."""

Row = dict[str, Any]
Key = TypeVar("Key")


class QueueRows:
    """The rows in one database. Nothing without our tag is ever changed or deleted."""

    def __init__(self, database: Ovsdb, wiring: Wiring) -> None:
        self.database = database
        self.wiring = wiring
        self._queue_uuid: dict[int, Any] = {}
        self._port_uuid: dict[tuple[int, int], Any] = {}
        self._port_bps: dict[tuple[int, int], int] = {}
        self._inserted: dict[int, Any] = {}
        """By port queue: the name of its row in the open transaction."""
        self._most_bps = _UNWRAPPED_BPS

    def adopt(self, nodes: Collection[int], rates: QueueRates | None, needed: Bools) -> None:
        """Give these switches the `needed` port queues, or none at all if `rates` is None.

        Those that exist stay, with their rates, and so the kernel keeps their packets.
        """
        tables = self._read()
        self._most_bps = fastest_bps(str([row["ovs_version"] for row in tables["Open_vSwitch"]]))
        dpids = {f"{self.wiring.nodes[node].dpid:016x}" for node in nodes}
        if rates:
            self._refuse_storms(row for row in tables["Bridge"] if str(row["datapath_id"]) in dpids)
        ours = {
            row["_uuid"][1]: (table, tag)
            for table in ("QoS", "Queue")
            for row in tables[table]
            if (tag := dict(row["external_ids"][1]).get(_TAG, "")).partition(":")[0] in dpids
        }
        changes = _Changes({tag: uuid for uuid, (_, tag) in ours.items()})
        attached = {row["_uuid"][1]: _NONE for row in tables["Port"] if _qos(row) in ours}
        port_queues, ports = {}, {}
        for key, port in self.wiring.ports.items():
            if rates is None or port.node not in nodes:
                continue
            port_row = self._port_row(port, tables)
            if _qos(port_row) and _qos(port_row) not in ours:
                raise SwitchError(
                    f"port {port_row['name']} of switch {self.wiring.nodes[port.node].name!r} has "
                    "somebody else's QoS; free it with "
                    f"`ovs-vsctl clear Port {port_row['name']} qos`"
                )
            queues = {}
            for queue, port_queue in port.queues.items():
                if needed[port_queue] or changes.has(self._tag(port, queue)):
                    row = _queue_row(rates, port_queue, self._most_bps)
                    queues[queue] = changes.ensure("Queue", self._tag(port, queue), row, {})
                    port_queues[port_queue] = queues[queue]
            ports[key] = attached[port_row["_uuid"][1]] = changes.ensure(
                "QoS",
                self._tag(port),
                _qos_row(min(rates.port_bps[key], self._most_bps)),
                {"type": "linux-htb", "queues": as_map(queues)},
            )
        operations = changes.operations
        operations += [
            _update("Port", ["uuid", uuid], {"qos": qos}) for uuid, qos in attached.items()
        ]
        operations += [
            {"op": "delete", "table": table, "where": where(["uuid", uuid])}
            for uuid, (table, _) in ours.items()
            if uuid not in changes.kept
        ]
        results = self.database.transact(operations)
        node_of = self.wiring.port_queue_node
        others = {k: uuid for k, uuid in self._queue_uuid.items() if node_of[k] not in nodes}
        self._queue_uuid = others | _resolved(port_queues, results)
        self._port_uuid |= _resolved(ports, results)
        self._port_bps |= dict.fromkeys(ports, 0)

    def submit(self, port_queues: Iterable[int], rates: QueueRates) -> None:
        """In one transaction, change or make these port queues, and change any port's capacity."""
        changes = _Changes({})
        operations = changes.operations
        for port_queue in port_queues:
            row = _queue_row(rates, port_queue, self._most_bps)
            if uuid := self._queue_uuid.get(port_queue):
                operations.append(_update("Queue", uuid, row))
            else:
                port, queue = self.wiring.port_queues[port_queue]
                name = changes.ensure("Queue", self._tag(port, queue), row, {})
                operations.append(_add_queue(self._port_uuid[port.node, port.number], queue, name))
                self._inserted[port_queue] = name
        for key, uuid in self._port_uuid.items():
            if self._port_bps[key] != rates.port_bps[key]:
                self._port_bps[key] = rates.port_bps[key]
                operations.append(
                    _update("QoS", uuid, _qos_row(min(rates.port_bps[key], self._most_bps)))
                )
        self.database.submit(operations)

    def poll(self) -> bool:
        """Take the answer to `submit`, if it has come. False if a row that it changed is gone."""
        if (results := self.database.poll()) is None:
            return True
        self._queue_uuid |= _resolved(self._inserted, results)
        self._inserted = {}
        return all(result.get("count") != 0 for result in results)

    def _refuse_storms(self, bridges: Iterable[Row]) -> None:
        """Either setting lets a bridge act as a learning switch, whatever our flows say."""
        causes, mends = set(), []
        for bridge in bridges:
            name = shlex.quote(bridge["name"])
            if bridge["fail_mode"] != "secure":
                causes.add("the standalone fail mode")
                mends.append(f"set-fail-mode {name} secure")
            if dict(bridge["other_config"][1]).get("disable-in-band", "").lower() != "true":
                causes.add("the hidden flows of in-band control")
                mends.append(f"set Bridge {name} other_config:disable-in-band=true")
        if mends:
            raise SwitchError(
                f"{' and '.join(sorted(causes))} can flood a bridge's loop with a broadcast storm; "
                f"for the database at {self.database.address}, run `ovs-vsctl {' -- '.join(mends)}`"
            )

    def _tag(self, port: Port, *queue: int) -> str:
        dpid = self.wiring.nodes[port.node].dpid
        return ":".join(map(str, [f"{dpid:016x}", port.number, *queue]))

    def _read(self) -> dict[str, list[Row]]:
        selects = [
            {"op": "select", "table": table, "where": [], "columns": columns}
            for table, columns in _COLUMNS.items()
        ]
        results = self.database.transact(selects)
        return {table: result["rows"] for table, result in zip(_COLUMNS, results, strict=True)}

    def _port_row(self, port: Port, tables: dict[str, list[Row]]) -> Row:
        node = self.wiring.nodes[port.node]
        on_bridge = {
            uuid
            for bridge in tables["Bridge"]
            if bridge["datapath_id"] == f"{node.dpid:016x}"
            for _, uuid in members(bridge["ports"])
        }
        numbered = {row["_uuid"][1] for row in tables["Interface"] if row["ofport"] == port.number}
        for row in tables["Port"]:
            if row["_uuid"][1] in on_bridge and members(row["interfaces"])[0][1] in numbered:
                return row
        raise SwitchError(
            f"OVSDB at {self.database.address} has no bridge with datapath id {node.dpid:#x} and "
            f"port {port.number}; set `ovsdb` for switch {node.name!r} to its own database"
        )


class _Changes:
    """Operations that reuse a row where one has the tag, and insert one otherwise."""

    def __init__(self, existing: dict[str, str]) -> None:
        self._existing = existing
        self.operations: list[Operation] = []
        self.kept: set[str] = set()

    def has(self, tag: str) -> bool:
        return tag in self._existing

    def ensure(self, table: str, tag: str, if_new: Row, always: Row) -> Any:
        if uuid := self._existing.get(tag):
            self.kept.add(uuid)
            if always:
                self.operations.append(_update(table, ["uuid", uuid], always))
            return ["uuid", uuid]
        name = f"row{len(self.operations)}"
        row = if_new | always | {"external_ids": as_map({_TAG: tag})}
        self.operations.append({"op": "insert", "table": table, "row": row, "uuid-name": name})
        return ["named-uuid", name]


def fastest_bps(version: str) -> int:
    """The highest rate that is safe to give. A version that is not known is taken to be old."""
    numbers = tuple(map(int, re.findall(r"\d+", version)[:2]))
    return 2**63 - 1 if numbers > _WRAPS_UP_TO else _UNWRAPPED_BPS


def _qos(port_row: Row) -> str | None:
    return next((uuid for _, uuid in members(port_row["qos"])), None)


def _update(table: str, uuid: Any, row: Row) -> Operation:
    return {"op": "update", "table": table, "where": where(uuid), "row": row}


def _add_queue(qos: Any, queue: int, row: Any) -> Operation:
    mutations = [["queues", "insert", as_map({queue: row})]]
    return {"op": "mutate", "table": "QoS", "where": where(qos), "mutations": mutations}


def _resolved(uuids: dict[Key, Any], results: list[Any]) -> dict[Key, Any]:
    """With each name that `_Changes` gave replaced by the uuid that its row got."""
    return {
        key: results[int(uuid[1].removeprefix("row"))]["uuid"] if uuid[0] == "named-uuid" else uuid
        for key, uuid in uuids.items()
    }


def _qos_row(rate_bps: int) -> Row:
    return {"other_config": as_map({"max-rate": str(rate_bps)})}


def _queue_row(rates: QueueRates, port_queue: int, most: int) -> Row:
    values = {"min-rate": rates.min_bps, "max-rate": rates.max_bps, "burst": rates.burst_bits}
    return {
        "other_config": as_map(
            {
                key: str(min(int(by_port_queue[port_queue]), most))
                for key, by_port_queue in values.items()
            }
        )
    }
