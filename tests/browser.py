"""The distribution's Chromium, and a `bpsdn` command that serves it a page."""

import contextlib
import os
import re
import shutil
import subprocess
import urllib.error
import urllib.request
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from tests.support import BPSDN

OFFLINE = [
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextlib.contextmanager
def served(*arguments):
    """The process and its page's address."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        [BPSDN, *map(str, arguments), "--port", "0"], text=True, **pipes
    ) as process:
        try:
            lines = (re.search(r"http://\S+", line) for line in process.stdout)
            yield process, next(filter(None, lines))[0]
        finally:
            process.kill()


@contextlib.contextmanager
def opened(address, **options):
    """It fails on any error in the page, and on any request to another address."""
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=OFFLINE).new_page(
            **options
        )
        errors, places = [], set()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: places.add(urlsplit(request.url).netloc))
        page.goto(address, timeout=90_000)
        yield page
        assert (errors, places) == ([], {urlsplit(address).netloc})


def wait_for_rates(page, mbps, timeout_s=40):
    """Until the table shows these as delivered, to within 5%, and as the optimum."""
    for _ in range(5 * timeout_s):
        cells = page.locator("td:nth-child(3), td:nth-child(4)").all_inner_texts()
        shown = [float(cell.split()[0]) for cell in cells if cell.endswith("Mbit/s")]
        if shown == pytest.approx([rate for rate in mbps for _ in "do"], rel=0.05):
            return
        page.wait_for_timeout(200)
    pytest.fail(f"the page shows {cells}")


def status_of(address, path, body=None, **headers):
    request = urllib.request.Request(f"http://{urlsplit(address).netloc}{path}", body, headers)
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).status
    except urllib.error.HTTPError as error:
        return error.code
