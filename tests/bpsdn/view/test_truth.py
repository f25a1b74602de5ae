"""What the page and the report show, against the result's own series and in a real browser."""

import re
from itertools import pairwise

import numpy as np
import pytest

import bpsdn
from bpsdn.report.comparison import run_labels
from bpsdn.report.names import short_names
from bpsdn.report.page import write_report
from bpsdn.view.playback import Playback
from bpsdn.view.server import Viewer
from tests.bpsdn.verdict.stored import Stored
from tests.browser import opened
from tests.support import eventful_scenario

PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True}


def frames_of(folder):
    playback, frames = Playback(folder), []
    while not (answer := playback.frames(len(frames)))["ended"]:
        frames += answer["frames"]
    return frames + answer["frames"]


def assert_means_of_the_series(frames, result):
    summary, series = result.summary, result.series
    events_s = [phase["start_s"] for phase in summary["phases"][1:]]
    for frame in frames:
        first, end = (round(time_s / summary["slot_s"]) for time_s in frame["mean_of_s"])
        mean = series["delivered_bps"][first:end].mean(axis=0)
        assert frame["delivered_bps"] == pytest.approx(mean, abs=1)
        assert not [
            s for s in events_s if frame["mean_of_s"][0] < s - 1e-6 < frame["mean_of_s"][1] - 2e-6
        ]
        yield frame, slice(first, end)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(6))
def test_a_simulations_frames_are_the_means_of_its_series(tmp_path, monkeypatch, seed):
    monkeypatch.setattr("bpsdn.report.page.run_charts", lambda _: [])
    settings = bpsdn.Settings(algorithm=["dpp", "yu-neely", "ecmp"][seed % 3])
    result = bpsdn.simulate(eventful_scenario(seed, 130), settings, slots=1303, out=tmp_path)
    frames, carried = frames_of(tmp_path), 0
    assert all(a["mean_of_s"][1] == b["mean_of_s"][0] for a, b in pairwise(frames))
    for frame, slots in assert_means_of_the_series(frames, result):
        backlog = result.series["backlog_bytes"][slots].sum(axis=1).mean()
        assert sum(frame["backlog_bytes"]) == pytest.approx(backlog, rel=1e-4, abs=5)
        assert (np.array(frame["carried_bps"]) <= 1.0001 * np.array(frame["capacity_bps"])).all()
        carried += np.array(frame["carried_bps"]) * (slots.stop - slots.start)
    lengths = np.diff([*result.series["span_slot"], 1303])
    assert carried == pytest.approx(lengths @ result.series["span_link_bps"], rel=1e-4, abs=1303)


def test_a_frame_has_the_mean_optimum_of_demands_that_step_within_it(tmp_path, monkeypatch):
    monkeypatch.setattr("bpsdn.report.page.run_charts", lambda _: [])
    demand = {"every": "100ms", "rates": [1, 3] * 450}
    link = {"from": "a", "to": "b"}
    data = {"links": [link | {"capacity": 9}], "sessions": [link | {"demand": demand}]}
    bpsdn.simulate(data, bpsdn.Settings(algorithm="ecmp"), out=tmp_path)
    assert {frame["optimal_bps"][0] for frame in frames_of(tmp_path)} == {2e6}


def test_a_live_runs_frames_are_the_means_of_its_series(tmp_path):
    Stored("fast").save(folder := tmp_path / "run")
    frames = frames_of(folder)
    assert len([*assert_means_of_the_series(frames, bpsdn.load_result(folder))]) > 50
    assert [frame["time_s"] for frame in frames if frame["events"]] == [5, 10, 15]


def test_short_names_differ_and_keep_their_characters_whole():
    family = "👩‍👩‍👧"
    names = [f"{'x' * 12}{middle}{'y' * 12}" for middle in "ab"] + [family * 12, "short"]
    first, second, families, short = short_names(names, 12).values()
    assert (first != second, short) == (True, "short")
    assert families.replace(family, "") == "…"


def test_runs_in_folders_of_one_name_get_labels_that_differ(tmp_path):
    result = bpsdn.simulate("six-node", slots=5)
    runs = [bpsdn.Result(result.summary, {}, tmp_path / day / "out") for day in ("mon", "tue")]
    assert run_labels(runs) == ["yu-neely (mon/out)", "yu-neely (tue/out)"]


def campus(sessions=0):
    """Links from 2 Mbit/s to 1 Gbit/s, long names, and a session that is cut off at 2 s."""
    north, south = (f"Zürich-Flughafen-Rechenzentrum-{end}" for end in ("Nord", "Süd"))
    links = [("dc", north, 1000), (north, south, 2), ("dc", "far", 5)]
    listed = [("W" * 150, "dc", north), ("pass", "dc", south), ("lonely", "dc", "far")]
    listed += [(f"more{n}", north, "dc") for n in range(sessions)]
    return {
        "links": [{"from": u, "to": v, "capacity": mbps} for u, v, mbps in links],
        "sessions": [{"name": name, "from": u, "to": v} for name, u, v in listed],
        "events": [{"at": 2, "link": ["dc", "far"], "down": True}],
    }


def at_the_end(page):
    page.wait_for_selector("#position:not([max='0'])")
    page.get_by_label("Time").fill(page.get_attribute("#position", "max"))


def stripes(page):
    """By link, the share of its pipe that its stripes fill."""
    return page.evaluate(
        """() => [...document.querySelectorAll(".pipe")].map((pipe, link) =>
            [...document.querySelectorAll(`[data-link="${link}"]`)].reduce((sum, stripe) =>
                sum + stripe.getAttribute("height") / pipe.getAttribute("stroke-width"), 0))"""
    )


def test_the_page_shows_each_links_own_load_and_whole_names_on_a_phone(tmp_path, monkeypatch):
    monkeypatch.setattr("bpsdn.report.page.run_charts", lambda _: [])
    data = campus()
    change = {"link": [data["links"][1][end] for end in ("from", "to")], "capacity": 5e6}
    data["events"] += [change | {"at": 0.5}, change | {"at": 1, "capacity": 2}]
    bpsdn.simulate(data, bpsdn.Settings(algorithm="fast"), slots=60, out=tmp_path)
    with (viewer := Viewer(0)).showing(tmp_path), opened(viewer.address, **PHONE) as page:
        at_the_end(page)
        assert stripes(page)[2] == pytest.approx(1, abs=0.02)
        assert "cut off: no route" in page.get_by_role("row", name="lonely").inner_text()
        labels = page.locator(".node text:not(.amount)").all_text_contents()
        assert len(set(labels)) == 4
        page.locator(".switch").nth(2).tap()
        assert "Zürich-Flughafen-Rechenzentrum-Süd" in page.get_by_role("tooltip").inner_text()
        cut = "parts => parts.filter(part => part.scrollWidth > part.clientWidth + 1).length"
        assert page.locator("html, td").evaluate_all(cut) == 0


def test_one_of_many_sessions_can_be_found_and_shown_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("bpsdn.report.page.run_charts", lambda _: [])
    bpsdn.simulate(campus(30), bpsdn.Settings(algorithm="fast"), slots=40, out=tmp_path)
    with (viewer := Viewer(0)).showing(tmp_path), opened(viewer.address) as page:
        at_the_end(page)
        assert "Each link's load" in page.locator("#key").inner_text()
        assert [round(share) for share in stripes(page)] == [1, 1, 1, 0, 0, 0]
        page.locator(".link").nth(1).hover()
        assert re.search(
            r"\(100%\)\nmore\d+: 33.3 Mbit/s[\s\S]+and 22 more", page.inner_text("#detail")
        )
        page.get_by_text("optimum", exact=True).click()
        assert page.locator("td:first-child").all_inner_texts()[:2] == ["lonely", "pass"]
        page.get_by_label("Filter").fill("süd")
        [row] = page.locator("tbody tr:visible").all()
        row.press("Space")
        assert [share > 0 for share in stripes(page)] == [True, False, True, False, False, False]
        assert page.evaluate("rates.data.map((line) => line.y.at(-1))") == pytest.approx(
            [2, 2], rel=0.01
        )


def test_the_report_keeps_every_figure_whole_and_readable_on_a_phone(tmp_path):
    runs = [
        bpsdn.simulate(
            campus(count), bpsdn.Settings(algorithm="fast"), slots=40, out=tmp_path / name
        )
        for name, count in (("few", 0), ("many", 30))
    ]
    write_report(runs, tmp_path / "both.html")
    assert ">2 Mbit/s<" in (tmp_path / "few/report-figures/network.svg").read_text()
    with opened((tmp_path / "many/report.html").as_uri(), **PHONE) as page:
        phases = page.locator("section", has_text="settled in").text_content()
        assert {f"more{n}" for n in range(30)} <= set(re.findall(r"more\d+", phases))
        sessions = page.locator("section", has=page.get_by_role("heading", name="Sessions"))
        assert sessions.locator(".status").count() == 0
        assert sessions.locator("td").nth(1).bounding_box()["x"] < 300
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.evaluate("[...document.images].every(i => i.width < 390)")
        page.get_by_text("Tap the figure").first.tap()
        assert page.evaluate("document.images[0].width > 0.85 * document.images[0].naturalWidth")
        assert "Zürich-Flughafen-Rechenzentrum-Süd" in page.inner_text("body")
        for figure in [*tmp_path.glob("few/*-figures/*.svg"), *tmp_path.glob("both-figures/*.svg")]:
            page.set_content(figure.read_text().partition('svg11.dtd">')[2])
            outside = page.evaluate(
                """() => {
                    const all = document.querySelector("svg").getBoundingClientRect();
                    const parts = document.querySelectorAll("text, [id^=patch] path");
                    return [...parts].filter((part) => {
                        const box = part.getBoundingClientRect();
                        return box.width && (box.left < all.left - 1 || box.right > all.right + 1
                            || box.top < all.top - 1 || box.bottom > all.bottom + 1);
                    }).map((part) => part.textContent);
                }"""
            )
            assert outside == [], figure.name
