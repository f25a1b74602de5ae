import pytest
from msgspec.structs import replace

from controller.problem import Problem
from controller.records import Counted, SlotReport
from emulation.host_load import LateSlots
from emulation.lab.telemetry.monitor import Monitor
from emulation.reader import CounterReader, RecordReader
from emulation.records import Delivery, EventApplied, InForce, Received
from topologies.files.load import load_scenario

LINK = {"from": "a", "to": "b"}
PROBLEM = Problem.of(
    load_scenario({"directed": True, "links": [LINK | {"capacity": 1}], "sessions": [LINK]})
)


def report(slot, admitted, handed):
    fields = [None], [admitted], [0], [], 0, (admitted, 0)
    return SlotReport(slot, slot / 10, 1, 1, False, 0, *fields, handed_bytes=handed)


def test_totals_outlast_a_restart_and_stop_at_the_runs_end():
    reader = RecordReader(PROBLEM, 0.1, end_slot=4)
    reports = [(0, 10, (50, 40)), (1, 30, (100, 70)), (3, 5, (20, 20)), (4, 9, (900, 20))]
    slots = [*reader.read(report(*fields) for fields in reports)]
    assert [slot.admitted_bytes[0] for slot in slots] == [10, 30, 35, 39]
    assert [slot.meter_reset[0] for slot in slots] == [False, False, True, False]
    assert (reader.handed, reader.messages, reader.late_slots.count) == ((120, 90), (35, 0), 1)


def test_a_controllers_part_counts_only_its_own_traffic():
    reader, counted = CounterReader(PROBLEM, 0.1), Counted([0], [0], [1000], [0], 0)
    reader.take(InForce([0], {}))
    for slot, handed in ((0, (9000, 9000)), (2, (10_000, 9250))):
        reader.take(replace(report(slot, 0, handed), counted=counted))
    assert reader.handed == (1000, 250)
    assert reader.delivered_bps(range(3)).ravel() == pytest.approx([40e3, 40e3, 0])


def test_the_monitor_gives_the_mean_of_the_last_slots_and_holds_no_more():
    monitor = Monitor(PROBLEM, 1.0)
    for slot in range(300):
        monitor.take(Received(slot + 1, [Delivery(slot, 0, slot, 1, 0, [], [])], 0))
        if slot == 2:
            assert monitor.delivered_bps(6) == pytest.approx([8 * 3 / 6])
    assert monitor.delivered_bps(2) == pytest.approx([8 * 298.5])
    assert len(monitor._reader.delivered_bytes) == 120


def test_the_slot_in_which_a_controller_is_killed_is_not_late():
    for at, late in (("1ms", 0), ("201ms", 2)):
        assert LateSlots(0.1).take(EventApplied({"controller": "kill", "at": at}, False)) == late
