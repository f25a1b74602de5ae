import pytest

from bpsdn.report.traffic_tables import metrics_table
from bpsdn.results.folder import Result
from bpsdn.sweep.metrics import METRICS, leading_metrics
from tests.bpsdn.verdict.stored import Stored


def test_the_share_on_grants_goes_from_the_reports_to_every_table():
    stored = Stored("fast")
    earlier = Result.of(stored.summary(), {})
    assert earlier.summary["metrics"]["on_grants"] is None
    assert "on_grants" not in leading_metrics(earlier.typed_summary)

    for report in stored.all("slot"):
        report["handed_bytes"] = [1000 * report["slot"], 875 * report["slot"]]
    summary = Result.of(stored.summary(), {}).typed_summary
    table, metric = metrics_table(summary), METRICS["on_grants"]
    assert table.rows[0][table.columns.index("on grants")] == "87.5%"
    assert metric.read(summary) * metric.shown_times == pytest.approx(87.5)
    assert metric.title == "on grants (%)"
    assert "on_grants" in leading_metrics(summary)
