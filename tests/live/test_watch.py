import json
import subprocess
from urllib.parse import urlsplit

import psutil
import pytest

from emulation.lab.host.privilege import as_root
from tests.browser import opened, served, status_of, wait_for_rates

LIGHT = ("--algorithm=fast", "--scale=0.4")


def test_a_click_fails_a_link_and_the_result_plays_back(tmp_path):
    with (
        served("shell", "six-node", *LIGHT, "--watch", "--out", tmp_path) as (
            shell,
            address,
        ),
        opened(address) as page,
    ):
        wait_for_rates(page, [2.4, 3.6])
        event = json.dumps({"link": [3, 4], "down": True}).encode()
        assert (
            status_of(address, "/event", event, Origin=f"http://{urlsplit(address).netloc}") == 403
        )
        page.get_by_role("button", name="link 2→4").dblclick()
        wait_for_rates(page, [1.6, 2.4])
        page.get_by_label("Capacity", exact=True).fill("fast")
        page.get_by_role("button", name="link 5→6").click()
        page.get_by_text("'fast' is not a rate").wait_for()
        page.get_by_label("Capacity", exact=True).fill("5000000")
        assert page.locator("output[name=unit]").inner_text() == "Mbit/s"
        page.get_by_role("button", name="link 5→6").click()
        page.get_by_text("can be set from 10kbit/s to 20Mbit/s").wait_for()
        page.get_by_label("Capacity", exact=True).fill("3Mbit")
        page.get_by_role("button", name="link 5→6").press("Space")
        page.get_by_text("link 5→6 to 3Mbit/s").wait_for()
        assert not page.locator("#error").inner_text()
        page.locator("#play").click()
        page.get_by_role("button", name="link 1→3").click(force=True)
        page.get_by_text("Press Play first").wait_for()
        page.locator("#play").click()
        page.get_by_role("row", name="s2").get_by_role("button").click()
        page.get_by_role("button", name="Resume").wait_for()
        (second := page.context.browser.new_page()).goto(address)
        second.get_by_text("The lab is running").wait_for()
        shell.communicate("exit\n", timeout=90)
        for tab in (page, second):
            tab.get_by_text(
                f"The lab has ended, and its run can still be played. The result is in {tmp_path}"
            ).wait_for()
        page.get_by_role("button", name="link 1→3").click(force=True)
        page.get_by_text("since the lab has ended").wait_for()
        assert page.get_by_role("button", name="Resume").is_disabled()
    phases = json.loads((tmp_path / "summary.json").read_text())["phases"]
    events = [event for phase in phases for event in phase["events"]]
    assert events == ["link 2→4 down", "link 5→6 to 3Mbit/s", "s2 stops"]

    with served("watch", tmp_path) as (_, address), opened(address) as page:
        frame = str(int(phases[1]["start_s"] / 0.3) - 2)
        page.wait_for_selector("#position:not([max='0'])")
        page.get_by_label("Time").fill(frame)
        page.get_by_role("button", name="Play").click()
        page.locator(".link.down").wait_for(state="attached")
        wait_for_rates(page, [1.6, 2.4])
        assert page.locator(".link[role]").count() == 0


def test_a_capacity_that_is_raised_is_used_and_a_dropped_request_is_made_again(tmp_path):
    with (
        served("shell", "six-node", *LIGHT, "--out", tmp_path) as (_, address),
        opened(address) as page,
    ):
        wait_for_rates(page, [2.4, 3.6])
        page.route("**/frames*", lambda route: route.abort(), times=2)
        page.get_by_label("Capacity", exact=True).fill("8Mbit")
        page.get_by_role("button", name="link 3→4").click()
        wait_for_rates(page, [4, 8])
        assert page.inner_text("#state") == "The lab is running."


@pytest.mark.parametrize(
    ("victim", "words"),
    [("ovs-vswitchd", "The lab broke: ovs-vswitchd was killed"), (None, "bpsdn was stopped")],
)
def test_the_page_says_that_the_lab_broke_or_was_killed(tmp_path, victim, words):
    arguments = "shell", "parking-lot:2", *LIGHT, "--traffic=none", "--out", tmp_path
    with served(*arguments) as (shell, address), opened(address) as page:
        page.wait_for_selector(".pipe[stroke-width]", state="attached", timeout=60_000)
        page.get_by_text("The lab is running").wait_for()
        lab = psutil.Process(shell.pid).children(recursive=True)
        [pid] = [each.pid for each in lab if each.name() == victim] if victim else [shell.pid]
        subprocess.run(as_root(["sh", "-c", f"kill -9 {pid}"]), check=True)
        page.get_by_text(words).wait_for()
        assert page.get_by_label("Capacity", exact=True).is_disabled()
        assert psutil.wait_procs(lab, timeout=30)[1] == []
