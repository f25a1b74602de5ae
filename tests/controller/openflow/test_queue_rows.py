import pytest

from controller.dataplane.queue_rates import RatePlanner
from controller.dataplane.wiring import Clock, Wiring
from controller.openflow.queues import QueueRows
from controller.problem import Problem
from topologies import load_scenario


class Database:
    """One bridge with five ports. It keeps the rates that it is given."""

    def __init__(self, version):
        ports = [["uuid", f"p{n}"] for n in range(1, 6)]
        self.tables = {
            "Open_vSwitch": [{"ovs_version": version}],
            "Bridge": [{"datapath_id": f"{1:016x}", "ports": ["set", ports]}],
            "Port": [{"_uuid": p, "interfaces": p, "qos": ["set", []]} for p in ports],
            "Interface": [{"_uuid": p, "ofport": n} for n, p in enumerate(ports, 1)],
        }
        self.rates = []

    def transact(self, operations):
        self.submit(operations)
        return [
            {"rows": self.tables.get(o["table"], []), "uuid": ["uuid", "new"]} for o in operations
        ]

    def submit(self, operations):
        configs = (
            o["row"]["other_config"][1] for o in operations if "other_config" in o.get("row", {})
        )
        self.rates += [int(value) for config in configs for _, value in config]


@pytest.mark.parametrize(
    ("version", "most"), [("3.1.0", 2**35 - 8), (["set", []], 2**35 - 8), ("3.2.1", 40e9)]
)
def test_no_rate_wraps_in_an_older_switch(version, most):
    links = [{"from": "a", "to": end, "capacity": "20Gbit"} for end in "bc"]
    wiring = Wiring(
        Problem.of(load_scenario({"links": links, "sessions": [{"from": "a", "to": "b"}]}))
    )
    rates, rows = (
        RatePlanner(wiring, Clock(0.1, 20e9)).idle(True),
        QueueRows(Database(version), wiring),
    )
    rows.adopt([0], rates)
    rows.submit([wiring.node_buffers.start], rates)
    assert max(rows.database.rates) == most
