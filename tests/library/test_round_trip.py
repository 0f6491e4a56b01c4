"""What goes into `mend` comes out again, with only its gaps changed."""

import csv
import gzip
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars
import pytest
import scipy.sparse
import xarray
from hypothesis import given, note, settings
from hypothesis import strategies as st

import rankmend
from rankmend import InputError
from tests.logs import station
from tests.tables import as_bytes, mend, mend_csv, weather, with_gaps

EXACT = {"rank": 1, "holdout": False, "offsets": False}
WORDS = st.text("abé東 ,;\t'\"|#=\n", min_size=1, max_size=5).map(lambda text: f"x{text}y")


@settings(max_examples=150)
@given(
    words=st.lists(WORDS, min_size=8, max_size=8, unique=True),
    seed=st.integers(0, 1000),
    separator=st.sampled_from([",", ";", "\t", "|"]),
    decimal=st.sampled_from(".,"),
    grouping=st.sampled_from(["", "\u00a0", "'"]),
    gap=st.sampled_from(["", "NA", "#N/A", ":", "unknown"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Monthly"], []], [["#comment"]]]),
    text_at=st.integers(0, 4),
    cut=st.booleans(),
)
def test_a_generated_table_comes_back_as_if_it_never_had_gaps(
    words, seed, separator, decimal, grouping, gap, encoding, ending, quoting, title, text_at, cut
):
    generator = np.random.default_rng(seed)
    sizes = generator.permutation(40)[:8] + 10
    # An odd one in the row that has no gaps, since a column of whole numbers is filled with whole numbers.
    sizes[0] |= 1
    values = np.outer(sizes, [0.25, -1, 100.5, 700])
    hidden = np.zeros(values.shape, bool)
    hidden[generator.permutation(np.arange(1, 8))[:4], np.arange(4)] = True
    marks = str.maketrans({".": decimal, ",": grouping})

    def saved(gaps):
        lines = [["a", "b", "c", "d"]] + [
            [
                gap if gone else f"{x:,.{places}f}".translate(marks)
                for x, gone, places in zip(*row, (2, 0, 1, 0), strict=True)
            ]
            for row in zip(values, gaps, strict=True)
        ]
        lines = [[*line[:text_at], word, *line[text_at:]] for line, word in zip(lines, ["name", *words], strict=True)]
        # The writer quotes a line break only if it is part of the line ending.
        rows = [io.StringIO() for _ in title + lines]
        for row, line in zip(rows, title + lines, strict=True):
            csv.writer(row, delimiter=separator, quoting=quoting).writerow(line)
        text = ending.join(row.getvalue()[:-2] for row in rows) + ending * (not cut)
        return text.encode(encoding)

    note(repr(saved(hidden).decode(encoding)))
    assert mend(saved(hidden), **EXACT) == saved(hidden & False)


@pytest.mark.parametrize(
    ("column", "filled"),
    [
        (["1.0", "2.0", "", "4.0"], "3.0"),
        (["1.5", "3", "NA", "6"], "4.5"),
        (["1.50", "3.00", " NA ", "6.00"], " 4.50 "),
        (["1.50E-07", "3.00E-07", "NaN", "6.00E-07"], "4.50E-07"),
        (["0.00001", "0.00002", "?", "0.00004"], "0.00003"),
        (["+1", "+2", "?", "+4"], "+3"),
        (["004", "008", "?", "016"], "012"),
        (['"1,000.5"', '"2,001.0"', "?", '"4,002.0"'], '"3,001.5"'),
        (["TRUE", "TRUE", "", "TRUE"], "TRUE"),
    ],
)
def test_a_fill_is_written_as_its_column_is(column, filled):
    def saved(cells):
        sizes = [1.5] * 4 if filled == "TRUE" else [1.5, 3, 4.5, 6]
        return "name,a,b,c\n" + "".join(
            f"n{k},{size},{2 * size},{cell}\n" for k, (size, cell) in enumerate(zip(sizes, cells, strict=True))
        )

    assert mend(saved(column), **EXACT).decode() == saved([*column[:2], filled, column[3]])


@pytest.mark.parametrize(
    "text",
    [
        "  1.5   3.0  4.5\n  3.0   {}  9.0\n  4.5   9.0 13.5\n",
        "sep=;\nRain\n\nsite;a;b;;\nx;1.5;3.0;;,\n# checked\ny;3.0;{};;\n\nz;4.5;9.0;;\nSource: us\n\x1a",
        '"a" "b"\n"r 1" 1.5 3.0\n"r 2" 3.0 {}\n"r 3" 4.5 9.0\n',
        "1::1::1.5\n1::2::3.0\n2::1::3.0\n2::2::{}\n",
    ],
)
def test_odd_dialects(text):
    assert mend(text.format("NA"), **EXACT).decode() == text.format("6.0")


@pytest.mark.parametrize(("names", "encoding"), [("東京 大阪 Ⅷ≒", "cp932"), ("Köln Süd Genève", "cp1252")])
def test_code_pages(names, encoding):
    text = "site,a,b\n{},1.5,3.0\n{},3.0,@\n{},4.5,9.0\n".format(*names.split())
    # This is the second of two ways in which cp932 spells "≒".
    sent, whole = (text.replace("@", cell).encode(encoding).replace(b"\x81\xe0", b"\x87\x90") for cell in ("", "6.0"))
    assert mend(sent, input={"encoding": encoding}, **EXACT) == whole


def test_a_large_file_with_blank_lines_and_packing():
    lines = [f"r{k},{k % 97 + 1}.5,{2 * (k % 97) + 3}\n" + "\n" * (k == 5) for k in range(70_000)]
    whole = ("name,a,b\n" + "".join(lines)).encode()
    sent = whole.replace(b"r69999,63.5,127", b"r69999,63.5,").replace(b"r6,7.5", b"r6,")
    assert len(sent) != len(whole) > 1 << 20 and gzip.decompress(mend(gzip.compress(sent), **EXACT)) == whole
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("in/log.csv", "1,2\n2,\n3,6\n")
    assert zipfile.ZipFile(io.BytesIO(mend(packed.getvalue(), **EXACT))).read("in/log.csv") == b"1,2\n2,4\n3,6\n"


def test_a_mask_hides_values_and_a_marker_is_a_gap():
    text, mask = "a,b\n1,2\n2,99\n3,6\n-9,8\n", np.array([[1, 1], [1, 0], [1, 1], [0, 1]])
    assert mend(text, mask, input={"missing": [-9]}, **EXACT) == b"a,b\n1,2\n2,4\n3,6\n4,8\n"


def test_a_word_is_defused_in_a_new_file_and_copied_in_the_user_s_own():
    sizes = np.arange(60) % 2 * 10 + np.random.default_rng(0).random(60).round(2)
    frame = with_gaps(pd.DataFrame({"a": sizes, "kind": ["=1+1", "big"] * 30, "b": 2 * sizes}), kind=[4, 7])
    assert mend_csv(frame).kind[[2, 4, 7]].tolist() == ["=1+1", "=1+1", "big"]
    converted = mend_csv(frame.to_csv(index=False, sep="\t"), format="csv")
    assert converted.kind[[2, 4, 7]].tolist() == ["'=1+1", "'=1+1", "big"]


GAPPY = with_gaps(weather(60), temp=[5, 6], load=[30]).assign(note="=ok")


@pytest.fixture(scope="module")
def mended():
    return mend(GAPPY)


@pytest.mark.parametrize(
    ("format", "load"),
    [
        ("csv", pd.read_csv),
        ("tsv", lambda file: pd.read_csv(file, sep="\t")),
        ("json", pd.read_json),
        ("xlsx", pd.read_excel),
        ("parquet", pd.read_parquet),
    ],
)
def test_other_formats(mended, format, load):
    found = load(io.BytesIO(mend(GAPPY.to_csv(sep=";", decimal=",", index=False), format=format)))
    assert found[["temp", "load"]].astype(float).equals(mended[["temp", "load"]])
    assert pd.to_datetime(found.time).tolist() == GAPPY.time.tolist() and found.note[0].lstrip("'") == "=ok"


def test_a_workbook_and_parquet_gain_rows_with_real_dates():
    frame = GAPPY.drop(index=[20, 21], columns="note")
    frame.to_excel(book := io.BytesIO(), index=False, startrow=1, startcol=1)
    sheet = openpyxl.load_workbook(io.BytesIO(mend(book.getvalue(), absent="add"))).active
    assert [cell.value for cell in sheet["B"][2:]] == GAPPY.time.tolist() and all(cell.value for cell in sheet["C"][2:])
    whole = pd.read_parquet(io.BytesIO(mend(frame.set_index("time").to_parquet(), absent="add")))
    assert whole.index.tolist() == GAPPY.time.tolist() and whole.notna().all(axis=None)


def test_frames_keep_their_types_and_labels(mended):
    frame = (
        GAPPY.astype({"temp": "float32", "load": "Int16", "note": "category"})
        .set_index("time")
        .tz_localize("Asia/Tokyo")
    )
    frame.columns = [0, 1.5, "note"]
    for found in (mend(frame), mend(frame.drop(index=frame.index[20]), absent="add")):
        assert found.index.equals(frame.index) and found.dtypes.equals(frame.dtypes) and found.notna().all(axis=None)
    assert np.array_equal(mend(frame)[1.5], mended.load)
    assert mend(GAPPY.set_index("time").temp).name == "temp"
    found = mend(polars.from_pandas(GAPPY))
    assert found.schema == polars.from_pandas(GAPPY).schema and found.equals(polars.from_pandas(mended))
    array = xarray.DataArray(GAPPY.set_index("time")[["temp", "load"]], dims=("time", "sensor"), attrs={"site": "A"}).T
    assert mend(array).identical(array.copy(data=mended[["temp", "load"]].T))


def test_to_frame_lines_up_and_other_libraries_keep_their_labels():
    frame = GAPPY.set_index("time")[["temp", "load"]].set_axis([3, 4], axis=1)
    assert frame.fillna(rankmend.recover(frame, **EXACT).to_frame()).notna().all(axis=None)
    result = rankmend.recover(polars.from_pandas(GAPPY), **EXACT)
    assert result.col_labels == ["temp", "load"] and result.row_labels[1] == "2026-05-01 01:00:00"
    array = xarray.DataArray(frame, dims=("time", "sensor"))
    assert rankmend.recover(array, **EXACT).to_frame().index.equals(frame.index)


def test_arrays_lists_and_sparse_matrices():
    gappy = [[1, 2, 3], [2, None, 6], [3, 6, 9], [4, 8, None]]
    whole, array = np.outer([1, 2, 3, 4], [1, 2, 3]), np.array(gappy, "f")
    assert json.dumps(mend(gappy)) == json.dumps(whole.tolist())
    assert mend(array).dtype == "f" and np.array_equal(mend(array), whole) and np.isnan(array[1, 1])
    assert np.array_equal(mend(np.ma.array(whole * (array > 0), mask=np.isnan(array))).filled(0), whole)
    assert np.array_equal(mend(scipy.sparse.csr_array(array)).toarray(), whole)


def test_warnings_are_raised_and_choices_are_checked():
    with pytest.warns(rankmend.MendWarning, match="skip 1 of them"):
        rankmend.mend(as_bytes(weather(40).drop(index=9)), **EXACT)
    with pytest.raises(InputError, match="max_gap"):
        mend(GAPPY, max_gap=-1)
    with pytest.raises(InputError, match="no column of times"):
        mend("1,2\n2,\n3,6\n", absent="add")


def test_each_series_has_its_error_when_time_runs_across(tmp_path):
    log = station(300) * [1, 1, 1, 1, 1000]
    log = log.mask(np.random.default_rng(0).random(log.shape) < 0.2)
    down, across = rankmend.recover(log), rankmend.recover(log.T)
    np.testing.assert_allclose(across.row_errors, down.column_errors, rtol=0.1)
    rankmend.save_result(across, tmp_path / "fit")
    assert down.row_errors is None and np.array_equal(
        rankmend.load_result(tmp_path / "fit").row_errors, across.row_errors
    )
