"""Real Chromium, from PATH."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

_QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic")
_PATIENCE = 60_000


# Playwright runs an event loop in this thread, which must be gone before other modules' tests start theirs.
@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("the dashboard's tests need chromium on PATH")
    expect.set_options(timeout=_PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*_QUIET, "--disable-gpu"])


@pytest.fixture
def visit(browser):
    """Opens a service's dashboard. A script error, an alert or a breach of its policy fails the test."""
    faults = []
    with browser.new_context(color_scheme="light") as context:
        context.set_default_timeout(_PATIENCE)

        def visit(service, model=None):
            page = context.new_page()
            page.on("pageerror", lambda error: faults.append(error.stack))
            page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
            page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
            page.on("request", lambda sent: sent.url.startswith(service.url) or faults.append(sent.url))
            page.goto(service.url + (f"/#/models/{model}" if model else "/"))
            return page

        yield visit
    assert not faults
