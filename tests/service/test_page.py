"""The page, in a real Chromium."""

import csv
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from rankmend.recover import recover
from rankmend_service import views
from tests.planted import GAPPY, TABLE, low_rank, observe
from tests.serving import ENDLESS

KEY = "page-key-0123456789abcdef"
MARKUP = "<img src=x onerror=alert(1)>"


def fact(page, name):
    return page.locator(".facts div", has_text=name).locator("dd")


@pytest.mark.parametrize(
    ("example", "rank"),
    [
        ("Sensor log", "3"),
        ("Ratings", "[345]"),
        ("Image inpainting", r"\d+"),
        ("Compressed sensing", "2"),
        ("Network", r"\d+"),
        ("Scan", r"\d+"),
    ],
)
def test_examples(page, plain_server, example, rank):
    page.goto(plain_server.url)
    page.get_by_role("button", name=example).click()
    expect(page.get_by_text("Read with:")).to_be_visible()
    page.get_by_role("button", name="Recover").click()
    expect(fact(page, "Rank")).to_have_text(re.compile(f"^{rank}$"))
    expect(page.get_by_alt_text("The mended image")).to_have_count(int(example.startswith("Image")))
    page.reload()
    expect(page.get_by_role("img", name="Recovered matrix")).to_be_visible()
    expect(page.locator(".chart .band")).to_have_count(1)
    expect(page.locator(".problem:visible")).to_have_count(0)


def test_a_spreadsheet_from_upload_to_download(page, plain_server, tmp_path):
    values = np.nan_to_num(GAPPY + 0.5, nan=-200)
    values[1, 1] = 900
    lines = ["site,a,b,c,d,e,f", *(f"{MARKUP}{index}," + ",".join(map(str, row)) for index, row in enumerate(values))]
    page.goto(plain_server.url)
    page.locator("#file").set_input_files(
        {"name": f"{MARKUP}.csv", "mimeType": "text/csv", "buffer": "\n".join(lines).encode()}
    )
    expect(page.locator(".warning")).to_contain_text("-200")
    page.get_by_text("Correct how the file is read").click()
    page.get_by_label("Missing").fill("-200")
    page.keyboard.press("Tab")
    expect(page.get_by_text("with 45 values")).to_be_visible()
    page.get_by_role("button", name="Recover").click()
    expect(page.locator("h1")).to_have_text(f"{MARKUP}.csv")
    page.get_by_role("button", name=f"{MARKUP}1").click()
    expect(page.get_by_label("Named")).to_have_value("b")
    expect(page.locator(".chart .outlier")).to_have_count(1)
    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").click()
    rows = list(csv.reader(download.value.path().read_text().splitlines()))
    np.testing.assert_allclose(np.array([row[1:] for row in rows[1:]], float), TABLE + 0.5, atol=0.01)

    page.get_by_text("Rerun with other options").click()
    page.get_by_label("Method").select_option("hq-pf")
    page.get_by_label("Rank", exact=True).fill("9")
    page.get_by_role("button", name="Rerun").click()
    expect(page.get_by_role("alert").filter(has_text="at most 6")).to_be_visible()
    page.get_by_label("Rank", exact=True).fill("2")
    page.get_by_label("Eta").fill("3")
    page.get_by_role("button", name="Rerun").click()
    expect(fact(page, "Rank")).to_have_text("2")
    job = {"id": page.url.rpartition("/")[2]}
    assert plain_server.state(job)["spec"]["options"] == {"eta": 3}
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("#file")).to_be_visible()
    assert plain_server.get(job).status_code == 404


def test_live_progress_and_cancel(page, plain_server):
    job = plain_server.submit(ENDLESS, observations=observe(low_rank((80, 60), 3), noise=0.1)[0])
    page.goto(f"{plain_server.url}/#/jobs/{job['id']}")
    expect(page.get_by_role("status")).to_contain_text("Iteration")
    expect(page.locator(".chart .curve")).to_have_count(1)
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("The job was cancelled")).to_be_visible()
    expect(page.locator("#jobs a[aria-current]")).to_contain_text("cancelled")


def test_with_a_key_by_keyboard_on_a_narrow_screen(page, launch):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(launch(api_keys=f"me:{KEY}").url)
    for key, note in (("wrong", "this tab only"), (KEY, "not accepted")):
        expect(page.get_by_text(note)).to_be_visible()
        page.keyboard.type(key)
        page.keyboard.press("Enter")
    example = page.get_by_role("button", name="Sensor log")
    expect(example).to_be_visible()
    for _ in range(8):
        if not example.evaluate("element => element === document.activeElement"):
            page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Recover")).to_be_focused()
    page.keyboard.press("Enter")
    with page.expect_download():
        page.get_by_role("button", name="Excel", exact=True).press("Enter")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_api_documentation_loads_from_this_host(page, plain_server):
    page.goto(f"{plain_server.url}/docs")
    expect(page.get_by_text("Create Job")).to_be_visible()


def test_an_overview_is_the_mean_of_each_block():
    observed = observe(low_rank((60, 40), 2), noise=0.01, outliers=0.05, gaps=0.1)[0]
    result = recover(observed)
    overview = views.overview(result, 10)
    np.testing.assert_allclose(
        overview["recovered"], result.matrix().reshape(10, 6, 10, 4).mean(axis=(1, 3)), atol=1e-12
    )
    np.testing.assert_allclose(overview["observed"], np.nanmean(observed.reshape(10, 6, 10, 4), axis=(1, 3)))
