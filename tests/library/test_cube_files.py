"""Arrays of three and more axes, and netCDF files, come back as they were sent."""

import io

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
import xarray
from numpy.testing import assert_array_equal

import rankmend
from rankmend.common import limits
from rankmend.errors import InputError, LimitError, MendWarning
from tests import cubes
from tests.cubes import hide

TRUTH = cubes.ocean((14, 16, 18))
HIDDEN, LAND = cubes.clouds(TRUTH.shape, 0.2), cubes.coast(TRUTH.shape)
GIVEN = hide(TRUTH, HIDDEN)
DIMS = "time", "lat", "lon"
ENGINES = pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])


def assert_mended(mended, given=GIVEN, truth=TRUTH, tolerance=0.15):
    seen = ~np.isnan(given)
    assert mended.shape == given.shape and np.array_equal(mended[seen], given[seen])
    assert_array_equal(np.isnan(mended), np.isnan(truth))
    assert np.nanmean(np.abs(mended - truth)[~seen]) < tolerance


def saved(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def in_hdf5(file, array, **attrs):
    with h5py.File(file, "w") as opened:
        opened.create_dataset("group/x", data=array, chunks=True, compression="gzip").attrs.update(attrs)


FILES = {
    "npy": (np.save, np.load),
    "npy by columns": (lambda file, array: np.save(file, np.asfortranarray(array)), np.load),
    "npz": (lambda file, array: np.savez_compressed(file, x=array), lambda file: np.load(file)["x"]),
    "mat": (lambda file, array: scipy.io.savemat(file, {"x": array, "n": 3}), lambda file: scipy.io.loadmat(file)["x"]),
    "hdf5": (in_hdf5, lambda file: h5py.File(file)["group/x"][()]),
    "mat 7.3": (
        lambda file, array: in_hdf5(file, array.T, MATLAB_class="double"),
        lambda file: h5py.File(file)["group/x"][()].T,
    ),
    "tiff": (tifffile.imwrite, tifffile.imread),
    "tiff, compressed": (lambda file, array: tifffile.imwrite(file, array, compression="zlib"), tifffile.imread),
    "tiff of bands": (
        lambda file, array: tifffile.imwrite(
            file, np.moveaxis(array, 0, 2), photometric="minisblack", planarconfig="contig", compression="zlib"
        ),
        lambda file: np.moveaxis(tifffile.imread(file), 2, 0),
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_comes_back_in_its_format(name):
    save, load = FILES[name]
    assert_mended(load(io.BytesIO(rankmend.mend(saved(save, GIVEN)))))


@pytest.mark.parametrize("name", [name for name in FILES if name != "npy by columns"])
def test_a_file_past_the_limit_is_refused_before_it_is_read(name, monkeypatch):
    monkeypatch.setattr(limits, "SERIES_CELLS", 1000)
    with pytest.raises(LimitError, match="1,000 cells"):
        rankmend.mend(saved(FILES[name][0], GIVEN))


def test_arrays_lists_and_axes_of_length_one():
    assert_mended(rankmend.mend(GIVEN[:, None])[:, 0])
    assert_mended(rankmend.mend(np.ma.masked_invalid(GIVEN)).filled(np.nan))
    assert_mended(np.array(rankmend.mend(np.where(HIDDEN, None, TRUTH).tolist())))
    assert_mended(rankmend.mend(GIVEN[None, 3])[0], GIVEN[3], TRUTH[3], 0.4)
    assert rankmend.recover(GIVEN[None, 3]).shape == (16, 18)


def test_a_film_of_whole_numbers_with_a_mask_keeps_its_metadata():
    film = np.rint(100 * TRUTH).astype(">u2").reshape(7, 2, 16, 18)
    hidden, metadata = HIDDEN.reshape(film.shape), {"axes": "TCYX", "finterval": 0.5}
    sent = saved(tifffile.imwrite, np.where(hidden, 0, film).astype(">u2"), imagej=True, metadata=metadata)
    content = rankmend.mend(sent, mask=saved(tifffile.imwrite, np.uint8(255) * ~hidden, photometric="minisblack"))
    with tifffile.TiffFile(io.BytesIO(content)) as back:
        assert len(content) == len(sent) and back.imagej_metadata["finterval"] == 0.5
        assert_mended(back.asarray().astype(float), hide(film, hidden), film, 20)


def test_frames_that_differ_are_refused():
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        writer.write(np.ones((8, 8)))
        writer.write(np.ones((9, 8)))
    with pytest.raises(InputError, match="frames differ"):
        rankmend.mend(file.getvalue())


def sea(**more):
    coords = {"time": xarray.date_range("2025-01-01", periods=14), "lat": np.arange(16) / 4, "lon": np.arange(18) / 4}
    variables = {"sst": (DIMS, hide(GIVEN, LAND), {"units": "degC"}), "depth": (DIMS[1:], 5 * TRUTH[0])}
    return xarray.Dataset(variables | more, coords, {"title": "Sea", "variables": "sst"})


def netcdf(dataset, engine, folder, **options):
    # SciPy cannot write this attribute under its own name.
    dataset.assign_attrs(variablez=dataset.attrs.pop("variables", "")).to_netcdf(folder / "x", engine=engine, **options)
    content = (folder / "x").read_bytes()
    return content.replace(b"variablez", b"variables") if engine == "scipy" else content


def opened(content, engine, **options):
    content = content.replace(b"variables", b"variablez") if engine == "scipy" else content
    return xarray.load_dataset(io.BytesIO(content), engine=engine, **options)


@ENGINES
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_packed_variables_on_one_grid_are_all_mended_and_nothing_else_changes(engine, unlimited, tmp_path):
    wind = 1e-3 * TRUTH[:, ::-1]
    flags = DIMS, hide(np.ones(TRUTH.shape), HIDDEN), {"flag_values": [0, 1]}
    dataset = sea(wind=(DIMS, hide(wind, HIDDEN[::-1]).astype("f4")), quality=flags, whole=(DIMS, TRUTH))
    packing = {"sst": {"dtype": "int16", "scale_factor": 0.01, "add_offset": 10, "_FillValue": -32768}}
    sent = netcdf(dataset, engine, tmp_path, encoding=packing, unlimited_dims=unlimited)
    content = rankmend.mend(sent)
    before, after = opened(sent, engine), opened(content, engine)
    assert_mended(after.sst.values, before.sst.values, hide(TRUTH, LAND))
    assert_mended(after.wind.values, before.wind.values, wind, 1.5e-4)
    assert after.drop_vars(["sst", "wind"]).identical(before.drop_vars(["sst", "wind"]))
    assert after.sst.attrs == before.sst.attrs and after.sst.encoding["dtype"] == "int16" and content[:4] == sent[:4]
    only = opened(rankmend.mend(sent, input={"variable": "wind"}), engine)
    assert only.sst.identical(before.sst) and not only.wind.isnull().any()


@ENGINES
def test_time_may_come_last_skip_days_and_follow_another_calendar(engine, tmp_path):
    days = xarray.date_range("2001-02-20", periods=14, calendar="360_day", use_cftime=True)
    kept = np.delete(np.arange(14), [5, 6])
    dataset = sea().assign_coords(time=days).isel(time=kept).transpose("lon", "lat", "time")
    (tmp_path / "sea.nc").write_bytes(netcdf(dataset, engine, tmp_path))
    result = rankmend.recover(tmp_path / "sea.nc")
    assert result.input["cube"]["axes"] == ["time", "lon", "lat"] and result.input["time"]["absent"] == 2
    assert [len(each) for each in result.cp[1]] == [12, 18, 16]
    with pytest.warns(MendWarning, match="skip 2"):
        mended = opened(rankmend.mend(tmp_path / "sea.nc"), engine)
    assert_mended(mended.sst.values, dataset.sst.values, hide(TRUTH, LAND)[kept].T, 0.2)


@ENGINES
@pytest.mark.parametrize("dims", [("time",), ("time", "lat", "lon"), ("station", "time")])
def test_a_station_file_is_a_time_series(engine, dims, tmp_path):
    hours = np.arange(240)
    truth = np.sin(2 * np.pi * hours / 24) + np.cumsum(np.random.default_rng(0).normal(0, 0.05, 240))
    shape = [240 if dim == "time" else 2 if dim == "station" else 1 for dim in dims]
    lines = {"air": 10 + truth, "soil": 8 + 0.5 * truth, "light": 300 * truth}
    given = lines | {"air": hide(lines["air"], (hours % 50) < 4), "soil": hide(lines["soil"], hours == 70)}
    spread = lambda line: np.resize(line, shape)  # noqa: E731
    dataset = xarray.Dataset(
        {name: (dims, spread(line)) for name, line in given.items()},
        {"time": xarray.date_range("2025-01-01", periods=240, freq="h")},
    )
    (tmp_path / "station.nc").write_bytes(netcdf(dataset, engine, tmp_path))
    report = rankmend.recover(tmp_path / "station.nc").input
    assert "cube" not in report and report["time"]["step"] == "1h" and report["columns"][0]["name"].startswith("air")
    for mended in (opened(rankmend.mend(tmp_path / "station.nc"), engine), rankmend.mend(dataset)):
        for name in ("air", "soil"):
            assert_mended(mended[name].values, spread(given[name]), spread(lines[name]), 0.05)
        assert mended.light.equals(dataset.light)


def test_gaps_on_another_grid_are_named(tmp_path):
    sent = netcdf(sea(tide=(("time",), hide(np.arange(14.0), np.arange(14) == 3))), "scipy", tmp_path)
    with pytest.warns(MendWarning, match="may have gaps too.*'tide'"):
        assert opened(rankmend.mend(sent), "scipy").tide.isnull().sum() == 1


def test_land_is_no_gap_and_variables_in_groups_or_with_no_values_are_named(tmp_path):
    deep = ("time", "level", "lat", "lon"), np.stack([hide(TRUTH, LAND)] * 2, axis=1)
    sea(deep=deep, lost=(DIMS, np.nan * TRUTH)).to_netcdf(path := tmp_path / "sea.nc", engine="h5netcdf")
    xarray.Dataset({"a": (DIMS, GIVEN)}).to_netcdf(path, "a", group="more", engine="h5netcdf")
    result = rankmend.recover(path)
    assert result.input["variable"] == "sst" and "'lost', 'more/a'." in result.warnings[0].message
    assert rankmend.recover(path, input={"variable": "more/a"}).input["cube"]["timed"]


def test_a_map_is_shown_however_many_bands_it_has(tmp_path):
    tifffile.imwrite(tmp_path / "x", GIVEN.T[:, :6, :7], photometric="minisblack", planarconfig="separate")
    assert rankmend.recover(tmp_path / "x").input["cube"]["plane"] == [1, 2]


def test_a_classic_file_that_is_cut_short_or_of_64_bit_data_is_refused(tmp_path):
    sent = netcdf(sea(), "scipy", tmp_path)
    for content, words in ((sent[:-5000], "cut short"), (b"CDF\x05" + sent[4:], "nccopy")):
        with pytest.raises(InputError, match=words):
            rankmend.mend(content)


def test_xarray_keeps_its_coordinates_and_a_mask_is_matched_by_dimension():
    dataset = sea(name=(("lat",), list("abcdefghijklmnop"))).transpose("lat", "time", "lon")
    mended, truth = rankmend.mend(dataset), hide(TRUTH, LAND).transpose(1, 0, 2)
    assert mended.drop_vars("sst").identical(dataset.drop_vars("sst")) and mended.sst.attrs == {"units": "degC"}
    assert_mended(mended.sst.values, dataset.sst.values, truth)
    assert rankmend.mend(dataset.sst).identical(mended.sst)
    assert np.nanmax(np.abs(rankmend.recover(dataset).array("kept") - mended.sst.values)) < 1e-6
    masked = rankmend.mend(dataset.sst.fillna(0), mask=dataset.sst.notnull().T)
    assert np.abs(masked - mended.sst).max() < 1e-6
    with pytest.raises(InputError, match="coordinates along 'time'"):
        rankmend.mend(dataset.sst.fillna(0), mask=dataset.sst.notnull().isel(time=slice(None, None, -1)))


@pytest.mark.parametrize("first", ["number", "date"])
def test_a_long_table_with_three_ids_is_a_cube_if_asked(first):
    truth = cubes.planted((12, 9, 10), 2)[0].round(4)
    given, (i, j, k) = hide(truth, cubes.scattered(truth.shape, 0.6)), np.indices(truth.shape).reshape(3, -1)
    firsts = i if first == "number" else pd.date_range("2026-01-01", periods=12)[i].astype(str)
    frame = pd.DataFrame({"sample": firsts, "ex": j / 4 - 1, "em": [f"band {each}" for each in k], "y": given.ravel()})
    frame = frame.sample(frac=1, random_state=0).reset_index(names="line")
    options = {"layout": "cube", "ignore_columns": ["line"]}
    for mended in (
        rankmend.mend(frame, input=options),
        pd.read_csv(io.BytesIO(rankmend.mend(frame.to_csv(index=False).encode(), input=options))),
        pd.read_json(io.BytesIO(rankmend.mend(frame.to_json(orient="records").encode(), input=options))),
    ):
        assert list(mended.line) == list(frame.line)
        np.testing.assert_allclose(mended.y, truth.ravel()[frame.line], atol=1e-3)
    np.testing.assert_allclose(rankmend.recover(frame, input=options).array(), truth, atol=1e-3)
