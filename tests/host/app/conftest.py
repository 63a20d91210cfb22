"""One app and one Chromium for all browser tests."""

import os
import shutil

import pytest

from albedometer.app.server import running
from albedometer.station.config import load_station
from support.app import EXAMPLE_LOG, EXAMPLE_STATION

CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 60_000


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if program is None:
        unavailable("needs Chromium on the PATH")
    try:
        from playwright.sync_api import expect, sync_playwright
    except ImportError:
        unavailable("needs playwright, from the dev extra")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)
        # This is far from the site's zone, so any use of the browser's zone would be noticed.
        context = browser.new_context(
            viewport={"width": 1280, "height": 900}, timezone_id="America/Denver"
        )
        context.set_default_timeout(PATIENCE_MS)
        yield context
        browser.close()


@pytest.fixture(scope="module")
def app(browser):
    """The app with a log already open, as after `albedometer app LOG`."""
    with running(0) as app:
        app.workspace.open([EXAMPLE_LOG], load_station(EXAMPLE_STATION))
        yield app
