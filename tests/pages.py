"""Steps that the tests of the page share."""

import io

import numpy as np
from PIL import Image
from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>"


def fact(page, name):
    return page.locator(".facts div", has_text=name).locator("dd")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def choose(page, server, files):
    page.goto(server.url)
    page.locator("#file").set_input_files(
        [{"name": name, "mimeType": "application/octet-stream", "buffer": content} for name, content in files.items()]
    )


def mend(page):
    expect(page.get_by_text("Read with:")).to_be_visible()
    press(page, "Mend")
    expect(page.get_by_role("heading", name="The fit")).to_be_visible()


def job_of(page):
    return {"id": page.url.rpartition("/")[2]}


def download(page, name):
    with page.expect_download() as saved:
        press(page, name)
    return saved.value


def visit(page, server, job):
    page.goto("about:blank")
    page.goto(f"{server.url}/#/jobs/{job['id']}")
    expect(page.get_by_role("heading", name="The fit")).to_be_visible()


def png(pixels):
    Image.fromarray(pixels.astype(np.uint8)).save(content := io.BytesIO(), "PNG")
    return content.getvalue()
