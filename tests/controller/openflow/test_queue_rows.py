import numpy as np
import pytest

from bpsdn import load_scenario
from controller.dataplane.queue_rates import RatePlanner
from controller.dataplane.wiring import Wiring
from controller.openflow.config import SwitchError
from controller.openflow.queues import QueueRows
from controller.problem import Problem
from controller.units import Units

LINKS = [{"from": "a", "to": end, "capacity": "20Gbit"} for end in "bc"]
WIRING = Wiring(Problem.of(load_scenario({"links": LINKS, "sessions": [{"from": "a", "to": "b"}]})))
RATES = RatePlanner(WIRING, Units(0.1, 20e9)).idle(True)
ALL = np.full(len(WIRING.port_queues), True)
BUFFER, BUFFER_TAG = WIRING.node_buffers.start, f"{1:016x}:3:1"


def tag_of(operation):
    """It serves as the uuid of the row that is inserted."""
    return dict(operation.get("row", {}).get("external_ids", ["map", []])[1]).get(
        "backpressure-sdn"
    )


class Database:
    """One bridge with five ports. It keeps the rates that it is given."""

    address = "unix:db"

    def __init__(self, version, fail_mode="secure", settings=(("disable-in-band", "True"),)):
        ports = [["uuid", f"p{n}"] for n in range(1, 6)]
        self.tables = {
            "Open_vSwitch": [{"ovs_version": version}],
            "Bridge": [
                {
                    "name": "br0",
                    "datapath_id": f"{1:016x}",
                    "fail_mode": fail_mode,
                    "other_config": ["map", settings],
                    "ports": ["set", ports],
                }
            ],
            "Port": [{"_uuid": p, "interfaces": p, "qos": ["set", []]} for p in ports],
            "Interface": [{"_uuid": p, "ofport": n} for n, p in enumerate(ports, 1)],
        }
        self.rates, self.sent, self._answer = [], [], None

    def transact(self, operations):
        self.submit(operations)
        return self.poll()

    def poll(self):
        answer, self._answer = self._answer, None
        return answer

    def submit(self, operations):
        self.sent = operations
        self._answer = [
            {"rows": self.tables.get(o["table"], []), "uuid": ["uuid", tag_of(o)]}
            for o in operations
        ]
        configs = (
            o["row"]["other_config"][1] for o in operations if "other_config" in o.get("row", {})
        )
        self.rates += [int(value) for config in configs for _, value in config]


@pytest.mark.parametrize(
    ("version", "most"), [("3.1.0", 2**35 - 8), (["set", []], 2**35 - 8), ("3.2.1", 40e9)]
)
def test_no_rate_wraps_in_an_older_switch(version, most):
    rows = QueueRows(Database(version), WIRING)
    rows.adopt([0], RATES, ALL)
    rows.submit([BUFFER], RATES)
    assert max(rows.database.rates) == most


def test_a_queue_that_was_not_needed_at_first_is_inserted_once_and_then_updated():
    rows = QueueRows(database := Database("3.1.0"), WIRING)
    rows.adopt([0], RATES, np.arange(len(ALL)) != BUFFER)
    assert BUFFER_TAG not in map(tag_of, database.sent)
    rows.submit([BUFFER], RATES)
    insert, mutate, *_ = database.sent
    assert (insert["table"], tag_of(insert)) == ("Queue", BUFFER_TAG)
    assert mutate["where"] == [["_uuid", "==", ["uuid", f"{1:016x}:3"]]]
    assert mutate["mutations"] == [
        ["queues", "insert", ["map", [[1, ["named-uuid", insert["uuid-name"]]]]]]
    ]
    assert rows.poll()
    rows.submit([BUFFER], RATES)
    [update] = database.sent
    assert (update["op"], update["where"]) == ("update", [["_uuid", "==", ["uuid", BUFFER_TAG]]])


def test_a_queue_that_exists_is_kept_though_it_is_not_needed():
    rows = QueueRows(database := Database("3.1.0"), WIRING)
    tag = ["map", [["backpressure-sdn", BUFFER_TAG]]]
    database.tables["Queue"] = [{"_uuid": ["uuid", "old"], "external_ids": tag}]
    rows.adopt([0], RATES, ~ALL)
    maps = [o["row"]["queues"][1] for o in database.sent if o["table"] == "QoS"]
    assert [pair for pairs in maps for pair in pairs] == [[1, ["uuid", "old"]]]
    assert "delete" not in {o["op"] for o in database.sent}


@pytest.mark.parametrize("fail_mode", ["standalone", ["set", []]])
def test_a_bridge_that_would_flood_without_its_controller_is_refused(fail_mode):
    rows = QueueRows(Database("3.1.0", fail_mode), WIRING)
    with pytest.raises(SwitchError, match="ovs-vsctl set-fail-mode br0 secure"):
        rows.adopt([0], RATES, ALL)
    rows.adopt([0], None, ALL)


@pytest.mark.parametrize(
    "settings", [[], [["disable-in-band", "false"]], [["disable-in-band", "1"]]]
)
def test_a_bridge_with_in_band_control_is_refused_and_left_unchanged(settings):
    rows = QueueRows(Database("3.1.0", settings=settings), WIRING)
    with pytest.raises(SwitchError, match="`ovs-vsctl set Bridge br0 other_config:disable-in-band"):
        rows.adopt([0], RATES, ALL)
    assert {operation["op"] for operation in rows.database.sent} == {"select"}
    rows.adopt([0], None, ALL)


def test_one_command_mends_all_that_a_bridge_lacks():
    rows = QueueRows(Database("3.1.0", "standalone", []), WIRING)
    rows.database.tables["Bridge"][0]["name"] = "a;b"
    with pytest.raises(SwitchError, match="set-fail-mode 'a;b' secure -- set Bridge 'a;b' other"):
        rows.adopt([0], RATES, ALL)
