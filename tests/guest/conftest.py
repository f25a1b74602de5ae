"""These tests steer labs, and so run inside a guest. tests/live/test_guests.py starts those."""

import pytest

from emulation.lab.virtual.clock import own_clock, wall_time_s

collect_ignore_glob = [] if own_clock() == "virtual" else ["test_*.py"]
LOADED_S = wall_time_s()
LAST_REPORT_S = pytest.StashKey()


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("bpsdn.report.page.run_charts", lambda _: [])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """`--durations` lists what each test costs, and so needs wall time, not virtual time."""
    report, now_s = (yield), wall_time_s()
    report.duration = now_s - item.config.stash.get(LAST_REPORT_S, LOADED_S)
    item.config.stash[LAST_REPORT_S] = now_s
    return report
