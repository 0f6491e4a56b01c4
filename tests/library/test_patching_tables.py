"""Mended Parquet keeps its schema and storage, and mended JSON its bytes."""

import datetime
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rankmend import InputError
from rankmend.io.formats.edits import ColumnEdits
from rankmend.io.formats.patching import patch_column
from tests.patched import added_rows, column_of, extension, patched, saved


@pytest.mark.parametrize(
    ("kind", "cells", "fill", "expected"),
    [
        (pa.int64(), [2**62 + 1, None], 2.6, 3),
        (pa.int64(), [1, None], 1e30, 2**63 - 1024),
        (pa.uint8(), [1, None], -4, 0),
        (pa.float32(), [np.nan, None], 0.1, float(np.float32(0.1))),
        (pa.duration("s"), [1, None], 60.2, datetime.timedelta(minutes=1)),
        (pa.bool_(), [False, None], 1, True),
        (pa.decimal128(4, 2), [Decimal("1.10"), None], 2.346, Decimal("2.35")),
        (pa.decimal128(4, 2), [Decimal("1.10"), None], 1000, Decimal("99.99")),
        (pa.string(), ["1,5", "NA"], 2.5, "2,5"),
        (pa.string_view(), ["TRUE", ""], 0, "FALSE"),
        (pa.dictionary(pa.int8(), pa.string(), ordered=True), ["male", None], "female", "female"),
        (pa.dictionary(pa.int32(), pa.int64()), [7, None], 8, 8),
    ],
    ids=str,
)
def test_a_fill_takes_the_type_of_its_column(kind, cells, fill, expected):
    column = pa.chunked_array([pa.array(cells, kind)] * 2)
    mended = patch_column(column, ColumnEdits(np.array([3]), column_of([fill])), added_rows([0]), decimal=",")
    assert mended.type == kind and str(mended.to_pylist()) == str([None, *column.to_pylist()[:3], expected])


def test_unused_categories_keep_their_order():
    column = pa.chunked_array([pa.array(pd.Categorical(["low", None], ["high", "mid", "low"], ordered=True))])
    mended = patch_column(column, ColumnEdits(np.array([1]), column_of(["mid"]))).to_pandas()
    assert list(mended) == ["low", "mid"] and list(mended.cat.categories) == ["high", "mid", "low"]


def test_parquet_keeps_its_schema_metadata_and_storage():
    times = pd.date_range("2026-05-01", periods=7, freq="h", tz="Europe/Zurich", unit="ns", name="time")
    columns = {
        "temp": np.arange(7, dtype="f4"),
        "count": pd.array(range(7), "Int16"),
        "note": pd.Categorical(["a"] * 7),
    }
    whole = pd.DataFrame(columns, index=times)
    whole.attrs["site"] = "Süd"
    gappy = whole.drop(index=times[[2, 6]])
    gappy.loc[times[4], ["temp", "count"]] = None
    before = saved(gappy.to_parquet, compression={"temp": "zstd", "count": "gzip"}, row_group_size=2)
    utc = times[[2, 6]].tz_convert(None)
    added = added_rows([2, 5], {0: [2, 6], 1: [2, 6], 2: ["a", "a"], 3: ["x", "y"]}, {3: utc})
    after = patched(before, {(3, 0): 4, (3, 1): 4}, added)
    pd.testing.assert_frame_equal(pd.read_parquet(io.BytesIO(after)), whole, check_freq=False)
    old, new = (pq.ParquetFile(io.BytesIO(content)) for content in (before, after))
    assert new.schema.equals(old.schema) and new.metadata.metadata == old.metadata.metadata
    groups = [new.metadata.row_group(index) for index in range(new.num_row_groups)]
    assert [group.num_rows for group in groups] == [2, 3, 2]
    assert [groups[1].column(index).compression for index in range(3)] == ["ZSTD", "GZIP", "UNCOMPRESSED"]


def test_added_rows_take_the_date_or_the_time_of_day():
    added = added_rows([1], times={0: ["2026-05-02T06:30"]})
    for first, expected in ((datetime.date.min, datetime.date(2026, 5, 2)), (datetime.time(), datetime.time(6, 30))):
        assert patch_column(pa.chunked_array([[first]]), None, added).to_pylist() == [first, expected]


def test_a_required_column_cannot_be_left_empty():
    table = pa.table([[1.5, 2], [3.5, 4]], schema=pa.schema([("a", "f8"), pa.field("b", "f8", nullable=False)]))
    with pytest.raises(InputError, match=r"'b' may not be empty.*format=csv"):
        patched(saved(lambda file: pq.write_table(table, file)), {}, added_rows([1], {0: [1]}))


# «old|new» marks what changes.
LAYOUTS = {
    "rows": ("[[1, 2.50],\n [«null|3», «NaN|4.0»], [5, 1e0]]", {(1, 0): 3, (1, 1): 4}),
    "vector": ("[1, «null|2.5», 3]", {(1, 0): 2.5}),
    "text rows": (
        '[["site","a","b"],["é","1,5",2],["y",«"NA"|"2,5"»,«null|3»],["z","3,5",4]]',
        {(2, 1): 2.5, (2, 2): 3},
    ),
    "records": (
        '[{"a": 1, "b": true}, {"b": «null|false»«|, "a": 2»}, {«|"a":3,"b":true»}]',
        {(1, 0): 2, (1, 1): 0, (2, 0): 3, (2, 1): 1},
    ),
    "lines": ('{"a":1.5,"b":2}\r\n\r\n{"a":«null|2.0»,"b":3}\r\n', {(1, 0): 2}),
    "columns": ('{"s": ["x]", "y\\""], "a": [1, «null|2»], "b": [1, 2]}', {(1, 1): 2}),
    "keyed": ('{"a":{"x":1,"y":«null|2»},"b":{"y":4«|,"x":3»}}', {(1, 0): 2, (0, 1): 3}),
    "split": ('{"columns":["a","b"],"index":[0,1],"data":[[1,2],[3,«null|4»]]}', {(1, 1): 4}),
    "labelled": ('{"values": [[1, «null|2»], [3, 4]], "row_labels": ["x", "y"]}', {(0, 1): 2}),
    "triplets": ('{"values": [1, «99|2»], "shape": [2, 2], "cols": [0, 1], "rows": [1, 0]}', {(1, 2): 2}),
    "wrapped": ('{"spec": {"rank": 1}, "observations": [[1, «null|2»], [3, 4]]}', {(0, 1): 2}),
}
GROWING = {
    "rows": '[["t", "a"],\n ["x", 1],\n «|["y", 2],\n »["z", 3]]',
    "records": '[\n  {"t": "w", "a": 0},\n  {"t": "x", "a": 1}«|,\n  {"t": "y", "a": 2}»\n]',
    "lines": '{"t":"w","a":0}\n{"t":"x","a":1}\n«|{"t":"y","a":2}\n»{"t":"z","a":3}\n',
    "columns": '{"t": ["w", "x", «|"y", »"z"], "a": [0, 1, «|2, »3], "b": [1, 1, «|null, »1]}',
}


def versions(text):
    pieces = [piece.split("|") for piece in text.replace("»", "«").split("«")]
    return ("".join(piece[side] for piece in pieces) for side in (0, -1))


@pytest.mark.parametrize("name", LAYOUTS)
def test_json_keeps_every_other_byte(name):
    (before, after), cells = versions(LAYOUTS[name][0]), LAYOUTS[name][1]
    assert patched(before.encode(), dict(sorted(cells.items()))).decode() == after
    assert extension(before.encode()) == ("jsonl" if name == "lines" else "json")


@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be"])
def test_json_keeps_its_byte_order_mark(codec):
    before, after = (("\ufeff" + text).encode(codec) for text in versions(LAYOUTS["text rows"][0]))
    assert patched(before, LAYOUTS["text rows"][1]) == after


@pytest.mark.parametrize("name", GROWING)
def test_added_json_rows_look_like_the_others(name):
    before, after = versions(GROWING[name])
    assert patched(before.encode(), {}, added_rows([2], {0: ["y"], 1: [2]})).decode() == after


@pytest.mark.parametrize("orient", ["split", "columns"])
def test_added_json_rows_need_labels_where_those_are_kept_apart(orient):
    whole = pd.DataFrame({"a": [1, 2, 3], "b": [4, 5, 6]}, index=[10, 20, 30])
    before = whole.drop(index=20).to_json(orient=orient).encode()
    after = patched(before, {}, added_rows([1], {-1: [20], 0: [2], 1: [5]}))
    assert after.decode() == whole.to_json(orient=orient)
    with pytest.raises(InputError, match="format=csv"):
        patched(before, {}, added_rows([1], {0: [2]}))
