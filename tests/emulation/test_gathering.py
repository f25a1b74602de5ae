"""One report of each slot, from those of a controller for each of two switches."""

import numpy as np

from controller.records import SlotReport
from emulation.lab.supervisor.gathering import Gathering


def report(node, slot, began=0):
    """Each node has a session and a queue. Its controller has counted since the slot `began`."""
    own, slots = np.eye(2, dtype=int)[node], slot + 1 - began
    return SlotReport(
        slot=slot,
        time_s=slot / 10,
        work_ms=1.0 + node,
        read_ms=0.5,
        late=False,
        unanswered=0,
        decided_bps=(own * (node + 1) * 1e6).tolist(),
        admitted_bytes=(own * 100 * (slot + 1)).tolist(),
        backlog_bytes=(own * slot).tolist(),
        slowed_links=[],
        rss_bytes=50 + node,
        messages=(10 * slots, slots, 300 * slots, 0),
        offered_bytes=(own * 150).tolist(),
        handed_bytes=(100 * slots, 90 * slots),
    )


def feed(gathering, slots, nodes=(0, 1), began=(0, 0)):
    reports = ((node, report(node, slot, began[node])) for slot in slots for node in nodes)
    return [whole for each in reports for whole in gathering.take(*each)]


def test_a_slot_is_the_sum_of_its_parts_and_waits_for_the_last():
    gathering = Gathering(2)
    feed(gathering, range(2))
    assert feed(gathering, [2], nodes=[1]) == []
    [whole] = feed(gathering, [2], nodes=[0])
    assert (whole.slot, whole.late, whole.work_ms, whole.rss_bytes) == (2, False, 2, 51)
    assert (whole.decided_bps, whole.admitted_bytes) == ([1e6, 2e6], [300, 300])
    assert (whole.backlog_bytes, whole.offered_bytes) == ([2, 2], [150, 150])
    assert (whole.messages, whole.handed_bytes) == ((60, 6, 1800, 0), (600, 540))


def test_a_dead_controller_is_not_waited_for_and_its_successor_adds_to_its_counts():
    gathering = Gathering(2)
    feed(gathering, range(3))
    gathering.ended(1)
    alone = feed(gathering, [3, 4], nodes=[0])
    assert [(whole.slot, whole.late) for whole in alone] == [(3, False), (4, False)]
    assert (alone[-1].decided_bps, alone[-1].admitted_bytes) == ([1e6, 2e6], [500, 300])
    assert (alone[-1].offered_bytes, alone[-1].messages[0]) == ([150, 0], 80)
    again = feed(gathering, [5, 6], began=(0, 5))
    assert [(whole.slot, whole.late) for whole in again] == [(5, False), (6, False)]
    assert (again[-1].admitted_bytes, again[-1].messages[0]) == ([700, 700], 70 + 30 + 20)
    assert np.sum([whole.offered_bytes for whole in again], axis=0).tolist() == [300, 300]


def test_a_hung_controller_makes_slots_late_but_holds_none_up_for_long():
    gathering = Gathering(2)
    wholes = feed(gathering, range(2)) + feed(gathering, range(2, 8), nodes=[0])
    assert [whole.late for whole in wholes] == [False] * 2 + [True] * 3
    wholes += feed(gathering, range(2, 8), nodes=[1])
    assert [whole.slot for whole in wholes] == [*range(8)]
    assert not wholes[-1].late
    assert np.sum([whole.offered_bytes for whole in wholes], axis=0).tolist() == [1200, 1200]
