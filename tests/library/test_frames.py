"""Frames with unusual types, names and calendars come back as they went in."""

import io

import numpy as np
import pandas as pd
import polars
import pytest
import xarray
from numpy.testing import assert_allclose

import rankmend
from tests.tables import mend

EXACT = {"rank": 1, "holdout": False, "offsets": False}


@pytest.mark.parametrize("names", [["collect", "b"], ["data_vars", "b"], ["dims", "coords"], ["columns", "b"]])
def test_a_label_may_be_named_like_a_method(names):
    frame = pd.DataFrame([[1, 2], [2, None], [3, 6], [5, 10]], columns=names)
    assert mend(frame, **EXACT).iloc[1].tolist() == [2, 4]
    series = pd.Series([1.0, 2, 3], [*names, "c"])
    assert mend(series, **EXACT).equals(series)
    array = xarray.DataArray(frame.to_numpy(), attrs=dict.fromkeys(names, 1))
    assert mend(array, **EXACT)[1, 1] == 4


@pytest.mark.parametrize("dtype", [polars.Int128, polars.UInt128])
def test_integers_of_128_bits(dtype):
    ids = [2**127 - 1 - each for each in range(4)]
    frame = polars.DataFrame(
        {"a": [1, 2, 3, 5], "b": [2, None, 6, 10], "id": ids}, dict.fromkeys(["a", "b", "id"], dtype)
    )
    mended = mend(frame, columns={"id": {"role": "ignored"}}, **EXACT)
    assert mended.schema == frame.schema and mended.rows() == list(zip([1, 2, 3, 5], [2, 4, 6, 10], ids, strict=True))
    assert rankmend.recover(frame.drop("id"), **EXACT).matrix()[1, 1] == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize(
    ("calendar", "start", "step"),
    [
        ("noleap", "2004-02-10", "D"),
        ("360_day", "2003-02-10", "D"),
        ("all_leap", "0001-02-26", "6h"),
        ("360_day", "2000-01-01", "MS"),
        ("noleap", "0001-01-31", "ME"),
    ],
)
def test_a_model_calendar_has_its_own_days(calendar, start, step):
    dates = xarray.date_range(start, periods=40, freq=step, calendar=calendar, use_cftime=True)
    values = np.outer([1, 2, 3], 5 + np.sin(np.arange(40) / 9))
    whole = xarray.DataArray(values, {"time": ("time", dates, {"axis": "T"})}, ("site", "time"))
    gappy = whole.where(values != values[1, 7])
    for found in (mend(gappy, **EXACT), mend(gappy.drop_isel(time=[13, 20]), absent="add")):
        assert found.time.identical(whole.time)
        assert_allclose(found, whole, rtol=0.02)
    with pytest.raises(rankmend.InputError, match="cftime"):
        mend(gappy, format="csv")
    result = rankmend.recover(gappy.T, **EXACT)
    assert result.input["time"]["absent"] == 0 and result.row_labels[20] == str(dates[20])


@pytest.mark.parametrize(
    ("dtype", "values", "fill"),
    [(polars.UInt128, [1, 2, 3], 0), (polars.Int128, [-(2**125), -(2**126), -3 * 2**125], 2**127 - 1)],
)
def test_a_fill_is_clipped_to_128_bits(dtype, values, fill):
    frame = polars.DataFrame(
        {"a": np.array([1.0, 2, 3, -5]) * float(values[0]), "b": polars.Series([*values, None], dtype=dtype)}
    )
    assert mend(frame, **EXACT)["b"].to_list() == [*values, fill]
    frame.write_parquet(file := io.BytesIO())
    with pytest.raises(rankmend.InputError, match="128 bits"):
        mend(file.getvalue())
