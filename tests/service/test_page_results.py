"""The page in a real Chromium: a finished job's table, series, maps and pictures."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from PIL import Image
from playwright.sync_api import expect

from rankmend_service import examples
from tests import operators, tables
from tests.logs import faulty_station
from tests.pages import choose, download, fact, job_of, mend, png, press, visit
from tests.planted import low_rank, observe


@pytest.fixture(scope="module")
def log_job(plain_server):
    """Columns whose units differ by decades, with a gap, a spike and a stuck run in the first."""
    generator, hours = np.random.default_rng(0), np.arange(480)
    course = np.sin(2 * np.pi * hours / 24) + np.cumsum(generator.normal(0, 0.1, 480))
    values = (5 + course[:, None] + generator.normal(0, 0.05, (480, 4))) * [1, 10, 1000, 1e5]
    values[100:110, 0], values[200, 0], values[300:340, 0], values[400, 3] = np.nan, 60, values[299, 0], np.nan
    times = pd.date_range("2026-03-01", periods=480, freq="h", name="time")
    return plain_server.solve(observations=pd.DataFrame(values, times, list("abcd")).round(3).to_csv().encode())


def test_changes_are_marked_and_explained(page, plain_server, log_job):
    visit(page, plain_server, log_job)
    first = plain_server.get(log_job, "/changes").json()["changes"][0]
    press(page, "Next change")
    cell, readout = page.locator("#active-cell"), page.get_by_role("region", name="The table").get_by_role("status")
    expect(readout).to_contain_text(f"{first['row']}, a: a gap, filled with {first['now']}, probably (90%) between")
    assert cell.evaluate("cell => getComputedStyle(cell, '::before').content") == '"≈"'
    page.get_by_role("grid").focus()
    for row in (*range(101, 110), 200):
        page.keyboard.press("n")
        expect(cell).to_have_attribute("data-cell", f"{row},0")
    expect(cell).to_have_text("60")
    page.get_by_label("Replace outliers").check()
    expect(cell).to_have_class("replaced")
    assert float(cell.inner_text()) < 10
    page.locator('[data-cell="199,1"]').hover()
    expect(readout).to_contain_text("b: measured")


def test_a_fault_leads_to_its_series_and_can_be_rejected(page, plain_server):
    log = faulty_station()
    visit(page, plain_server, plain_server.solve(observations=log.to_csv().encode()))
    press(page, "Drift")
    section = page.get_by_role("region", name="Each series")
    expect(section.get_by_label("Column")).to_have_value(re.compile("b|1"))
    first, last = section.locator(".chart").evaluate("chart => [chart.plot.scales.x.min, chart.plot.scales.x.max]")
    assert log.index[100].timestamp() < first < log.index[320].timestamp() < last < log.index[700].timestamp()
    page.get_by_label("Replace outliers").check()
    page.get_by_label("Repair: Offset in a").uncheck()
    mended = pd.read_csv(download(page, "Download the mended file").path())
    assert mended.a[150] == log.a.iloc[150] and mended.b[410] > log.b.iloc[410] + 4


def test_a_series_its_zoom_and_its_errors(page, plain_server, log_job):
    visit(page, plain_server, log_job)
    section, columns = page.get_by_role("region", name="Each series"), plain_server.get(log_job, "/columns").json()
    expect(section.locator(".key")).to_contain_text(re.compile("Filled.*Outlier.*Stuck"))
    chart = section.locator(".chart")
    assert "Mar" in chart.evaluate("chart => chart.plot.axes[0]._values.join()")

    def span():
        return np.ptp(chart.evaluate("chart => [chart.plot.scales.x.min, chart.plot.scales.x.max]"))

    whole, zoomed = span(), section.locator("[data-span]")
    assert whole == 479 * 3600
    before = zoomed.get_attribute("data-span")
    press(page, "Zoom in")
    expect(zoomed).not_to_have_attribute("data-span", before)
    assert span() == pytest.approx(0.4 * whole)
    chart.scroll_into_view_if_needed()
    box, before = section.locator(".u-over").bounding_box(), zoomed.get_attribute("data-span")
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50, steps=3)
    page.mouse.up()
    expect(zoomed).not_to_have_attribute("data-span", before)
    assert span() == pytest.approx(0.1 * whole, rel=0.1)
    section.get_by_label("Column").select_option("d")
    for name, key in (("Mean error of a fill", "mae"), ("With interpolation", "simple_mae")):
        expect(fact(page, name)).to_have_text(f"± {columns['columns'][4][key]:.0f}")
    expect(page.get_by_role("img", name="Pattern 1")).to_be_visible()


def test_a_heat_map_has_a_scale_for_each_column_and_labels(page, plain_server, log_job):
    visit(page, plain_server, log_job)
    chart = page.get_by_role("img", name="Recovered matrix")
    assert chart.evaluate("chart => chart.plot.axes[0]._values") == list("abcd")
    assert chart.evaluate("chart => chart.plot.axes[1]._values")[0] == "2026-03-01 00:00"
    green = np.asarray(Image.open(io.BytesIO(chart.locator(".u-over").screenshot())).convert("RGB"))[5:-5, :, 1]
    assert all(np.ptp(green[:, green.shape[1] * (2 * column + 1) // 8]) > 150 for column in range(4))


def test_a_million_cells_scroll_with_few_in_the_page(page, plain_server):
    observed = observe(low_rank((10_000, 100), 2), gaps=0.05, noise=0.01)[0].round(2)
    observed[-1, -1] = 7.77
    visit(page, plain_server, plain_server.solve({"rank": 2, "holdout": False}, observations=observed))
    grid = page.get_by_role("grid")
    grid.evaluate("grid => grid.scrollTo(grid.scrollWidth / 2, 5000 * 28)")
    expect(page.locator('[data-cell="5001,52"]')).to_have_text(f"{observed[5001, 52]:g}")
    grid.press("Control+End")
    expect(page.locator("#active-cell")).to_have_text("7.77")
    assert page.get_by_role("gridcell").count() < 300


def test_a_refused_download_says_why(page, plain_server):
    visit(page, plain_server, plain_server.solve({"rank": 1}, observations=np.outer([1.0, 2], np.arange(17_000))))
    page.get_by_text("Other downloads").click()
    press(page, "The numbers for Excel")
    expect(page.get_by_role("alert").filter(has_text="16,383")).to_be_visible()


def test_a_picture_dropped_with_its_mask(page, plain_server):
    truth = 128 + 60 * np.sin(np.hypot(*np.indices((40, 90))) / 6)
    mask = np.where(np.arange(90) % 30 == 9, 0, 255) + 0 * truth
    page.goto(plain_server.url)
    expect(page.locator("#file")).to_be_visible()
    page.evaluate(
        """files => {
            const dataTransfer = new DataTransfer();
            for (const [name, bytes] of files) dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
            dispatchEvent(new DragEvent("drop", { dataTransfer }));
        }""",
        [["b.png", list(png(mask))], ["a.png", list(png(np.where(mask, truth, 255)))]],
    )
    mend(page)
    assert np.abs(np.asarray(Image.open(download(page, "Download the mended file").path())) - truth).max() < 12
    for name in ("The picture as it was sent", "The mended image"):
        expect(page.get_by_alt_text(name)).to_have_js_property("naturalWidth", 90)
        box = page.get_by_alt_text(name).bounding_box()
        assert box["width"] / box["height"] == pytest.approx(90 / 40, rel=0.01)
    before = Image.open(io.BytesIO(plain_server.get(job_of(page), "/picture", view="before").content))
    assert np.array_equal(np.asarray(before)[:, :, -1], mask)


def test_operators_are_uploaded_and_keep_their_aspect(page, plain_server):
    choose(page, plain_server, dict(examples.network().files.values()))
    expect(page.get_by_label("What routing.csv is")).to_have_value("col_operator")
    expect(page.get_by_text("of a 192 × 56 matrix")).to_be_visible()
    _, observed, rows, cols = operators.two_sided()
    visit(page, plain_server, plain_server.solve(observations=observed, row_operator=rows, col_operator=cols))
    box = page.get_by_role("img", name="Recovered matrix").locator(".u-over").bounding_box()
    assert box["height"] / box["width"] == pytest.approx(30 / 20, rel=0.05)


def test_a_film_is_stepped_through(page, plain_server):
    visit(page, plain_server, plain_server.solve(examples.scan().spec, observations=operators.scan()[1]))
    frame = page.get_by_alt_text("A frame of the recovered film")
    expect(frame).to_have_js_property("naturalWidth", 48)
    first, source = frame.screenshot(), frame.get_attribute("src")
    page.get_by_role("slider").press("ArrowRight")
    expect(page.get_by_text("Frame 2 of 24")).to_be_visible()
    expect(frame).not_to_have_attribute("src", source)
    assert frame.screenshot() != first


def test_a_sparse_file_offers_its_grid_and_long_numbers_stay_whole(page, plain_server):
    values = np.rint(observe(np.outer(np.arange(1.0, 21), np.arange(11, 21)) * 1_234_567_891, gaps=0.3)[0])
    visit(page, plain_server, plain_server.solve(observations=scipy.sparse.coo_array(np.nan_to_num(values))))
    expect(page.locator(".primary:visible")).to_have_text("Download the whole grid")
    col = int(np.argmax(~np.isnan(values[0])))
    expect(page.locator(f'[data-cell="0,{col}"]')).to_have_text(f"{values[0, col]:.0f}")


def test_noise_shows_no_pattern(page, plain_server):
    visit(page, plain_server, plain_server.solve(observations=observe(np.zeros((300, 6)), gaps=0.1, noise=1)[0]))
    expect(page.locator(".lead")).to_contain_text("no shared pattern")


def test_rules_totals_draws_and_the_report(page, plain_server):
    frame = tables.with_limit(tables.hide(tables.study(120), spared=["smoker"]))
    visit(page, plain_server, job := plain_server.solve(observations=tables.as_bytes(frame)))
    page.locator(f'[data-cell="{frame.smoker.eq("no").argmax()},4"]').hover()
    expect(page.get_by_role("region", name="The table").get_by_role("status")).to_contain_text("was not asked")
    page.get_by_text("Totals by period").click()
    press(page, "Show the totals")
    expect(page.get_by_role("region", name="The totals").get_by_role("row", name="weight")).to_contain_text(" to ")
    page.get_by_label("Replace limits").check()
    page.get_by_text("For an analysis").click()
    page.get_by_label("Number of draws").fill("2")
    stacked = pd.read_csv(download(page, "The draws in one table").path())
    assert len(stacked) == 360 and stacked.marker[120:].notna().all() and stacked.marker.dtype == float
    assert "missing at random" in download(page, "A report for a methods section").path().read_text()
    page.get_by_role("region", name="The rules").get_by_role("row", name="packs is blank").get_by_role("button").click()
    expect(page).not_to_have_url(re.compile(job["id"]))
    expect(page.get_by_role("region", name="The rules")).not_to_contain_text("packs")
    assert plain_server.state(job_of(page))["spec"]["rules"]["lift"] == ['packs is blank if smoker = "no"']
