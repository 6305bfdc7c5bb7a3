"""Headless Chromium for the tests of pages."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        # Without one on the PATH, Playwright takes its own: `playwright install chromium`.
        program = shutil.which("chromium") or shutil.which("chromium-browser")
        with playwright.chromium.launch(executable_path=program) as browser:
            yield browser


@contextmanager
def watched(browser, origin, **options):
    """A page that must log no error and ask nothing of any other origin."""
    faults = []
    with browser.new_context(**{"viewport": {"width": 1400, "height": 900}} | options) as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda sent: sent.url.startswith((origin, "blob:", "data:")) or faults.append(sent.url))
        yield page
    assert faults == []
