"""The summary and verdict of a simulation."""

from __future__ import annotations

from bpsdn.verdict.checks import check
from bpsdn.verdict.evaluation import Evaluation
from bpsdn.verdict.summary import Series, Summary
from controller.theory.reference import References
from emulation.records import SimulationInfo
from emulation.simulator.recording import SimulatedTrace


def judge_simulation(
    run: SimulationInfo, trace: SimulatedTrace, references: References
) -> tuple[Summary, Series]:
    """The theorems hold at every slot, so a simulation of any length can be held to them."""
    common = Evaluation(run, trace, references)
    bound_bytes = max(common.references[0].bounds.virtual_queue * common.clock.unit_bytes, 1e-9)
    virtual, error = float(trace.largest_virtual_bytes.max()) / bound_bytes, common.rate_error()
    detail = f"the worst session was {error:.2%} from its optimum"
    checks = [
        *common.bound_checks(),
        check(
            "virtual_queue",
            "Every virtual queue within its bound (Theorem 2)",
            virtual if common.certified else None,
            1,
            f"the largest |Q| reached {virtual:.1%} of its bound",
            claimed=common.no_claim is None and common.caveat is None,
        ),
        common.capacity_check(1 + 1e-6),
        check("rates", "Rates at the optimum by the end", error, 0.02, detail, claimed=False),
    ]
    return common.summary(checks), common.series() | {
        "y_total_bytes": trace.y_total_bytes,
        "largest_virtual_bytes": trace.largest_virtual_bytes,
    }
