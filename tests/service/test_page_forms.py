"""The page in a real Chromium: it keeps what the user sets, and says plainly what is wrong."""

import io
import os
import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.logs import station
from tests.pages import choose, download, job_of, mend, png, press, visit
from tests.planted import GAPPY

KEY = "page-key-0123456789abcdef"
LOG = station(60).assign(rain=[0.0, 0.0, 1.5, 0.0, 3.5, 0.5] * 10)


def add(page, name, content):
    page.locator("#file").set_input_files({"name": name, "mimeType": "text/plain", "buffer": content})


def test_settings_take_effect_as_typed_with_decimal_commas(page, plain_server):
    text = LOG.assign(rain=LOG.rain.mask(np.arange(60) % 20 == 2, -200)).to_csv(sep=";", decimal=",")
    choose(page, plain_server, {"rain.csv": text.replace("-200,0", "-200", 1).encode()})
    page.get_by_text("Correct how the file is read").click()
    page.get_by_label("Values that mean a gap").fill("-200,0")
    page.get_by_role("button", name=re.compile("rain .* 3 gaps")).click()
    page.get_by_label("Highest fill").fill("2,5x")
    press(page, "Mend")
    expect(page.get_by_text("“2,5x” is not a number")).to_be_visible()
    page.get_by_label("Highest fill").fill("2,5")
    page.get_by_label("Columns to leave out").fill("2, c")
    page.get_by_text("Options", exact=True).click()
    page.get_by_label("Lowest value").fill("-0,5")
    mend(page)
    job = plain_server.state(job_of(page))
    assert job["spec"]["columns"] == {"rain": {"bounds": [None, 2.5]}} and job["spec"]["bounds"] == [-0.5, None]
    assert job["input"]["observed"] == 4 * 60 - 3
    assert [each["name"] for each in job["input"]["columns"] if each["role"] == "ignored"] == ["a", "c"]

    page.go_back()
    expect(page.get_by_role("button", name=re.compile("rain .* any to 2.5 3 gaps"))).to_be_visible()
    expect(page.get_by_label("Lowest value")).to_have_value("-0,5")
    press(page, "Mend")
    expect(page.get_by_role("heading", name="The fit")).to_be_visible()
    assert plain_server.state(job_of(page))["spec"] == job["spec"]
    page.get_by_role("link", name="New job").click()
    expect(page.get_by_text("Or try an example")).to_be_visible()
    expect(page.get_by_role("button", name="Mend")).to_have_count(0)


def test_what_could_mean_two_things_is_not_guessed(page, plain_server):
    choose(page, plain_server, {"rain.csv": LOG.to_csv().encode()})
    page.get_by_text("Correct how the file is read").click()
    page.get_by_text("Options", exact=True).click()
    expect(page.get_by_text("Read with:")).to_be_visible()
    for label, text, words in (
        ("Values that mean a gap", "-200,0", "one number or two"),
        ("Highest value", "1,250", "thousands or a fraction"),
        ("Rank", "2.5", "“Rank”: a whole number is needed"),
        ("Time limit", "-1", "“Time limit”: it should be greater than 0"),
    ):
        page.get_by_label(label, exact=True).fill(text)
        press(page, "Mend")
        expect(page.get_by_role("alert").filter(has_text=words).first).to_be_visible()
        page.get_by_label(label, exact=True).fill("")
    assert "#/jobs" not in page.url


def test_a_columns_settings_stay_with_that_column(page, plain_server):
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        LOG.set_axis([*"234567"], axis=1).to_excel(writer, sheet_name="2025")
        LOG.to_excel(writer, sheet_name="2026")
    choose(page, plain_server, {"years.xlsx": book.getvalue()})
    page.get_by_text("Correct how the file is read").click()
    page.get_by_label("Sheet").fill("2025")
    page.get_by_label("Heading rows").fill("1")
    page.get_by_role("button", name="4 Numbers").click()
    page.get_by_label("Role").select_option("ignored")
    expect(page.get_by_role("button", name="4 Left out")).to_be_visible()
    page.get_by_label("Sheet").fill("2026")
    expect(page.get_by_role("button", name="c Numbers")).to_be_visible()
    mend(page)
    assert "columns" not in plain_server.state(job_of(page))["spec"]


def test_words_are_not_silently_taken_for_numbers(page, plain_server):
    choose(page, plain_server, {"log.csv": LOG.assign(state=["on", "off", "off"] * 20).to_csv().encode()})
    page.get_by_role("button", name="state Words").click()
    page.get_by_label("Type").select_option("real")
    expect(page.get_by_role("alert").filter(has_text="holds words")).to_be_visible()
    press(page, "Treat it as words")
    expect(page.get_by_role("button", name="state Words")).to_be_visible()


def test_a_remedy_spares_what_was_measured(page, plain_server):
    log = LOG.astype(object)
    log.iloc[3:6, 0], log.iloc[7, 1] = ["$1,250.00", "off line", "½"], "12 kg"
    choose(page, plain_server, {"log.csv": log.to_csv().encode()})
    press(page, "Treat them as gaps")
    expect(page.get_by_role("alert").filter(has_text="written otherwise")).to_be_visible()
    expect(page.get_by_label("Values that mean a gap")).to_have_value("off line")
    expect(page.get_by_role("button", name="Treat them as gaps")).to_have_count(0)


def test_a_mask_of_the_damage_is_shown_and_inverted(page, plain_server):
    truth = 128 + 60 * np.sin(np.hypot(*np.indices((40, 90))) / 6)
    damage = (np.arange(90) % 30 == 9) + 0 * truth
    choose(page, plain_server, {"mask of gold.png": png(np.where(damage, 255, truth))})
    add(page, "b.png", png(255 * damage))
    press(page, "The mask")
    expect(page.get_by_text("97% will be filled")).to_be_visible()
    expect(page.get_by_text("Every value that the mask keeps is 255")).to_be_visible()
    press(page, "Invert the mask")
    expect(page.get_by_text("3.3% will be filled")).to_be_visible()
    expect(page.get_by_alt_text("The picture with its gaps")).to_have_js_property("naturalWidth", 90)
    mend(page)
    assert np.abs(np.asarray(Image.open(download(page, "Download the mended file").path())) - truth).max() < 12


def test_files_are_placed_by_their_content_or_by_the_user(page, plain_server):
    data, flags = LOG.to_csv().encode(), LOG.notna().astype(int).to_csv().encode()
    choose(page, plain_server, {"sound.csv": flags, "face mask survey.csv": data})
    expect(page.get_by_label("What sound.csv is")).to_have_value("mask")
    page.get_by_label("What sound.csv is").select_option("observations")
    expect(page.get_by_label("What face mask survey.csv is")).to_have_value("mask")
    add(page, "mask prices.csv", data)
    expect(page.get_by_role("heading", name="sound.csv")).to_be_visible()
    press(page, "Other data: start again")
    expect(page.get_by_role("heading", name="mask prices.csv")).to_be_visible()
    choose(page, plain_server, {"one.csv": data, "two.csv": data})
    expect(page.get_by_role("alert").filter(has_text="Say what one.csv is")).to_be_visible()


def test_a_file_that_changed_on_disk_is_named_and_keeps_its_settings(page, plain_server, tmp_path):
    LOG.to_csv(path := tmp_path / "log.csv")
    page.goto(plain_server.url)
    page.locator("#file").set_input_files(path)
    page.get_by_role("button", name="b Numbers").click()
    page.get_by_label("Role").select_option("ignored")
    expect(page.get_by_role("button", name="b Left out")).to_be_visible()
    page.keyboard.press("Escape")
    expect(page.get_by_role("button", name="b Left out")).to_be_focused()
    LOG.iloc[:50, ::-1].to_csv(path)
    os.utime(path, (1, 1))
    press(page, "Mend")
    expect(page.get_by_role("alert").filter(has_text="log.csv has changed on disk")).to_be_visible()
    page.locator("#file").set_input_files(path)
    expect(page.get_by_text("50 rows and 5 columns")).to_be_visible()
    expect(page.get_by_role("button", name="b Left out")).to_be_visible()
    LOG.drop(columns="b").to_csv(path)
    page.locator("#file").set_input_files(path)
    press(page, "Drop the columns' settings")
    expect(page.get_by_text("60 rows and 5 columns")).to_be_visible()


def test_one_doubtful_field_holds_up_no_other(page, plain_server):
    choose(page, plain_server, {"rain.csv": LOG.to_csv().encode()})
    expect(page.get_by_text("Read with:")).to_be_visible()
    page.get_by_text("Correct how the file is read").click()
    page.get_by_label("Values that mean a gap").press_sequentially("0,5")
    page.get_by_label("Columns to leave out").fill("9")
    expect(page.get_by_role("alert").filter(has_text="no column 9")).to_be_visible()
    page.get_by_label("Columns to leave out").fill("b")
    expect(page.get_by_text("5 columns of numbers, with 300 values")).to_be_visible()
    expect(page.get_by_role("alert").filter(has_text="one number or two")).to_be_visible()


def test_companions_join_the_data_and_an_inversion_goes_with_its_mask(page, plain_server):
    flags = (LOG > 0).astype(int).to_csv().encode()
    choose(page, plain_server, {"rain.csv": LOG.to_csv().encode()})
    expect(page.get_by_text("Read with:")).to_be_visible()
    files = [{"name": name, "mimeType": "text/csv", "buffer": flags} for name in ("mask.csv", "weights.csv")]
    page.locator("#file").set_input_files(files)
    expect(page.get_by_label("What rain.csv is")).to_have_value("observations")
    press(page, "Invert the mask")
    page.locator(".row", has_text="mask.csv").get_by_role("button", name="Remove").click()
    mend(page)


@pytest.mark.parametrize(
    ("content", "words"), [(b"%PDF-1.7\n%\xe2\xe3", "This is a PDF"), (bytes(range(256)), "neither")]
)
def test_a_file_that_is_no_table_is_refused_in_plain_words(page, plain_server, content, words):
    choose(page, plain_server, {"paper": content})
    alert = page.get_by_role("alert").filter(has_text=words)
    expect(alert).to_be_visible()
    expect(alert).not_to_contain_text("codec")


def test_a_failed_request_is_tried_again(page, plain_server):
    job = plain_server.solve(observations=GAPPY)
    page.route("**/trace*", lambda route: route.abort(), times=1)
    visit(page, plain_server, job)
    page.route("**/trace*", lambda route: route.fulfill(status=500), times=1)
    page.reload()
    expect(page.get_by_role("button", name="Try again")).to_be_visible()
    expect(page.locator(".waiting")).to_have_count(0)
    press(page, "Try again")
    expect(page.get_by_role("heading", name="The fit")).to_be_visible()


def test_reruns_are_told_apart_and_downloads_keep_the_name(page, plain_server):
    visit(page, plain_server, job := plain_server.solve(observations=LOG.to_csv().encode()))
    press(page, "Rename")
    page.keyboard.press("Escape")
    expect(page.get_by_role("button", name="Rename")).to_be_focused()
    press(page, "Rename")
    page.keyboard.type("House 2025.03\n")
    expect(page.locator("h1")).to_have_text("House 2025.03")
    page.get_by_text("Other downloads").click()
    for name, ending in (("Download the mended file", "mended.csv"), ("The factors", "factors.npz")):
        assert download(page, name).suggested_filename == f"House 2025.03-{ending}"
    page.get_by_text("Rerun with other options").click()
    page.get_by_label("Rank", exact=True).fill("2")
    page.get_by_role("button", name="Rerun", exact=True).evaluate("button => { button.click(); button.click(); }")
    expect(page.locator("#jobs a[aria-current]")).to_contain_text("rank 2")
    assert len(plain_server.http.get("/v1/jobs", params={"input_key": job["input_key"]}).json()["jobs"]) == 2


def test_on_a_phone_the_jobs_are_at_hand_and_a_key_is_forgotten(page, launch):
    server = launch(api_keys=f"me:{KEY}")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(server.url)
    page.get_by_label("API key", exact=True).fill(KEY)
    page.keyboard.press("Enter")
    press(page, "Jobs")
    expect(page.get_by_label("Search the jobs")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    press(page, "Forget the key")
    expect(page.get_by_text("this tab only")).to_be_visible()
