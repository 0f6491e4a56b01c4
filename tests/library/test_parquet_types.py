"""A mended Parquet file has the values and the types that its writer gave it."""

import datetime
import io

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rankmend.io.formats.patching import thrift
from rankmend.io.formats.patching.parquet_footer import Footer
from tests.patched import added_rows, patched, read, saved

FAR = [datetime.datetime(9999, 12, 31, 23, 59, 59, 999999), datetime.datetime(1, 1, 1), None]


def parquet(columns, **options):
    return saved(lambda file: pq.write_table(pa.table(columns), file, **options))


def spelled(content, position):
    return next(each for each in read(content).source.sheet.fields if each.position == position).cells.to_pylist()


@pytest.mark.parametrize("store_schema", [False, True])
def test_int96_times_keep_their_years_and_nanoseconds(store_schema):
    exact = pa.array([10**18 + 1, 10**18 + 2, 10**18 + 3], pa.timestamp("ns"))
    columns = {"time": exact, "until": FAR, "a": [1.5, None, 3.5], "b": [1.0, 2, 3]}
    before = parquet(columns, use_deprecated_int96_timestamps=True, store_schema=store_schema, row_group_size=2)
    assert spelled(before, 0)[0].endswith(".000000001") and spelled(before, 1)[0] == str(FAR[0])
    added = added_rows([3], {0: ["x"], 1: [str(FAR[0])]}, {0: ["1969-07-20T20:17:40"]})
    after = io.BytesIO(patched(before, {(1, 2): 2.5}, added))
    assert pq.read_table(after, coerce_int96_timestamp_unit="us")["until"].to_pylist() == [*FAR, FAR[0]]
    times = pq.read_table(after)["time"].combine_chunks()
    assert times[:3].equals(exact) and times[3].as_py() == datetime.datetime(1969, 7, 20, 20, 17, 40)
    assert pq.ParquetFile(after).schema.equals(pq.ParquetFile(io.BytesIO(before)).schema)


@pytest.mark.parametrize(
    "cell",
    [
        "INTERVAL 14 MONTH + to_days(i::INT)",
        "TIMETZ '12:00:00+02' + to_minutes(i)",
        "md5(i::VARCHAR)::UUID",
        "unhex('ff0' || i)",
        "json_object('n', i)",
        "TIMESTAMP '9999-12-31' - to_days(i::INT)",
    ],
)
def test_duckdb_reads_its_own_types_back(cell, tmp_path):
    old, new = tmp_path / "old.parquet", tmp_path / "new.parquet"
    with duckdb.connect(config={"autoinstall_known_extensions": False, "threads": 1}) as database:
        rows = f"SELECT if(i = 2, NULL, {cell}) x, nullif(i, 1) / 2 a, i::DECIMAL(20, 2) b FROM range(3) r(i)"
        database.sql(rows).write_parquet(str(old))
        label = spelled(before := old.read_bytes(), 0)[1]
        new.write_bytes(patched(before, {(2, 0): label, (1, 1): 0.5}, added_rows([3], {0: [label], 2: [7]})))
        was, now = (database.read_parquet(str(path)) for path in (old, new))
        assert now.types == was.types
        first, second, _ = (row[0] for row in was.select("x::VARCHAR").fetchall())
        expected = [(first, 0, 0), (second, 0.5, 1), (second, 1, 2), (second, None, 7)]
        assert now.select("x::VARCHAR, a, b").fetchall() == expected


def test_the_deprecated_lz4_gives_way_to_its_successor():
    content = parquet({"a": [1.5, None, 3.5], "b": [1.0, 2, 3]}, compression="lz4")
    footer = Footer.of(io.BytesIO(content))
    footer.chunks(0)[0][4, thrift.I32] = 5
    after = pq.ParquetFile(io.BytesIO(patched(content[: footer.offset] + footer.encoded(), {(1, 0): 2.5})))
    assert (
        after.read()["a"].to_pylist() == [1.5, 2.5, 3.5] and after.metadata.row_group(0).column(0).compression == "LZ4"
    )


def test_a_footer_is_written_as_it_was_read():
    content = parquet({f"c{index}": np.arange(300) - 150 for index in range(20)}, write_page_index=True)
    footer = Footer.of(io.BytesIO(content))
    assert footer.encoded() == content[footer.offset :]
    assert len(footer.chunks(19)) == 1 and footer.encoded() == content[footer.offset :]
