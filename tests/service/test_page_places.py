"""The page in a real Chromium: it says the same of a log in any layout, and leads to each place in it."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.logs import faulty_station, station
from tests.pages import download, press, visit


def gappy_log():
    """A series in another unit, an outage in `b`, one in all series, and a spike that four digits would not show."""
    log = station(600).assign(e=lambda log: 101_300 + log.e)
    log.iloc[100:130, 1] = log.iloc[400:405] = np.nan
    log.iloc[::7, 4], log.iloc[250, 4] = np.nan, log.e.iloc[250] + 9
    return log.round(2)


LOG = gappy_log()
LONG = LOG.reset_index().melt("time", var_name="sensor")
LAYOUTS = {
    "wide": LOG.to_csv(),
    "across": LOG.T.rename_axis("sensor").to_csv(),
    "long": LONG.to_csv(index=False),
    "long by sensor": LONG[["sensor", "time", "value"]].to_csv(index=False),
}


@pytest.fixture(scope="module")
def jobs(plain_server):
    return {name: plain_server.solve(observations=text.encode()) for name, text in LAYOUTS.items()}


def active(page):
    return page.locator("#active-cell")


def test_every_layout_gets_the_same_verdict_and_the_same_outages(page, plain_server, jobs):
    gains = []
    for name, job in jobs.items():
        visit(page, plain_server, job)
        gains.append(int(re.search(r"(\d+)% smaller", page.locator(".lead").inner_text())[1]))
        rows = page.get_by_role("region", name="The outages").locator("tbody tr")
        expect(rows.first).to_have_text("2026-03-05 04:00:002026-03-06 09:00:0030b")
        rows.first.get_by_role("button").click()
        expect(active(page)).to_have_attribute("data-cell", "100,1" if name in ("wide", "long") else "1,100")
        expect(active(page)).to_be_in_viewport()
        expect(page.locator("[name=series]")).to_have_value(re.compile("^[1b]$"))
    assert np.ptp(gains) <= 3


def test_outages_count_skipped_times_and_end_with_their_unit(plain_server):
    log = station(40)[["a", "b"]]
    log.iloc[-3:, 0] = np.nan
    first, second = log.assign(site="x"), log.assign(site="y").drop(log.index[10:15])
    second.iloc[:2, 0] = np.nan
    job = plain_server.solve(observations=pd.concat([first, second]).to_csv().encode())
    found = plain_server.get(job, "/outages").json()["outages"]
    assert [(each["steps"], each["series"]) for each in found] == [(5, ["a", "b"]), (3, ["a"]), (3, ["a"]), (2, ["a"])]
    assert found[0]["first"].startswith("after 2026-03-01 09") and found[0]["last"].startswith("before 2026-03-01 15")


def test_a_date_a_chart_and_a_heat_map_move_the_table(page, plain_server, jobs):
    visit(page, plain_server, jobs["wide"])
    for text, cell in (("2026-03-11", "240,0"), ("d", "240,3"), ("2026-03-02T05:30", "30,3"), ("500", "499,3")):
        page.get_by_label("Go to a date").fill(text)
        press(page, "Go")
        expect(active(page)).to_have_attribute("data-cell", cell)
    page.get_by_label("Go to a date").fill("2031-01-01")
    press(page, "Go")
    expect(page.get_by_role("alert").filter(has_text="It runs from 2026-03-01")).to_be_visible()
    for chart, across, down, cell in (
        ("the measured values", 0.5, 0.5, r"(29\d|30\d),0"),
        ("Observed matrix", 0.5, 0.25, r"1[45]\d,2"),
    ):
        area = page.get_by_role("img", name=chart).locator(".u-over")
        box = area.bounding_box()
        area.click(position={"x": across * box["width"], "y": down * box["height"]})
        expect(active(page)).to_have_attribute("data-cell", re.compile(f"^{cell}$"))


def test_a_date_is_found_as_the_file_spells_it(plain_server):
    log = station(400)[::-1]
    log.index = [f"{time.day}/{time.month}/{time.year} {time:%H:%M}" for time in log.index]
    job = plain_server.solve(observations=log.rename_axis("time").to_csv().encode())
    for text, row in (("1/3/2026", 399), ("02/03/2026", 375), ("2.3.2026 5:00", 370), ("2026-03-02", 375)):
        assert plain_server.get(job, "/locate", text=text).json()["cell"] == [row, None]


def test_a_fault_moves_the_table(page, plain_server):
    visit(page, plain_server, plain_server.solve(observations=faulty_station().to_csv().encode()))
    press(page, "Another unit")
    expect(active(page)).to_have_attribute("data-cell", "550,2")
    expect(active(page)).to_be_in_viewport()


def test_a_finger_zooms(page, plain_server, jobs):
    visit(page, plain_server, jobs["wide"])
    area = page.get_by_role("img", name="the measured values").locator(".u-over")
    area.scroll_into_view_if_needed()
    box, device, zoomed = area.bounding_box(), page.context.new_cdp_session(page), page.locator("[data-span]")
    before = zoomed.get_attribute("data-span")
    for kind, shares in (("Start", [0.25]), ("Move", [0.4]), ("Move", [0.5]), ("End", [])):
        points = [{"x": box["x"] + share * box["width"], "y": box["y"] + 50} for share in shares]
        device.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    expect(zoomed).not_to_have_attribute("data-span", before)
    assert np.ptp(np.array(zoomed.get_attribute("data-span").split(","), float)) == pytest.approx(150 * 3600, rel=0.05)


def test_outliers_show_their_digits_and_l2_vouches_for_none(page, plain_server, jobs):
    visit(page, plain_server, jobs["wide"])
    cells = page.get_by_role("region", name="Worst outliers").locator("tbody tr").first.locator("td").all_inner_texts()
    assert float(cells[2]) == LOG.e.iloc[250] and float(cells[2]) - float(cells[3]) == pytest.approx(9, abs=0.5)
    visit(page, plain_server, plain_server.wait(plain_server.act(jobs["wide"], "rerun", spec={"loss": "l2"}).json()))
    expect(page.get_by_text("a spike can pass unnoticed")).to_be_visible()


def test_the_grid_obeys_the_longest_gap_and_the_format(page, plain_server, jobs):
    visit(page, plain_server, jobs["long"])
    page.get_by_label("Longest gap to fill").fill("0")
    page.keyboard.press("Tab")
    expect(page.get_by_text("With only gaps of up to 0 steps filled")).to_be_visible()
    page.get_by_label("Longest gap to fill").fill("10")
    for name, read in (("parquet", pd.read_parquet), ("tsv", pd.read_table)):
        page.get_by_label("Format").select_option(name)
        grid = read(download(page, "Download the whole grid").path())
        assert list(grid) == ["time", *"abcde"] and grid.isna().sum().tolist() == [0, 0, 30, 0, 0, 0]
    page.get_by_label("Format").select_option("json")
    assert download(page, "Download the whole grid").path().read_text().count("null") == 30
    drawn, best = (plain_server.matrix(jobs["long"], observed="kept", **more) for more in ({"draw": 1}, {}))
    assert np.array_equal(drawn != best, LOG.isna())


def test_two_runs_are_compared_at_the_same_fills(page, plain_server):
    log = station(4000).mask(np.random.default_rng(0).random((4000, 5)) < [0.3, 0.3, 0.3, 0.35, 0])
    first = plain_server.solve(observations=log.T.rename_axis("sensor").to_csv().encode())
    second = plain_server.wait(plain_server.act(first, "rerun", spec={"rank": 1}).json())
    page.goto(f"{plain_server.url}/#/compare/{first['id']}/{second['id']}")
    errors = page.get_by_role("region", name="error in both runs").locator("tbody tr")
    expect(errors).to_have_count(4)
    assert all(0 < float(text) < 1 for text in errors.locator("td:nth-child(2), td:nth-child(3)").all_inner_texts())
    data = page.get_by_role("img", name="the fills of both runs").evaluate("chart => chart.plot.data")
    assert np.array_equal(*np.isnan(np.array(data[2:], float))) and np.count_nonzero(data[2]) == log.a.isna().sum()

    visit(page, plain_server, first)
    area = page.get_by_role("img", name="Observed matrix").locator(".u-over")
    pixels = np.asarray(Image.open(io.BytesIO(area.screenshot())).convert("RGB"))
    assert (pixels == [228, 231, 235]).all(axis=2).mean() == pytest.approx(0.25, abs=0.07)


def test_a_sorted_table_is_not_called_a_time_series(page, plain_server):
    job = plain_server.solve(observations=LOG.to_csv(index=False).encode())
    visit(page, plain_server, job)
    expect(page.locator(".lead")).to_contain_text("Neighbouring rows are alike")
    expect(page.locator(".lead")).not_to_contain_text(re.compile("series|time"))
    assert "time series" not in plain_server.get(job, "/report").text
