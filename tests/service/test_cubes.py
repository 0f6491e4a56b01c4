"""Cubes through the service, its client and its page."""

import io

import numpy as np
import pytest
import xarray
from PIL import Image
from playwright.sync_api import expect

from rankmend_service import examples
from rankmend_service.client import Client
from tests import cubes
from tests.pages import download
from tests.serving import refusal

TRUTH = examples.sea().truth.reshape(40, 36, 48)
SENT = examples.sea().files["observations"][1]


@pytest.fixture(scope="module")
def job(plain_server):
    return plain_server.solve(observations=SENT)


def test_a_netcdf_file_comes_back_with_its_land_and_without_its_spikes(plain_server, job):
    answer = plain_server.get(job, "/table", observed="cleaned")
    assert answer.headers["content-type"] == "application/x-netcdf" and '.nc"' in answer.headers["content-disposition"]
    mended = xarray.load_dataset(io.BytesIO(answer.content), engine="scipy").sst.values
    assert np.array_equal(np.isnan(mended), np.isnan(TRUTH)) and np.nanmax(np.abs(mended - TRUTH)) < 1
    assert not job["result"]["warnings"] and plain_server.matrix(job).shape == (40, 36 * 48)
    worst = plain_server.get(job, "/outliers").json()["outliers"][0]
    assert TRUTH[tuple(map(int, worst["cell"].split()))] == pytest.approx(worst["fitted"], abs=0.3)
    assert plain_server.get(job, "/outliers", format="csv").text.startswith("row,col,cell,observed")
    assert "40 × 36 × 48 cells" in plain_server.get(job, "/report").text
    assert plain_server.get(job, "/table", draw=1).content != plain_server.get(job, "/table").content
    assert "flags" in refusal(plain_server.get(job, "/table", flags="words"), 422)


def test_a_rerun_asks_for_cp_by_name_and_rank(plain_server, job):
    again = plain_server.wait(plain_server.act(job, "rerun", spec={"method": "cp", "rank": 45}).json())
    factors = np.load(io.BytesIO(plain_server.get(again, "/factors").content))
    assert again["result"]["rank"] == 45 and factors["cp_factor_2"].shape == (48, 45)


def test_the_client_sends_an_xarray_with_its_time(plain_server):
    truth = cubes.ocean((12, 14, 16))
    given = cubes.hide(truth, cubes.clouds(truth.shape) | cubes.coast(truth.shape)).T
    array = xarray.DataArray(given, {"day": xarray.date_range("2026-01-01", periods=12)}, ("x", "y", "day"))
    with Client(plain_server.url) as client:
        result, mended = client.recover(array), client.mend(array)
    assert result.input["cube"]["axes"] == ["day", "x", "y"] and np.nanmean(np.abs(result.array() - truth.T)) < 0.1
    assert np.array_equal(mended.isnull(), cubes.coast(truth.shape).T) and mended.day.equals(array.day)


def test_the_page_steps_through_the_slices(page, plain_server, job):
    page.goto(f"{plain_server.url}/#/jobs/{job['id']}")
    expect(page.locator(".lead")).to_contain_text("such as land, stayed empty")
    before, after = (page.get_by_alt_text(name) for name in ("The picture as it was sent", "The mended image"))
    expect(after).to_have_js_property("naturalWidth", 48)
    with page.expect_response(lambda answer: "view=before&frame=39" in answer.url) as asked:
        page.get_by_role("button", name="Previous time").click()
    expect(page.get_by_text("time: 40 of 40")).to_be_visible()
    expect(before).to_have_js_property("naturalHeight", 36)
    sent = xarray.load_dataset(io.BytesIO(SENT), engine="scipy").sst[39]
    for picture, known in (
        (plain_server.get(job, "/picture", view="before", frame=39), sent.notnull()),
        (plain_server.get(job, "/picture", frame=39), ~np.isnan(TRUTH[39])),
    ):
        assert asked.value.ok and np.array_equal(
            np.asarray(Image.open(io.BytesIO(picture.content)))[:, :, -1] > 0, known
        )
    assert download(page, "Download the mended file").suggested_filename.endswith(".nc")
