import json
from urllib.parse import urlsplit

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
        page.get_by_role("button", name="link 2→4").click()
        wait_for_rates(page, [1.6, 2.4])
        page.get_by_label("sets its capacity").check()
        page.get_by_label("Capacity", exact=True).fill("fast")
        page.get_by_role("button", name="link 5→6").click()
        page.get_by_text("'fast' is not a rate").wait_for()
        page.get_by_label("Capacity", exact=True).fill("3Mbit")
        page.get_by_role("button", name="link 5→6").click()
        page.get_by_text("link 5→6 to 3Mbit/s").wait_for()
        page.get_by_role("row", name="s2").get_by_role("button").click()
        page.get_by_role("button", name="Resume").wait_for()
        shell.communicate("exit\n", timeout=90)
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
        assert page.get_by_role("button", name="link").count() == 0
