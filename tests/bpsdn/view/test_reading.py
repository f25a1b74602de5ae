"""Reading a stored run in a real browser: routes, the table, the slider, and new results."""

import json
from itertools import combinations

import pytest

import bpsdn
from bpsdn.results.drafts import locked
from bpsdn.view.playback import Playback
from bpsdn.view.server import Viewer
from tests.bpsdn.verdict.stored import Stored
from tests.bpsdn.view.test_truth import at_the_end, campus, stripes
from tests.browser import opened

FAST = bpsdn.Settings(algorithm="fast")


def simulated(folder, data, settings=FAST):
    return bpsdn.simulate(data, settings, slots=40, out=folder, overwrite=True, report=False)


@pytest.mark.parametrize("pooled", [False, True])
def test_a_picked_session_is_drawn_by_its_own_rate_and_its_routes_are_listed(
    tmp_path, monkeypatch, pooled
):
    monkeypatch.setattr("controller.problem.arrays._POOLED_FROM_PAIRS", 0 if pooled else 1e9)
    links = [("a", "d", 9.9), ("a", "m", 0.1), ("m", "d", 1000)]
    sessions = [{"from": "m", "to": "d", "demand": 5}] * 20 + [
        {"name": "mine", "from": "a", "to": "d"}
    ]
    links = [{"from": u, "to": v, "capacity": mbps} for u, v, mbps in links]
    result = simulated(tmp_path, {"directed": True, "links": links, "sessions": sessions})
    assert result.summary["run"]["pooled"] == pooled
    with (viewer := Viewer(0)).showing(tmp_path), opened(viewer.address) as page:
        at_the_end(page)
        page.get_by_label("Filter").fill("mine")
        page.get_by_role("row", name="mine").click()
        assert page.locator("#routes li").all_inner_texts() == ["99.0%: a → d", "1.0%: a → m → d"]
        wide, *thin = stripes(page)
        assert (wide > 0.95, max(thin) < 0.05) == (True, True)
        page.locator(".link").nth(2).hover()
        assert page.inner_text("#detail").splitlines()[1] == "mine: 100 kbit/s"
        page.get_by_label("Filter").fill("")
        page.locator("tbody tr").first.click(timeout=3000)
        page.get_by_label("Filter").click(timeout=3000)
        assert page.locator("#routes li").all_inner_texts() == ["100.0%: m → d"]


def test_a_picked_session_shows_only_its_own_backlog(tmp_path):
    simulated(tmp_path, campus(), bpsdn.Settings(algorithm="ecmp"))
    with (viewer := Viewer(0)).showing(tmp_path), opened(viewer.address) as page:
        at_the_end(page)
        together = page.locator(".amount").all_text_contents()
        page.get_by_role("row", name="lonely").click()
        alone = page.locator(".amount").all_text_contents()
        assert (bool(together[1]), bool(alone[1])) == (True, False)


def test_a_sorted_column_follows_the_slider_which_has_marks_and_a_speed(tmp_path):
    simulated(tmp_path, campus())
    with (viewer := Viewer(0)).showing(tmp_path), opened(viewer.address) as page:
        at_the_end(page)
        page.get_by_label("Time").fill("10")
        page.get_by_text("optimum", exact=True).click()
        assert page.locator("td").first.inner_text() == "pass"
        page.get_by_role("button", name="Go to 2.0 s: link dc→far down").click()
        assert (page.inner_text("#time"), page.locator("td").first.inner_text()) == (
            "2.0 s",
            "lonely",
        )
        page.evaluate("""window.times = new Set();
            new MutationObserver(() => times.add(time.textContent))
                .observe(time, {childList: true})""")
        page.get_by_label("Speed").select_option("16")
        page.get_by_role("button", name="Play").click()
        page.locator("#time", has_text="3.9 s").wait_for()
        assert page.evaluate("[...times]") == ["2.0 s", "3.9 s"]


def test_the_page_follows_a_result_that_is_overwritten(tmp_path):
    simulated(tmp_path, "six-node")
    with (viewer := Viewer(0)).showing(tmp_path), opened(viewer.address) as page:
        page.get_by_text(f"The result is in {tmp_path}").wait_for()
        simulated(tmp_path, "six-node", bpsdn.Settings(algorithm="ecmp"))
        page.get_by_text("ecmp, simulated").wait_for()


def test_a_run_that_stops_short_is_running_only_while_its_folder_is_held(tmp_path, monkeypatch):
    monkeypatch.setattr("bpsdn.view.playback._QUIET_S", 0)
    Stored("fast").save(folder := tmp_path / "run")
    records = (path := folder / "records.jsonl").read_bytes()
    path.write_bytes(records[: len(records) // 3])
    count = len((playback := Playback(folder)).frames(0)["frames"])
    with locked(folder):
        assert not playback.frames(count)["ended"]
    assert "was killed" in playback.frames(count)["failure"]


def test_no_two_labels_of_the_reports_map_cover_each_other(tmp_path):
    names = [f"a rather long name of node {k}" for k in range(7)]
    hops = [(0, 1), (1, 2), (0, 3), (2, 3), (2, 4), (3, 5), (4, 6), (5, 6)]
    data = {
        "links": [{"from": names[u], "to": names[v], "capacity": 3.54} for u, v in hops],
        "sessions": [
            {"from": names[u], "to": names[v]} for u, v in ((0, 4), (0, 2), (0, 3), (5, 1))
        ],
        "events": [{"at": 1, "link": names[1:3], "down": True}],
    }
    bpsdn.simulate(data, FAST, slots=60, out=tmp_path)
    with opened((tmp_path / "report.html").as_uri()) as page:
        assert (
            "from 3.5 s to 6 s"
            in page.locator("section", has_text="Routing in the last phase").inner_text()
        )
        page.set_content(
            (tmp_path / "report-figures/network.svg").read_text().partition('svg11.dtd">')[2]
        )
        boxes = [text.bounding_box() for text in page.locator("text").all()]
    assert len(boxes) > 17
    for one, other in combinations(boxes, 2):
        apart = (
            abs(one[at] + one[size] / 2 - other[at] - other[size] / 2)
            >= (one[size] + other[size]) / 2
            for at, size in (("x", "width"), ("y", "height"))
        )
        assert any(apart)


def test_a_report_is_only_written_as_html_and_a_sweep_has_its_own(cli, tmp_path):
    simulated(tmp_path / "r", "six-node")
    done = cli("report", "r", "--out", "x.pdf")
    assert (done.status, "must end in .html" in done.err, (tmp_path / "x.pdf").exists()) == (
        2,
        True,
        False,
    )
    cli("sweep", "six-node", "--algorithm", "fast", "--slots", 50, "--out", "s")
    assert json.loads((tmp_path / "s/sweep.json").read_text())
    assert cli("report", "s").out == "s/report.html\n"
    assert "holds a sweep" in cli("watch", "s").err
    assert "(default: 1h)" in " ".join(cli("shell", "--help").out.split())
