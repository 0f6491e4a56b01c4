"""A real Chromium, for the tests that open the page."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests import chromium

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield chromium.launch(playwright)


@pytest.fixture
def page(browser):
    """Fails on any script error, dialog or request to another host."""
    faults, page = [], browser.new_page(viewport={"width": 1280, "height": 900})
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: dialog.accept() if dialog.type == "confirm" else faults.append(dialog.message))
    page.on(
        "request",
        lambda request: (
            request.url.startswith(("http://127.0.0.1", "blob:", "data:", "about:")) or faults.append(request.url)
        ),
    )
    yield page
    page.close()
    assert not faults
