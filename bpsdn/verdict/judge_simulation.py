"""The summary and verdict of a simulation."""

from __future__ import annotations

import math

from msgspec.structs import replace

from bpsdn.verdict.evaluation import Evaluation
from bpsdn.verdict.summary import Series, Summary
from bpsdn.verdict.trace.flows import FlowLog
from controller.theory.reference import References
from emulation.records import SimulationInfo
from emulation.simulator.recording import SimulatedTrace
from emulation.traffic.endpoint import FRAME_BYTES


def judge_simulation(
    run: SimulationInfo, trace: SimulatedTrace, references: References, stored: Series | None = None
) -> tuple[Summary, Series]:
    flows = FlowLog.planned(references.problem, trace.phases, run.slot_s, run.settings.seed)
    common = Evaluation(run, trace, references, stored, flows)
    common.bounds.check_utility_gap(common.utility_gap())
    common.bounds.check_backlog()
    common.bounds.check_virtual_queue(trace.largest_virtual_bytes)
    if trace.has_links:
        common.check_capacity(lambda _: 0)
    common.check_service(trace.has_links)
    summary = common.summary()
    phases = [
        replace(phase, lost_packets=None if math.isnan(dropped) else round(dropped / FRAME_BYTES))
        for phase, dropped in zip(summary.phases, trace.dropped_bytes.tolist(), strict=True)
    ]
    return replace(summary, phases=phases), common.series() | trace.arrays()
