"""The ledger of a stored run of six-node, in which link 2→4 fails after 4 s."""

from itertools import pairwise

import pytest
from msgspec.structs import astuple

from tests.bpsdn.verdict.stored import Stored

S1, S2 = 0, 1
DOWN = "link 2→4 down"


class Run(Stored):
    def __init__(self):
        super().__init__("format-1-link-down")
        [self.counts], [self.offered] = self.all("ledger"), self.all("offered")

    def buffer(self, session, node):
        return self.wiring.node_buffers.start + self.queue(session, node)

    def arc(self, session, tail, head):
        link = list(self.problem.scenario.hops).index((tail, head))
        return int(
            ((self.problem.arc_link == link) & (self.problem.arc_session == session)).argmax()
        )

    def admit(self, session, packets, *path):
        """More packets, which are carried along `path` and go no further."""
        self.offered["packets"][session][1] += packets
        self.counts["arrived_packets"][session] += packets
        self.counts["admitted_packets"][session] += packets
        for hop in pairwise(path):
            self.counts["sent_packets"][self.arc(session, *hop)] += packets

    def happen(self, queued_packets=0, **event):
        record = {"type": "event", "event": event, "scheduled": False}
        self.records.insert(-3, record | {"queued_packets": queued_packets})

    def losses(self):
        return [astuple(loss) for loss in self.summary().ledger.losses]

    def account(self, name):
        return astuple(self.summary().ledger.sessions[name])

    def failed(self):
        return {check.name for check in self.summary().checks if check.status == "fail"}

    def lost_by_phase(self):
        return [phase.lost_packets for phase in self.summary().phases]


@pytest.fixture
def run():
    """Without the 72 packets that the failure cost."""
    run = Run()
    run.admit(S1, -72, *"12")
    return run


def test_an_honest_run_balances(run):
    assert run.account("s1") == (9717, 5790, 3925, 2, 0, 2)
    assert run.account("s2") == (9789, 3790, 5999, 0, 0, 0)
    assert (run.losses(), run.failed(), run.summary().ledger.balances) == ([], set(), True)


@pytest.mark.parametrize(("path", "place"), [("3", "node 3"), ("35", "node 5")])
def test_packets_that_vanish_are_found_where_they_were_last_counted(run, path, place):
    run.admit(S2, 7, *path)
    assert run.losses() == [("s2", place, "unknown", 7, True)]
    assert run.account("s2") == (9796, 3790, 5999, 0, 7, 0)
    assert (run.failed(), run.summary().ledger.balances) == ({"loss", "ledger"}, False)
    assert (run.summary().sessions["s2"].lost_packets, run.lost_by_phase()) == (7, [0, 7])


def test_packets_that_never_reach_the_receiver_are_lost_at_its_host(run):
    run.admit(S1, 7, *"1356")
    assert run.losses() == [("s1", "the receiving host", "unknown", 7, True)]


def test_packets_that_never_reach_the_meter_were_not_admitted(run):
    run.offered["packets"][S2][1] += 7
    assert run.losses() == [("s2", "before the meter", "unknown", 7, False)]
    assert run.account("s2") == (9796, 3790, 5999, 0, 7, 0)
    assert (run.failed(), run.lost_by_phase()) == ({"ledger"}, [0, 0])


def test_without_a_senders_count_what_reached_the_switch_was_offered(run):
    run.offered["packets"] = []
    run.counts["arrived_packets"][S2] += 7
    assert (run.account("s2"), run.losses()) == ((9796, 3797, 5999, 0, 0, 0), [])


def test_packets_from_nowhere_do_not_cancel_a_loss_or_pass_for_a_failure(run):
    run.admit(S1, -7, *"12")
    run.admit(S2, 7, *"3")
    assert run.losses() == [
        ("s1", "node 2", "unknown", -7, True),
        ("s2", "node 3", "unknown", 7, True),
    ]
    assert [c.measured for c in run.summary().checks if c.name == "ledger"] == [14]


def test_queued_packets_are_not_lost_and_are_stranded_at_a_dead_end(run):
    run.admit(S1, 7, *"12")
    run.counts["queued_packets"][run.buffer(S1, "2")] += 7
    run.admit(S1, 4, *"13")
    run.counts["queued_packets"][run.arc(S1, "3", "5")] += 4
    assert (run.account("s1"), run.losses()) == ((9728, 5790, 3925, 13, 0, 9), [])


@pytest.mark.parametrize(("dropped", "missing"), [(7, 7), (3, 7), (9, 7)])
def test_a_full_buffer_explains_what_is_missing_at_its_node(run, dropped, missing):
    run.admit(S2, missing, *"35")
    run.counts["dropped_packets"][run.arc(S2, "5", "4")] += dropped
    assert run.losses() == [("s2", "node 5", "buffer full", missing, True)]
    assert run.failed() == {"loss"}


def test_a_full_buffer_explains_no_surplus_and_nothing_at_another_node(run):
    run.admit(S2, -5, *"35")
    run.counts["dropped_packets"][run.buffer(S2, "5")] += 2
    run.admit(S2, 7, *"3")
    assert run.losses() == [
        ("s2", "node 3", "unknown", 7, True),
        ("s2", "node 5", "unknown", -5, True),
    ]


def test_a_failed_link_explains_what_waited_for_it(run):
    run.admit(S1, 7, *"12")
    assert run.losses() == [("s1", DOWN, "failure", 7, True)]
    assert (run.failed(), run.lost_by_phase()) == (set(), [0, 7])


def test_two_failures_share_a_nodes_loss_by_what_was_queued(run):
    run.happen(at="5s", link=["2", "4"], up=True)
    run.happen(29, at="6s", link=["2", "4"], down=True)
    run.admit(S1, 62, *"12")
    assert run.losses() == [("s1", DOWN, "failure", 62, True)]
    assert run.lost_by_phase() == [0, 2, 0, 60]


def test_a_restarted_switch_explains_what_it_held(run):
    run.happen(at="6s", switch="5", restart=True)
    run.happen(at="7s", link=["5", "4"], down=True)
    run.admit(S2, 8, *"35")
    assert run.losses() == [("s2", "switch 5 restarts or link 5→4 down", "failure", 8, True)]
    assert run.lost_by_phase() == [0, 0, 4, 4]


def test_a_run_that_was_not_counted_has_no_ledger(run):
    run.records.remove(run.counts)
    assert (run.summary().ledger, run.summary().verdict) == (None, "inconclusive")
