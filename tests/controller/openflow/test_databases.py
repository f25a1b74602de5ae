"""The slot loop never waits for a database."""

import threading

import numpy as np
import pytest

from bpsdn import load_scenario
from controller.dataplane.provision import Provision
from controller.dataplane.queue_rates import RatePlanner
from controller.dataplane.wiring import Wiring
from controller.openflow import databases
from controller.openflow.config import ControllerConfig, SwitchError
from controller.problem import Problem
from controller.units import Units
from tests.labs import wait_for

UNITS = Units(0.1, 1e6)
DATA = {
    "links": [{"from": "a", "to": "b", "capacity": 1}],
    "sessions": [{"from": "a", "to": "b"}, {"from": "b", "to": "a"}],
    "switches": {name: {"ovsdb": f"unix:/{name}"} for name in "ab"},
}


class Site:
    """Two servers. Connecting to the second takes until `answer` is set, and then may `fail`."""

    def __init__(self, monkeypatch, lab=False):
        self.answer, self.fail, self.submitted, self.notices = threading.Event(), None, [], []
        site, wiring = self, Wiring(Problem.of(load_scenario(DATA)))

        class Server:
            busy, unsent = False, b""

            def __init__(self, address, _):
                self.address, self.close = address, lambda: None
                if address.endswith("b") and site.answer.wait(30) and site.fail:
                    raise site.fail

        class Rows:
            def __init__(self, database, wiring):
                self.database, self.wiring, self.poll = database, wiring, lambda: True
                self.adopt = lambda *_: None
                self.submit = lambda *_: site.submitted.append(database.address[-1])

        monkeypatch.setattr(databases, "Ovsdb", Server)
        monkeypatch.setattr(databases, "QueueRows", Rows)
        monkeypatch.setattr(databases, "_RETRY_S", 0)
        config = ControllerConfig(scenario="", lab=lab)
        self.databases = databases.Databases(wiring, UNITS, config, self.notices.append)
        self.databases.rewire(
            wiring,
            Provision(wiring, True, wiring.problem.capacity, np.full(len(wiring.nodes), True)),
        )
        self._planner = RatePlanner(wiring, UNITS)
        self.databases.adopt_all(self._planner.idle(), present=[0])

    def slot(self):
        """Each slot has other rates than the last."""
        self._unpaced = not getattr(self, "_unpaced", False)
        self.databases.install(self._planner.idle(self._unpaced), present=[0, 1])
        return self


def test_a_server_that_takes_long_to_answer_delays_no_other_and_is_used_in_the_end(monkeypatch):
    site = Site(monkeypatch)
    for _ in range(5):
        site.slot()
    assert site.submitted == ["a"] * 5
    site.answer.set()
    wait_for(lambda: "b" in site.slot().submitted, 10)


@pytest.mark.parametrize("error", [ConnectionRefusedError("no"), SwitchError("no")])
def test_a_server_that_fails_is_reported_once_and_tried_until_it_works(monkeypatch, error):
    site, slots = Site(monkeypatch), iter(range(8))
    site.fail = error
    site.answer.set()
    wait_for(lambda: site.slot().notices and next(slots, None) is None, 10)
    site.fail = None
    wait_for(lambda: "b" in site.slot().submitted, 10)
    assert site.notices == ["lost OVSDB at unix:/b (no); retrying", "OVSDB at unix:/b is back"]


def test_in_a_lab_a_refusal_ends_the_run(monkeypatch):
    site = Site(monkeypatch, lab=True)
    site.fail = SwitchError("no")
    site.answer.set()
    with pytest.raises(SwitchError):
        wait_for(lambda: not site.slot(), 10)
