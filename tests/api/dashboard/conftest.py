"""The dashboard in headless Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
SIZES = {"desktop": {"width": 1280, "height": 720}, "phone": {"width": 360, "height": 740}}
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET) as launched:
        yield launched


@pytest.fixture(params=SIZES)
def page(request, browser):
    """It fails the test on a script error, an alert, a request to anywhere else, or a page wider than its window."""
    with browser.new_context(viewport=SIZES[request.param]) as context:
        trouble = []
        context.on("weberror", lambda error: trouble.append(error.error))
        context.on("dialog", trouble.append)
        context.on("request", lambda request: "//127.0.0.1:" in request.url or trouble.append(request.url))
        yield (opened := context.new_page())
        overflows = "[...document.querySelectorAll('html, dialog')].some(x => x.scrollWidth > x.clientWidth)"
        assert not opened.evaluate(overflows)
    assert not trouble
